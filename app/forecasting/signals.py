"""A signal is a demand or an available power: what is known of its past, and what follows for its future."""

from dataclasses import dataclass, replace
from math import exp
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import WINDOWS_S, Baseline, Correction, PastErrors
from app.forecasting.history import KEPT_S, LONGEST_READING_S, History, means_between, with_readings
from app.forecasting.lessons import Lesson, SignalSpec, learn_lesson, supplied_columns
from app.forecasting.scores import LEADS_MINUTES, LeadScore, score
from app.model.series import Floats, Ints, Samples, Series, held_forward
from app.model.times import DAY_S, HOUR_S

JUMP_FADES_S = 10 * DAY_S
# A lesson is learned again once its history has grown by this share, but within these times.
GROWTH_SHARE, RELEARN_S = 0.125, (HOUR_S, 6 * HOUR_S)


class RecentErrors(NamedTuple):
    """Of one baseline, as the newest reading left them."""

    by_window: tuple[float, ...]
    level: float
    """The scaled baseline at that reading."""


@dataclass(frozen=True, eq=False)
class Signal:
    time_s: int
    kw: float
    """With `time_s`, the newest reading."""
    interval_s: int
    """The time between the last two readings."""
    recent: History
    """The slots since the lesson was learned."""
    errors: tuple[RecentErrors, ...] = ()
    scores: tuple[LeadScore, ...] = ()
    worst_jump_kw: float = 0.0
    """The largest rise of a demand, or fall of a supply, that the next step's forecast missed. It fades over days."""


class SignalForecast(NamedTuple):
    """By step."""

    kw: Floats
    baselines: list[Baseline]
    chosen: Ints
    """The baseline that was used: 0 for the usual values, and 1 for the supplied forecast."""
    leads_minutes: Floats


def update_signal(
    known: tuple[Signal, Lesson] | None, spec: SignalSpec, readings: Samples | None, supplied: Series, slots: History
) -> tuple[Signal, Lesson]:
    """After new readings or a new forecast. `slots` is an empty history on the slots that the site has now."""
    signal, lesson = _on_slots(spec, *known, slots) if known else (None, None)
    before = signal
    if readings is not None:
        signal = _with_readings(signal, Samples(readings.times_s, np.maximum(readings.values, 0.0)), slots)
    assert signal is not None
    signal = replace(signal, recent=_with_forecasts(signal.recent, spec, supplied))
    history = lesson.history if lesson and len(lesson.history) else slots
    due_s = np.clip(GROWTH_SHARE * (history.end_s - history.start_s), *RELEARN_S)
    if not (lesson and len(history)) or not history.end_s - history.slot_s < signal.time_s < history.end_s + due_s:
        lesson = learn_lesson(spec, history.followed_by(signal.recent, KEPT_S))
        signal = replace(signal, recent=signal.recent.between(signal.time_s - 1, signal.time_s))
    signal = replace(signal, errors=_recent_errors(spec, signal, lesson))
    return signal if readings is None else _scored(before, signal, lesson, spec, supplied), lesson


def _on_slots(spec: SignalSpec, signal: Signal, lesson: Lesson, slots: History) -> tuple[Signal, Lesson]:
    """A change of the control step, or of the time zone, loses nothing that was recorded."""
    recent = signal.recent
    if recent.slot_s == slots.slot_s and (recent.start_s - slots.start_s) % slots.slot_s == 0:
        return signal, lesson
    history = lesson.history.followed_by(recent, KEPT_S).on_slots(slots.start_s, slots.slot_s)
    recent = history.between(signal.time_s - 1, signal.time_s)
    return replace(signal, recent=recent), learn_lesson(spec, history.between(history.start_s, signal.time_s))


def _with_readings(signal: Signal | None, readings: Samples, slots: History) -> Signal:
    times_s, values = readings
    if signal is None or times_s[0] < signal.time_s:  # the clock was set back, or old readings are read again
        first_s = int(times_s[1] - times_s[0]) if len(times_s) > 1 else slots.slot_s
        before_s = int(times_s[0]) - min(first_s, LONGEST_READING_S)
        signal = replace(signal, time_s=before_s, recent=slots) if signal else Signal(before_s, 0.0, first_s, slots)
    recent = signal.recent
    if times_s[0] == signal.time_s:  # it corrects the newest reading
        share = min(signal.interval_s / (recent.slot_s * recent.last_share), 1.0)
        recent = replace(recent, kw=np.append(recent.kw[:-1], recent.kw[-1] + (values[0] - signal.kw) * share))
    before_s = int(times_s[-2]) if len(times_s) > 1 else signal.time_s
    return replace(
        signal,
        time_s=int(times_s[-1]),
        kw=float(values[-1]),
        interval_s=int(times_s[-1]) - before_s or signal.interval_s,
        recent=with_readings(recent, readings, signal.time_s),
    )


def _with_forecasts(history: History, spec: SignalSpec, supplied: Series) -> History:
    if spec.point not in supplied and spec.weather_point not in supplied:
        return history
    columns, edges_s = [], np.append(history.edges_s, history.end_s + history.slot_s)
    for had, given in zip((history.supplied_kw, history.weather), supplied_columns(spec, supplied), strict=True):
        new = means_between(supplied.edges_s, given, edges_s)
        new[-2] = new[-1] if np.isnan(new[-2]) else new[-2]  # a forecast that starts now stands for the slot just past
        columns.append(np.where(np.isnan(new[:-1]), had, new[:-1]))
    return replace(history, supplied_kw=columns[0], weather=columns[1])


def _recent_errors(spec: SignalSpec, signal: Signal, lesson: Lesson) -> tuple[RecentErrors, ...]:
    last_day = lesson.history.followed_by(signal.recent, WINDOWS_S[-1])

    def newest(past: PastErrors) -> RecentErrors:
        last, share = len(last_day) - 1, 1.0 if len(last_day) < 2 or np.isnan(past.errors[-2]) else last_day.last_share
        by_window = [1 - share, share] @ past.recent(np.array([max(last - 1, 0), last]))
        return RecentErrors(tuple(by_window.tolist()), float(past.baseline.pulls[-1, 0]))

    return tuple(map(newest, lesson.past_errors(spec, last_day)))


def _scored(before: Signal | None, signal: Signal, lesson: Lesson, spec: SignalSpec, supplied: Series) -> Signal:
    elapsed_s = max(signal.time_s - before.time_s, 0) if before else 0
    jump_kw = signal.worst_jump_kw * exp(-elapsed_s / JUMP_FADES_S)
    if signal.scores and elapsed_s <= HOUR_S:
        jump_kw = max(jump_kw, (signal.kw - signal.scores[0].waiting[-1]) * (1 if spec.shape == "load" else -1))
    # Every other step is the five minutes that end at a lead time.
    edges_s = signal.time_s + (60 * np.array(LEADS_MINUTES)[:, None] - [300, 0]).ravel()
    inputs = {p: means_between(supplied.edges_s, supplied[p], edges_s) for p in supplied.values if p in spec}
    ahead = forecast_signal(signal, lesson, spec, Series(edges_s, inputs))
    given_kw = inputs.get(spec.point, ahead.baselines[0].kw)
    given_kw = np.where(np.isnan(given_kw), ahead.baselines[0].kw, given_kw)
    scores = score(signal.scores, signal.time_s, signal.kw, given_kw[::2], ahead.kw[::2])
    return replace(signal, scores=scores, worst_jump_kw=jump_kw)


def forecast_signal(signal: Signal, lesson: Lesson, spec: SignalSpec, supplied: Series) -> SignalForecast:
    """The supplied forecast, or the usual values where there is none, corrected."""
    edges_s = supplied.edges_s
    baselines = lesson.baselines(spec, edges_s, *supplied_columns(spec, supplied))
    leads_minutes = ((edges_s[:-1] + edges_s[1:] + signal.recent.slot_s) / 2 - signal.time_s) / 60
    found = [
        _corrected(baseline, correction, errors, leads_minutes)
        for baseline, correction, errors in zip(
            baselines, (lesson.own, lesson.supplied), (*signal.errors, None), strict=False
        )
    ]
    chosen = np.isfinite(found[-1]) * (len(found) - 1)
    kw = np.clip(np.where(chosen, found[-1], found[0]), 0.0, max(spec.most_kw, signal.kw))
    return SignalForecast(kw, baselines, chosen, leads_minutes)


def _corrected(
    baseline: Baseline, correction: Correction, errors: RecentErrors | None, leads_minutes: Floats
) -> Floats:
    if errors is None or np.isnan(errors.level):  # no reading has met this baseline yet
        return baseline.kw
    error = correction.expected(np.array(errors.by_window), errors.level, baseline.pulls, leads_minutes)
    return np.asarray(baseline.kw + error * baseline.scale_kw * (baseline.telling > 1e-6))


def unmeasured(spec: SignalSpec, supplied: Series) -> SignalForecast:
    """For a point that has had no reading. A renewable of which nothing is known is not counted on."""
    given_kw = supplied.get(spec.point, np.nan)
    kw, ones = (
        np.maximum(np.nan_to_num(held_forward(given_kw) if spec.shape == "load" else given_kw), 0),
        np.ones(len(given_kw)),
    )
    leads_minutes = (supplied.edges_s[1:] - supplied.start_s) / 60
    return SignalForecast(
        kw, [Baseline(kw, ones, ones, np.zeros((len(kw), 2)))], np.zeros(len(kw), np.int64), leads_minutes
    )
