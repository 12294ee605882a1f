"""The dump-load study's stages: draw, search, choose, and check the choice on every draw."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from app.model.errors import InputError
from app.model.series import Floats
from app.search.pareto import balance_target, balanced_index, utopia_nadir
from app.studies.dump_load.colonies import Searcher, Trials, choice_at, colony_budgets
from app.studies.dump_load.island import Island
from app.studies.dump_load.scenarios import Scenarios, draw
from app.studies.dump_load.scoring import LIMITS, OBJECTIVES, DumpLoadChoice, Scorer, Scores
from app.studies.parallel import Workers
from app.studies.results import Document

_FLOWS_A_TASK = 20_000


@dataclass(frozen=True)
class DumpLoadFindings:
    decisions: dict[str, Document]
    """`best`, `no_dump_load`, `as_it_stands` and `given`, as far as there are any, each with its `check`."""
    front: list[Document]
    colonies: list[Trials]
    no_dump_load_wins: bool


def investigate(island: Island, workers: Workers) -> DumpLoadFindings:
    [(every, kept)] = workers.map(draw, [island], until=0.02)
    searcher = Searcher(island, kept)
    [bare] = workers.map(Searcher.without_dump_load, [searcher], until=0.05)
    colonies = _search(searcher, bare, workers)
    front, bare_front = Trials.joined([bare, *colonies]).front(), bare.front()
    if not len(front.points):
        raise InputError.at(
            "site", "has no power flow in some scenario, whatever the decision; check its loads and units"
        )

    choices = {"as_it_stands": DumpLoadChoice()}
    if given := island.options.decision:
        pu_per_kvar = given.pu_per_kvar or island.pu_per_kvar(given.hz_per_kw)
        choices["given"] = DumpLoadChoice(given.bus, given.kw, given.kvar, given.hz_per_kw, pu_per_kvar)
    if len(bare_front.points):
        row = balance_target(bare_front.objectives, *utopia_nadir(front.objectives)).argmin()
        choices["no_dump_load"] = choice_at(island, bare_front.points[row])._replace(bus=None)
    balanced = choice_at(island, front.points[balanced_index(front.objectives)])
    choices["best"] = balanced if colonies else choices["given"]

    [scores] = workers.map(partial(_score, island, list(choices.values())), [kept], until=0.86)
    checks = _check(island, list(choices.values()), every, workers)
    decisions = {
        name: {**_decision(choice, objectives, violation), "check": check}
        for (name, choice), objectives, violation, check in zip(
            choices.items(), scores.objectives, scores.violations, checks, strict=True
        )
    }
    listed = [_decision(choice_at(island, point), *scored) for point, *scored in zip(*front, strict=True)]
    return DumpLoadFindings(decisions, listed, colonies, bool(colonies) and not balanced.kw)


def _search(searcher: Searcher, bare: Trials, workers: Workers) -> list[Trials]:
    """Half of the colonies start afresh, and the rest from the ends and the middle of the front that those found."""
    budgets = list(enumerate(colony_budgets(searcher.island.options.evaluations)))
    half = len(budgets) // 2
    first = workers.map(partial(searcher.colony, None), budgets[:half], until=0.45)
    front = Trials.joined([bare, *first]).front()
    rows = [*front.objectives.argmin(axis=0), balanced_index(front.objectives)] if len(front.points) else []
    return first + workers.map(partial(searcher.colony, front.points[rows]), budgets[half:], until=0.85)


def _score(island: Island, choices: list[DumpLoadChoice], scenarios: Scenarios) -> Scores:
    return Scorer(island, scenarios).score(choices)


def _check(island: Island, choices: list[DumpLoadChoice], every: Scenarios, workers: Workers) -> list[Document]:
    """For each choice, its objectives over all the draws, and the share of them in which a limit is broken."""
    size = max(_FLOWS_A_TASK // len(island.inputs) // len(choices), 1)
    chunks = [every[first : first + size] for first in range(0, len(every), size)]
    parts = workers.map(partial(_score, island, choices), chunks, until=1)
    scores = Scores(np.sum([part.hourly for part in parts], axis=0), np.concatenate([part.excess for part in parts], 2))
    return [
        {
            "scenarios": len(every),
            "broken_share": broken.any(axis=0).mean(),
            "broken_share_by_limit": dict(zip(LIMITS, broken.mean(axis=1), strict=True)),
            "objectives": dict(zip(OBJECTIVES, objectives, strict=True)),
        }
        for objectives, broken in zip(scores.objectives, scores.excess > 0, strict=True)
    ]


def _decision(choice: DumpLoadChoice, objectives: Floats, violation: float) -> Document:
    scored = {"objectives": dict(zip(OBJECTIVES, objectives, strict=True)), "within_limits": violation == 0}
    return {**choice._asdict(), **scored}
