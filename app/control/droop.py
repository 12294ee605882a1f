"""Frequency droop gains: who takes how much of a surprise, and how far frequency moves for it."""

from collections.abc import Mapping
from typing import NamedTuple

from app.model.assets import Unit
from app.model.site import Site

# The likely error moves frequency by this share of the way to its limit; the rest is for what was not likely.
LIKELY_SHARE_OF_BAND = 0.4
USABLE_SHARE_OF_BAND = 0.8
DOWNWARD_WEIGHT = 0.25
SPARED_WEIGHT = 0.25
DEAR_ABOVE = 1.25


class Headroom(NamedTuple):
    up_kw: float
    down_kw: float
    price_per_kwh: float


def frequency_gains(site: Site, rooms: Mapping[str, Headroom], error_kw: float) -> dict[str, float]:
    """`hz_per_kw` for every unit. `rooms` has the grid-forming units that are on line."""
    low_hz, high_hz = site.frequency_range_hz
    band_hz = min(site.frequency_hz - low_hz, high_hz - site.frequency_hz)
    usable_hz = USABLE_SHARE_OF_BAND * band_hz
    weights = _weights(rooms, error_kw)
    scale = max(1 / usable_hz, error_kw / (LIKELY_SHARE_OF_BAND * band_hz) / (sum(weights.values()) or 1.0))
    for _ in range(12):
        kw_per_hz = {
            unit.id: _allowed(site, unit, weights[unit.id] * scale if unit.id in rooms else unit.rating_kw / band_hz)
            for unit in site.units
        }
        if all(_covers(rooms, kw_per_hz, side, error_kw, usable_hz) for side in (0, 1)):
            break
        scale *= 1.6
    return {name: 1 / stiffness for name, stiffness in kw_per_hz.items()}


def _weights(rooms: Mapping[str, Headroom], error_kw: float) -> dict[str, float]:
    """By room, mostly upward. A unit is spared if clearly cheaper ones could take twice the error alone."""
    weights = {}
    for name, room in rooms.items():
        cheaper_kw = sum(o.up_kw for o in rooms.values() if DEAR_ABOVE * o.price_per_kwh < room.price_per_kwh)
        spared = SPARED_WEIGHT if cheaper_kw >= 2 * error_kw > 0 else 1.0
        weights[name] = spared * (room.up_kw + DOWNWARD_WEIGHT * room.down_kw)
    return weights


def _allowed(site: Site, unit: Unit, kw_per_hz: float) -> float:
    softest, stiffest = (unit.rating_kw / (droop * site.frequency_hz) for droop in (unit.max_droop, unit.min_droop))
    return min(max(kw_per_hz, softest), stiffest)


def _covers(
    rooms: Mapping[str, Headroom], kw_per_hz: Mapping[str, float], side: int, error_kw: float, hz: float
) -> bool:
    """Whether twice the error is met inside the band, or all the room that there is, as units reach their limits."""
    met_kw = sum(min(room[side], kw_per_hz[name] * hz) for name, room in rooms.items())
    return met_kw >= min(2 * error_kw, sum(room[side] for room in rooms.values())) - 1e-6
