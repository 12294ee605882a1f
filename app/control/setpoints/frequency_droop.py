"""Frequency droop gains: who takes how much of a surprise, and how far frequency moves for it."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from app.model.assets.units import Unit
from app.model.site import Site

# The likely error moves frequency by this share of the way to its limit; the rest is for what was not likely.
LIKELY_SHARE_OF_BAND = 0.4
USABLE_SHARE_OF_BAND = 0.8
DOWNWARD_WEIGHT = 0.25
DEAR_ABOVE = 1.25
# A spared unit still gives this share of its room inside the band.
SPARED_SHARE = 0.15


class Headroom(NamedTuple):
    up_kw: float
    down_kw: float
    price_per_kwh: float

    @property
    def weight(self) -> float:
        return self.up_kw + DOWNWARD_WEIGHT * self.down_kw


def frequency_gains(site: Site, rooms: Mapping[str, Headroom], error_kw: float, backoff_kw: float) -> dict[str, float]:
    """`hz_per_kw` for every unit.

    `rooms` has the grid-forming units that are on line. `backoff_kw` is what renewables and dump loads can take of
    a surplus. Gains are stiffened until twice the likely error stays inside the band, as units reach their limits.
    """
    low_hz, high_hz = site.frequency_range_hz
    band_hz = min(site.frequency_hz - low_hz, high_hz - site.frequency_hz)
    usable_hz, scale = USABLE_SHARE_OF_BAND * band_hz, 1.0
    wanted = _wanted_kw_per_hz(site, rooms, error_kw, band_hz)
    for _ in range(12):
        kw_per_hz = {
            unit.id: _allowed(site, unit, wanted[unit.id] * scale if unit.id in rooms else unit.rating_kw / band_hz)
            for unit in site.units
        }
        ups, downs = ([(room[side], kw_per_hz[name] * usable_hz) for name, room in rooms.items()] for side in (0, 1))
        if _covers(ups, 2 * error_kw) and _covers(downs, 2 * error_kw - backoff_kw):
            break
        scale *= 1.6
    return {name: 1 / stiffness for name, stiffness in kw_per_hz.items()}


def _wanted_kw_per_hz(site: Site, rooms: Mapping[str, Headroom], error_kw: float, band_hz: float) -> dict[str, float]:
    """The cheapest units share by room. A clearly dearer one takes only what they could not, and they go first."""
    usable_hz, wanted = USABLE_SHARE_OF_BAND * band_hz, {}
    for name, room in rooms.items():
        cheaper = [other for other in rooms.values() if DEAR_ABOVE * max(other.price_per_kwh, 0) < room.price_per_kwh]
        if cheaper:
            left_kw = 2 * error_kw - sum(other.up_kw for other in cheaper)
            wanted[name] = min(max(left_kw, SPARED_SHARE * room.weight), room.weight) / usable_hz
    cheap = [unit for unit in site.units if unit.id in rooms and unit.id not in wanted]
    total = sum(rooms[unit.id].weight for unit in cheap) or 1.0
    per_kw = max(1 / usable_hz, error_kw / (LIKELY_SHARE_OF_BAND * band_hz) / total)
    if wanted:
        per_kw = max(per_kw, min(_allowed(site, unit, inf) / max(rooms[unit.id].weight, 1e-9) for unit in cheap))
    return wanted | {unit.id: per_kw * rooms[unit.id].weight for unit in cheap}


def _allowed(site: Site, unit: Unit, kw_per_hz: float) -> float:
    softest, stiffest = (unit.rating_kw / (droop * site.frequency_hz) for droop in (unit.max_droop, unit.min_droop))
    return min(max(kw_per_hz, softest), stiffest)


def _covers(room_and_response_kw: list[tuple[float, float]], kw: float) -> bool:
    """Whether the units give this much, or else all the room that they have."""
    given_kw = sum(min(pair) for pair in room_and_response_kw)
    return given_kw >= min(kw, sum(room_kw for room_kw, _ in room_and_response_kw)) - 1e-6
