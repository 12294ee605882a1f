"""The last check on what comes back from a worker, before it is stored or served."""

import math
from collections.abc import Mapping

import numpy as np

from app.control.snapshot import Decision, Schedule, Snapshot
from app.model.site import Site

_SLACK_KW = 0.01

Bounds = Mapping[str, tuple[float, float]]


class NonsenseError(RuntimeError):
    pass


def setpoint_bounds(site: Site) -> Bounds:
    """The range of every point that a set-point may have."""
    bounds = {name: (-math.inf, math.inf) for name, point in site.points().items() if "setpoint" in point.roles}
    power_kw = {generator.points.kw: (0.0, generator.max_kw) for generator in site.generators}
    power_kw |= {battery.points.kw: (-battery.max_charge_kw, battery.max_discharge_kw) for battery in site.batteries}
    power_kw |= {dump.points.kw: (0.0, dump.max_kw) for dump in site.dump_loads}
    power_kw |= {source.points.limit_kw: (0.0, math.inf) for source in site.renewables}
    power_kw |= {load.points.shed_kw: (0.0, math.inf) for load in site.loads}
    bounds |= {point: (low - _SLACK_KW, high + _SLACK_KW) for point, (low, high) in power_kw.items()}
    return bounds | {generator.points.running: (0.0, 1.0) for generator in site.generators}


def vet_decision(decision: object, snapshot: Snapshot, bounds: Bounds) -> Decision:
    if not isinstance(decision, Decision):
        raise NonsenseError(f"the answer is a {type(decision).__name__}, not a decision")
    setpoints = decision.setpoints
    if not setpoints.valid_from_s <= snapshot.time_s < setpoints.valid_until_s:
        raise NonsenseError("the set-points are not for the present")
    if absent := [unit.id for unit in snapshot.site.units if unit.points.kw not in setpoints.values]:
        raise NonsenseError(f"there is no set-point for {absent[0]}")
    for step in (setpoints, *setpoints.next_steps):
        for point, value in step.values.items():
            low, high = bounds.get(point, (math.nan, math.nan))
            if not (low <= value <= high and math.isfinite(value)):
                raise NonsenseError(f"{point} = {value:g} is no set-point that the site can follow")
    if not all(map(math.isfinite, setpoints.expected.values())):
        raise NonsenseError("what the set-points are expected to bring is not finite")
    return decision


def vet_schedule(schedule: object, snapshot: Snapshot, bounds: Bounds) -> Schedule:
    if not isinstance(schedule, Schedule):
        raise NonsenseError(f"the answer is a {type(schedule).__name__}, not a schedule")
    plan = schedule.plan
    if plan.violations and not schedule.fallback:
        raise NonsenseError(f"the referee rejects the plan: {plan.violations[0].message}")
    if not plan.series.start_s <= snapshot.time_s < plan.series.end_s or not math.isfinite(plan.objective):
        raise NonsenseError("the plan is not for the present, or has no finite cost")
    for point in (unit.points.kw for unit in snapshot.site.units):
        low, high = bounds[point]
        column = plan.series.get(point, math.nan)
        if not np.all((low <= column) & (column <= high)):
            raise NonsenseError(f"the plan's {point} is not within its rating")
    return schedule
