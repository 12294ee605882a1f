"""A planning problem as a space to search and an objective to minimise."""

import numpy as np

from app.model.points import GRID, SITE
from app.model.series import Floats
from app.planning.problem import Problem
from app.planning.searches.genes import Genes
from app.planning.searches.pricing import Pricing
from app.planning.searches.records import ROOM, Plans, Wishes
from app.planning.searches.repair import repair
from app.planning.searches.tables import lay_out, tabulate


class Encoding:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._columns = lay_out(problem)
        self._tables = tabulate(problem, self._columns)
        self._genes = Genes(problem, self._columns, self._tables)
        self._pricing = Pricing(problem, self._columns, self._tables)
        self.space = self._genes.space

    @property
    def work(self) -> int:
        """What the time to score one point is in proportion to."""
        return self._tables.sources.size

    def score(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point's objective, and by how much it breaks an operator's holds."""
        plans = self._plans(self._genes.wishes(points))
        return self._pricing.objectives(plans), plans.violations

    def values(self, point: Floats) -> dict[str, Floats]:
        """The plan that a point stands for, by planned point."""
        site, columns, wishes = self._problem.site, self._columns, self._genes.wishes(point[None])
        plans = self._plans(wishes)
        kw = plans.kw[0].T.copy()
        values = {
            SITE.surplus_kw: np.maximum(plans.imbalance_kw[0], 0),
            SITE.loss_kw: self._problem.losses_kw + np.minimum(plans.imbalance_kw[0], 0),
        }
        if site.grid:
            values[GRID.kw] = kw[columns.grid]
        for unit, generator in enumerate(columns.generators):
            values |= {generator.points.kw: kw[unit], generator.points.running: plans.running[0, :, unit] * 1.0}
        values |= {source.points.kw: fed for source, fed in zip(site.renewables, kw[columns.renewables], strict=True)}
        values |= {dump.points.kw: -fed for dump, fed in zip(site.dump_loads, kw[columns.dump_loads], strict=True)}
        for load, load_kw, shed_kw in zip(site.loads, wishes.load_kw[0].T, kw[columns.shedding], strict=True):
            values[load.points.kw], values[load.points.shed_kw] = load_kw - shed_kw, shed_kw
            values[load.points.shifted_kw] = load_kw - self._problem.inputs[load.points.demand_kw]
        for battery, fed, stored_kwh in zip(site.batteries, kw[columns.batteries], plans.stored_kwh[0].T, strict=True):
            values[battery.points.kw], values[battery.points.soc] = fed, stored_kwh / battery.capacity_kwh
        return values

    def _plans(self, wishes: Wishes) -> Plans:
        tables = self._tables
        members, steps, _ = wishes.running.shape
        plans = Plans(
            kw=np.empty((members, *tables.sources.shape)),
            running=np.empty_like(wishes.running),
            stored_kwh=np.empty((members, *tables.courses.shape)),
            imbalance_kw=np.empty((members, steps)),
            violations=np.empty(members),
        )
        rooms = np.zeros(tables.sources.shape[1], ROOM)
        repair(tables, wishes, plans, rooms, tables.initial_runs.copy(), np.empty(len(tables.batteries)))
        return plans
