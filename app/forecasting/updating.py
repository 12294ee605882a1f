"""Brings a signal up to date: first the record of what came, and then what is learned from it."""

from dataclasses import replace
from math import exp, isfinite, sqrt
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import WINDOWS_S, PastErrors
from app.forecasting.history import (
    KEPT_S,
    LONGEST_READING_S,
    History,
    first_interval_s,
    means_between,
    reading_spans_s,
    with_gaps_filled,
    with_readings,
    with_revisions,
)
from app.forecasting.lessons import Lesson, SignalSpec, learn_lesson
from app.forecasting.scores import LEADS_MINUTES, score
from app.forecasting.signals import RecentErrors, ScoresBefore, Signal, forecast_signal
from app.model.series import Floats, Ints, Samples, Series
from app.model.times import DAY_S, HOUR_S

JUMP_FADES_S = 10 * DAY_S
# A reading surprises if it is this many deviations, and this share, from its forecast. The last few are kept.
SURPRISE_DEVIATIONS, SURPRISE_SHARE, KEPT_SURPRISES = 5.0, 0.2, 2
# A lesson is learned again once its history has grown by this share, but within these times.
GROWTH_SHARE, RELEARN_S = 0.125, (HOUR_S, 6 * HOUR_S)
# Every other step is the five minutes that end at a lead time.
_SCORED_EDGES_S = (60 * np.array(LEADS_MINUTES)[:, None] - [300, 0]).ravel()


class SignalNews(NamedTuple):
    """What a run has for one signal."""

    time_s: int
    slots: History
    """An empty history on the slots that the site has now."""
    supplied: Series
    readings: Samples | None
    late: Samples | None
    """Readings from before the newest."""
    revised: Samples | None = None
    """Steps that the history has wrong."""


class SignalRecord(NamedTuple):
    signal: Signal
    lesson: Lesson | None
    """None if it no longer holds. Then the signal's `recent` is the whole history."""
    revised_kw: float
    """How far a new issue, which leaves the newest slot as it was, has moved the forecast of the next."""

    @property
    def is_due(self) -> bool:
        if self.lesson is None:
            return True
        history, (soonest_s, latest_s) = self.lesson.history, RELEARN_S
        wait_s = min(max(GROWTH_SHARE * (history.end_s - history.start_s), soonest_s), latest_s)
        return self.signal.time_s >= history.end_s + wait_s


def record(spec: SignalSpec, signal: Signal | None, lesson: Lesson | None, news: SignalNews) -> SignalRecord:
    """A signal that is new needs readings."""
    set_back = signal is not None and news.readings is not None and signal.time_s > news.time_s
    if signal and lesson and (set_back or news.late or news.revised or _is_outdated(spec, lesson, news.slots)):
        signal, lesson = _with_whole_history(spec, signal, lesson, news), None
    newest_slot_s = signal.recent.end_s if signal else 0
    if news.readings is not None:
        readings = Samples(news.readings.times_s, np.maximum(news.readings.values, 0.0))
        signal = _with_readings(_begun(signal, readings, news.slots) if set_back or not signal else signal, readings)
    assert signal is not None
    signal, revised_kw = _with_forecasts(spec, signal, news.supplied, newest_slot_s)
    return SignalRecord(signal, lesson, revised_kw)


def learn(
    spec: SignalSpec, recorded: SignalRecord, before: Signal | None, news: SignalNews, afresh: bool
) -> tuple[Signal, Lesson]:
    """With `afresh`, the lesson is learned again if its history has grown at all."""
    signal, lesson, revised_kw = recorded
    recent = signal.recent
    if lesson is None or (afresh and recent.end_s > lesson.history.end_s):
        history = (lesson.history if lesson else news.slots).followed_by(recent, KEPT_S)
        lesson = learn_lesson(spec, history.rounded())
        recent = recent.between(max(signal.time_s - LONGEST_READING_S, recent.start_s), signal.time_s)
    last_day = lesson.history.followed_by(recent, WINDOWS_S[-1])
    pasts = zip(lesson.past_errors(spec, last_day), (0.0, revised_kw), strict=False)
    signal = replace(signal, recent=recent, errors=tuple(_newest(past, last_day.last_share, kw) for past, kw in pasts))
    if news.readings is not None and (before is None or signal.time_s != before.time_s):
        signal = _scored(spec, signal, lesson, news.supplied, signal.time_s - before.time_s if before else 0)
    return signal, lesson


def _is_outdated(spec: SignalSpec, lesson: Lesson, slots: History) -> bool:
    history = lesson.history
    on_slots = history.slot_s == slots.slot_s and (history.start_s - slots.start_s) % slots.slot_s == 0
    return not on_slots or (lesson.setting, lesson.conversion) != (spec.setting, spec.conversion)


def _with_whole_history(spec: SignalSpec, signal: Signal, lesson: Lesson, news: SignalNews) -> Signal:
    """A change of the control step, the time zone or the asset loses no reading."""
    history, slots = lesson.history.followed_by(signal.recent, KEPT_S), news.slots
    if history.slot_s != slots.slot_s or (history.start_s - slots.start_s) % slots.slot_s:
        history = history.on_slots(slots.start_s, slots.slot_s).ending_at(signal.time_s)
        signal = replace(signal, foreseen_kw=())
    if lesson.conversion != spec.conversion:  # the errors of the old curve are not those of the new
        unknown = np.full(len(history), np.nan)
        history = replace(history, supplied_kw=unknown, weather=unknown)
    if news.late:
        history = with_gaps_filled(history, Samples(news.late.times_s, np.maximum(news.late.values, 0.0)))
    if news.revised:
        span_s = max(min(signal.interval_s, LONGEST_READING_S), history.slot_s)
        return replace(_unlearned(signal, news.revised, span_s), recent=with_revisions(history, news.revised, span_s))
    return replace(signal, recent=history)


def _unlearned(signal: Signal, revised: Samples, span_s: int) -> Signal:
    """With its scores, and so the reserve, as they were before the wrong readings."""

    def revises(time_s: int) -> bool:
        return bool((np.abs(revised.times_s - time_s) < span_s).any())

    if revises(signal.time_s):
        scores = tuple(each._replace(waiting=()) for each in signal.scores)  # they may have been made from it
        signal = replace(signal, kw=max(float(revised.values[-1]), 0.0), scores=scores)
    for place, before in enumerate(signal.before_surprises):
        if revises(before.time_s):
            jump_kw = before.worst_jump_kw * exp(-max(signal.time_s - before.time_s, 0) / JUMP_FADES_S)
            kept = signal.before_surprises[:place]
            return replace(signal, scores=before.scores, worst_jump_kw=jump_kw, before_surprises=kept)
    return signal


def _begun(signal: Signal | None, readings: Samples, slots: History) -> Signal:
    """As it was just before these readings: with nothing, or with what came before the clock was set back to."""
    interval_s = first_interval_s(readings, slots.slot_s)
    before_s = int(readings.times_s[0]) - interval_s
    if signal is None:
        return Signal(before_s, 0.0, interval_s, slots)
    recent = signal.recent.ending_at(before_s) if signal.recent.start_s < before_s else slots
    return replace(signal, time_s=before_s, interval_s=interval_s, recent=recent, foreseen_kw=())


def _with_readings(signal: Signal, readings: Samples) -> Signal:
    times_s, values = readings
    first = int(times_s.searchsorted(signal.time_s, side="right"))
    if first == len(times_s):
        return signal
    times_s, values = times_s[first:], values[first:]
    spans_s = reading_spans_s(times_s, signal.time_s, signal.interval_s)
    return replace(
        signal,
        time_s=int(times_s[-1]),
        kw=float(values[-1]),
        interval_s=int(times_s[-1] - (times_s[-2] if len(times_s) > 1 else signal.time_s)),
        recent=with_readings(signal.recent, Samples(times_s, values), spans_s),
    )


def _means(supplied: Series, point: str, edges_s: Ints) -> Floats:
    if point not in supplied:
        return np.full(len(edges_s) - 1, np.nan)
    return means_between(supplied.edges_s, supplied[point], edges_s)


def _with_forecasts(spec: SignalSpec, signal: Signal, supplied: Series, ended_s: int) -> tuple[Signal, float]:
    """With the newest issue beside each recent slot, and its `revised_kw`. The slots had ended at `ended_s`."""
    if spec.point not in supplied and spec.weather_point not in supplied:
        return replace(signal, foreseen_kw=()) if signal.foreseen_kw else signal, 0.0
    recent, count = signal.recent, len(signal.recent)
    edges_s = recent.start_s + recent.slot_s * np.arange(count + LONGEST_READING_S // recent.slot_s + 2)
    given_kw, weather = (_means(supplied, point, edges_s) for point in (spec.point, spec.weather_point))
    recent = replace(
        recent, supplied_kw=_overlaid(recent.supplied_kw, given_kw), weather=_overlaid(recent.weather, weather)
    )
    now_kw = given_kw[count - 1 :].tolist()
    were_kw = signal.foreseen_kw[(recent.end_s - ended_s) // recent.slot_s :][:2]
    if len(were_kw) < 2 or not isfinite(sum(were_kw)):
        were_kw = tuple(now_kw[:2])
    revised_kw = (now_kw[1] - now_kw[0]) - (were_kw[1] - were_kw[0])
    signal = replace(signal, recent=recent, foreseen_kw=(*were_kw, *now_kw[2:]))
    return signal, revised_kw if isfinite(revised_kw) else 0.0


def _overlaid(had: Floats, given: Floats) -> Floats:
    """`given` runs on past the slots, and a forecast that starts only there stands for the slot just past."""
    both = np.where(np.isnan(given[: len(had)]), had, given[: len(had)])
    if np.isnan(given[len(had) - 1]) and not np.isnan(given[len(had)]):
        both[-1] = given[len(had)]
    return both


def _newest(past: PastErrors, last_share: float, revised_kw: float) -> RecentErrors:
    """A slot that has only begun is made up from the one before. What a new issue has put right is an error no more."""
    last = len(past.errors) - 1
    share = last_share if last and not np.isnan(past.errors[-2]) else 1.0
    before, newest = past.recent(np.array([max(last - 1, 0), last]))
    errors, level = (1 - share) * before + share * newest, float(past.baseline.pulls[-1, 0])
    if revised_kw and isfinite(level):
        righted = np.clip(revised_kw / past.baseline.scale_kw[-1], np.minimum(errors, 0), np.maximum(errors, 0))
        errors, level = errors - righted, level + float(righted[0]) * bool(level)
    return RecentErrors(tuple(errors.tolist()), level)


def _scored(spec: SignalSpec, signal: Signal, lesson: Lesson, supplied: Series, elapsed_s: int) -> Signal:
    jump_kw = signal.worst_jump_kw * exp(-max(elapsed_s, 0) / JUMP_FADES_S)
    if signal.scores and signal.scores[0].waiting and 0 < elapsed_s <= HOUR_S:
        missed_kw = signal.kw - signal.scores[0].waiting[-1]
        signal = _noting_a_surprise(signal, missed_kw, jump_kw)
        jump_kw = max(jump_kw, missed_kw * (1 if spec.shape == "load" else -1))
    edges_s = signal.time_s + _SCORED_EDGES_S
    inputs = {point: _means(supplied, point, edges_s) for point in (spec.point, spec.weather_point)}
    ahead = forecast_signal(signal, lesson, spec, Series(edges_s, inputs))
    given_kw = np.where(np.isnan(inputs[spec.point]), ahead.baselines[0].kw, inputs[spec.point])
    scores = score(signal.scores, signal.time_s, signal.kw, given_kw[::2], ahead.kw[::2])
    return replace(signal, scores=scores, worst_jump_kw=jump_kw)


def _noting_a_surprise(signal: Signal, missed_kw: float, jump_kw: float) -> Signal:
    nearest, earlier = signal.scores[0], signal.before_surprises
    usual_kw = SURPRISE_DEVIATIONS * sqrt(nearest.squared_error / max(nearest.samples, 1.0))
    # The way back from a wrong reading surprises too.
    is_return = bool(earlier) and signal.time_s - earlier[-1].time_s <= 2 * signal.interval_s
    if is_return or abs(missed_kw) <= max(usual_kw, SURPRISE_SHARE * max(signal.kw, signal.kw - missed_kw)):
        return signal
    before = ScoresBefore(signal.time_s, signal.scores, jump_kw)
    return replace(signal, before_surprises=(*earlier, before)[-KEPT_SURPRISES:])
