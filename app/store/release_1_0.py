"""Opens what release 1.0 remembered: its one billing peak, and of a demand or a renewable, means by the hour."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.forecasting.correction import WINDOWS_S
from app.forecasting.history import History
from app.forecasting.lessons import Lesson, stand_in_lesson
from app.forecasting.memory import Memory
from app.forecasting.scores import LeadScore
from app.forecasting.signals import RecentErrors, Signal
from app.forecasting.usual import Profile, Shape
from app.model.assets.grid import FIRST_CHARGE

_SLOT_S = 300
_SHAPE_BY_BINS: dict[int, Shape] = {48: "load", 24: "solar", 1: "flat"}


def name_old_peak(stored: dict[str, Any]) -> None:
    """A site had one demand charge at most."""
    if peak := stored.pop("peak", None):
        stored["peaks"] = {FIRST_CHARGE: peak}


def with_old_signals(memory: Memory, stored: dict[str, list[Any]]) -> Memory:
    opened = {point: _opened(*fields) for point, fields in stored.items()}
    signals = {point: signal for point, (signal, _) in opened.items()}
    return replace(memory, signals=signals, lessons={point: lesson for point, (_, lesson) in opened.items()})


def _opened(
    time_s: int, interval_s: int, latest: list[float], profile: list[list[float]], tracks: list[Any], jump_kw: float
) -> tuple[Signal, Lesson]:
    (kw, forecast_kw, _), (means_kw, hours) = latest, np.array(profile)
    shape, start_s = _SHAPE_BY_BINS[len(hours)], (time_s - 1) // _SLOT_S * _SLOT_S
    usual = Profile(np.where(hours > 0, means_kw, np.average(means_kw, weights=hours) * (shape != "solar")), local=True)
    if shape == "load":
        usual = Profile(usual.kw.reshape(2, 24)[[0] * 5 + [1] * 2].ravel(), days=7, local=True)
    scores = tuple(
        LeadScore(due_s, tuple(waiting[-2:]), samples, *sums) for due_s, waiting, samples, _, *sums in tracks
    )
    errors = (RecentErrors((kw - forecast_kw,) * len(WINDOWS_S), forecast_kw),) * 2
    recent = History(start_s, _SLOT_S, np.array([kw]), *np.full((2, 1), np.nan)).ending_at(time_s)
    signal = Signal(time_s, kw, interval_s or _SLOT_S, recent, errors, scores, jump_kw)
    return signal, stand_in_lesson(usual, shape, _SLOT_S)
