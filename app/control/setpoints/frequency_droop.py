"""Frequency droop gains: each unit's share of a forecast error, and how far frequency moves for it."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from app.model.assets.units import Unit
from app.model.site import Site

# The likely error moves frequency by this share of the way to its limit, which leaves a margin for larger ones.
LIKELY_SHARE_OF_BAND = 0.4
USABLE_SHARE_OF_BAND = 0.8
# Headroom to go down counts this much beside headroom to go up, since a surplus can also be curtailed.
DOWNWARD_WEIGHT = 0.25
# A unit is dear if its marginal price is this many times another's.
DEAR_ABOVE = 1.25
# A unit that is spared for being dear still gives this share of its headroom inside the band.
SPARED_SHARE = 0.15


class Headroom(NamedTuple):
    up_kw: float
    down_kw: float
    price_per_kwh: float

    @property
    def weight(self) -> float:
        return self.up_kw + DOWNWARD_WEIGHT * self.down_kw


def frequency_gains(
    site: Site, headroom: Mapping[str, Headroom], error_kw: float, backoff_kw: float
) -> dict[str, float]:
    """Every unit's `hz_per_kw` point.

    `headroom` has the grid-forming units that are on line. `backoff_kw` is what flows can take of a surplus. Gains
    are stiffened until twice the likely error stays inside the band, as units reach their limits.
    """
    low_hz, high_hz = site.frequency_range_hz
    band_hz = min(site.frequency_hz - low_hz, high_hz - site.frequency_hz)
    usable_hz, scale = USABLE_SHARE_OF_BAND * band_hz, 1.0
    wanted = _wanted_kw_per_hz(site, headroom, error_kw, band_hz)
    for _ in range(12):
        kw_per_hz = {
            unit.id: _allowed(site, unit, wanted[unit.id] * scale if unit.id in headroom else unit.rating_kw / band_hz)
            for unit in site.units
        }
        ups, downs = ([(own[side], kw_per_hz[name] * usable_hz) for name, own in headroom.items()] for side in (0, 1))
        if _covers(ups, 2 * error_kw) and _covers(downs, 2 * error_kw - backoff_kw):
            break
        scale *= 1.6
    return {unit.points.hz_per_kw: 1 / kw_per_hz[unit.id] for unit in site.units}


def _wanted_kw_per_hz(
    site: Site, headroom: Mapping[str, Headroom], error_kw: float, band_hz: float
) -> dict[str, float]:
    """The cheapest units share by headroom. A clearly dearer one takes only what they could not, and they go first."""
    usable_hz, wanted = USABLE_SHARE_OF_BAND * band_hz, {}
    for name, own in headroom.items():
        cheaper = [other for other in headroom.values() if DEAR_ABOVE * max(other.price_per_kwh, 0) < own.price_per_kwh]
        if cheaper:
            left_kw = 2 * error_kw - sum(other.up_kw for other in cheaper)
            wanted[name] = min(max(left_kw, SPARED_SHARE * own.weight), own.weight) / usable_hz
    cheap = [unit for unit in site.units if unit.id in headroom and unit.id not in wanted]
    total = sum(headroom[unit.id].weight for unit in cheap) or 1.0
    per_kw = max(1 / usable_hz, error_kw / (LIKELY_SHARE_OF_BAND * band_hz) / total)
    if wanted:
        per_kw = max(per_kw, min(_allowed(site, unit, inf) / max(headroom[unit.id].weight, 1e-9) for unit in cheap))
    return wanted | {unit.id: per_kw * headroom[unit.id].weight for unit in cheap}


def _allowed(site: Site, unit: Unit, kw_per_hz: float) -> float:
    softest, stiffest = (unit.rating_kw / (droop * site.frequency_hz) for droop in (unit.max_droop, unit.min_droop))
    return min(max(kw_per_hz, softest), stiffest)


def _covers(headroom_and_response_kw: list[tuple[float, float]], kw: float) -> bool:
    """Whether the units give this much, or else all the headroom that they have."""
    given_kw = sum(min(pair) for pair in headroom_and_response_kw)
    return given_kw >= min(kw, sum(most_kw for most_kw, _ in headroom_and_response_kw)) - 1e-6
