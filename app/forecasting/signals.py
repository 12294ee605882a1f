"""A signal is a demand or an available power: what is known of its past, and what follows for its future."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import BaseForecast, Correction
from app.forecasting.history import History, or_zero
from app.forecasting.lessons import Lesson, SignalSpec, supplied_columns
from app.forecasting.scores import LeadScore
from app.model.series import Flags, Floats, Ints, Series, held_forward


class RecentErrors(NamedTuple):
    """Of one baseline, as the newest reading left them."""

    by_window: tuple[float, ...]
    level: float
    """The scaled baseline at that reading."""


class ScoresBefore(NamedTuple):
    """The scores as they were before a reading that surprised, to go back to if it proves wrong."""

    time_s: int
    scores: tuple[LeadScore, ...]
    worst_jump_kw: float


@dataclass(frozen=True, eq=False)
class Signal:
    time_s: int
    kw: float
    """With `time_s`, the newest reading."""
    interval_s: int
    """The time between the last two readings."""
    recent: History
    """The slots since the lesson was learned, and the hour before, which a corrected reading may change."""
    errors: tuple[RecentErrors, ...] = ()
    scores: tuple[LeadScore, ...] = ()
    worst_jump_kw: float = 0.0
    """The largest rise of a demand, or fall of a supply, that the next step's forecast missed. It fades over days."""
    before_surprises: tuple[ScoresBefore, ...] = ()
    foreseen_kw: tuple[float, ...] = ()
    """The supplied forecast from the newest slot on, as it stood before. It tells a new issue from a planned step."""


class SignalForecast(NamedTuple):
    """By step."""

    kw: Floats
    baselines: list[BaseForecast]
    is_supplied: Flags
    """Which baseline was used: the first, of the usual values, or the supplied forecast."""
    leads_minutes: Floats


class PointPaths(NamedTuple):
    """[path, step]"""

    kw: Floats
    surprises_kw: Callable[[], Floats]
    """What a forecast of one control step would miss by, were it made at that step's start. Only a tie needs them."""


def forecast_signal(signal: Signal, lesson: Lesson, spec: SignalSpec, supplied: Series) -> SignalForecast:
    """The supplied forecast, or the usual values where there is none, corrected."""
    return forecast_from(signal, lesson, spec, supplied.edges_s, *supplied_columns(spec, supplied))


def forecast_from(
    signal: Signal, lesson: Lesson, spec: SignalSpec, edges_s: Ints, given_kw: Floats, weather: Floats
) -> SignalForecast:
    baselines = lesson.baselines(spec, edges_s, given_kw, weather)
    read_s = min(signal.time_s, int(edges_s[1]))  # a reading lies ahead once the clock has been set back
    leads_minutes = (edges_s[:-1] + edges_s[1:] + (signal.recent.slot_s - 2 * read_s)) / 120
    own_errors, supplied_errors, *_ = (*signal.errors, None, None)
    if len(baselines) == 1:
        kw, is_supplied = (
            _corrected(spec, baselines[0], lesson.own, own_errors, leads_minutes),
            np.zeros(len(given_kw), bool),
        )
    else:
        kw, is_supplied = (
            _corrected(spec, baselines[1], lesson.supplied, supplied_errors, leads_minutes),
            np.isfinite(baselines[1].kw),
        )
        if np.count_nonzero(is_supplied) < len(kw):
            kw = np.where(is_supplied, kw, _corrected(spec, baselines[0], lesson.own, own_errors, leads_minutes))
        is_denied = signal.recent.supplied_kw[-1] == 0 and signal.kw > 0  # a stop, by the meter
        if np.count_nonzero(given_kw) < len(kw) and not is_denied:
            kw = np.where((given_kw == 0) & (or_zero(weather) > lesson.stops_above), 0.0, kw)
    kw = np.minimum(np.maximum(kw, 0.0), max(spec.most_kw, signal.kw))
    return SignalForecast(kw, baselines, is_supplied, leads_minutes)


def _corrected(
    spec: SignalSpec, baseline: BaseForecast, correction: Correction, errors: RecentErrors | None, leads_minutes: Floats
) -> Floats:
    if errors is None or isnan(errors.level):  # no reading has met this baseline yet
        return baseline.kw
    error = correction.expected(errors.by_window, errors.level, baseline.pulls, leads_minutes)
    return baseline.kw + (error * baseline.scale_kw * (baseline.telling > 1e-6) if spec.shape == "solar" else error)


def unmeasured(spec: SignalSpec, supplied: Series) -> SignalForecast:
    """For a point that has had no reading. A renewable of which nothing is known is not counted on."""
    given_kw, steps = supplied.get(spec.point, np.nan), len(supplied)
    kw = np.maximum(or_zero(held_forward(given_kw) if spec.shape == "load" else given_kw), 0)
    baseline = BaseForecast(kw, np.ones(steps), np.ones(steps), np.zeros((steps, 2)))
    return SignalForecast(kw, [baseline], np.zeros(steps, bool), (supplied.edges_s[1:] - supplied.start_s) / 60)
