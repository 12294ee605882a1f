"""The merit order of each step: what every way of raising net supply offers, and at what price.

Everything starts at its lowest power: all that can draw draws its most, renewables are curtailed, and running units
are at their least. Stores are left out, since what their energy is worth is the solver's to say.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Flags, Floats, Ints, is_steady
from app.planning.couplings import ceilings_kw
from app.planning.primitives import Demand, Flow, Group, Primitives

NO_UNIT = -1


class Offer(NamedTuple):
    """A stretch of one primitive's power, in every step."""

    point: str
    sign: int
    """Whether the point rises or falls as the offer is taken."""
    group: Group
    is_bought: bool = False
    """Whether it is generated or imported, where the others would be spilled or shed."""
    unit: int = NO_UNIT
    """The place of the committed unit that has to run for it."""


class UnitColumns(NamedTuple):
    """The committed units side by side, so that one operation serves them all. Arrays are [step, unit]."""

    must_on: Flags
    must_off: Flags
    firm_kw: Floats
    reserve_share: Floats
    on_kw: Floats
    """The least power of each while it runs."""
    on_rate: Floats
    """With `on_spare_kw`: what running at that power adds to the hourly objective, and to the reserve."""
    on_spare_kw: Floats


@dataclass(frozen=True, eq=False)
class Offers:
    listed: tuple[Offer, ...]
    price: Floats
    """With the next three: [step, offer]."""
    width_kw: Floats
    reserve_share: Floats
    """Each kW that is taken costs this much reserve."""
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
    units: UnitColumns
    of_unit: Floats
    """[offer, unit]: 1 where it is that unit's. The arrays by offer are shared, and only to be read."""

    def merit_order(self) -> Ints:
        """[step, place]: the offers, cheapest first. Of those at one price, an earlier group's come first."""
        return np.lexsort((self.group[None].repeat(len(self.price), axis=0), self.price))

    def open_kw(self, running: Floats) -> Floats:
        """[step, offer]: the widths, with those of the units that do not run taken out."""
        return np.asarray(self.width_kw * (running @ self.of_unit.T + (self.unit == NO_UNIT)))


_Stretch = tuple[Offer, tuple[Floats, Floats, Floats, Floats]]
"""An offer with its price, width, reserve share and start, each by step."""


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
    stretches: list[_Stretch] = []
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
        stretches += _flow_offers(flow, low_kw, free_kw, draw_price)
        if guard and flow.group is Group.TIE:
            guarded = (guard.price, high_kw - free_kw, flow.reserve_share, free_kw)
            stretches.append((Offer(flow.kw_point, 1, Group.SHEDDING), guarded))
    stretches.append((Offer(SITE.loss_kw, -1, Group.SHEDDING), (primitives.unserved_loss_price, loss_kw, zeros, zeros)))
    units, unit_offers, by_unit_offer, off_rate = _unit_offers(primitives, chords)
    offers = (*(offer for offer, _ in stretches), *unit_offers)
    by_flow_offer = np.array([columns for _, columns in stretches]).transpose(1, 2, 0)
    price, width_kw, reserve_share, from_kw = np.concatenate((by_flow_offer, by_unit_offer), axis=2)
    group, unit, is_bought, of_unit = _by_offer(offers, len(primitives.committed))
    by_step, at_lowest = (price, width_kw, reserve_share, from_kw), (lowest, net_kw, cost + off_rate, spare_kw)
    return Offers(offers, *by_step, group, unit, is_bought, *at_lowest, units, of_unit)


@lru_cache(maxsize=256)
def _by_offer(offers: tuple[Offer, ...], units: int) -> tuple[Ints, Ints, Flags, Floats]:
    _, _, group, is_bought, unit = (np.array(column) for column in zip(*offers, strict=True))
    return group, unit, is_bought, (unit[:, None] == np.arange(units)).astype(float)


def _flow_offers(flow: Flow, low_kw: Floats, high_kw: Floats, draw_price: Floats) -> Iterator[_Stretch]:
    of_flow = (flow.kw_point, flow.sign, flow.group)
    if flow.draws:
        yield Offer(*of_flow), (draw_price, np.minimum(high_kw, 0.0) - low_kw, flow.reserve_share, low_kw)
    if flow.sign > 0:
        price, from_kw = flow.feed_price + flow.emission_price, np.maximum(low_kw, 0.0)
        yield Offer(*of_flow, flow.group is Group.TIE), (price, high_kw - from_kw, flow.reserve_share, from_kw)


class _Traits(NamedTuple):
    """What a committed unit has that does not change by step."""

    kw_point: str
    sign: int
    group: Group
    no_load_cost_per_hour: float
    cost_per_kw2h: float
    emission_price: float


_UnitTables = tuple[tuple[Offer, ...], Floats, Floats, Floats]
"""The units' offers; [array, step, offer] as in `_Stretch`; [array, step, unit] for `UnitColumns`; and by step the
hourly price of running no unit.
"""
_traits_of = attrgetter(*_Traits._fields)
_ARRAYS_OF_UNIT = 8


def _unit_offers(primitives: Primitives, chords: int) -> tuple[UnitColumns, tuple[Offer, ...], Floats, Floats]:
    units, steps = primitives.committed, primitives.steps
    traits, arrays = tuple(map(_Traits._make, map(_traits_of, units))), list[Floats | Flags]()
    for u in units:
        arrays += u.low_kw, u.high_kw, u.allowed_kw[0], u.feed_price
        arrays += u.departure_price, u.firm_kw, u.reserve_share, u.held
    if all(map(is_steady, arrays)):
        offers, by_offer, by_unit, off_rate = _steady_tables(traits, tuple([a.item(0) for a in arrays]), chords)
        by_offer, by_unit = by_offer.repeat(steps, axis=1), by_unit.repeat(steps, axis=1)
    else:
        offers, by_offer, by_unit, off_rate = _unit_tables(traits, np.array(arrays, float), chords)
    forced = np.array([u.must_on for u in units] + [u.must_off for u in units], bool).reshape(-1, steps).T
    return UnitColumns(forced[:, : len(units)], forced[:, len(units) :], *by_unit), offers, by_offer, off_rate


@lru_cache(maxsize=4096)
def _steady_tables(traits: tuple[_Traits, ...], numbers: tuple[float, ...], chords: int) -> _UnitTables:
    """With no limit, hold or schedule on them, the units offer the same in every step of every problem."""
    return _unit_tables(traits, np.array(numbers, float)[:, None], chords)


def _unit_tables(units: tuple[_Traits, ...], arrays: Floats, chords: int) -> _UnitTables:
    """`arrays` is [array of a unit, step], one unit after another."""
    table = arrays.reshape(-1, _ARRAYS_OF_UNIT, arrays.shape[1])
    low_kw, high_kw, on_kw, feed_price, departure_price, firm_kw, share, held = table.transpose(1, 2, 0).copy()
    no_load, per_kw2h, emission_price = np.array([unit[3:] for unit in units], float).reshape(-1, 3).T
    on_rate = no_load + on_kw * (feed_price + per_kw2h * on_kw) + emission_price * on_kw + departure_price
    by_unit = np.array((firm_kw, share, on_kw, on_rate, share * (firm_kw - on_kw)))

    width_kw, from_kw = high_kw - low_kw, low_kw
    counts = (np.where(per_kw2h, chords, 1) * width_kw.any(axis=0)).tolist()
    places = [at for at, count in enumerate(counts) for _ in range(count)]
    if any(count != 1 for count in counts):
        width_kw = width_kw[:, places] / [counts[at] for at in places]
        from_kw = low_kw[:, places] + width_kw * [chord for count in counts for chord in range(count)]
        feed_price, held, share = feed_price[:, places], held[:, places], share[:, places]
        per_kw2h, emission_price = per_kw2h[places], emission_price[places]
    price = feed_price + per_kw2h * (2 * from_kw + width_kw) + emission_price
    offers = tuple(Offer(*units[at][:3], units[at].sign > 0, at) for at in places)
    by_offer = np.array((price, width_kw * (1 - held), share, from_kw))
    return offers, by_offer, by_unit, -np.minimum(departure_price, 0.0).sum(axis=1)


def take(price: Floats, group: Ints, width_kw: Floats, need_kw: Floats) -> Floats:
    """The economic dispatch: how much of each offer meets the need, cheapest first.

    Offers of one price and group are taken together, in proportion. `price` is by offer, for all rows or for each.
    """
    above = price[..., :, None] - price[..., None, :]
    later = np.where(np.abs(above) <= 1e-12, group[:, None] - group, above)
    if price.ndim == 1:
        ahead_kw, tied_kw = width_kw.dot(later.T > 0), width_kw.dot(later == 0)
    else:
        ahead_kw, tied_kw = ((relation @ width_kw[:, :, None])[:, :, 0] for relation in (later > 0, later == 0))
    share: Floats = (need_kw[:, None] - ahead_kw) / np.maximum(tied_kw, 1e-12)
    return width_kw * np.minimum(np.maximum(share, 0.0), 1.0)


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
    unit_kw = from_kw * running + taken_kw @ offers.of_unit
    for unit, flags, kw in zip(primitives.committed, running.T, unit_kw.T, strict=True):
        values[unit.kw_point], values[unit.running_point] = kw if unit.sign > 0 else -kw, flags
    for offer, kw in zip(offers.listed, taken_kw.T, strict=True):
        if offer.unit == NO_UNIT:
            values[offer.point] = values[offer.point] + kw if offer.sign > 0 else values[offer.point] - kw
    values[SITE.surplus_kw] = surplus_kw
    for store, kw in zip(primitives.stores, store_kw.T, strict=True):
        values[store.kw_point] = kw
    values = primitives.with_shedding(values)
    for store, kw in zip(primitives.stores, store_kw.T, strict=True):
        values[store.soc_point] = store.soc(kw)
    for inverter in primitives.inverters:
        dc_kw = np.sum([values[each.kw_point] for each in primitives.all if each.id in inverter.assets], axis=0)
        values[inverter.points.kw] = inverter.ac_kw(dc_kw)
        values[SITE.loss_kw] = values[SITE.loss_kw] + dc_kw - values[inverter.points.kw]
    return values
