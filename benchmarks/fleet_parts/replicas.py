"""A service in a process of its own, by a wall clock that the benchmark sets, and where its processor time goes."""

import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from ctypes import c_double
from functools import partial
from typing import NamedTuple

import httpx
import psutil

from app.service.runs import tasks
from app.service.workers.worker import SPAWN
from app.studies.processes import end_with_parent

_CHORE_THREADS = ("APScheduler", "ThreadPoolExecutor", "clock-watch", "weather")
_REQUEST_THREADS = ("MainThread", "AnyIO")


class WallClock:
    """Shared by processes. It stands still until it is started, and then keeps a fixed offset from the real one."""

    def __init__(self):
        self._held_s, self._offset_s = SPAWN.RawValue(c_double, time.time()), SPAWN.RawValue(c_double, 0)

    def __call__(self):
        return time.time() + self._offset_s.value if self._offset_s.value else self._held_s.value

    def hold(self, time_s):
        self._held_s.value = time_s

    def start(self, time_s):
        """Its seconds begin with the real ones, on which the service looks for sites that are due."""
        self._offset_s.value = time_s - int(time.time())


class Replica(NamedTuple):
    client: httpx.Client
    process: psutil.Process
    pipe: object

    def processes(self):
        return self.process, *self.process.children(recursive=True)

    def total(self, metric):
        lines = self.client.get("/metrics").raise_for_status().text.splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(metric))

    def cpu_seconds(self):
        """So far: of `requests`, `runs` and `chores` in the service's own process, and of its `workers`."""
        self.pipe.send(None)
        return Counter(self.pipe.recv(), workers=cpu_seconds(self.processes()) - sum(self.process.cpu_times()[:2]))


def cpu_seconds(processes):
    """With that of their children that have ended."""
    seconds = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[:4])
    return seconds


def pss_mb(processes):
    """A page that several processes share is divided among them."""
    size = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            size += process.memory_full_info().pss
    return size / 2**20


def _tell_cpu_seconds(pipe):
    """Threads for requests come and go, so they are given what the others have not used."""
    while pipe.recv() is None:
        names, seconds = {thread.native_id: thread.name for thread in threading.enumerate()}, Counter()
        for thread in psutil.Process().threads():
            if not (name := names.get(thread.id, "MainThread")).startswith(_REQUEST_THREADS):
                seconds["chores" if name.startswith(_CHORE_THREADS) else "runs"] += sum(thread[1:])
        pipe.send({**seconds, "requests": time.process_time() - seconds.total()})


def _timed(stage, path, snapshot, *more):
    began = time.process_time()
    answer = stage(snapshot, *more)
    with path.open("a") as file:
        print(stage.__name__, snapshot.site.id, time.process_time() - began, file=file)
    return answer


def timed_stages(path):
    """Workers add a line to this file for each task: its function, its site and its processor time."""
    schedule, dispatch = (partial(_timed, stage, path) for stage in (tasks.make_schedule, tasks.dispatch))
    return tasks.StageFunctions(schedule=schedule, dispatch=dispatch)


def _serve(settings, wall, functions, pipe):
    from app.api.application import create_api
    from app.api.server import serve
    from app.service.logs import configure_logging
    from app.service.runs.stages import Stages
    from app.service.service import Service

    end_with_parent()
    configure_logging(settings)
    threading.Thread(target=_tell_cpu_seconds, args=(pipe,), daemon=True).start()
    stages = Stages(settings, functions)
    for pool in stages.pools:
        pool.start()
    try:
        serve(create_api(settings, Service(settings, stages, wall)), "127.0.0.1", 0, pipe.send)
    finally:
        for pool in stages.pools:
            pool.close()


@contextmanager
def replica(settings, wall, functions=None):
    """It answers at once, and `until_warm` waits for its workers."""
    pipe, theirs = SPAWN.Pipe()
    child = SPAWN.Process(target=_serve, args=(settings, wall, functions or tasks.StageFunctions(), theirs))
    child.start()
    theirs.close()
    try:
        headers = {"Authorization": f"Bearer {settings.admin_key.get_secret_value()}"}
        with httpx.Client(base_url=pipe.recv(), headers=headers, timeout=600) as client:
            yield Replica(client, psutil.Process(child.pid), pipe)
    finally:
        child.terminate()
        child.join()


def until_warm(served):
    while served.client.get("/readyz").status_code != 200:
        time.sleep(0.2)
