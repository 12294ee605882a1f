"""Corrects a baseline by its recent errors, with weights for each lead time that say how much of them lasts.

The weights start as an error that fades with lead time, and a ridge regression on the point's history moves them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from app.forecasting.usual import Shape
from app.model.series import Floats, Ints
from app.model.times import DAY_S, HOUR_S

WINDOWS_S = (0, HOUR_S, 6 * HOUR_S, DAY_S)
"""The recent errors: that of the last slot, and the means over these times."""
FADE_MINUTES = {"load": 180.0, "solar": 90.0, "flat": 240.0}
PRIOR_SAMPLES = 8.0
# In a window's mean, a slot of full sun weighs 1 and no error at all weighs this. So a dim dawn says little of noon.
DOUBT = {"load": 1e-9, "solar": 0.01, "flat": 1e-9}
# Wind counts as calm at about this share of its mean power.
CALM_SHARE = 0.2
_LEADS_MINUTES = np.array((5, 15, 30, 60, 120, 240, 480, 960, 1440, 2880))
_MOST_ORIGINS = 1500
_WINDOWS_S, _NO_ERRORS = np.array(WINDOWS_S), (0.0,) * len(WINDOWS_S)


class BaseForecast(NamedTuple):
    """A forecast before correction, by step. Errors are counted in units of `scale_kw`."""

    kw: Floats
    scale_kw: Floats
    telling: Floats
    """How much an error in this step tells of later ones, up to 1."""
    pulls: Floats
    """[step, 2]: the baseline itself, and how far the usual value lies above it; both scaled, and without events."""


class PastErrors:
    """A baseline's scaled errors in a run of slots, with sums that give their mean over any span at once."""

    def __init__(self, baseline: BaseForecast, actual_kw: Floats, slot_s: int, shape: Shape) -> None:
        self.baseline, self.slot_s, self._doubt = baseline, slot_s, DOUBT[shape]
        self.errors = (actual_kw - baseline.kw) / baseline.scale_kw
        unknown = np.isnan(self.errors)
        self.weights = np.where(unknown, 0.0, baseline.telling)
        self._totals, self._weights = np.zeros((2, len(actual_kw) + 1))
        np.where(unknown, 0.0, self.errors * self.weights).cumsum(out=self._totals[1:])
        self.weights.cumsum(out=self._weights[1:])

    def recent(self, slots: Ints) -> Floats:
        """[slot, window]: the recent errors as each of these slots ends."""
        stops = slots + 1  # windows come first until the end, since numpy is slow along a short last axis
        firsts = np.maximum(stops - np.maximum(_WINDOWS_S // self.slot_s, 1)[:, None], 0)
        total, weight = (sums.take(stops) - sums.take(firsts) for sums in (self._totals, self._weights))
        return np.asarray(total / (weight + self._doubt * np.sqrt(stops - firsts))).T


def last_errors(errors: Floats, telling: Floats, slot_s: int, shape: Shape) -> list[float]:
    """What `PastErrors.recent` gives for the last of up to a day's slots, without the sums for all the others."""
    (windows, slots), weighted = _windows(slot_s), np.array((errors * telling, telling))
    np.copyto(weighted, 0.0, where=errors != errors)
    sums = zip(*weighted.dot(windows[-len(errors) :]).tolist(), slots, strict=True)
    return [total / (weight + DOUBT[shape] * sqrt(min(count, len(errors)))) for total, weight, count in sums]


@cache
def _windows(slot_s: int) -> tuple[Floats, list[int]]:
    """[slot of the last day, window]: 1 where it lies in the window. And how many do."""
    slots = np.maximum(_WINDOWS_S // slot_s, 1)
    return (np.arange(slots[-1], 0, -1)[:, None] <= slots) * 1.0, slots.tolist()


@dataclass(frozen=True, eq=False)
class Correction:
    leads_minutes: Floats
    weights: Floats
    """[lead, predictor]: of each recent error, of a calm, of the change that the baseline expects, and of the usual."""
    deviation: Floats
    """With `samples`, by lead: the scaled error that is left, and how many independent cases that rests on."""
    samples: Floats
    calm_kw: float = 0.0
    """Only of wind and the like. A calm outlasts what a straight line through all errors would expect."""

    @cached_property
    def _slopes(self) -> Floats:
        return np.diff(self.weights, axis=0) / np.diff(self.leads_minutes)[:, None]

    def weights_at(self, leads_minutes: Floats) -> Floats:
        """[step, predictor]"""
        leads = np.minimum(np.maximum(leads_minutes, self.leads_minutes[0]), self.leads_minutes[-1])
        below = self.leads_minutes[1:].searchsorted(leads)
        return np.asarray(self.weights[below] + self._slopes[below] * (leads - self.leads_minutes[below])[:, None])

    def expected(self, recent: Sequence[float], level: float, pulls: Floats, leads_minutes: Floats) -> Floats:
        """The scaled error in each step. `level` is the scaled baseline when the `recent` errors were seen."""
        calm = exp(-max(level + recent[0], 0.0) / self.calm_kw) if self.calm_kw > 0 else 0.0
        # By lead: what does not depend on the pulls, and the weight of each of them.
        shares = (*recent, 0.0, level, 0.0, *_NO_ERRORS, -calm, -1.0, 0.0)
        fixed, of_itself = np.array(shares).reshape(2, -1).dot(self.weights.T)
        both = np.interp(leads_minutes, self.leads_minutes, fixed + 1j * of_itself)  # two for the time of one
        of_usual = np.interp(leads_minutes, self.leads_minutes, self.weights[:, -1])
        return np.asarray(both.real + both.imag * pulls[:, 0] + of_usual * pulls[:, 1])


def calmness(kw: Floats, calm_kw: float) -> Floats:
    return np.exp(-np.maximum(kw, 0.0) / calm_kw) if calm_kw > 0 else np.zeros_like(kw)


def learn_correction(past: PastErrors | None, shape: Shape, slot_s: int) -> Correction:
    ahead = np.unique(np.maximum(np.round(_LEADS_MINUTES * 60 / slot_s), 1)).astype(np.int64)
    leads_minutes = ahead * slot_s / 60
    weights = np.zeros((len(ahead), len(WINDOWS_S) + 3))
    weights[:, 0] = np.exp(-leads_minutes / FADE_MINUTES[shape]) * (leads_minutes < 16 * 60)
    deviation = samples = np.zeros(len(ahead))
    calm_kw = 0.0
    if past is not None and (past.weights > 0).sum() > 1:
        calm_kw = CALM_SHARE * float(np.nanmean(past.errors + past.baseline.kw)) * (shape == "flat")
        weights, deviation, samples = _regress(past, ahead, weights, calm_kw)
    # Far ahead nothing is left of today's errors, while a supplied forecast goes on leaning toward the usual.
    faded = weights[-1] * (np.arange(weights.shape[1]) == weights.shape[1] - 1)
    deviation, samples = (np.append(each, each[-1]) for each in (deviation, samples))
    return Correction(
        np.append(leads_minutes, 2 * leads_minutes[-1]), np.vstack((weights, faded)), deviation, samples, calm_kw
    )


def _regress(past: PastErrors, ahead: Ints, prior: Floats, calm_kw: float) -> tuple[Floats, Floats, Floats]:
    count, pulls = len(past.errors), np.nan_to_num(past.baseline.pulls)
    stride = -(-count // _MOST_ORIGINS) | 1
    origins = np.arange(0, count, stride)
    targets = np.minimum(origins + ahead[:, None], count - 1)
    weight = past.weights[targets] * (origins + ahead[:, None] < count) * np.isfinite(past.errors[origins])
    found = np.empty((*targets.shape, prior.shape[1]))
    found[..., :-3], found[..., -1] = past.recent(origins), pulls[targets, 1]
    found[..., -3] = -calmness(pulls[origins, 0] + found[..., 0], calm_kw) * pulls[targets, 0]
    found[..., -2] = pulls[origins, 0] - pulls[targets, 0]
    left = np.nan_to_num(past.errors[targets]) - (found @ prior[:, :, None])[..., 0]
    # Forecasts that overlap share their errors, so they count as fewer cases.
    overlap = np.maximum(ahead / stride, 1.0)
    weighted = (found * weight[..., None]).transpose(0, 2, 1)
    normal, total = weighted @ found, np.maximum(weight.sum(axis=1), 1e-9)
    # One scale for all predictors: one that has hardly varied yet must not get a wild weight.
    ridge = PRIOR_SAMPLES * overlap * np.einsum("lii->l", normal[:, :-3, :-3]) / len(WINDOWS_S) / total + 1e-9
    ridges = np.maximum(ridge[:, None], PRIOR_SAMPLES * (overlap / total)[:, None] * np.einsum("lii->li", normal))
    moved = np.linalg.solve(normal + ridges[:, :, None] * np.eye(prior.shape[1]), weighted @ left[..., None])
    weights = np.clip(prior + moved[..., 0], [0, -0.5, -0.5, -0.5, 0, 0, 0], 1.0)
    left -= (found @ (weights - prior)[:, :, None])[..., 0]
    return weights, np.sqrt((weight * left**2).sum(axis=1) / total), total / overlap
