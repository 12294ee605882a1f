"""A signal is a demand or an available power: what is known of its past, and what follows for its future."""

from collections.abc import Iterator
from datetime import tzinfo
from math import exp
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import LEADS_MINUTES, LatestError, LeadRecord, corrected, learn
from app.forecasting.history import Profile, Shape, learn_profile, usual_values
from app.model.series import Floats, Samples, Series, held_forward
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S

MEAN_ERROR_S = HOUR_S
JUMP_FADES_S = 10 * DAY_S


class SignalSpec(NamedTuple):
    point: str
    shape: Shape
    most_kw: float
    band_points: tuple[str, ...] = ()
    """The points of its P10 and P90."""


class Signal(NamedTuple):
    time_s: int
    interval_s: int
    """The time between the last two readings."""
    latest: LatestError
    profile: Profile
    tracks: tuple[LeadRecord, ...]
    worst_jump_kw: float
    """The largest rise of a demand, or fall of a supply, that the next step's forecast missed. It fades over days."""


def signal_specs(site: Site) -> Iterator[SignalSpec]:
    for load in site.loads:
        yield SignalSpec(load.points.demand_kw, "load", np.inf, (load.points.demand_p10_kw, load.points.demand_p90_kw))
    for source in site.renewables:
        points, band = source.points, (source.points.available_p10_kw, source.points.available_p90_kw)
        yield SignalSpec(points.available_kw, "solar" if source.kind == "solar" else "flat", source.rated_kw, band)


def update_signal(
    signal: Signal | None, source: SignalSpec, readings: Samples, supplied: Series, zone: tzinfo
) -> Signal:
    """The signal after some new readings. All of them shape its profile, and the newest scores its forecasts."""
    times_s, values = readings.times_s.tolist(), np.maximum(readings.values, 0.0).tolist()
    before_s = [signal.time_s if signal else times_s[0] - 300, *times_s[:-1]]
    weighted = [(t, v, min(max(t - b, 1) / HOUR_S, 1.0)) for t, v, b in zip(times_s, values, before_s, strict=True)]
    profile = learn_profile(signal.profile if signal else Profile(), source.shape, zone, weighted)
    time_s, value = times_s[-1], values[-1]
    moments_s = time_s - 1 + 60.0 * np.array((0, *LEADS_MINUTES))
    base = _base_at(source, profile, supplied, moments_s, zone)
    error = value - float(base[0])
    if signal is None:
        return Signal(time_s, time_s - before_s[-1], LatestError(value, float(base[0]), error), profile, (), 0.0)
    elapsed_s = max(time_s - signal.time_s, 0)
    mean_error = error + (signal.latest.mean_error - error) * exp(-elapsed_s / MEAN_ERROR_S)
    latest = LatestError(value, float(base[0]), mean_error)
    jump_kw = signal.worst_jump_kw * exp(-elapsed_s / JUMP_FADES_S)
    if signal.tracks and elapsed_s <= HOUR_S:
        jump_kw = max(jump_kw, (value - signal.tracks[0].waiting[-1]) * (1 if source.shape == "load" else -1))
    tracks = learn(signal.tracks, latest, source.shape, time_s, base[1:])
    return Signal(time_s, time_s - before_s[-1], latest, profile, tracks, jump_kw)


def forecast_signal(signal: Signal | None, source: SignalSpec, supplied: Series, zone: tzinfo) -> Floats:
    """The supplied forecast, or the profile where there is none, corrected. NaN where nothing at all is known."""
    given = supplied.get(source.point, np.nan)
    if signal is None:
        return held_forward(given) if source.shape == "load" else given
    middles_s = (supplied.edges_s[:-1] + supplied.edges_s[1:]) / 2
    base = _base_at(source, signal.profile, supplied, np.append(middles_s, signal.time_s - 1), zone)
    # A newer issue may have changed the forecast for the reading's own time.
    latest = signal.latest._replace(forecast=float(base[-1])) if signal.time_s >= supplied.start_s else signal.latest
    lead_minutes = (middles_s - signal.time_s) / 60 + 2.5  # a reading is the mean of the 5 minutes before it
    most_kw = max(source.most_kw, latest.value)
    return np.minimum(corrected(latest, signal.tracks, source.shape, base[:-1], lead_minutes), most_kw)


def _base_at(source: SignalSpec, profile: Profile, supplied: Series, times_s: Floats, zone: tzinfo) -> Floats:
    given = supplied.get(source.point, np.nan)
    steps = np.minimum(np.maximum(supplied.edges_s.searchsorted(times_s, side="right") - 1, 0), len(supplied) - 1)
    if len(given) > 1 and np.isnan(given[0]):  # a forecast that starts now also stands for the step just past
        steps = np.maximum(steps, 1)
    base = np.maximum(given[steps], 0.0)
    if (unknown := np.isnan(base)).any():
        base[unknown] = usual_values(profile, source.shape, zone, times_s[unknown])
    return base
