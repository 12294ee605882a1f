"""The last check on what comes back from a worker, before it is stored or served."""

import math
from collections.abc import Mapping

import numpy as np

from app.control.snapshot import Decision, Schedule, Snapshot
from app.model.points import asset_of, quantity_of
from app.model.series import Series
from app.model.site import Site
from app.planning.lowering import lower
from app.planning.primitives import Group
from app.planning.setup import nominal_problem

_SLACK_KW = 0.01
_LONGEST_ERROR = 300
_NO_RANGE = (math.nan, math.nan)

Bounds = Mapping[str, tuple[float, float]]


class InvalidAnswerError(RuntimeError):
    pass


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, RuntimeError) and str(error) else f"{type(error).__name__}: {error}"
    return text.replace("\x00", "")[:_LONGEST_ERROR]


def setpoint_bounds(site: Site) -> Bounds:
    """The range of every point that a set-point may have."""
    bounds = {name: (-math.inf, math.inf) for name, point in site.points().items() if "setpoint" in point.roles}
    bounds |= {point: (-_SLACK_KW, math.inf) for point in bounds if quantity_of(point) in ("limit_kw", "shed_kw")}
    primitives = lower(nominal_problem(site))
    for each in primitives.all:
        if each.kw_point in bounds and each.group is not Group.TIE:  # a tie with no limit is as wide as the inputs need
            low_kw, high_kw = each.point_range(min(each.low_kw.min(), 0.0), max(each.high_kw.max(), 0.0))
            bounds[each.kw_point] = (low_kw - _SLACK_KW, high_kw + _SLACK_KW)
    for load in site.deferrable_loads:  # the nominal problem knows no posted task, and may leave a load no range
        bounds |= {load.points.kw: (-_SLACK_KW, load.max_kw + _SLACK_KW), load.points.running: (0.0, 1.0)}
    return bounds | {unit.running_point: (0.0, 1.0) for unit in primitives.committed}


def validate_decision(decision: object, snapshot: Snapshot, bounds: Bounds) -> Decision:
    if not isinstance(decision, Decision):
        raise InvalidAnswerError(f"the answer is a {type(decision).__name__}, not a decision")
    setpoints = decision.setpoints
    if not setpoints.valid_from_s <= snapshot.time_s < setpoints.valid_until_s:
        raise InvalidAnswerError("the set-points are not for the present")
    if absent := [asset_of(point) for point in _rated(bounds) if point not in setpoints.values]:
        raise InvalidAnswerError(f"there is no set-point for {absent[0]}")
    for step in (setpoints, *setpoints.next_steps):
        for point, value in step.values.items():
            low, high = bounds.get(point, _NO_RANGE)
            if not (low <= value <= high and math.isfinite(value)):
                raise InvalidAnswerError(f"{point} = {value:g} is no set-point that the site can follow")
    if not all(map(math.isfinite, setpoints.expected.values())):
        raise InvalidAnswerError("what the set-points are expected to bring is not finite")
    if decision.look_ahead is not None:
        _validate_look_ahead(decision.look_ahead, snapshot.time_s)
    return decision


def _validate_look_ahead(look_ahead: object, time_s: int) -> None:
    """It is only shown, so its values may be unknown. A wrong shape would fail the decision's write."""
    if not isinstance(look_ahead, Series):
        raise InvalidAnswerError(f"the look-ahead is a {type(look_ahead).__name__}, not a series")
    edges_s = look_ahead.edges_s
    if len(edges_s) < 2 or not edges_s[0] <= time_s < edges_s[1]:
        raise InvalidAnswerError("the look-ahead is not for the present")
    shapes = {column.shape for column in look_ahead.values.values()}
    if shapes != {(len(look_ahead),)} or np.count_nonzero(edges_s[1:] <= edges_s[:-1]):
        raise InvalidAnswerError("the look-ahead's values do not fit its steps")


def validate_schedule(schedule: object, snapshot: Snapshot, bounds: Bounds) -> Schedule:
    if not isinstance(schedule, Schedule):
        raise InvalidAnswerError(f"the answer is a {type(schedule).__name__}, not a schedule")
    plan = schedule.plan
    if plan.violations and not schedule.fallback:
        raise InvalidAnswerError(f"the referee rejects the plan: {plan.violations[0].message}")
    if not plan.series.start_s <= snapshot.time_s < plan.series.end_s or not math.isfinite(plan.objective):
        raise InvalidAnswerError("the plan is not for the present, or has no finite cost")
    for point in _rated(bounds):
        low, high = bounds[point]
        column = plan.series.get(point, math.nan)
        if not np.all((low <= column) & (column <= high)):
            raise InvalidAnswerError(f"the plan's {point} is not within its rating")
    return schedule


def _rated(bounds: Bounds) -> list[str]:
    """The points that have a rating, which every answer must give."""
    return [point for point, (_, high) in bounds.items() if high < math.inf]
