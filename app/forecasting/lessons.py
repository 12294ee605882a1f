"""What a demand's or a renewable's history teaches. It is learned afresh from the history every few hours."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np

from app.forecasting.correction import BaseForecast, Correction, PastErrors, learn_correction
from app.forecasting.history import History, is_unknown, or_zero
from app.forecasting.power_curve import PowerCurve, learn_curve
from app.forecasting.usual import ClearSky, Profile, Shape, usual_flat, usual_load, usual_solar
from app.model.assets.renewables import Renewable
from app.model.base import once_per_part
from app.model.series import Floats, Ints, Series, steady
from app.model.site import Site
from app.physics.sun import clear_sky_w_m2

# Until then the usual values repeat the little that was seen, and their errors in it say nothing.
FEWEST_OWN_HOURS = 72.0
# Below this share of the day's brightest, solar errors are no longer counted as a share of the clear sky.
DIM_SHARE = 0.1
# A supplied forecast that is further from the usual than this many of its deviations tells of an event.
EVENT_DEVIATIONS = 4.0
# Forecasts of 0 have held if what came in their place was at most this share of the mean.
STOP_SHARE = 0.02
CALM_MARGIN = 1.25
_CURVE_FIELDS = (
    *("kind", "rated_kw", "cut_in_m_s", "rated_m_s", "cut_out_m_s", "wind_curve"),
    *("temperature_coefficient_per_c", "noct_c", "low_irradiance_w_m2"),
)


class SignalSpec(NamedTuple):
    point: str
    shape: Shape
    most_kw: float
    zone: tzinfo
    band_points: tuple[str, ...] = ()
    """The points of its P10 and P90."""
    weather_point: str = ""
    sky: ClearSky | None = None
    setting: str = ""
    """With `conversion`, the parts of the site's file that a lesson rests on: its place, and its power from weather."""
    conversion: str = ""


@once_per_part
def signal_specs(site: Site) -> tuple[SignalSpec, ...]:
    return tuple(_specs(site))


def _specs(site: Site) -> Iterator[SignalSpec]:
    for load in site.loads:
        band_points = (load.points.demand_p10_kw, load.points.demand_p90_kw)
        yield SignalSpec(load.points.demand_kw, "load", np.inf, site.zone, band_points, setting=site.timezone)
    for source in site.renewables:
        own, solar = source.points, source.kind == "solar"
        # Only if it is given, so that the lessons of earlier releases still hold.
        height = f" at {source.hub_height_m:g} m" if source.hub_height_m else ""
        yield SignalSpec(
            *(own.available_kw, "solar" if solar else "flat", source.rated_kw, site.zone),
            band_points=(own.available_p10_kw, own.available_p90_kw),
            weather_point=own.wind_speed_m_s if source.driven_by == "wind" else own.irradiance_w_m2,
            sky=_sky(site, source) if solar else None,
            setting=repr((site.latitude, site.longitude, source.tilt_deg, source.azimuth_deg)),
            conversion=repr([getattr(source, name) for name in _CURVE_FIELDS]) + height,
        )


def _sky(site: Site, source: Renewable) -> ClearSky | None:
    if site.latitude is None or site.longitude is None:
        return None
    azimuth_deg = source.bearing_deg(site.latitude)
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
    ordinary: float = np.inf
    """How far a supplied forecast ordinarily lies from the usual values, scaled. An event beyond that is believed."""
    stops_above: float = np.inf
    """A supplied 0 is believed in more wind or light than this, where none has proved wrong; -1 if none ever has."""
    setting: str = ""
    """With `conversion`, as the spec had them."""
    conversion: str = ""

    def baselines(self, spec: SignalSpec, edges_s: Ints, supplied_kw: Floats, weather: Floats) -> list[BaseForecast]:
        """The usual values; and, if there is any, the supplied forecast on the real curve, NaN where it ends."""
        usual_kw = self.usual.between(edges_s, spec.zone)
        given_kw = self.curve.kw(supplied_kw, weather, edges_s) if self.curve else np.maximum(supplied_kw, 0.0)
        clear_kw = self.clear.between(edges_s, spec.zone) if self.clear else None
        own = self._baseline(spec, usual_kw, usual_kw, clear_kw)
        return [own] if is_unknown(given_kw) else [own, self._baseline(spec, given_kw, usual_kw, clear_kw)]

    def _baseline(self, spec: SignalSpec, kw: Floats, usual_kw: Floats, clear_kw: Floats | None) -> BaseForecast:
        scale_kw = telling = steady(1.0, len(kw))
        pulls = np.zeros((len(kw), 2))
        if clear_kw is not None and self.clear:  # cloud dims the sun by a share
            peak_kw, sunlit_kw = max(self.clear.peak_kw, DIM_SHARE * spec.most_kw), np.fmax(clear_kw, kw)
            scale_kw, telling = np.maximum(sunlit_kw, DIM_SHARE * peak_kw), np.minimum(sunlit_kw / peak_kw, 1) ** 2
        if kw is usual_kw:
            pulls[:, 0] = kw if clear_kw is None else 0.0
            return BaseForecast(kw, scale_kw, telling, pulls)
        anchor_kw = self.anchor_kw(usual_kw)
        pull = (anchor_kw - kw) / scale_kw
        if self.ordinary < np.inf:
            beyond = np.maximum(np.abs(pull / self.ordinary), 1.0)
            pull /= beyond * beyond * beyond
        pulls[:, 0] = anchor_kw - pull if clear_kw is None else 0.0 * pull
        pulls[:, 1] = pull if self.history.known_hours >= FEWEST_OWN_HOURS else 0.0 * pull
        return BaseForecast(kw, scale_kw, telling, pulls)

    def anchor_kw(self, usual_kw: Floats) -> Floats | float:
        """What a supplied forecast is set against. Young usual values jump where the day that was seen ends."""
        return self.usual.mean_kw if self.history.known_hours < FEWEST_OWN_HOURS else usual_kw

    def past_errors(self, spec: SignalSpec, history: History) -> list[PastErrors]:
        """Of each baseline."""
        baselines = self.baselines(spec, history.edges_s, history.supplied_kw, history.weather)
        return [PastErrors(baseline, history.kw, history.slot_s, spec.shape) for baseline in baselines]


def stand_in_lesson(usual: Profile, shape: Shape, slot_s: int) -> Lesson:
    """For a signal whose history is not at hand. The next run learns a real one from the stored readings."""
    prior = learn_correction(None, shape, slot_s)
    return Lesson(History.empty(0, slot_s), usual, prior, prior)


def learn_lesson(spec: SignalSpec, history: History) -> Lesson:
    """The history must hold a reading."""
    clear, prior = None, learn_correction(None, spec.shape, history.slot_s)
    if spec.shape == "solar":
        usual, clear = usual_solar(history, spec.most_kw, spec.sky)
    else:
        usual = usual_load(history, spec.zone) if spec.shape == "load" else usual_flat(history)
    lesson = Lesson(
        *(history, usual, prior, prior, clear, learn_curve(history, spec.shape == "solar")),
        stops_above=_stops_above(history),
        setting=spec.setting,
        conversion=spec.conversion,
    )
    own, *supplied = lesson.past_errors(spec, history)
    if history.known_hours >= FEWEST_OWN_HOURS or spec.shape == "flat":
        lesson = replace(lesson, own=learn_correction(own, spec.shape, history.slot_s))
    if not supplied:
        return lesson
    if lesson.curve is None:  # a forecast of the weather knows of no plans
        lesson = replace(lesson, ordinary=_ordinary(lesson.anchor_kw(own.baseline.kw), supplied[0]))
        supplied = lesson.past_errors(spec, history)[1:]
    return replace(lesson, supplied=learn_correction(supplied[0], spec.shape, history.slot_s))


def _ordinary(usual_kw: Floats | float, supplied: PastErrors) -> float:
    departures = np.nan_to_num((supplied.baseline.kw - usual_kw) / supplied.baseline.scale_kw)
    variance = float((supplied.weights * departures**2).sum()) / max(float(supplied.weights.sum()), 1e-9)
    return max(EVENT_DEVIATIONS * float(np.sqrt(variance)), 1e-6)


def _stops_above(history: History) -> float:
    """A 0 for a calm is often wrong, while a 0 in good wind is a planned stop."""
    stopped, least_kw = (history.supplied_kw == 0) & np.isfinite(history.kw), STOP_SHARE * np.nanmean(history.kw)
    if not stopped.any() or history.kw[stopped].mean() <= least_kw:
        return -1.0
    return CALM_MARGIN * float(or_zero(history.weather[stopped & (history.kw > least_kw)]).max(initial=0.0))


def supplied_columns(spec: SignalSpec, supplied: Series) -> tuple[Floats, Floats]:
    """The forecast's power and its weather."""
    return supplied.get(spec.point, np.nan), supplied.get(spec.weather_point, np.nan)
