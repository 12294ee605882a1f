"""The merit order of each step: what every way of raising net supply offers, and at what price.

Everything starts at its lowest power: all that can draw draws its most, renewables are curtailed, and running units
are at their least. Stores are left out, since what their energy is worth is the solver's to say.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Flags, Floats, Ints
from app.planning.couplings import ceilings_kw
from app.planning.primitives import ZERO_KW, CommittedUnit, Demand, Flow, Group, Primitives

NO_UNIT = -1


class Offer(NamedTuple):
    """A stretch of one primitive's power, in every step."""

    point: str
    sign: int
    """Whether the point rises or falls as the offer is taken."""
    group: Group
    price: Floats
    width_kw: Floats
    reserve_share: Floats
    """Each kW that is taken costs this much reserve."""
    from_kw: Floats
    is_bought: bool = False
    """Whether it is generated or imported, where the others would be spilled or shed."""
    unit: int = NO_UNIT
    """The place of the committed unit that has to run for it."""


@dataclass(frozen=True, eq=False)
class Offers:
    listed: tuple[Offer, ...]
    price: Floats
    """With the next three: [step, offer]."""
    width_kw: Floats
    reserve_share: Floats
    from_kw: Floats
    group: Ints
    unit: Ints
    is_bought: Flags
    lowest: dict[str, Floats]
    """The points of the flows with no offer taken."""
    lowest_kw: Floats
    """With the next two, by step: net supply, hourly cost and spare reserve with no unit on and no offer taken."""
    lowest_cost: Floats
    lowest_spare_kw: Floats


class PeakGuard(NamedTuple):
    """By step: the most that the tie feeds at its own price, and the price of more."""

    ceiling_kw: Floats
    price: Floats


def firm_guard(primitives: Primitives) -> PeakGuard | None:
    """A peak is passed only to keep from shedding, or for a need that cannot wait."""
    if not (peaks := [peak for tie in primitives.ties for peak in tie.peaks]):
        return None
    needs = min((unit.need_price for unit in primitives.committed if unit.needs), default=np.inf)
    return PeakGuard(ceilings_kw(peaks, np.zeros(primitives.steps)), np.minimum(primitives.least_shed_price, needs) / 2)


def list_offers(primitives: Primitives, chords: int, guard: PeakGuard | None = None) -> Offers:
    """A quadratic cost is offered as this many chords."""
    zeros, loss_kw = np.zeros(primitives.steps), primitives.loss_kw
    offers: list[Offer] = []
    lowest, net_kw, cost = {SITE.loss_kw: loss_kw}, -loss_kw, zeros
    spare_kw = zeros if primitives.reserve_kw is None else -primitives.reserve_kw
    for flow in primitives.flows:
        low_kw, high_kw = flow.allowed_kw
        # Drawing is worth no more than feeding costs, since a merit order would otherwise buy before it stops selling.
        draw_price = np.minimum(flow.draw_price, flow.feed_price)
        if isinstance(flow, Demand):
            low_kw = low_kw - flow.preset_shift_kw
            lowest |= {flow.kw_point: -low_kw, flow.shifted_point: flow.preset_shift_kw, flow.shed_point: zeros}
        else:
            lowest[flow.kw_point], cost = flow.sign * low_kw, cost + low_kw * draw_price
        net_kw, spare_kw = net_kw + low_kw, spare_kw + flow.reserve_share * (flow.firm_kw - low_kw)
        free_kw = np.minimum(high_kw, guard.ceiling_kw) if guard and flow.group is Group.TIE else high_kw
        offers += _flow_offers(flow, low_kw, free_kw, draw_price)
        if guard and flow.group is Group.TIE:
            offers.append(
                Offer(flow.kw_point, 1, Group.SHEDDING, guard.price, high_kw - free_kw, flow.reserve_share, free_kw)
            )
    offers.append(Offer(SITE.loss_kw, -1, Group.SHEDDING, primitives.unserved_loss_price, loss_kw, zeros, zeros))
    for index, unit in enumerate(primitives.committed):
        cost = cost - np.minimum(unit.departure_price, 0)
        offers += _unit_offers(unit, index, chords if unit.cost_per_kw2h else 1)
    _, _, group, *by_step, is_bought, unit_of = zip(*offers, strict=True)
    price, width_kw, reserve_share, from_kw = map(primitives.by_step, by_step)
    by_offer = np.array(group, np.int64), np.array(unit_of, np.int64), np.array(is_bought)
    return Offers(tuple(offers), price, width_kw, reserve_share, from_kw, *by_offer, lowest, net_kw, cost, spare_kw)


def _flow_offers(flow: Flow, low_kw: Floats, high_kw: Floats, draw_price: Floats) -> Iterator[Offer]:
    of_flow = (flow.kw_point, flow.sign, flow.group)
    if flow.draws:
        yield Offer(*of_flow, draw_price, np.minimum(high_kw, 0) - low_kw, flow.reserve_share, low_kw)
    if flow.sign > 0:
        price, from_kw = flow.feed_price + flow.emission_price, np.maximum(low_kw, 0)
        yield Offer(*of_flow, price, high_kw - from_kw, flow.reserve_share, from_kw, flow.group is Group.TIE)


def _unit_offers(unit: CommittedUnit, index: int, chords: int) -> Iterator[Offer]:
    width_kw = (unit.high_kw - unit.low_kw) / chords
    for chord in range(chords if width_kw.any() else 0):
        from_kw = unit.low_kw + width_kw * chord
        stretch = (unit.marginal_price(from_kw + width_kw / 2), width_kw * ~unit.held, unit.reserve_share, from_kw)
        yield Offer(unit.kw_point, unit.sign, unit.group, *stretch, unit.sign > 0, index)


def running_rate(unit: CommittedUnit, kw: Floats, step: int | slice = slice(None)) -> Floats:
    """What an hour of running at this power adds to the objective."""
    return np.asarray(unit.hourly_cost(kw, step) + unit.emission_price * kw + unit.departure_price[step])


def take(price: Floats, group: Ints, width_kw: Floats, need_kw: Floats) -> Floats:
    """The economic dispatch: how much of each offer meets the need, cheapest first.

    Offers of one price and group are taken together, in proportion. `price` is by offer, for all rows or for each.
    """
    one, other = price[..., :, None], price[..., None, :]
    same_price = np.abs(one - other) <= 1e-12
    tied = same_price & (group[:, None] == group)
    ahead = np.where(same_price, group[:, None] > group, one > other)
    ahead_kw, tied_kw = ((relation @ width_kw[:, :, None])[:, :, 0] for relation in (ahead, tied))
    return np.asarray(width_kw * np.clip((need_kw[:, None] - ahead_kw) / np.maximum(tied_kw, 1e-12), 0, 1))


def planned_points(
    primitives: Primitives,
    offers: Offers,
    running: Floats,
    from_kw: Floats,
    taken_kw: Floats,
    store_kw: Floats,
    surplus_kw: Floats,
) -> dict[str, Floats]:
    """From arrays with a row for each step. A unit's offers were taken upward of `from_kw`."""
    values = {point: column[: len(running)] for point, column in offers.lowest.items()}
    for unit, flags, kw in zip(primitives.committed, running.T, from_kw.T, strict=True):
        values |= {unit.kw_point: unit.sign * kw * flags, unit.running_point: flags}
    for offer, kw in zip(offers.listed, taken_kw.T, strict=True):
        values[offer.point] = values[offer.point] + offer.sign * kw
    values = primitives.with_shedding(values | {SITE.surplus_kw: surplus_kw})
    for store, kw in zip(primitives.stores, store_kw.T, strict=True):
        values |= {store.kw_point: np.where(np.abs(kw) < ZERO_KW, 0.0, kw), store.soc_point: store.soc(kw)}
    for inverter in primitives.inverters:
        dc_kw = np.sum([values[each.kw_point] for each in primitives.all if each.id in inverter.assets], axis=0)
        values[inverter.points.kw] = inverter.ac_kw(dc_kw)
        values[SITE.loss_kw] = values[SITE.loss_kw] + dc_kw - values[inverter.points.kw]
    return values
