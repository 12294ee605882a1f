"""A point's usual week, from its history: loads by kind of day, and solar as a share of the clear sky."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from app.forecasting.history import History
from app.model.series import Flags, Floats, Ints, held_forward
from app.model.times import DAY_S, HOUR_S

Shape = Literal["load", "solar", "flat"]
ClearSky = Callable[[Floats], Floats]
"""The irradiance of a clear sky at these times."""

SHORTEST_BIN_S = 15 * 60
HALF_LIFE_DAYS = {"load": 14.0, "solar": 14.0, "flat": 28.0}
BRIGHT_DAYS = 21
UNSEEN_FADE_S = 2 * HOUR_S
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
    shift_s: int = 0
    """How much earlier than the clock its bins start, to line up with the slots of a zone such as India's."""

    @cached_property
    def peak_kw(self) -> float:
        return float(self.kw.max())

    @cached_property
    def mean_kw(self) -> float:
        return float(self.kw.mean())

    @cached_property
    def _integral(self) -> tuple[Floats, Floats]:
        """Over two rounds, which hold most spans that are asked for."""
        edges_s = np.linspace(0, 2 * self.days * DAY_S, 2 * len(self.kw) + 1)
        return edges_s, np.concatenate(([0.0], np.cumsum(np.tile(self.kw, 2) * edges_s[1])))

    def between(self, edges_s: Ints, zone: tzinfo) -> Floats:
        """Its mean in each step."""
        offsets_s = _offsets_s(edges_s[:-1], zone) if self.local else 0
        if isinstance(offsets_s, int):
            return self._means(edges_s, offsets_s)
        runs = pairwise((0, *(np.flatnonzero(np.diff(offsets_s)) + 1), len(offsets_s)))
        return np.concatenate([self._means(edges_s[first : stop + 1], int(offsets_s[first])) for first, stop in runs])

    def _means(self, edges_s: Ints, offset_s: int) -> Floats:
        (bins_s, integral), period_s, start_s = self._integral, self.days * DAY_S, int(edges_s[0])
        times_s = edges_s + float((start_s + _EPOCH_WEEKDAY * DAY_S + self.shift_s + offset_s) % period_s - start_s)
        if times_s[-1] <= bins_s[-1]:
            energy = np.interp(times_s, bins_s, integral)
        else:
            energy = times_s // bins_s[-1] * integral[-1] + np.interp(times_s % bins_s[-1], bins_s, integral)
        return np.asarray(np.maximum(energy[1:] - energy[:-1], 0.0) / (times_s[1:] - times_s[:-1]))


def _offsets_s(times_s: Ints, zone: tzinfo) -> Ints | int:
    """The zone's offset at each time, by halving. No zone changes it and changes it back within a week."""
    first_s, last_s = int(times_s[0]), int(times_s[-1])
    first, last = (datetime.fromtimestamp(time_s, zone).utcoffset() for time_s in (first_s, last_s))
    if first == last and last_s - first_s <= 7 * DAY_S:
        return int(first.total_seconds()) if first else 0
    halves = np.array_split(times_s, 2)
    return np.concatenate([np.broadcast_to(_offsets_s(half, zone), len(half)) for half in halves])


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
    shift_s = -history.start_s % history.slot_s
    kw, days = _by_day(history, history.edges_s[:-1] + shift_s)
    weights = _by_age(days, "flat")
    mean_kw = float(np.nansum(kw * weights[:, None]) / (np.isfinite(kw) * weights[:, None]).sum())
    whole = np.isfinite(kw).all(axis=1)
    shape_kw = _borne_out(_smoothed(kw[whole]) - kw[whole].mean(axis=1, keepdims=True), weights[whole], fewest_days=7)
    return Profile(np.maximum(mean_kw + shape_kw, 0.0), shift_s=shift_s)


def usual_solar(history: History, rated_kw: float, sky: ClearSky | None) -> tuple[Profile, Profile]:
    """The usual day and the clear one.

    With a position, each past day counts as its share of its own clear sky, so the lengthening of the days is known
    ahead. Without one, the clear day is made of the brightest that each time of day has lately been.
    """
    shift_s = -history.start_s % history.slot_s
    kw, days = _by_day(history, history.edges_s[:-1] + shift_s)
    weights = _by_age(days, "solar")
    if sky is None:
        brightest = np.sort(np.nan_to_num(kw[-BRIGHT_DAYS:]), axis=0)[-2 if len(days) > 7 else -1 :].mean(axis=0)
        usual_kw = _fading_where_unseen(_mean(kw, weights))
        return Profile(usual_kw, shift_s=shift_s), Profile(np.maximum(brightest, usual_kw), shift_s=shift_s)
    middles_s = np.append(days, days[-1] + 1)[:, None] * DAY_S + (np.arange(kw.shape[1]) + 0.5) * DAY_S / kw.shape[1]
    clear_kw = np.minimum(sky(middles_s - shift_s) / 1000, 1.0) * rated_kw
    seen_kw = _mean(np.where(np.isnan(kw), np.nan, clear_kw[:-1]), weights)
    mean_kw, dim_kw = _mean(kw, weights), 0.03 * rated_kw
    overall = np.nansum(mean_kw) / max(float(np.nansum(seen_kw)), dim_kw)
    by_time = mean_kw * (clear_kw[-1] + dim_kw) / (seen_kw + dim_kw)
    usual_kw = np.minimum(np.where(np.isnan(by_time), min(overall, 1.0) * clear_kw[-1], by_time), rated_kw)
    return Profile(usual_kw, shift_s=shift_s), Profile(np.maximum(clear_kw[-1], usual_kw), shift_s=shift_s)


def _fading_where_unseen(kw: Floats) -> Floats:
    """A time of day that was never seen may be night, but on a site's first morning the sun does not set at once."""
    twice, places = np.tile(kw, 2), np.arange(2.0 * len(kw))
    unseen_s = (places - held_forward(np.where(np.isnan(twice), np.nan, places))) * DAY_S / len(kw)
    return np.asarray((held_forward(twice) * np.maximum(1 - unseen_s / UNSEEN_FADE_S, 0.0))[len(kw) :])


def _by_day(history: History, times_s: Ints) -> tuple[Floats, Ints]:
    """[day, bin], and each day's number. `times_s` has the slots' starts on the clock that the days keep."""
    bin_s = history.slot_s * -(-SHORTEST_BIN_S // history.slot_s)
    known, middles_s = np.isfinite(history.kw), times_s + history.slot_s // 2
    days = np.arange(middles_s.min() // DAY_S, middles_s.max() // DAY_S + 1)
    places, size = (middles_s[known] - days[0] * DAY_S) // bin_s, len(days) * DAY_S // bin_s
    totals, counts = (np.bincount(places, each, size) for each in (history.kw[known], None))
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
