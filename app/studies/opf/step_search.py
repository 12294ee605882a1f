"""The search of each step on its own, over the variables that do not couple one step to another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.points import GRID, asset_of
from app.model.series import Floats
from app.search.minimize import minimize
from app.search.task import Settings, Space
from app.studies.opf.controls import OpfControl, Values
from app.studies.opf.day import OpfRun, total_excess
from app.studies.opf.flows import SlackFlow

_POPULATION = 30


class StepVariable(NamedTuple):
    """A control in one step. The search sees a notched one as a count of notches."""

    point: str
    low: float
    high: float
    notch: float


def search_steps(run: OpfRun, start: Values, seed: int) -> dict[str, Floats]:
    """No step ends worse than it starts."""
    problem, flow = run.problem, run.flow(start)
    switches = list(_switches(run))
    widest = {**start, **{switch.point: switch.high for switch in switches}}
    controls = [*run.controls(widest), *switches]
    found = {point: column.copy() for point, column in start.items()}
    for step in range(problem.steps):
        search = _StepSearch(run, flow.of_step(step), step, start, controls)
        for point, [value] in search.best(int(np.random.default_rng([run.options.seed, seed, step]).integers(2**32))):
            found[point][step] = value
    return found


def _has_ramp(unit: object) -> bool:
    return isinstance(unit, Generator) and bool(unit.ramp_up_kw_per_minute or unit.ramp_down_kw_per_minute)


def _switches(run: OpfRun) -> Iterator[OpfControl]:
    """Generators that may start or stop in any step. The others keep the commitment that they start with."""
    problem = run.problem
    for unit in problem.site.generators if problem.reserve is None else ():
        if not (unit.must_run or _has_ramp(unit) or unit.min_up_minutes or unit.min_down_minutes):
            yield OpfControl(unit.points.running, np.zeros(problem.steps), problem.inputs[unit.points.available], 1.0)


class _StepSearch:
    def __init__(self, run: OpfRun, flow: SlackFlow, step: int, start: Values, controls: list[OpfControl]) -> None:
        self._run, self._flow, self._step = run, flow, step
        self._start = {point: float(column[step]) for point, column in start.items()}
        tied = self._tied_points()
        self._variables = [
            StepVariable(point, low[step], high[step], notch)
            for point, low, high, notch in controls
            if low[step] < high[step] and point not in tied and asset_of(point) != flow.slack.id
        ]

    def best(self, seed: int) -> list[tuple[str, Floats]]:
        if not self._variables:
            return []
        points, low, high, notches = map(np.array, zip(*self._variables, strict=True))
        origin, unit = low * (notches > 0), np.where(notches > 0, notches, 1.0)

        def encoded(values: Floats) -> Floats:
            return np.where(notches > 0, np.round((values - origin) / unit), values)

        def decoded(rows: Floats) -> dict[str, Floats]:
            return self._trials(dict(zip(points.tolist(), (origin + rows * unit).round(12).T, strict=True)), len(rows))

        options, starts = self._run.options, encoded(np.array([[self._start[point] for point in points]]))
        space = Space(encoded(low), encoded(high), notches > 0)
        settings = Settings(options.evaluations, np.inf, _POPULATION, seed, starts)
        result = minimize(options.search, space, lambda rows: self._score(decoded(rows)), settings)
        return list(decoded(result.point[None]).items())

    def _tied_points(self) -> set[str]:
        """Real powers that are coupled to other steps by storage, shifting or ramps: all of them, if the slack's is."""
        site, slack = self._run.problem.site, self._flow.slack
        if isinstance(slack, Battery) or _has_ramp(slack):
            return {asset.points.kw for asset in site.assets} | {unit.points.running for unit in site.generators}
        return {asset.points.kw for asset in (*site.batteries, *site.loads, *filter(_has_ramp, site.generators))}

    def _trials(self, chosen: dict[str, Floats], count: int) -> dict[str, Floats]:
        trials = {point: np.full(count, value) for point, value in self._start.items()} | chosen
        for unit in self._run.problem.site.generators:
            for point in (unit.points.kw, unit.points.kvar):
                trials[point] = trials[point] * trials[unit.points.running]
        return trials

    def _score(self, trials: dict[str, Floats]) -> tuple[Floats, Floats]:
        outcome, objective = self._flow.solve(trials), self._run.objective
        trials = trials | {GRID.kw: np.zeros_like(outcome.slack_kw), self._flow.slack.points.kw: outcome.slack_kw}
        if objective == "cost":
            values = self._hourly_cost(trials)
        elif objective == "emissions":
            emitters = self._run.problem.site.emitters
            values = np.sum([np.maximum(trials[own.points.kw], 0) * self._run.kg_per_kwh(own) for own in emitters], 0)
        else:
            values = outcome.loss_kw if objective == "loss" else np.abs(outcome.voltage_pu - 1).sum(axis=0)
        return values, total_excess(outcome.excess)

    def _hourly_cost(self, trials: Values) -> Floats:
        """Only what the search can change. The referee then prices the whole day, starts and peaks included."""
        site, inputs, grid_kw = self._run.problem.site, self._run.problem.inputs, trials[GRID.kw]
        buying, selling = (inputs.get(price, 0)[self._step] for price in (GRID.import_price, GRID.export_price))
        cost: Floats = grid_kw * np.where(grid_kw > 0, buying, selling)
        for unit in site.generators:
            cost += np.polyval(unit.running_cost[::-1], trials[unit.points.kw]) * trials[unit.points.running]
        for source in site.renewables:
            cost += source.cost_per_kwh * trials[source.points.kw]
        for dump in site.dump_loads:
            cost -= dump.value_per_kwh * trials[dump.points.kw]
        return cost
