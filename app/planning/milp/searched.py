"""A large plant's commitment, by searches that take turns with the linear program.

The relaxation guides the first search. The program then gives the best powers under that commitment, and so its true
cost, and that plan guides the next search.
"""

from typing import NamedTuple

import numpy as np

from app.model.series import Floats, Ints
from app.planning.commitment.coverage import unseen
from app.planning.commitment.guide import Guide
from app.planning.milp.build import Formulation
from app.planning.milp.highs import HighsSolver
from app.planning.primitives import Primitives
from app.planning.solution import NoPlanError, Options

MOST_ROUNDS = 3
"""Another follows only while the last has gained a quarter of the gap."""


class Searched(NamedTuple):
    columns: Ints
    values: Floats
    is_enough: bool
    """Whether the branch and bound need not try to better it."""


def searched(primitives: Primitives, formulation: Formulation, highs: HighsSolver, options: Options) -> Searched | None:
    """None where the relaxation needs no search, or no search has found a plan."""
    from app.planning.commitment.search import search_commitment

    plan = relaxed = highs.relaxation()
    if highs.is_whole(relaxed):
        return None
    duals, rows = highs.row_duals(), formulation.balance_rows
    prices = duals[formulation.bus_rows] / primitives.hours, {name: -duals[own] for name, own in rows.items()}
    best, least = None, np.inf
    for _ in range(MOST_ROUNDS):
        guide = Guide({point: amount.value(plan) for point, amount in formulation.points.items()}, *prices)
        if (running := search_commitment(primitives, guide)) is None:
            break
        columns = np.concatenate([formulation.points[point].columns for point in running])
        try:
            found = highs.relaxation((columns, np.concatenate(list(running.values()))))
        except NoPlanError:
            break  # the search sees ramps only roughly
        gained, allowed = least - highs.objective(found), options.gap * abs(_total(formulation, found)[0])
        if gained > 0:
            plan, least, best = found, highs.objective(found), columns
        if gained < allowed / 4 or least - highs.bound <= allowed or highs.is_late:
            break
    if best is None:
        return None
    (money, penalty), (_, unavoidable) = _total(formulation, plan), _total(formulation, relaxed)
    allowed = options.gap * abs(money)
    is_trusted = options.quick and penalty - unavoidable <= allowed and next(unseen(primitives), None) is None
    return Searched(best, np.round(plan[best]), is_trusted or least - highs.bound <= allowed or highs.is_late)


def _total(formulation: Formulation, plan: Floats) -> tuple[float, float]:
    """Its money, and its penalties."""
    return float(formulation.money.value(plan).sum()), float(formulation.penalty.value(plan).sum())
