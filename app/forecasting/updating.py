"""Brings a signal up to date: first the record of what came, and then what is learned from it."""

from dataclasses import replace
from math import exp, isfinite, isnan, sqrt
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import WINDOWS_S, BaseForecast, last_errors
from app.forecasting.history import (
    KEPT_S,
    LONGEST_READING_S,
    History,
    Integral,
    first_interval_s,
    reading_spans_s,
    with_gaps_filled,
    with_readings,
    with_revisions,
)
from app.forecasting.lessons import Lesson, SignalSpec, learn_lesson
from app.forecasting.scores import LEADS_MINUTES, score
from app.forecasting.signals import RecentErrors, ScoresBefore, Signal, forecast_from
from app.model.series import Floats, Ints, Samples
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
    supplied_kw: Integral | None
    weather: Integral | None
    """With `supplied_kw`, what has been forecast."""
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
    signal, revised_kw = _with_forecasts(signal, news, newest_slot_s)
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
    baselines = lesson.baselines(spec, last_day.edges_s, last_day.supplied_kw, last_day.weather)
    errors = tuple(_newest(spec, each, last_day, kw) for each, kw in zip(baselines, (0.0, revised_kw), strict=False))
    signal = replace(signal, recent=recent, errors=errors)
    if news.readings is not None and (before is None or signal.time_s != before.time_s):
        signal = _scored(spec, signal, lesson, news, signal.time_s - before.time_s if before else 0)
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
    times_s, values, recent = times_s[first:], values[first:], signal.recent
    time_s, kw = int(times_s[-1]), float(values[-1])
    if len(times_s) == 1 and len(recent) and signal.time_s == recent.end_s == time_s - recent.slot_s:  # as a rule
        recent = recent.with_slot(kw)
    else:
        spans_s = reading_spans_s(times_s, signal.time_s, signal.interval_s)
        recent = with_readings(recent, Samples(times_s, values), spans_s)
    interval_s = time_s - int(times_s[-2] if len(times_s) > 1 else signal.time_s)
    return replace(signal, time_s=time_s, kw=kw, interval_s=interval_s, recent=recent)


def _means(supplied: Integral | None, edges_s: Ints) -> Floats:
    return supplied.means(edges_s) if supplied else np.full(len(edges_s) - 1, np.nan)


def _with_forecasts(signal: Signal, news: SignalNews, ended_s: int) -> tuple[Signal, float]:
    """With the newest issue beside each recent slot, and its `revised_kw`. The slots had ended at `ended_s`."""
    if not (news.supplied_kw or news.weather):
        return replace(signal, foreseen_kw=()) if signal.foreseen_kw else signal, 0.0
    had, slot_s = signal.recent, signal.recent.slot_s
    edges_s = np.arange(had.start_s, had.end_s + LONGEST_READING_S + 2 * slot_s, slot_s)
    given_kw = _means(news.supplied_kw, edges_s)
    weather = _overlaid(had.weather, news.weather.means(edges_s)) if news.weather else had.weather
    recent = History(had.start_s, slot_s, had.kw, _overlaid(had.supplied_kw, given_kw), weather, had.last_share)
    now_kw = given_kw[len(had) - 1 :].tolist()
    were_kw = signal.foreseen_kw[(recent.end_s - ended_s) // slot_s :][:2]
    if len(were_kw) < 2 or not isfinite(sum(were_kw)):
        were_kw = tuple(now_kw[:2])
    revised_kw = (now_kw[1] - now_kw[0]) - (were_kw[1] - were_kw[0])
    signal = replace(signal, recent=recent, foreseen_kw=(*were_kw, *now_kw[2:]))
    return signal, revised_kw if isfinite(revised_kw) else 0.0


def _overlaid(had: Floats, given: Floats) -> Floats:
    """`given` runs on past the slots, and a forecast that starts only there stands for the slot just past."""
    both = np.where(np.isnan(given[: len(had)]), had, given[: len(had)])
    if isnan(given[len(had) - 1]) and not isnan(given[len(had)]):
        both[-1] = given[len(had)]
    return both


def _newest(spec: SignalSpec, baseline: BaseForecast, last_day: History, revised_kw: float) -> RecentErrors:
    """A slot that has only begun is made up from the one before. What a new issue has put right is an error no more."""
    by_slot, share = (last_day.kw - baseline.kw) / baseline.scale_kw, last_day.last_share
    errors, level = last_errors(by_slot, baseline.telling, last_day.slot_s, spec.shape), float(baseline.pulls[-1, 0])
    if share != 1 and len(by_slot) > 1 and not isnan(by_slot[-2]):
        before = last_errors(by_slot[:-1], baseline.telling[:-1], last_day.slot_s, spec.shape)
        errors = [(1 - share) * old + share * new for old, new in zip(before, errors, strict=True)]
    if revised_kw and isfinite(level):
        revised = revised_kw / float(baseline.scale_kw[-1])
        righted = [min(max(revised, min(error, 0.0)), max(error, 0.0)) for error in errors]
        errors, level = (
            [error - part for error, part in zip(errors, righted, strict=True)],
            level + righted[0] * bool(level),
        )
    return RecentErrors(tuple(errors), level)


def _scored(spec: SignalSpec, signal: Signal, lesson: Lesson, news: SignalNews, elapsed_s: int) -> Signal:
    jump_kw = signal.worst_jump_kw * exp(-max(elapsed_s, 0) / JUMP_FADES_S)
    if signal.scores and signal.scores[0].waiting and 0 < elapsed_s <= HOUR_S:
        missed_kw = signal.kw - signal.scores[0].waiting[-1]
        signal = _noting_a_surprise(signal, missed_kw, jump_kw)
        jump_kw = max(jump_kw, missed_kw * (1 if spec.shape == "load" else -1))
    edges_s = signal.time_s + _SCORED_EDGES_S
    given_kw = _means(news.supplied_kw, edges_s)
    ahead = forecast_from(signal, lesson, spec, edges_s, given_kw, _means(news.weather, edges_s))
    given_kw = np.where(np.isnan(given_kw), ahead.baselines[0].kw, given_kw)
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
