"""The steps that a dispatch serves, as powers that may be moved for the network's sake. This file needs no numba."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from app.control.look_ahead import LookAhead
from app.control.setpoints.alarms import is_dark
from app.control.setpoints.headroom import is_on_line
from app.model.points import GRID
from app.model.series import Floats
from app.model.setpoints import NEXT_STEPS
from app.model.site import Site
from app.planning.lowering import lower
from app.planning.network.bottlenecks import Bottlenecks
from app.planning.network.plan_ranges import PlanRanges
from app.planning.network.ranges import PowerRange, preference_of, stacked, supplied
from app.planning.primitives import Demand, Group, Store
from app.planning.problem import Problem

NOTICEABLE_SHED_KW = 1e-3


class ServedSteps:
    """`points` are those of the real powers, and `row` gives the place of each by id."""

    def __init__(self, look_ahead: LookAhead, points: list[str], row: Mapping[str, int]) -> None:
        problem, plan, now = look_ahead.problem, look_ahead.plan, look_ahead.now
        self.count, steps = min(NEXT_STEPS + 1, len(plan)), min(NEXT_STEPS + 2, len(plan))
        self._primitives = lower(problem.first_steps(steps) if steps < problem.steps else problem)
        planned = {**problem.inputs.values, **plan.values}
        self.columns = {point: np.append(now.get(point, np.nan), column[1:steps]) for point, column in planned.items()}
        self.kw = np.array([self.columns.get(point, np.zeros(steps)) for point in points])
        self._points, self._ranges = points, PlanRanges(self._primitives, row, self.columns)

    def ranges(self, step: int) -> PowerRange[Floats]:
        """Of a step after the first, under the powers in `kw`. Steps are asked for in order."""
        if step == 1:
            self._ranges(0, self.kw)
        return self._ranges(step, self.kw)

    def rows(self) -> list[dict[str, float]]:
        """For each step, the powers in `kw` with the shedding and the charges that follow from them."""
        moved = {point: kw for point, kw in zip(self._points, self.kw, strict=True) if point in self.columns}
        for demand in self._primitives.demands:
            shed_kw = self.columns[demand.shifted_point] - demand.low_kw - moved[demand.kw_point]
            moved[demand.shed_point] = np.where(shed_kw > NOTICEABLE_SHED_KW, shed_kw, 0.0)
        moved |= {store.soc_point: store.soc(moved[store.kw_point]) for store in self._primitives.stores}
        return [{point: float(kw[step]) + 0.0 for point, kw in moved.items()} for step in range(self.count)]


def within_ratings(site: Site, look_ahead: LookAhead) -> LookAhead:
    """For the fallback, which runs no power flow: each step is moved until no branch carries more than its rating."""
    if site.network is None or is_dark(look_ahead.problem, look_ahead.now):
        return look_ahead
    if not (bottlenecks := Bottlenecks(site)).labels:
        return look_ahead
    served, causes = ServedSteps(look_ahead, bottlenecks.points, bottlenecks.row), []
    planned_kw = served.kw[:, 0].copy()
    first = stacked(bottlenecks.row, planned_kw, dict(movable(look_ahead.problem, look_ahead.now)))
    for step in range(served.count):
        ranges = served.ranges(step) if step else first
        served.kw[:, step], cause = bottlenecks.relieved(
            supplied(bottlenecks.sign, served.kw[:, step], ranges, 0), ranges
        )
        causes.append(cause)
    converters = bottlenecks.converter_kw(served.kw)
    now, *later = (row | {p: float(kw[step]) for p, kw in converters.items()} for step, row in enumerate(served.rows()))
    notes = {
        name: f"Moved by {abs(kw):,.1f} kW to keep {causes[0]} within its rating."
        for name, row in bottlenecks.row.items()
        if causes[0] and abs(kw := served.kw[row, 0] - planned_kw[row]) > 0.05
    }
    broken = tuple(f"{label} carries more than its rating" for label in bottlenecks.overloaded(served.kw[:, 0]))
    return replace(look_ahead, now=look_ahead.now | now, later=later, notes=notes, broken=broken)


def movable(
    problem: Problem, now: dict[str, float], discharging: bool = False
) -> Iterator[tuple[str, PowerRange[float]]]:
    """The range of everything that may be moved in the first step, by id."""
    for each in lower(problem).all:
        kw, (low_kw, high_kw), is_free = each.sign * now[each.kw_point], each.first_range_kw(), is_on_line(each, now)
        if each.group is Group.TIE:  # it may still be closed in a step that was planned as an outage
            low_kw, high_kw = -float(problem.export_limit_kw[0]), float(problem.import_limit_kw[0])
            is_free = bool(now[GRID.connected])
        elif isinstance(each, Demand):
            low_kw -= now[each.shifted_point]
        elif isinstance(each, Store):
            side_kw = high_kw if discharging and high_kw >= each.dead_band_kw else kw
            low_kw, high_kw = map(float, each.beside_dead_band(low_kw, high_kw, side_kw))
        if is_free and not (each.held[0] and each.sign > 0):
            price, priority = preference_of(each, kw)
            yield (
                each.id,
                PowerRange(*each.point_range(low_kw, high_kw), float(price[0]), priority, float(each.sharing_kw[0])),
            )
