"""The search of each step on its own, over the variables that do not couple one step to another."""

from collections.abc import Iterator

import numpy as np

from app.model.points import GRID, asset_of
from app.model.series import Floats
from app.planning.lowering import lower
from app.planning.primitives import CommittedUnit, Demand, Primitives
from app.search.minimize import minimize
from app.search.task import Settings, Space
from app.studies.opf.controls import OpfControl, Values
from app.studies.opf.day import OpfRun, total_excess
from app.studies.opf.flows import SlackFlow

_POPULATION = 30


def search_steps(run: OpfRun, start: Values, seed: int) -> dict[str, Floats]:
    """No step ends worse than it starts."""
    problem, flow = run.problem, run.flow(start)
    switches = list(_switches(lower(problem)))
    widest = {**start, **{switch.point: switch.high for switch in switches}}
    controls = [*run.controls(widest), *switches]
    found = {point: column.copy() for point, column in start.items()}
    for step in range(problem.steps):
        search = _StepSearch(run, flow.of_step(step), step, start, controls)
        for point, [value] in search.best(int(np.random.default_rng([run.options.seed, seed, step]).integers(2**32))):
            found[point][step] = value
    return found


def _is_coupled(unit: CommittedUnit) -> bool:
    return bool(unit.need_price or np.isfinite([unit.ramp_up_kw, unit.ramp_down_kw]).any())


def _switches(primitives: Primitives) -> Iterator[OpfControl]:
    """Units that may start or stop in any step. The others keep the commitment that they start with."""
    for unit in primitives.committed if primitives.reserve_kw is None else ():
        if not (unit.must_on.any() or _is_coupled(unit) or unit.min_up_minutes or unit.min_down_minutes):
            yield OpfControl(unit.running_point, np.zeros(primitives.steps), unit.available.astype(float), 1.0)


class _StepSearch:
    def __init__(self, run: OpfRun, flow: SlackFlow, step: int, start: Values, controls: list[OpfControl]) -> None:
        self._run, self._flow, self._step, self._primitives = run, flow, step, lower(run.problem)
        self._start = {point: float(column[step]) for point, column in start.items()}
        tied = self._tied_points()
        self._variables = [
            (point, low[step], high[step], notch)
            for point, low, high, notch in controls
            if low[step] < high[step] and point not in tied and asset_of(point) != flow.slack.id
        ]

    def best(self, seed: int) -> list[tuple[str, Floats]]:
        """The search sees a notched control as a count of notches."""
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
        primitives = self._primitives
        coupled = (*primitives.stores, *primitives.demands, *filter(_is_coupled, primitives.committed))
        if any(own.id == self._flow.slack.id for own in coupled):
            return {own.kw_point for own in primitives.all} | {unit.running_point for unit in primitives.committed}
        return {own.kw_point for own in coupled}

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
        step, cost = self._step, np.zeros_like(trials[GRID.kw])
        for unit in self._primitives.committed:
            cost += unit.hourly_cost(unit.sign * trials[unit.kw_point], step) * trials[unit.running_point]
        for flow in self._primitives.flows:
            if not isinstance(flow, Demand):
                kw = flow.sign * trials[flow.kw_point]
                cost += kw * np.where(kw < 0, flow.draw_price[step], flow.feed_price[step])
        return cost
