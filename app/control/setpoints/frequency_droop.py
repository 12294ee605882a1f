"""Frequency droop gains: each unit's share of a forecast error, and how far frequency moves for it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.model.base import once_per_part
from app.model.site import Site
from app.planning.problem import USABLE_SHARE_OF_BAND

# The likely error moves frequency by this share of the way to its limit, which leaves a margin for larger ones.
LIKELY_SHARE_OF_BAND = 0.4
# Headroom to go down counts this much beside headroom to go up, since a surplus can also be curtailed.
DOWNWARD_WEIGHT = 0.25
# A unit is dear if its marginal price is this many times another's.
DEAR_ABOVE = 1.25
# A unit that is spared for being dear still gives this share of its headroom inside the band.
SPARED_SHARE = 0.15
# Equally likely everyday errors, as shares of the likely one, which is about three of their deviations.
_EVERYDAY_SHARES = np.array((-0.5, -0.25, -0.125, -0.04, 0.04, 0.125, 0.25, 0.5))


class Headroom(NamedTuple):
    up_kw: float
    down_kw: float
    price_per_kwh: float
    kw: float = 0.0
    cycling_loss_per_kwh: float = 0.0
    """With its set-point `kw`: how much less a store gains from a kWh that it takes than it pays for one it gives."""

    @property
    def weight(self) -> float:
        return self.up_kw + DOWNWARD_WEIGHT * self.down_kw

    def within(self, kw: float) -> "Headroom":
        return self._replace(up_kw=min(self.up_kw, kw), down_kw=min(self.down_kw, kw))


class Loss(NamedTuple):
    """A contingency: the units that go, and what they were feeding."""

    units: Sequence[str]
    kw: float


def frequency_gains(
    site: Site, headroom: Mapping[str, Headroom], error_kw: float, backoff_kw: float, losses: Sequence[Loss] = ()
) -> dict[str, float]:
    """Every unit's `hz_per_kw` point.

    `headroom` has the grid-forming units that are on line. `backoff_kw` is what flows can take of a surplus. Gains
    are stiffened until twice the likely error stays inside the band, as units reach their limits, and does so on top of
    any one of the `losses`.

    Errors that push a store in and out wear it and lose energy, so one is spared if the others take them for less.
    A unit that takes no gains keeps its own, and counts only for what those draw from it inside the band.
    """
    kept = {unit.id: unit.own_gains(site.frequency_hz)[0] for unit in site.units if unit.accepts != "droop"}
    usable_hz = USABLE_SHARE_OF_BAND * site.frequency_band_hz
    headroom = {name: own.within(usable_hz / kept[name]) if name in kept else own for name, own in headroom.items()}
    prices = [max(own.price_per_kwh, 0) for own in headroom.values()]
    spared = {name for name, own in headroom.items() if DEAR_ABOVE * min(prices) < own.price_per_kwh}
    kw_per_hz = _kw_per_hz(site, headroom, spared, error_kw, backoff_kw, losses)
    for name, own in sorted(headroom.items(), key=lambda pair: -pair[1].cycling_loss_per_kwh):
        if own.cycling_loss_per_kwh > 0 and name not in spared and len(spared) + 1 < len(headroom):
            tried = _kw_per_hz(site, headroom, spared | {name}, error_kw, backoff_kw, losses)
            if _everyday_cost(headroom, tried, error_kw) < _everyday_cost(headroom, kw_per_hz, error_kw) - 1e-9:
                spared, kw_per_hz = spared | {name}, tried
    kw_per_hz = _standby_kw_per_hz(site) | kw_per_hz
    return {unit.points.hz_per_kw: kept.get(unit.id) or 1 / kw_per_hz[unit.id] for unit in site.units}


def _everyday_cost(headroom: Mapping[str, Headroom], kw_per_hz: Mapping[str, float], error_kw: float) -> float:
    """The mean hourly cost of errors that are shared by these gains, as units reach their limits."""
    up_kw, down_kw, price, kw, loss = np.array(list(headroom.values())).T
    gains = np.array([kw_per_hz[name] for name in headroom])
    bends_hz = np.sort(np.concatenate((up_kw / gains, -down_kw / gains)))
    bends_kw = (bends_hz[:, None] * gains).clip(-down_kw, up_kw).sum(axis=1)
    moved_kw = (np.interp(_EVERYDAY_SHARES * error_kw, bends_kw, bends_hz)[:, None] * gains).clip(-down_kw, up_kw)
    return float((moved_kw @ price + np.maximum(-kw - moved_kw, 0.0) @ loss).sum()) / len(moved_kw)


def _kw_per_hz(
    site: Site,
    headroom: Mapping[str, Headroom],
    spared: set[str],
    error_kw: float,
    backoff_kw: float,
    losses: Sequence[Loss] = (),
) -> dict[str, float]:
    band_hz = site.frequency_band_hz
    usable_hz, scale, ranges = USABLE_SHARE_OF_BAND * band_hz, 1.0, _ranges_kw_per_hz(site)
    wanted = _wanted_kw_per_hz(site, headroom, spared, error_kw, band_hz)
    for _ in range(12):
        kw_per_hz = {name: min(max(kw * scale, ranges[name][0]), ranges[name][1]) for name, kw in wanted.items()}
        if all(
            _rides(loss, headroom, kw_per_hz, usable_hz, 2 * error_kw, backoff_kw) for loss in (Loss((), 0.0), *losses)
        ):
            break
        scale *= 1.6
    return kw_per_hz


def _wanted_kw_per_hz(
    site: Site, headroom: Mapping[str, Headroom], spared: set[str], error_kw: float, band_hz: float
) -> dict[str, float]:
    """Units share by headroom. One that is spared takes only what the rest, and those much cheaper, could not."""
    usable_hz, wanted, ranges = USABLE_SHARE_OF_BAND * band_hz, {}, _ranges_kw_per_hz(site)
    for name in spared:
        own = headroom[name]
        left_kw = 2 * error_kw - sum(
            other.up_kw
            for its_name, other in headroom.items()
            if its_name not in spared or DEAR_ABOVE * max(other.price_per_kwh, 0) < own.price_per_kwh
        )
        wanted[name] = min(max(left_kw, SPARED_SHARE * own.weight), own.weight) / usable_hz
    cheap = [unit for unit in site.units if unit.id in headroom and unit.id not in wanted]
    total = sum(headroom[unit.id].weight for unit in cheap if unit.accepts == "droop") or 1.0
    likely_hz, fixed = LIKELY_SHARE_OF_BAND * band_hz, (u for u in site.units if u.accepts != "droop")
    fixed_kw = sum(min(headroom[u.id].up_kw, ranges[u.id][1] * likely_hz) for u in fixed if u.id in headroom)
    per_kw = max(1 / usable_hz, (error_kw - fixed_kw) / likely_hz / total)
    if wanted:
        per_kw = max(per_kw, min(ranges[unit.id][1] / max(headroom[unit.id].weight, 1e-9) for unit in cheap))
    return wanted | {unit.id: per_kw * headroom[unit.id].weight for unit in cheap}


@once_per_part
def _ranges_kw_per_hz(site: Site) -> dict[str, tuple[float, float]]:
    """By unit: its softest and its stiffest response."""
    hz = site.frequency_hz
    return {
        unit.id: (unit.rating_kw / (unit.max_droop * hz), unit.rating_kw / (unit.min_droop * hz))
        if unit.accepts == "droop"
        else (own := 1 / unit.own_gains(hz)[0], own)
        for unit in site.units
    }


@once_per_part
def _standby_kw_per_hz(site: Site) -> dict[str, float]:
    """For a unit that is not on line: all of its rating within the band."""
    ranges, band_hz = _ranges_kw_per_hz(site), site.frequency_band_hz
    return {u.id: min(max(u.rating_kw / band_hz, ranges[u.id][0]), ranges[u.id][1]) for u in site.units}


def _rides(
    loss: Loss,
    headroom: Mapping[str, Headroom],
    kw_per_hz: Mapping[str, float],
    hz: float,
    error_kw: float,
    backoff_kw: float,
) -> bool:
    """Whether the units that are left give enough either way, or else all the headroom that they have."""
    up_kw = down_kw = most_up_kw = most_down_kw = 0.0
    for name, own in headroom.items():
        if name not in loss.units:
            response_kw = kw_per_hz[name] * hz
            up_kw, most_up_kw = up_kw + min(own.up_kw, response_kw), most_up_kw + own.up_kw
            down_kw, most_down_kw = down_kw + min(own.down_kw, response_kw), most_down_kw + own.down_kw
    rises = up_kw >= min(error_kw + loss.kw, most_up_kw) - 1e-6
    return rises and down_kw >= min(error_kw - loss.kw - backoff_kw, most_down_kw) - 1e-6
