"""The spread of a forecast, as equally likely paths.

A path is the errors that the same method made on an earlier day from about the same time, so it has the site's own
sizes, tails and persistence. All points take the same days, so errors that come together stay together. While the
history is short, the paths that it cannot give are drawn, with sizes that move from a prior to the measured ones.
"""

from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import NamedTuple
from weakref import WeakKeyDictionary
from zlib import crc32

import numpy as np

from app.forecasting.correction import FADE_MINUTES, Correction, PastErrors
from app.forecasting.lessons import FEWEST_OWN_HOURS, Lesson, SignalSpec
from app.forecasting.signals import SignalForecast
from app.model.series import Floats, Ints
from app.model.times import DAY_S, HOUR_S

PATHS = 112
SHIFTS_S = np.array((0, HOUR_S, -HOUR_S, 2 * HOUR_S))
"""Each past day gives a path from each of these times about the present one."""
# The deviation of a distant forecast before any has been scored: as a share of a load, of the sun and of a rating.
PRIOR_SHARE = {"load": 0.1, "solar": 0.5, "flat": 0.25}
PRIOR_SAMPLES = 4.0
# The share of a drawn error's variance that comes from the weather of days, and how long that takes to fade.
SLOW_SHARE = {"load": 0.1, "solar": 0.65, "flat": 0.5}
SLOW_FADE_MINUTES = 2880.0
# The hours ahead in a supplied forecast are mostly believed until it has been seen to miss. A step's margin is not.
SUPPLIED_PRIOR_SHARE = 0.25
# A renewable's errors of one step come from this share of its record, and for solar from slots at least this telling.
NEAR_SHARE, SUNLIT = 0.2, 0.1
# The normal quantile of each path by its rank, scaled so that P10 is at -1 and P90 at 1.
_BY_RANK = np.array([NormalDist().inv_cdf((rank + 0.5) / PATHS) for rank in range(PATHS)])
_BY_RANK /= np.quantile(_BY_RANK, 0.9)

_past: WeakKeyDictionary[Lesson, list["_Replay"]] = WeakKeyDictionary()


class PointPaths(NamedTuple):
    """[path, step]"""

    kw: Floats
    surprises_kw: Floats
    """What a forecast of one control step would miss by, were it made at that step's start."""


class _Replay:
    """One baseline's past errors, ready to be replayed from any slot. A path that runs past their end wraps round."""

    def __init__(self, past: PastErrors, correction: Correction, inflation: float) -> None:
        self.past, self.correction, self.inflation = past, correction, inflation
        per_day = DAY_S // past.slot_s
        unbroken = len(past.errors) - int(np.isfinite(past.errors).argmax())
        self.days = unbroken // per_day
        self.slots = self.days * per_day
        self.first = len(past.errors) - self.slots
        known = np.isfinite(past.errors)
        columns = np.column_stack((known, past.errors, past.baseline.kw / past.baseline.scale_kw, past.baseline.pulls))
        self._sums = np.cumsum(np.vstack((np.zeros(5), np.where(known[:, None], columns, 0.0)[self.first :])), axis=0)

    def errors(self, origins: Ints, edges: Ints, leads_minutes: Floats) -> tuple[Floats, Floats]:
        """[origin, step]: the scaled error left after correction, and what had been forecast, scaled too.

        `origins` are the slots of the last readings, and `edges` the steps' first and last slots: [2, origin, step].
        """
        rounds, within = np.divmod(edges - self.first, self.slots)
        before, after = self._sums.take(within, axis=0)
        sums = after - before + (rounds[1] - rounds[0])[..., None] * self._sums[-1]
        means = sums[..., 1:] / np.where(sums[..., :1] > 0.5, sums[..., :1], np.nan)
        origins = (origins - self.first) % self.slots + self.first
        level = self.past.baseline.pulls[origins, :1]
        expected = self.correction.expected(self.past.recent(origins), level, means[..., 2:], leads_minutes)
        return (means[..., 0] - expected) * self.inflation, means[..., 1] + expected

    @cached_property
    def _one_step(self) -> Floats:
        slots = self.first + np.arange(self.slots)
        found = self.errors(slots - 1, np.array((slots, slots + 1))[..., None], np.array([self.past.slot_s / 60]))
        return np.array(found)[..., 0]

    def one_step_errors(self, slots: Ints) -> Floats:
        return np.asarray(self._one_step[0].take((slots - self.first) % self.slots))

    @cached_property
    def _by_level(self) -> Floats:
        errors, levels = self._one_step[:, np.isfinite(self._one_step[0]) & (self.past.weights[self.first :] > SUNLIT)]
        return np.array((errors, levels))[:, levels.argsort(kind="stable")]

    def one_step_errors_near(self, levels: Floats) -> Floats:
        """[rank, step]: those that followed the forecasts nearest to these, since only a high one can fall far.

        It has no rows if the record is too short.
        """
        errors, past_levels = self._by_level
        if len(errors) < PATHS:
            return np.empty((0, len(levels)))
        count = max(round(len(errors) * NEAR_SHARE / PATHS), 1) * PATHS
        middles = (
            past_levels.searchsorted(levels) // (count // 8) * (count // 8)
        )  # rounded, so that steps share the work
        firsts, place = np.unique(np.clip(middles - 7 * count // 16, 0, len(errors) - count), return_inverse=True)
        near = firsts + np.arange(count)[:, None]
        shares = errors[near] / np.where(errors[near] < 0, past_levels[near].clip(1e-9), 1.0)
        shares = np.sort(shares, axis=0)[:: count // PATHS][:, place]  # thinned evenly, starting from the worst
        found = shares * np.where(shares < 0, levels, 1.0)
        # The highest forecasts were mostly those of steady days, but a high one can fall as far as any lower one did.
        found[0] = np.minimum(found[0], np.minimum.accumulate(errors)[(past_levels.searchsorted(levels) - 1).clip(0)])
        return np.asarray(found)


def point_paths(spec: SignalSpec, lesson: Lesson | None, ahead: SignalForecast, edges_s: Ints) -> PointPaths:
    """About the forecast `ahead`, which stays their mean."""
    errors_kw = np.empty((2, PATHS, len(ahead.kw)))
    draws = _drawn(spec, edges_s)
    replays = _replays(spec, lesson) if lesson and len(lesson.history) else []
    for index, baseline in enumerate(ahead.baselines):
        if not len(steps := np.flatnonzero(ahead.chosen == index)):
            continue
        correction = (lesson.own, lesson.supplied)[index] if lesson else None
        scale_kw = (baseline.scale_kw * (baseline.telling > 1e-6))[steps]
        replayed = [np.empty((0, len(steps)))] * 2
        if lesson and index < len(replays) and replays[index].days >= 2:
            replayed = _replayed(spec, lesson, replays[index], ahead, edges_s, steps)
        # First the errors that last, and then the surprises, whose lead is always one step.
        for kind, leads_minutes in enumerate((ahead.leads_minutes[steps], ahead.leads_minutes[:1])):
            believed = kind == 0 and (index == 1 or lesson is None)
            prior_kw = _prior_kw(spec, ahead.kw[steps], leads_minutes) * (SUPPLIED_PRIOR_SHARE if believed else 1.0)
            found_kw = draws[kind][:, steps] * _deviation_kw(spec, correction, prior_kw, scale_kw, leads_minutes)
            found_kw *= _inflation(lesson) if lesson and kind == index == 0 else 1.0
            np.copyto(found_kw[: len(replayed[kind])], replayed[kind] * scale_kw, where=~np.isnan(replayed[kind]))
            errors_kw[kind][:, steps] = found_kw
        if spec.shape != "load" and len(replayed[1]):
            near = replays[index].one_step_errors_near(ahead.kw[steps] / baseline.scale_kw[steps])
            errors_kw[1][:, steps] = _in_order_of(found_kw, near * scale_kw) if len(near) else found_kw
    most_kw = np.maximum(spec.most_kw, ahead.kw)
    return PointPaths(_about(ahead.kw, errors_kw[0], most_kw), _about(ahead.kw, errors_kw[1], most_kw) - ahead.kw)


def fitted_to_band(spec: SignalSpec, paths: PointPaths, band_kw: Floats, mean_kw: Floats, edges_s: Ints) -> PointPaths:
    """Spread to a supplied P10 and P90, [2, step], where there are both. Each path keeps its rank among the others."""
    if not (given := np.isfinite(band_kw).all(axis=0)).any():
        return paths
    (low_kw, high_kw), mean_kw = np.sort(band_kw[:, given], axis=0), mean_kw[given]
    tie_breaks = _drawn(spec, edges_s)[0]
    sides = _BY_RANK[np.lexsort((tie_breaks[:, given], paths.kw[:, given].round(6)), axis=0).argsort(axis=0)]
    # Each side of the median has its own deviation, and the median lies where the mean is kept.
    side = float(np.maximum(_BY_RANK, 0).mean())
    median_kw = np.clip((mean_kw - side * (low_kw + high_kw)) / (1 - 2 * side), low_kw, high_kw)
    spread_kw = sides * np.where(sides < 0, median_kw - low_kw, high_kw - median_kw)
    kw = paths.kw.copy()
    kw[:, given] = _about(mean_kw, spread_kw, np.maximum(spec.most_kw, mean_kw))
    return paths._replace(kw=kw)


def _replays(spec: SignalSpec, lesson: Lesson) -> list[_Replay]:
    if lesson not in _past:
        own, *supplied = lesson.past_errors(spec, lesson.history)
        replays = [_Replay(own, lesson.own, _inflation(lesson, 3 if spec.shape == "load" else 1))]
        replays[0].days *= lesson.history.known_hours >= FEWEST_OWN_HOURS
        _past[lesson] = replays + [_Replay(past, lesson.supplied, 1.0) for past in supplied]
    return _past[lesson]


def _inflation(lesson: Lesson, fitted_days: int = 1) -> float:
    """The usual values were fitted to these very days, so they miss them by less than they will miss new ones."""
    return 1 + fitted_days / max(lesson.history.known_hours / 24, 1.0)


def _replayed(
    spec: SignalSpec, lesson: Lesson, replay: _Replay, ahead: SignalForecast, edges_s: Ints, steps: Ints
) -> list[Floats]:
    history = lesson.history
    places = np.arange(min(PATHS, replay.days * len(SHIFTS_S)))
    days_back, shifts = np.divmod(places, len(SHIFTS_S))
    earlier_s = (SHIFTS_S[shifts] - (days_back + 2) * DAY_S - history.start_s)[:, None]
    firsts = (edges_s[steps] + earlier_s) // history.slot_s
    stops = -(-(edges_s[steps + 1] + earlier_s) // history.slot_s)
    origins = (edges_s[0] + earlier_s[:, 0]) // history.slot_s - 1
    errors, levels = replay.errors(origins, np.array((firsts, stops)), ahead.leads_minutes[steps])
    if spec.shape == "flat":
        errors = errors * _swing(ahead.kw[steps] / spec.most_kw) / _swing(levels / spec.most_kw)
    return [errors, replay.one_step_errors((firsts + stops) // 2)]


def _in_order_of(paths_kw: Floats, rising_kw: Floats) -> Floats:
    """The rising values, handed to the paths by their own rank, so that errors that come together stay together."""
    return np.take_along_axis(rising_kw, paths_kw.argsort(axis=0, kind="stable").argsort(axis=0), axis=0)


def _swing(share: Floats) -> Floats:
    """A turbine's errors are largest in the middle of its range, where its curve is steep. This is 1 there."""
    within = np.clip(share, 0.0, 1.0)
    return np.asarray(0.15 + 1.7 * np.sqrt(within * (1 - within)))


def _prior_kw(spec: SignalSpec, kw: Floats, leads_minutes: Floats) -> Floats:
    size_kw = spec.most_kw * _swing(kw / spec.most_kw) if spec.shape == "flat" else kw
    return np.asarray(PRIOR_SHARE[spec.shape] * size_kw * _grown(spec, leads_minutes))


def _grown(spec: SignalSpec, leads_minutes: Floats) -> Floats:
    """The deviation of an error that fades, as a share of what it grows to."""
    return np.asarray(np.sqrt(-np.expm1(-2 * leads_minutes.clip(1) / FADE_MINUTES[spec.shape])))


def _deviation_kw(
    spec: SignalSpec, correction: Correction | None, prior_kw: Floats, scale_kw: Floats, leads_minutes: Floats
) -> Floats:
    """The errors of short leads are known first, so each lead starts from what the one before it showed."""
    if correction is None:
        return np.asarray(prior_kw)
    kept = PRIOR_SAMPLES / (PRIOR_SAMPLES + correction.samples)
    shown = (1 - kept) * (correction.deviation / _grown(spec, correction.leads_minutes)) ** 2
    for lead in range(1, len(shown)):
        shown[lead] += kept[lead] * shown[lead - 1]
    of_prior, measured = (np.interp(leads_minutes, correction.leads_minutes, each) for each in (kept.cumprod(), shown))
    return np.asarray(np.sqrt(of_prior * prior_kw**2 + measured * (scale_kw * _grown(spec, leads_minutes)) ** 2))


@lru_cache(maxsize=64)
def _normals(point: str, steps: int) -> Floats:
    """In mirrored pairs, and the same on every run."""
    half = np.random.default_rng(crc32(point.encode())).standard_normal((steps, PATHS // 2)).T
    return np.stack((half, -half), axis=1).reshape(PATHS, steps)


def _drawn(spec: SignalSpec, edges_s: Ints) -> tuple[Floats, Floats]:
    """[path, step], with a deviation of 1: errors that start from none and last, and errors that do not."""
    fresh, slow = np.hsplit(_normals(spec.point, 2 * len(edges_s) - 2), 2)
    ends_minutes, share = (edges_s[1:] - edges_s[0]) / 60, SLOW_SHARE[spec.shape]
    lasting = np.sqrt(1 - share) * _fading(fresh, ends_minutes, 2 * FADE_MINUTES[spec.shape])
    lasting += np.sqrt(share) * _fading(slow, ends_minutes + SLOW_FADE_MINUTES, SLOW_FADE_MINUTES)
    return lasting / lasting.std(axis=0), fresh


def _fading(normals: Floats, ends_minutes: Floats, fade_minutes: float) -> Floats:
    """A first-order autoregression that starts from 0 at minute 0, scaled to a deviation of 1 in every step."""
    kept = np.tril(np.exp(-np.abs(ends_minutes[:, None] - ends_minutes) / fade_minutes))
    found = normals * np.sqrt(-np.expm1(-2 * np.diff(ends_minutes, prepend=0) / fade_minutes)) @ kept.T
    return np.asarray(found / found.std(axis=0))


def _about(mean_kw: Floats, errors_kw: Floats, most_kw: Floats) -> Floats:
    """Paths within 0 and `most_kw` that have this mean."""
    kw = np.clip(mean_kw + errors_kw - errors_kw.mean(axis=0), 0.0, most_kw)
    clipped_kw, room_kw = kw.mean(axis=0), np.minimum(most_kw, 1e12)
    lowered = kw * np.minimum(mean_kw / np.maximum(clipped_kw, 1e-12), 1.0)
    raised = np.maximum(mean_kw - clipped_kw, 0) / np.maximum(room_kw - clipped_kw, 1e-12)
    return np.asarray(np.minimum(lowered + (room_kw - kw) * raised, most_kw))
