"""Corrects a forecast by its recent error, and learns for each lead time how much of that error lasts.

The correction is a weighted sum of three predictors. The weights start as an error that fades with lead time, and a
ridge regression on the point's own record moves them from there.
"""

from typing import NamedTuple

import numpy as np

from app.forecasting.history import Shape
from app.model.series import Floats

LEADS_MINUTES = (5, 15, 30, 60, 120, 240, 480)
FADED_MINUTES = 1200
FADE_MINUTES = {"load": 180.0, "solar": 90.0, "flat": 240.0}
PRIOR_SAMPLES = 12.0
KEPT_SHARE = 0.997
_LEADS = np.array(LEADS_MINUTES, float)


class LatestError(NamedTuple):
    """The newest reading, the forecast for its time, and the error's mean over about the last hour."""

    value: float
    forecast: float
    mean_error: float


class LeadRecord(NamedTuple):
    """The record at one lead time. One forecast at a time waits for its reading, so the record stays small."""

    due_s: int = 0
    waiting: tuple[float, ...] = ()
    """The three predictors, the forecast as supplied, and the forecast as corrected."""
    samples: float = 0.0
    products: tuple[float, ...] = (0.0,) * 12
    """The sums of the regression's normal equations: each predictor times the three predictors and the error."""
    supplied_error: float = 0.0
    absolute_error: float = 0.0
    squared_error: float = 0.0
    squared_forecast: float = 0.0


def predictors(latest: LatestError, shape: Shape, forecast: Floats) -> Floats:
    """[time, predictor]: the last error, the change that the forecast expects, and the mean error less the last."""
    error = latest.value - latest.forecast
    found = np.empty((len(forecast), 3))
    found[:, 0], found[:, 1], found[:, 2] = error, latest.forecast - forecast, latest.mean_error - error
    if shape == "solar":  # cloud dims the sun by a share, so the error scales with the forecast
        found[:, 1] = 0.0
        if latest.forecast > 0.2 * abs(error):
            found *= np.minimum(forecast / latest.forecast, 1.5)[:, None]
    return found


def weights(tracks: tuple[LeadRecord, ...], shape: Shape) -> Floats:
    """[lead, predictor]."""
    prior = np.zeros((len(_LEADS), 3))
    prior[:, 0] = np.exp(-_LEADS / FADE_MINUTES[shape])
    if not tracks:
        return prior
    products = np.array([track.products for track in tracks]).reshape(-1, 3, 4)
    samples = np.array([track.samples for track in tracks])
    # One scale for all three predictors: a predictor that has hardly varied yet must not get a wild weight.
    ridge = PRIOR_SAMPLES * np.einsum("lii->l", products[:, :, :3]) / 3 / np.maximum(samples, 1) + 1e-9
    normal = products[:, :, :3] + ridge[:, None, None] * np.eye(3)
    learned = np.linalg.solve(normal, (products[:, :, 3] + ridge[:, None] * prior)[:, :, None])[:, :, 0]
    return np.asarray(np.clip(learned, 0, 1))


def corrected(
    latest: LatestError, tracks: tuple[LeadRecord, ...], shape: Shape, forecast: Floats, lead_minutes: Floats
) -> Floats:
    by_lead = np.vstack((weights(tracks, shape), np.zeros(3)))
    leads = (*LEADS_MINUTES, FADED_MINUTES)
    mix = np.column_stack([np.interp(lead_minutes, leads, column) for column in by_lead.T])
    return np.asarray(np.maximum(forecast + (mix * predictors(latest, shape, forecast)).sum(axis=1), 0.0))


def learn(
    tracks: tuple[LeadRecord, ...], latest: LatestError, shape: Shape, time_s: int, ahead: Floats
) -> tuple[LeadRecord, ...]:
    """Score each forecast that this reading answers, and keep a new one. `ahead` is the forecast at each lead."""
    found = predictors(latest, shape, ahead)
    guesses = np.maximum(ahead + (weights(tracks, shape) * found).sum(axis=1), 0.0)
    learned = []
    for track, lead, row in zip(
        tracks or (LeadRecord(),) * len(_LEADS),
        LEADS_MINUTES,
        np.column_stack((found, ahead, guesses)).tolist(),
        strict=True,
    ):
        if time_s < track.due_s - lead * 6 and track.due_s - time_s <= lead * 60:
            learned.append(track)
            continue
        scored = _scored(track, latest.value) if track.waiting and abs(time_s - track.due_s) <= lead * 30 else track
        learned.append(scored._replace(due_s=time_s + lead * 60, waiting=tuple(row)))
    return tuple(learned)


def _scored(track: LeadRecord, actual: float) -> LeadRecord:
    *found, supplied, guess = track.waiting
    fresh = [one * other for one in found for other in (*found, actual - supplied)]
    return track._replace(
        samples=KEPT_SHARE * track.samples + 1,
        products=tuple(KEPT_SHARE * old + new for old, new in zip(track.products, fresh, strict=True)),
        supplied_error=KEPT_SHARE * track.supplied_error + abs(actual - supplied),
        absolute_error=KEPT_SHARE * track.absolute_error + abs(actual - guess),
        squared_error=KEPT_SHARE * track.squared_error + (actual - guess) ** 2,
        squared_forecast=KEPT_SHARE * track.squared_forecast + guess**2,
    )
