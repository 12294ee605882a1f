"""A dispatch's plan, and its first step, which is the one that is served."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from app.control.setpoints.alarms import is_dark
from app.control.setpoints.band import StepWorth
from app.control.snapshot import Snapshot
from app.estimation.availability import tie_closed
from app.model.points import GRID, SITE
from app.model.series import Series
from app.model.setpoints import NEXT_STEPS
from app.planning.lowering import lower
from app.planning.problem import Problem

# For this long after a planned outage is due, the tie carries nothing even if load is shed, so that it can open.
OPENING_S = 15 * 60
FRESH_S = 15 * 60


class Hedging(NamedTuple):
    """What a valuation says of the steps that are served."""

    worth_per_kwh: Mapping[str, float]
    """By store: of a kWh delivered after the look-ahead, before the price of discharging."""
    peaks_kw: Mapping[str, float]
    """By demand charge, the level that is defended."""
    ceiling_kw: float
    """With `margin_kw`: the import that keeps to those now, and the error that the tie would have to take."""
    margin_kw: float
    steps: Sequence[StepWorth | None]
    """Only where batteries follow the grid meter. None in a step in which an inverter clips."""


@dataclass(frozen=True, eq=False)
class LookAhead:
    """A dispatch's plan, which the referee has passed, and in `now` its first step as the network will have it."""

    problem: Problem
    plan: Series
    now: dict[str, float]
    notes: Mapping[str, str] = field(default_factory=dict)
    broken: tuple[str, ...] = ()
    future: Series | None = None
    """The plan carried on to a day ahead, with the inputs' spread."""
    hedging: Hedging | None = None
    later: Sequence[Mapping[str, float]] = ()
    """For each step that is served after the first, what the network changes in the plan."""

    def served_rows(self) -> list[dict[str, float]]:
        """The values of each step that is served."""
        planned = self.plan.values
        columns = np.array(list(planned.values()))[:, 1 : NEXT_STEPS + 1]
        rows = [dict(zip(planned, row, strict=True)) for row in columns.T.tolist()]
        for row, changed in zip(rows, self.later, strict=False):
            row.update(changed)
        return [self.now, *rows]


def first_step(snapshot: Snapshot, problem: Problem, plan: Series) -> dict[str, float]:
    now = problem.inputs.row(0) | plan.row(0)
    if is_dark(problem, now):
        powers = [asset.points.kw for asset in problem.site.assets] + [
            each.points.kw for each in problem.site.inverters
        ]
        now |= dict.fromkeys([*powers, SITE.loss_kw, SITE.surplus_kw], 0.0)
        now |= {unit.running_point: 0.0 for unit in lower(problem).committed}
        for load in problem.site.loads:
            now[load.points.shed_kw], now[load.points.shifted_kw] = now[load.points.demand_kw], 0.0
    now = _import_before_shedding(snapshot, problem, now)
    return {point: value + 0.0 for point, value in now.items() if value == value}


def _import_before_shedding(snapshot: Snapshot, problem: Problem, now: dict[str, float]) -> dict[str, float]:
    """Just before a planned outage, or when it is overdue, a tie that is still closed serves what would be shed."""
    outage, closed = snapshot.memory.outage, tie_closed(snapshot.memory)
    if now.get(GRID.connected, 1) or closed is None or snapshot.time_s - closed.time_s > FRESH_S:
        return now
    if outage and closed.time_s < outage.since_s + OPENING_S:
        return now
    now = dict(now)
    for load in sorted(problem.site.loads, key=lambda load: -problem.prices.shed[load.id]):
        if (kw := min(now[load.points.shed_kw], float(problem.import_limit_kw[0]) - now[GRID.kw])) > 0:
            now[load.points.shed_kw] -= kw
            now[load.points.kw] += kw
            now[GRID.kw] += kw
            now[GRID.connected] = 1.0
    return now
