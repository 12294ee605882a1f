"""The rounds of the study, in which each run restarts from the best result that any run has found."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.model.errors import InputError
from app.model.points import UnitPoints
from app.planning.lowering import lower
from app.planning.problem import EmissionCap
from app.planning.solution import Options
from app.planning.solve import solve
from app.studies.opf.controls import SLACK_VOLTAGE, Values
from app.studies.opf.day import Candidate, OpfRun
from app.studies.opf.refinement import refine
from app.studies.opf.step_search import search_steps
from app.studies.parallel import Workers

_SHED_WEIGHT = 100.0
"""Shedding is priced this much higher in the starting plan, so that it commits any unit that avoids shedding."""


@dataclass(frozen=True)
class OpfResult:
    run: OpfRun
    best: Candidate
    history: list[tuple[str, float]]
    """The run's objective after each stage, as far as it then held the limits."""


def optimise(runs: list[OpfRun], workers: Workers) -> list[OpfResult]:
    """Each run ends with the best day that any run found and that it allows, so none can lose to another."""
    options = runs[0].options
    one_round = ["search", "refinement"] if options.refine else ["search"]
    stages = ["taps"] * options.refine + one_round * options.rounds
    latest = _starts(runs, workers, until=1 / (len(stages) + 1))
    pool = [own for run, values in zip(runs, latest, strict=True) if (own := run.settled(values))]
    histories = [[("plan", _standing(run, pool))] for run in runs]
    for number, stage in enumerate(stages, start=2):
        if stage == "search" and number > 2 + options.refine:
            latest = [_best(run, pool).values for run in runs]
        tasks = list(zip(runs, latest, strict=True))
        found = workers.map(partial(_improve, stage, number), tasks, until=number / (len(stages) + 1))
        pool += filter(None, found)
        latest = [own.values if own else values for own, values in zip(found, latest, strict=True)]
        for run, history in zip(runs, histories, strict=True):
            history.append((stage, _standing(run, pool)))
    return [OpfResult(run, _best(run, pool), history) for run, history in zip(runs, histories, strict=True)]


def _standing(run: OpfRun, pool: list[Candidate]) -> float:
    sound = [own for own in pool if run.allows(own) and own.within_limits]
    return _best(run, sound).totals[run.objective] if sound else np.nan


def _best(run: OpfRun, pool: list[Candidate]) -> Candidate:
    allowed = [candidate for candidate in pool if run.allows(candidate)]
    if not allowed:
        raise InputError.at("series", "in some step the network cannot carry the load: its power flow has no solution")
    return min(allowed, key=lambda candidate: candidate.rank(run.objective))


def _starts(runs: list[OpfRun], workers: Workers, until: float) -> list[Values]:
    """Loss and voltage start from the same plan as cost."""
    distinct = {(run.shifting, run.objective == "emissions"): run for run in runs}
    planned = dict(zip(distinct, workers.map(_plan, list(distinct.values()), until=until), strict=True))
    return [planned[run.shifting, run.objective == "emissions"] for run in runs]


def _plan(run: OpfRun) -> Values:
    """The planner's own day on the network, with any load that it sheds put back."""
    problem, site = run.problem, run.problem.site
    prices = replace(problem.prices, shed_weight=_SHED_WEIGHT)
    given = solve(replace(problem, emission_caps=_caps(run), prices=prices), options=Options(quick=True)).series
    values = {unit.running_point: given[unit.running_point] for unit in lower(problem).committed}
    flow = run.flow(values)
    slacks = (UnitPoints.of(flow.of_step(step).slack.id) for step in range(problem.steps))
    held_pu = [given.get(slack.voltage_pu, 1)[step] for step, slack in enumerate(slacks)]
    served_kw = {load.points.kw: given[load.points.kw] + given[load.points.shed_kw] for load in site.loads}
    given = given.with_values({SLACK_VOLTAGE: np.array(held_pu), **served_kw})
    return values | {control.point: control.nearest(given.get(control.point, 0)) for control in run.controls(values)}


def _caps(run: OpfRun) -> tuple[EmissionCap, ...]:
    """For emissions, the start is the commitment that emits least without shedding."""
    problem = run.problem
    most_kg_per_kwh = max(map(run.kg_per_kwh, problem.site.emitters), default=0.0)
    if run.objective != "emissions" or not most_kg_per_kwh:
        return problem.emission_caps
    gases = {gas for source in problem.site.emitters for gas in source.emissions_kg_per_kwh}
    price = min(problem.prices.shed.values()) / 2 / most_kg_per_kwh
    counted = (gas for gas in sorted(gases) if run.options.gas in (None, gas))
    return (*problem.emission_caps, *(EmissionCap(gas, 0, problem.steps, 0.0, price) for gas in counted))


def _improve(stage: str, seed: int, task: tuple[OpfRun, Values]) -> Candidate | None:
    run, start = task
    if stage == "search":
        return run.settled(search_steps(run, start, seed))
    return run.settled(refine(run, start, move_taps=stage == "taps"))
