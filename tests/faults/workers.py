"""Finds a service's workers, and gives them something to be caught at."""

import random
from contextlib import contextmanager, suppress

import psutil

from tests.service.rig import Rig, iso
from tests.service.servers import eventually

_SOLVING_CPU_SECONDS = 1.0


def workers_of(server):
    """Those for schedules and dispatches. The process of a study has workers of its own."""
    children = psutil.Process(server.process.pid).children()
    return [child for child in children if "--multiprocessing-fork" in child.cmdline() and not child.children()]


@contextmanager
def frozen(processes):
    """To the service, this is a solver that hangs in compiled code and heeds no signal but SIGKILL."""
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def hard_site(client):
    """Many units that are nearly alike and a restless demand: its schedule keeps a MILP busy for minutes."""
    draw = random.Random(0).uniform
    timers = {"min_up_minutes": 45, "min_down_minutes": 30}
    units = [
        {"id": f"unit-{number}", "min_kw": draw(18, 22), "max_kw": draw(24, 30), **timers}
        | {"cost_per_hour": draw(3, 4), "cost_per_kwh": draw(0.24, 0.26), "start_cost": draw(1, 2)}
        for number in range(16)
    ]
    rig = Rig(client, generators=units, control={"solver": "milp", "time_limit_seconds": 600})
    rig.readings = {"town.demand_kw": 100, "battery.soc": 0.5} | {f"{unit['id']}.running": 0 for unit in units}
    rig.forecast([100, *(draw(60, 330) for _ in range(600))], step_minutes=5)
    rig.report()
    return rig


def catch_solving(server, rig, background):
    """The clock request that began a solve, and the worker that is in the midst of it."""
    before = {worker: worker.cpu_times().user for worker in workers_of(server)}
    request = background.submit(rig.post, "clock", {"time": iso(rig.time_s)})

    def busy_worker():
        assert not request.done(), f"the solve ended before it could be caught: {request.result().text}"
        return next(
            (worker for worker, was in before.items() if worker.cpu_times().user > was + _SOLVING_CPU_SECONDS), None
        )

    return request, eventually(busy_worker, 120)
