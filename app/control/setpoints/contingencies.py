"""What the loss of one unit, inverter or the tie would ask of the rest."""

from collections.abc import Iterator, Mapping
from math import inf

from app.control.setpoints.frequency_droop import Headroom, Loss
from app.control.setpoints.wording import NOTICEABLE_KW, in_kw
from app.model.points import GRID, SITE
from app.model.setpoints import Contingency, Shed
from app.planning.lowering import lower
from app.planning.problem import Problem


def covered_losses(problem: Problem, now: Mapping[str, float]) -> dict[str, Loss]:
    """By what is lost. Empty unless the reserve is to cover them."""
    if not (primitives := lower(problem)).covers_largest_loss:
        return {}
    losses = {each.id: Loss((each.id,), now[each.kw_point]) for each in primitives.contingencies}
    return losses | {each.id: Loss(each.assets, now[each.points.kw]) for each in primitives.inverters}


def largest_loss_reason(problem: Problem, now: Mapping[str, float]) -> str:
    if not (losses := covered_losses(problem, now)):
        return ""
    name = max(losses, key=lambda name: losses[name].kw)
    largest = f"the largest now is {'the tie' if name == GRID.asset_id else name}, at {in_kw(losses[name].kw)}"
    largest += ", and its own spare power would go with it"
    if (short_kw := now[SITE.reserve_needed_kw] - now[SITE.reserve_kw]) > NOTICEABLE_KW:
        return f"The reserve is {in_kw(short_kw)} short of covering the loss of any one unit; {largest}"
    return f"The reserve covers the loss of any one unit; {largest}"


def shed_order(problem: Problem, now: Mapping[str, float], headroom: Mapping[str, Headroom]) -> Iterator[Contingency]:
    """For the loss of the grid, and of the unit that gives the most: deferrable loads, and then every load, cheapest
    first.
    """
    site, connected = problem.site, bool(now.get(GRID.connected))
    largest = max(site.units, key=lambda unit: now[unit.points.kw], default=None)
    loads = [*site.deferrable_loads, *sorted(site.loads, key=lambda load: problem.prices.shed[load.id])]
    interruptible_kw = sum(now[each.kw_point] * each.reserve_share[0] for each in lower(problem).all if each.sign < 0)
    for lost in [GRID] * connected + ([largest.points] if largest else []):
        left = [own for name, own in headroom.items() if name != lost.asset_id]
        lacking_kw = now[lost.kw] - sum(own.up_kw for own in left) - float(interruptible_kw) if left else inf
        if connected and lost is not GRID:
            lacking_kw = now[lost.kw] - (float(problem.import_limit_kw[0]) - now[GRID.kw])
        shed = []
        for load in loads:
            shed.append(Shed(load=load.id, kw=min(max(lacking_kw, 0.0), now[load.points.kw])))
            lacking_kw -= shed[-1].kw
        yield Contingency(lost=lost.asset_id, shed=tuple(shed))
