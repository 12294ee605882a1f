"""A point's usual week, from its history: loads by kind of day, and solar as a share of the clear sky."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Literal

import numpy as np

from app.forecasting.history import History
from app.model.series import Flags, Floats, Ints
from app.model.times import DAY_S, HOUR_S

Shape = Literal["load", "solar", "flat"]
ClearSky = Callable[[Floats], Floats]
"""The irradiance of a clear sky at these times."""

SHORTEST_BIN_S = 15 * 60
HALF_LIFE_DAYS = {"load": 14.0, "solar": 14.0, "flat": 28.0}
BRIGHT_DAYS = 21
# The days of rest that are tried, counted from Monday.
_WEEKENDS = ((5, 6), (4, 5), (6,), (4,), (3, 4))
_EPOCH_WEEKDAY = 3


@dataclass(frozen=True, eq=False)
class Profile:
    """Means over equal bins of a day, or of a week from Monday."""

    kw: Floats
    days: int = 1
    local: bool = False
    """Whether it keeps to the local clock, as people do and the sun does not."""

    @cached_property
    def _integral(self) -> tuple[Floats, Floats]:
        edges_s = np.linspace(0, self.days * DAY_S, len(self.kw) + 1)
        return edges_s, np.concatenate(([0.0], np.cumsum(self.kw * edges_s[1])))

    def between(self, edges_s: Ints, zone: tzinfo) -> Floats:
        """Its mean in each step."""
        starts_s = edges_s[:-1] + _EPOCH_WEEKDAY * DAY_S + (_offsets_s(edges_s[:-1], zone) if self.local else 0)
        lengths_s, (bins_s, integral) = edges_s[1:] - edges_s[:-1], self._integral
        rounds, within_s = np.divmod((starts_s % (self.days * DAY_S)) + [[0], [1]] * lengths_s, self.days * DAY_S)
        energy = rounds * integral[-1] + np.interp(within_s, bins_s, integral)
        return np.asarray(np.maximum(energy[1] - energy[0], 0.0) / lengths_s)


def _offsets_s(times_s: Ints, zone: tzinfo) -> Ints | int:
    """The zone's offset at each time. The times span weeks at most, so it changes once at most."""

    def offset_s(place: int) -> int:
        offset = datetime.fromtimestamp(int(times_s[place]), zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    low, high = 0, len(times_s) - 1
    if (first_s := offset_s(low)) == (last_s := offset_s(high)):
        return first_s
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if offset_s(middle) == first_s else (low, middle)
    return np.where(np.arange(len(times_s)) < high, first_s, last_s)


def usual_load(history: History, zone: tzinfo) -> Profile:
    """All days share a shape. Days of rest, and then each weekday, depart from it as far as the record bears out."""
    times_s = history.edges_s[:-1]
    kw, days = _by_day(history, times_s + _offsets_s(times_s, zone))
    weights, weekdays = _by_age(days, "load"), (days + _EPOCH_WEEKDAY) % 7
    shared = _mean(kw, weights)
    shared = np.where(np.isnan(shared), np.nanmean(history.kw), shared)
    if len(days) > 2:
        smooth = _smoothed(shared)
        shared = smooth + _borne_out(kw - _smoothed(np.where(np.isnan(kw), shared, kw)), weights)

    def by_kind(resting: Flags) -> Floats:
        kinds = [
            _borne_out(kw[resting[weekdays] == kind] - shared, weights[resting[weekdays] == kind]) for kind in (0, 1)
        ]
        return np.asarray(shared + np.array(kinds)[resting.astype(int)])

    weeks = [by_kind(np.isin(np.arange(7), weekend)) for weekend in _WEEKENDS[: 1 if len(days) < 14 else None]]
    week = min(weeks, key=lambda each: float(np.nansum((kw - each[weekdays]) ** 2 * weights[:, None])))
    own = [_borne_out(kw[weekdays == day] - week[day], weights[weekdays == day], fewest_days=3) for day in range(7)]
    return Profile(np.maximum(week + own, 0.0).ravel(), days=7, local=True)


def usual_flat(history: History) -> Profile:
    """Wind and the like: one mean, with a shape over the day only as far as the record bears it out."""
    kw, days = _by_day(history, history.edges_s[:-1])
    weights = _by_age(days, "flat")
    mean_kw = float(np.nansum(kw * weights[:, None]) / (np.isfinite(kw) * weights[:, None]).sum())
    whole = np.isfinite(kw).all(axis=1)
    shape_kw = _borne_out(_smoothed(kw[whole]) - kw[whole].mean(axis=1, keepdims=True), weights[whole], fewest_days=7)
    return Profile(np.maximum(mean_kw + shape_kw, 0.0))


def usual_solar(history: History, rated_kw: float, sky: ClearSky | None) -> tuple[Profile, Profile]:
    """The usual day and the clear one. A time of day that was never seen counts as dark.

    With a position, each past day counts as its share of its own clear sky, so the lengthening of the days is known
    ahead. Without one, the clear day is made of the brightest that each time of day has lately been.
    """
    kw, days = _by_day(history, history.edges_s[:-1])
    weights = _by_age(days, "solar")
    if sky is None:
        brightest = np.sort(np.nan_to_num(kw[-BRIGHT_DAYS:]), axis=0)[-2 if len(days) > 7 else -1 :].mean(axis=0)
        usual_kw = np.nan_to_num(_mean(kw, weights))
        return Profile(usual_kw), Profile(np.maximum(brightest, usual_kw))
    middles_s = np.append(days, days[-1] + 1)[:, None] * DAY_S + (np.arange(kw.shape[1]) + 0.5) * DAY_S / kw.shape[1]
    clear_kw = np.minimum(sky(middles_s) / 1000, 1.0) * rated_kw
    seen_kw = _mean(np.where(np.isnan(kw), np.nan, clear_kw[:-1]), weights)
    mean_kw, dim_kw = _mean(kw, weights), 0.03 * rated_kw
    overall = np.nansum(mean_kw) / max(float(np.nansum(seen_kw)), dim_kw)
    by_time = mean_kw * (clear_kw[-1] + dim_kw) / (seen_kw + dim_kw)
    usual_kw = np.minimum(np.where(np.isnan(by_time), min(overall, 1.0) * clear_kw[-1], by_time), rated_kw)
    return Profile(usual_kw), Profile(np.maximum(clear_kw[-1], usual_kw))


def _by_day(history: History, times_s: Ints) -> tuple[Floats, Ints]:
    """[day, bin], and each day's number. `times_s` has the slots' starts on the clock that the days keep."""
    bin_s = history.slot_s * -(-SHORTEST_BIN_S // history.slot_s)
    bin_s = bin_s if HOUR_S % bin_s == 0 else HOUR_S // 2
    known, first_day = np.isfinite(history.kw), int(times_s[0]) // DAY_S
    days = np.arange(first_day, int(times_s[-1]) // DAY_S + 1)
    places, size = (times_s[known] + history.slot_s // 2 - first_day * DAY_S) // bin_s, len(days) * DAY_S // bin_s
    totals, counts = (np.bincount(places, each, size)[:size] for each in (history.kw[known], None))
    return (totals / np.where(counts > 0, counts, np.nan)).reshape(len(days), -1), days


def _by_age(days: Ints, shape: Shape) -> Floats:
    return np.asarray(0.5 ** ((days[-1] - days) / HALF_LIFE_DAYS[shape]))


def _mean(kw: Floats, weights: Floats) -> Floats:
    total = weights @ np.isfinite(kw)
    return np.asarray(weights @ np.nan_to_num(kw) / np.where(total > 0, total, np.nan))


def _smoothed(kw: Floats) -> Floats:
    """Over an hour either way, round the clock."""
    reach = max(kw.shape[-1] // 24, 1)
    shifts = np.arange(-reach, reach + 1)
    shares = (reach + 1 - np.abs(shifts)) / (reach + 1) ** 2
    return np.asarray(kw[..., (np.arange(kw.shape[-1])[:, None] + shifts) % kw.shape[-1]] @ shares)


def _borne_out(departures_kw: Floats, weights: Floats, fewest_days: int = 2) -> Floats:
    """The days' mean departure, shrunk by the share of it that chance would explain (James and Stein)."""
    seen = np.isfinite(departures_kw) * weights[:, None]
    mean_kw = np.nan_to_num(_mean(departures_kw, weights))
    if not (enough := (seen > 0).sum(axis=0) >= fewest_days).any():
        return np.zeros_like(mean_kw)
    days = seen.sum(axis=0)[enough] ** 2 / (seen**2).sum(axis=0)[enough]
    by_chance = (_mean((departures_kw - mean_kw) ** 2, weights)[enough] / np.maximum(days - 1, 1e-3)).sum()
    return np.asarray(mean_kw * max(1 - by_chance / max(float((mean_kw[enough] ** 2).sum()), 1e-12), 0.0))
