"""The rounds of the study, in which runs take up one another's results."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.model.errors import InputError
from app.planning.problem import EmissionCap, Options
from app.planning.solve import on_one_bus, solve
from app.studies.opf.controls import SLACK_VOLTAGE, Values
from app.studies.opf.day import Candidate, Run
from app.studies.opf.refinement import FULL_REACHES, ROUGH_REACHES, refine
from app.studies.opf.step_search import search_steps
from app.studies.work import Workers

_START_EFFORT = Options(gap=1e-3, time_limit_seconds=60)
_START_LOSS_SHARE = 0.05


@dataclass(frozen=True)
class Result:
    run: Run
    best: Candidate
    history: list[tuple[str, float]]
    """The run's objective after each stage, as far as it then held the limits."""


def optimise(runs: list[Run], workers: Workers) -> list[Result]:
    """Each run ends with the best day that any run found and that it allows, so none can lose to another."""
    options = runs[0].options
    stages = ["start"] + ["search", "refinement"][: 1 + options.refine] * options.rounds
    pool: list[Candidate] = []
    latest: list[Candidate] = []
    histories: list[list[tuple[str, float]]] = [[] for _ in runs]
    for number, stage in enumerate(stages):
        until = (number + 1) / len(stages)
        if stage == "start":
            found = workers.map(_start, runs, until=until)
        else:
            starts = latest if number == 1 or stage == "refinement" else [_best(run, pool) for run in runs]
            task = partial(_search, number) if stage == "search" else _refine
            found = workers.map(task, [(run, own.values) for run, own in zip(runs, starts, strict=True)], until=until)
        pool += filter(None, found)
        latest = [own or _best(run, pool) for run, own in zip(runs, found, strict=True)]
        for run, history in zip(runs, histories, strict=True):
            best = _best(run, pool)
            history.append((stage, np.nan if best.excess or best.plan.violations else best.totals[run.objective]))
    return [Result(run, _best(run, pool), history) for run, history in zip(runs, histories, strict=True)]


def _best(run: Run, pool: list[Candidate]) -> Candidate:
    allowed = [candidate for candidate in pool if run.shifting or not candidate.shifts]
    if not allowed:
        raise InputError.at("series", "in some step the network cannot carry the load: its power flow has no solution")
    return min(allowed, key=lambda candidate: candidate.rank(run.objective))


def _start(run: Run) -> Candidate | None:
    """A plan on one bus, with nothing shed. Where it may, a rough refinement then finds where the taps belong."""
    problem, site = on_one_bus(run.problem), run.problem.site
    plan = solve(
        replace(problem, loss_kw=_START_LOSS_SHARE * problem.demand_kw, emission_caps=_caps(run)), options=_START_EFFORT
    )
    values = {f"{unit.id}.running": plan.series[f"{unit.id}.running"] for unit in site.generators}
    given = {SLACK_VOLTAGE: np.ones(problem.steps), **plan.series.values}
    given |= {f"{part.id}.tap": np.full(problem.steps, part.tap) for part in run.network.transformers}
    given |= {f"{load.id}.kw": given[f"{load.id}.kw"] + given[f"{load.id}.shed_kw"] for load in site.loads}
    values |= {own.point: own.nearest(given.get(own.point, np.zeros(problem.steps))) for own in run.controls(values)}
    refined = run.settled(refine(run, values, ROUGH_REACHES, move_taps=True)) if run.options.refine else None
    return refined or run.settled(values)


def _caps(run: Run) -> tuple[EmissionCap, ...]:
    """For emissions, the start is the commitment that emits least without shedding."""
    problem = run.problem
    most_kg_per_kwh = max(map(run.kg_per_kwh, problem.site.emitters), default=0.0)
    if run.objective != "emissions" or not most_kg_per_kwh:
        return problem.emission_caps
    gases = {gas for source in problem.site.emitters for gas in source.emissions_kg_per_kwh}
    price = min(problem.prices.shed.values()) / 2 / most_kg_per_kwh
    counted = (gas for gas in sorted(gases) if run.options.gas in (None, gas))
    return (*problem.emission_caps, *(EmissionCap(gas, 0, problem.steps, 0.0, price) for gas in counted))


def _search(seed: int, task: tuple[Run, Values]) -> Candidate | None:
    run, start = task
    return run.settled(search_steps(run, start, seed))


def _refine(task: tuple[Run, Values]) -> Candidate | None:
    run, start = task
    return run.settled(refine(run, start, FULL_REACHES, move_taps=False))
