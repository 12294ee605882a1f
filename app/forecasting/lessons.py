"""What a demand's or a renewable's history teaches. It is learned afresh from the history every few hours."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import Baseline, Correction, PastErrors, learn_correction
from app.forecasting.history import History
from app.forecasting.power_curve import PowerCurve, learn_curve
from app.forecasting.usual import ClearSky, Profile, Shape, usual_flat, usual_load, usual_solar
from app.model.assets.renewables import Renewable
from app.model.series import Floats, Ints, Series
from app.model.site import Site
from app.physics.sun import clear_sky_w_m2

# Until then the usual values repeat the little that was seen, and their errors in it say nothing.
FEWEST_OWN_HOURS = 72.0
# Below this share of the day's brightest, solar errors are no longer counted as a share of the clear sky.
DIM_SHARE = 0.1


class SignalSpec(NamedTuple):
    point: str
    shape: Shape
    most_kw: float
    zone: tzinfo
    band_points: tuple[str, ...] = ()
    """The points of its P10 and P90."""
    weather_point: str = ""
    sky: ClearSky | None = None


def signal_specs(site: Site) -> Iterator[SignalSpec]:
    for load in site.loads:
        points = load.points
        yield SignalSpec(points.demand_kw, "load", np.inf, site.zone, (points.demand_p10_kw, points.demand_p90_kw))
    for source in site.renewables:
        own, solar = source.points, source.kind == "solar"
        by_wind = not solar and (source.kind == "wind" or source.has_wind_curve)
        yield SignalSpec(
            *(own.available_kw, "solar" if solar else "flat", source.rated_kw, site.zone),
            band_points=(own.available_p10_kw, own.available_p90_kw),
            weather_point=own.wind_speed_m_s if by_wind else own.irradiance_w_m2,
            sky=_sky(site, source) if solar else None,
        )


def _sky(site: Site, source: Renewable) -> ClearSky | None:
    if site.latitude is None or site.longitude is None:
        return None
    azimuth_deg = 180.0 * (site.latitude >= 0) if source.azimuth_deg is None else source.azimuth_deg
    return partial(clear_sky_w_m2, site.latitude, site.longitude, source.tilt_deg or 0.0, azimuth_deg)


@dataclass(frozen=True, eq=False)
class Lesson:
    history: History
    usual: Profile
    own: Correction
    """With `supplied`, how to correct the usual values, and a supplied forecast."""
    supplied: Correction
    clear: Profile | None = None
    curve: PowerCurve | None = None

    def baselines(self, spec: SignalSpec, edges_s: Ints, supplied_kw: Floats, weather: Floats) -> list[Baseline]:
        """The usual values; and, if there is any, the supplied forecast on the real curve, NaN where it ends."""
        usual_kw = self.usual.between(edges_s, spec.zone)
        given_kw = self.curve.kw(supplied_kw, weather, edges_s) if self.curve else np.maximum(supplied_kw, 0.0)
        clear_kw = self.clear.between(edges_s, spec.zone) if self.clear else None
        found = []
        for kw in (usual_kw,) if np.isnan(given_kw).all() else (usual_kw, given_kw):
            scale_kw = telling = np.ones(len(kw))
            pulls = np.column_stack((kw, (usual_kw - kw) * (self.history.known_hours >= FEWEST_OWN_HOURS)))
            if clear_kw is not None and self.clear:  # cloud dims the sun by a share
                peak_kw, sunlit_kw = max(float(self.clear.kw.max()), DIM_SHARE * spec.most_kw), np.fmax(clear_kw, kw)
                scale_kw, telling = np.maximum(sunlit_kw, DIM_SHARE * peak_kw), np.minimum(sunlit_kw / peak_kw, 1) ** 2
                pulls *= [0.0, 1.0] / scale_kw[:, None]
            found.append(Baseline(kw, scale_kw, telling, pulls))
        return found

    def past_errors(self, spec: SignalSpec, history: History) -> list[PastErrors]:
        """Of each baseline."""
        baselines = self.baselines(spec, history.edges_s, history.supplied_kw, history.weather)
        return [PastErrors(baseline, history.kw, history.slot_s, spec.shape) for baseline in baselines]


def first_lesson(spec: SignalSpec, history: History, usual: Profile, clear: Profile | None = None) -> Lesson:
    prior = learn_correction(None, spec.shape, history.slot_s)
    return Lesson(history, usual, prior, prior, clear)


def learn_lesson(spec: SignalSpec, history: History) -> Lesson:
    """The history must hold a reading."""
    if spec.shape == "solar":
        lesson = first_lesson(spec, history, *usual_solar(history, spec.most_kw, spec.sky))
    else:
        usual = usual_load(history, spec.zone) if spec.shape == "load" else usual_flat(history)
        lesson = first_lesson(spec, history, usual)
    lesson = replace(lesson, curve=learn_curve(history, spec.shape == "solar"))
    own, *supplied = lesson.past_errors(spec, history)
    if history.known_hours >= FEWEST_OWN_HOURS or spec.shape == "flat":
        lesson = replace(lesson, own=learn_correction(own, spec.shape, history.slot_s))
    return replace(lesson, supplied=learn_correction(supplied[0], spec.shape, history.slot_s)) if supplied else lesson


def supplied_columns(spec: SignalSpec, supplied: Series) -> tuple[Floats, Floats]:
    """The forecast's power and its weather."""
    return supplied.get(spec.point, np.nan), supplied.get(spec.weather_point, np.nan)
