"""A planning problem as a space to search and an objective to minimise."""

import numpy as np

from app.model.points import SITE
from app.model.series import Floats
from app.planning.primitives import Group, Primitives
from app.planning.searches.genes import Genes
from app.planning.searches.pricing import Pricing
from app.planning.searches.records import REACH, Plans, Requests
from app.planning.searches.repair import repair
from app.planning.searches.tables import lay_out, tabulate


class Encoding:
    def __init__(self, primitives: Primitives) -> None:
        self._primitives, self._columns = primitives, lay_out(primitives)
        self._tables = tabulate(primitives, self._columns)
        self._genes = Genes(primitives, self._columns, self._tables)
        self._pricing = Pricing(primitives, self._columns, self._tables)
        self.space = self._genes.space
        self.work = primitives.steps * (len(primitives.all) + (not primitives.ties))
        """The relative cost of scoring one candidate. An island counts as having an idle tie."""

    def score(self, candidates: Floats) -> tuple[Floats, Floats]:
        """Each candidate's objective, and by how much it breaks an operator's holds."""
        plans = self._plans(self._genes.requests(candidates))
        return self._pricing.objectives(plans), plans.violations

    def values(self, candidate: Floats) -> dict[str, Floats]:
        """The plan that a candidate stands for, by planned point."""
        primitives, columns, requests = self._primitives, self._columns, self._genes.requests(candidate[None])
        plans = self._plans(requests)
        kw, imbalance_kw = dict(zip(columns.sources, plans.kw[0].T, strict=True)), plans.imbalance_kw[0]
        values = {SITE.surplus_kw: np.maximum(imbalance_kw, 0)}
        values[SITE.loss_kw] = primitives.loss_kw + np.minimum(imbalance_kw, 0)
        values |= {tie.kw_point: kw[tie] for tie in primitives.ties}
        for unit, running in zip(columns.units, plans.running[0].T, strict=True):
            values |= {unit.kw_point: kw[unit], unit.running_point: running * 1.0}
        values |= {flow.kw_point: flow.sign * kw[flow] for flow in primitives.flows if flow.group < Group.TIE}
        for demand, load_kw in zip(primitives.demands, requests.load_kw[0].T, strict=True):
            values |= {demand.kw_point: load_kw - kw[demand], demand.shed_point: kw[demand]}
            values[demand.shifted_point] = load_kw + demand.low_kw
        for store in primitives.stores:
            values |= {store.kw_point: kw[store], store.soc_point: store.soc(kw[store])}
        return values

    def _plans(self, requests: Requests) -> Plans:
        tables = self._tables
        members, steps, _ = requests.running.shape
        plans = Plans(
            kw=np.empty((members, *tables.sources.shape)),
            running=np.empty_like(requests.running),
            stored_kwh=np.empty((members, *tables.store_steps.shape)),
            imbalance_kw=np.empty((members, steps)),
            violations=np.empty(members),
        )
        ranges = np.zeros(tables.sources.shape[1], REACH)
        repair(tables, requests, plans, ranges, tables.initial_runs.copy(), np.empty(len(tables.stores)))
        return plans
