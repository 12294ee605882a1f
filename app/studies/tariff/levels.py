"""The choice of a price level for each hour, made in one program with the plan that supplies the demand."""

from dataclasses import dataclass, replace

import numpy as np

from app.model.assets.demand import Load
from app.model.assets.renewables import Renewable
from app.model.points import LoadPoints, RenewablePoints
from app.model.series import Floats, Ints, Series
from app.model.site import Site
from app.physics.inputs import respond_to_price
from app.planning.lowering import lower
from app.planning.milp.algebra import Linear
from app.planning.milp.build import build
from app.planning.milp.highs import HighsSolver
from app.planning.problem import Problem
from app.planning.setup import make_problem
from app.planning.solution import Options


@dataclass(frozen=True)
class Customers:
    """A site whose elastic loads each have their present `price` in the series."""

    site: Site
    series: Series

    @property
    def loads(self) -> list[Load]:
        return [load for load in self.site.loads if load.elasticity]

    def priced(self, levels: Floats | float) -> Series:
        """The series with every present price multiplied by its step's level."""
        prices = (load.points.price for load in self.loads)
        return self.series.with_values({point: self.series[point] * levels for point in prices})

    def response(self, load: Load, levels: Floats | float) -> tuple[Floats, Floats]:
        """A load's demand and its bill in each step."""
        series = respond_to_price(self.site, self.priced(levels))
        demand_kw = np.maximum(series[load.points.demand_kw], 0)
        return demand_kw, demand_kw * series[load.points.price] * series.hours


def choose_levels(customers: Customers, hour_edges_s: Ints, levels: tuple[float, ...], effort: Options) -> Floats:
    """Each hour's level, for the most revenue less cost. No load's bill rises, and no load's energy falls."""
    hourly = customers.series.resample(hour_edges_s)
    firsts = np.searchsorted(customers.series.edges_s, hour_edges_s[:-1])
    demands_kw, bills = {}, {}
    for load in customers.loads:
        kw, bill = np.swapaxes([customers.response(load, level) for level in levels], 0, 1)
        demands_kw[load.id] = np.add.reduceat(kw * customers.series.hours, firsts, axis=1) / hourly.hours
        bills[load.id] = np.add.reduceat(bill, firsts, axis=1)
    problem, reliefs = _with_relief(make_problem(customers.site, hourly), demands_kw)
    formulation = build(lower(problem), effort.gap)
    program, present = formulation.program, levels.index(1)
    chosen = [program.variables(high=1, integer=True) for _ in levels]

    def at_chosen(by_level: Floats) -> Linear:
        return sum((flag * row for flag, row in zip(chosen, by_level, strict=True)), program.zeros())

    program.equal(sum(chosen, program.zeros()), 1.0)
    revenue_change = program.zeros()
    for load_id, kw in demands_kw.items():
        program.equal(formulation.points[reliefs[load_id].kw], at_chosen(kw.max(axis=0) - kw))
        program.at_most(at_chosen((kw[present] - kw) * hourly.hours).total(), 0.0)
        bill_change = at_chosen(bills[load_id] - bills[load_id][present])
        program.at_most(bill_change.total(), 0.0)
        revenue_change += bill_change
    unchanged = (chosen[present].columns, np.ones(len(hourly)))
    solution = HighsSolver(replace(formulation, money=formulation.money - revenue_change), effort).best(unchanged)
    return np.asarray(np.take(levels, np.argmax([flag.value(solution) for flag in chosen], axis=0)))


def _with_relief(problem: Problem, demands_kw: dict[str, Floats]) -> tuple[Problem, dict[str, RenewablePoints]]:
    """A plan's demand is fixed, so it is set at its highest, beside a free source for the part that a price removes."""
    # No real id has a comma.
    sources = {name: Renewable.model_construct(id=f"{name},relief", rated_kw=np.inf) for name in demands_kw}
    site = problem.site.model_copy(update={"renewables": (*problem.site.renewables, *sources.values())})
    inputs = {LoadPoints.of(name).demand_kw: kw.max(axis=0) for name, kw in demands_kw.items()}
    inputs |= {sources[name].points.available_kw: np.ptp(kw, axis=0) for name, kw in demands_kw.items()}
    reliefs = {name: source.points for name, source in sources.items()}
    return replace(problem, site=site, inputs=problem.inputs.with_values(inputs)), reliefs
