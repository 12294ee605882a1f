"""Shared inverters in a merit order, and the stores' grid rules. Arrays are by running set first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.offers import take
from app.planning.primitives import SharedInverter, Store


class Wired(NamedTuple):
    """An inverter, which of the offers are behind it, and its DC power with none of them taken."""

    inverter: SharedInverter
    offers: Flags
    lowest_kw: float


def take_through(
    wired: Sequence[Wired], price: Floats, group: Ints, width_kw: Floats, need_kw: Floats
) -> tuple[Floats, Floats]:
    """The economic dispatch, with each inverter's offers cut to what passes it. Also gives the need that is left."""
    ac_width_kw, least_kw = width_kw.copy() if wired else width_kw, []
    for inverter, offers, lowest_kw in wired:
        low_kw, high_kw = inverter.dc_range_kw
        at_low, at_zero, at_high = (
            take(price, group, width_kw * offers, np.full(len(need_kw), kw - lowest_kw))
            for kw in (low_kw, 0.0, high_kw)
        )
        np.copyto(
            ac_width_kw,
            (at_zero - at_low) / inverter.efficiency + (at_high - at_zero) * inverter.efficiency,
            where=offers,
        )
        least_kw.append(inverter.ac_kw(lowest_kw + at_low.sum(axis=1)))
        need_kw = need_kw + lowest_kw - least_kw[-1]
    ac_taken_kw = take(price, group, ac_width_kw, need_kw)
    taken_kw = ac_taken_kw
    for (inverter, offers, lowest_kw), from_kw in zip(wired, least_kw, strict=True):
        dc_kw = inverter.dc_kw(from_kw + ac_taken_kw @ offers)
        taken_kw = np.where(offers, take(price, group, width_kw * offers, dc_kw - lowest_kw), taken_kw)
    return taken_kw, need_kw - np.add.reduce(ac_taken_kw, axis=1)


def allowed_kw(stores: Sequence[Store], step: int, store_kw: Floats, supply_kw: float, demand_kw: float) -> Floats:
    """By store, its power as far as the grid rules allow it. Those that come first keep theirs."""
    found_kw = store_kw.copy()
    for sign, left_kw in ((-1, supply_kw), (1, demand_kw)):
        for at, store in enumerate(stores):
            steps = store.own_demand_only if sign > 0 else store.own_supply_only
            if steps is not None and steps[step] and (kw := sign * found_kw[at]) > 0:
                kw = kw if kw <= left_kw + 1e-6 else left_kw * (left_kw >= store.dead_band_kw)
                found_kw[at], left_kw = sign * kw, max(left_kw - kw, 0.0)
    return found_kw
