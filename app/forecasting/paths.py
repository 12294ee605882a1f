"""The spread of a forecast, as equally likely paths.

A path is the errors that the same method made on an earlier day from about the same time, so it has the site's own
sizes, tails and persistence. All points take the same days, so errors that come together stay together. While the
history is short, the paths that it cannot give are drawn, with sizes that move from a prior to the measured ones.
"""

from functools import lru_cache, partial
from math import exp, expm1, sqrt
from statistics import NormalDist
from weakref import WeakKeyDictionary
from zlib import crc32

import numpy as np

from app.forecasting.correction import FADE_MINUTES, Correction
from app.forecasting.lessons import FEWEST_OWN_HOURS, Lesson, SignalSpec
from app.forecasting.replay import ErrorReplay
from app.forecasting.signals import PointPaths, SignalForecast
from app.kernels import inner, kernel, rank
from app.model.series import Amount, Floats, Ints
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
# The normal quantile of each path by its rank, scaled so that P10 is at -1 and P90 at 1.
_BY_RANK = np.array([NormalDist().inv_cdf((rank + 0.5) / PATHS) for rank in range(PATHS)])
_BY_RANK /= np.quantile(_BY_RANK, 0.9)

# How long before the present each path starts. It is a whole number of slots, since they divide an hour.
_EARLIER_S = ((2 + np.arange(PATHS // len(SHIFTS_S)))[:, None] * DAY_S - SHIFTS_S).ravel()

_past: WeakKeyDictionary[Lesson, dict[int, ErrorReplay]] = WeakKeyDictionary()
_measured: WeakKeyDictionary[Correction, tuple[Floats, Floats]] = WeakKeyDictionary()


def point_paths(
    spec: SignalSpec, lesson: Lesson | None, ahead: SignalForecast, edges_s: Ints, band_kw: list[Floats]
) -> PointPaths:
    """About the forecast `ahead`, which stays their mean. `band_kw` has what was supplied of its P10 and P90."""
    paths_kw = partial(_paths_kw, spec, lesson, ahead, edges_s)
    kw = paths_kw(lasting=True)
    if len(band_kw) == 2:
        _fit_to_band(spec, kw, np.array(band_kw), ahead.kw, edges_s)
    return PointPaths(kw, lambda: paths_kw(lasting=False) - ahead.kw)


def _paths_kw(spec: SignalSpec, lesson: Lesson | None, ahead: SignalForecast, edges_s: Ints, lasting: bool) -> Floats:
    """[path, step]: with errors that last, or else with surprises, whose lead is always one step."""
    errors_kw = np.empty((len(ahead.kw), PATHS))
    for index, baseline in enumerate(ahead.baselines):
        if not len(steps := (ahead.is_supplied if index else ~ahead.is_supplied).nonzero()[0]):
            continue
        scale_kw, replay = (baseline.scale_kw * (baseline.telling > 1e-6))[steps], _replay(spec, lesson, index)
        found_kw = np.empty((len(steps), 0))
        if lesson and replay:
            found_kw = _replayed(spec, lesson, replay, ahead, edges_s, steps, lasting) * scale_kw[:, None]
        if found_kw.shape[1] < PATHS or np.isnan(found_kw.sum()):
            leads_minutes = ahead.leads_minutes[steps] if lasting else ahead.leads_minutes[:1]
            deviation_kw = _deviation_kw(spec, lesson, index, lasting, ahead.kw[steps], scale_kw, leads_minutes)
            draws = _drawn(spec, edges_s) if lasting else _normals(spec.point, len(ahead.kw))[0]
            replayed_kw, found_kw = found_kw, draws[steps] * deviation_kw[:, None]
            if replay:
                np.copyto(found_kw[:, : replayed_kw.shape[1]], replayed_kw, where=~np.isnan(replayed_kw))
        if replay and not lasting and spec.shape != "load":
            near = replay.one_step_errors_near(ahead.kw[steps] / baseline.scale_kw[steps], PATHS)
            found_kw = found_kw if near is None else _in_order_of(found_kw, near * scale_kw[:, None])
        errors_kw[steps] = found_kw
    return _about(ahead.kw, errors_kw, float(spec.most_kw)).T


def _fit_to_band(spec: SignalSpec, kw: Floats, band_kw: Floats, mean_kw: Floats, edges_s: Ints) -> None:
    """Spreads the paths to a supplied P10 and P90, where there are both. Each path keeps its rank among the others."""
    if not (given := np.isfinite(band_kw).all(axis=0)).any():
        return
    (low_kw, high_kw), mean_kw = np.sort(band_kw[:, given], axis=0), mean_kw[given]
    tie_breaks = _drawn(spec, edges_s).T
    sides = _BY_RANK[np.lexsort((tie_breaks[:, given], kw[:, given].round(6)), axis=0).argsort(axis=0)]
    # Each side of the median has its own deviation, and the median lies where the mean is kept.
    side = float(np.maximum(_BY_RANK, 0).mean())
    median_kw = np.clip((mean_kw - side * (low_kw + high_kw)) / (1 - 2 * side), low_kw, high_kw)
    spread_kw = sides * np.where(sides < 0, median_kw - low_kw, high_kw - median_kw)
    kw[:, given] = _about(mean_kw, spread_kw.T.copy(), float(spec.most_kw)).T


def _replay(spec: SignalSpec, lesson: Lesson | None, baseline: int) -> ErrorReplay | None:
    """None while the history is too short to be replayed."""
    if not (lesson and len(lesson.history)) or (baseline == 0 and lesson.history.known_hours < FEWEST_OWN_HOURS):
        return None
    if lesson not in _past:
        own, *supplied = lesson.past_errors(spec, lesson.history)
        replays = [ErrorReplay(own, lesson.own, _inflation(lesson, 3 if spec.shape == "load" else 1))]
        replays += [ErrorReplay(past, lesson.supplied, 1.0) for past in supplied]
        _past[lesson] = {index: replay for index, replay in enumerate(replays) if replay.days >= 2}
    return _past[lesson].get(baseline)


def _inflation(lesson: Lesson, fitted_days: int = 1) -> float:
    """The usual values were fitted to these very days, so they miss them by less than they will miss new ones."""
    return 1 + fitted_days / max(lesson.history.known_hours / 24, 1.0)


def _replayed(
    spec: SignalSpec,
    lesson: Lesson,
    replay: ErrorReplay,
    ahead: SignalForecast,
    edges_s: Ints,
    steps: Ints,
    lasting: bool,
) -> Floats:
    """[step, path], for as many paths as the history has."""
    slot_s, since_s = lesson.history.slot_s, edges_s - lesson.history.start_s
    earlier, now = _EARLIER_S[: replay.days * len(SHIFTS_S)] // slot_s, int(since_s[0]) // slot_s - 1
    edges = np.array((since_s[steps], since_s[steps + 1] + slot_s - 1)) // slot_s
    if not lasting:
        return replay.one_step_errors(((edges[0] + edges[1]) // 2)[:, None] - earlier)
    errors, levels = replay.errors(now - earlier, edges - now, ahead.leads_minutes[steps])
    return _at_levels(errors, levels, ahead.kw[steps], float(spec.most_kw)) if spec.shape == "flat" else errors


@kernel
def _at_levels(errors: Floats, past_kw: Floats, kw: Floats, most_kw: float) -> Floats:
    """A turbine's errors about past forecasts, as they would be about this one. It works in place."""
    for step in range(len(kw)):
        swing = _swing(kw[step] / most_kw)
        for path in range(errors.shape[1]):
            errors[step, path] *= swing / _swing(past_kw[step, path] / most_kw)
    return errors


@kernel
def _in_order_of(paths_kw: Floats, rising_kw: Floats) -> Floats:
    """The rising values, handed to the paths by their own rank, so that errors that come together stay together."""
    found_kw, ranks = np.empty(paths_kw.shape), np.empty(paths_kw.shape[1], np.int64)
    for step in range(len(paths_kw)):
        rank(paths_kw[step], ranks)
        for path in range(len(ranks)):
            found_kw[step, path] = rising_kw[step, ranks[path]]
    return found_kw


@inner
def _swing(share: Amount) -> Amount:
    """A turbine's errors are largest in the middle of its range, where its curve is steep. This is 1 there."""
    swing: Amount = 0.15 + 1.7 * np.sqrt(np.maximum(share * (1 - share), 0.0))
    return swing


def _grown(spec: SignalSpec, leads_minutes: Floats) -> Floats:
    """The variance of an error that fades, as a share of what it grows to."""
    return np.asarray(-np.expm1(np.maximum(leads_minutes, 1.0) * (-2 / FADE_MINUTES[spec.shape])))


def _deviation_kw(
    spec: SignalSpec,
    lesson: Lesson | None,
    baseline: int,
    lasting: bool,
    kw: Floats,
    scale_kw: Floats,
    leads_minutes: Floats,
) -> Floats:
    """Of drawn errors about `kw`. It moves from the prior to what has been measured."""
    share = PRIOR_SHARE[spec.shape] * (SUPPLIED_PRIOR_SHARE if lasting and (baseline or not lesson) else 1.0)
    variance = (share * spec.most_kw * _swing(kw / spec.most_kw) if spec.shape == "flat" else share * kw) ** 2
    if lesson:
        correction = lesson.supplied if baseline else lesson.own
        of_prior, shown = (np.interp(leads_minutes, correction.leads_minutes, by) for by in _shown(spec, correction))
        variance = (of_prior * variance + shown * scale_kw**2) * (
            _inflation(lesson) if lasting and not baseline else 1
        ) ** 2
    return np.asarray(np.sqrt(variance * _grown(spec, leads_minutes)))


def _shown(spec: SignalSpec, correction: Correction) -> tuple[Floats, Floats]:
    """By lead: the weight that the prior keeps, and the scaled variance that the record adds.

    The errors of short leads are known first, so each lead starts from what the one before it showed.
    """
    if correction not in _measured:
        kept = PRIOR_SAMPLES / (PRIOR_SAMPLES + correction.samples)
        shown = (1 - kept) * correction.deviation**2 / _grown(spec, correction.leads_minutes)
        for lead in range(1, len(shown)):
            shown[lead] += kept[lead] * shown[lead - 1]
        _measured[correction] = kept.cumprod(), shown
    return _measured[correction]


@lru_cache(maxsize=64)
def _normals(point: str, steps: int) -> Floats:
    """[2, step, path]: in mirrored pairs, and the same on every run."""
    half = np.random.default_rng(crc32(point.encode())).standard_normal((2, steps, PATHS // 2))
    return np.stack((half, -half), axis=3).reshape(2, steps, PATHS)


def _drawn(spec: SignalSpec, edges_s: Ints) -> Floats:
    """[step, path], with a deviation of 1: errors that start from none and last."""
    minutes = (edges_s[1:] - edges_s[:-1]) / 60
    return _lasting(_normals(spec.point, len(minutes)), minutes, 2 * FADE_MINUTES[spec.shape], SLOW_SHARE[spec.shape])


@kernel
def _lasting(normals: Floats, minutes: Floats, fade_minutes: float, slow_share: float) -> Floats:
    """Two autoregressions with a mean of 0. The brief one starts from none now, and the slow one days ago."""
    _, steps, paths = normals.shape
    found, brief, slow = np.zeros((steps, paths)), np.zeros(paths), np.zeros(paths)
    for step in range(steps):
        _fade(brief, normals[0, step], minutes[step] / fade_minutes)
        _fade(slow, normals[1, step], minutes[step] / SLOW_FADE_MINUTES + (step == 0))
        of_brief, of_slow = sqrt(1 - slow_share) / _size(brief), sqrt(slow_share) / _size(slow)
        for path in range(paths):
            found[step, path] = of_brief * brief[path] + of_slow * slow[path]
        size = _size(found[step])
        for path in range(paths):
            found[step, path] /= size
    return found


@inner
def _fade(errors: Floats, normals: Floats, fades: float) -> None:
    kept, added = exp(-fades), sqrt(-expm1(-2 * fades))
    for path in range(len(errors)):
        errors[path] = kept * errors[path] + added * normals[path]


@inner
def _size(values: Floats) -> float:
    """The root mean square."""
    total = 0.0
    for index in range(len(values)):
        total += values[index] * values[index]
    return sqrt(total / len(values))


@kernel
def _about(mean_kw: Floats, errors_kw: Floats, most_kw: float) -> Floats:
    """[step, path]: paths that have this mean, within 0 and the greater of it and `most_kw`. It works in place."""
    paths = errors_kw.shape[1]
    for step in range(len(mean_kw)):
        kw, mean, top_kw = errors_kw[step], mean_kw[step], max(most_kw, mean_kw[step])
        bias_kw, clipped_kw, room_kw = 0.0, 0.0, min(top_kw, 1e12)
        for path in range(paths):
            bias_kw += kw[path] / paths
        for path in range(paths):
            kw[path] = min(max(mean + (kw[path] - bias_kw), 0.0), top_kw)
            clipped_kw += kw[path] / paths
        lowered = min(mean / max(clipped_kw, 1e-12), 1.0)
        raised = max(mean - clipped_kw, 0.0) / max(room_kw - clipped_kw, 1e-12)
        for path in range(paths):
            kw[path] = min(kw[path] * lowered + (room_kw - kw[path]) * raised, top_kw)
    return errors_kw
