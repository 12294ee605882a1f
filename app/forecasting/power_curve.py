"""A renewable's real curve from the weather that is forecast to the power that it then has."""

from dataclasses import dataclass

import numpy as np

from app.forecasting.history import History, or_zero
from app.model.series import Floats, Ints
from app.model.times import DAY_S, HOUR_S

KNOTS = 9
FEWEST_HOURS = 24.0
# The file's curve weighs as much as this many hours of readings at each knot, and straightness as much as the second.
PRIOR_HOURS, STRAIGHT_HOURS = 1.0, 10.0
_HOURS_OF_DAY = np.arange(0.0, 25.0, 2.0)


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """What is added to the power by the site file's curve, or to 0 where the file has none."""

    knots: Floats
    added_kw: Floats
    by_hour: Floats
    """For solar, the further kW for each unit of irradiance at each time of day: the panels' bearing, and shade."""
    on_nominal: bool
    """Whether it was learned beside a power, from the file's curve or supplied. It holds only for the same case."""

    def kw(self, nominal_kw: Floats, weather: Floats, edges_s: Ints) -> Floats:
        added_kw = np.interp(weather, self.knots, self.added_kw)
        added_kw += weather * np.interp(_hour_of_day(edges_s), _HOURS_OF_DAY, self.by_hour)
        holds = ~np.isnan(weather) & (np.isnan(nominal_kw) != self.on_nominal)
        return np.maximum(np.where(holds, or_zero(nominal_kw) + added_kw, nominal_kw), 0.0)


def learn_curve(history: History, solar: bool) -> PowerCurve | None:
    """By penalised least squares on straight pieces. None while there is too little to learn from."""
    known = np.isfinite(history.kw + history.weather)
    has_nominal = np.isfinite(history.supplied_kw)
    on_nominal = bool(has_nominal[known][-1:].any())
    known &= has_nominal == on_nominal
    hours, weather = history.slot_s / HOUR_S, history.weather[known]
    if known.sum() * hours < FEWEST_HOURS or (top := float(np.quantile(weather, 0.99))) <= 0:
        return None
    knots = np.linspace(0.0, top, KNOTS)
    by_weather = _hats(weather, knots)
    by_weather[:, 0] *= not solar  # the dark gives nothing
    by_hour = _hats(_hour_of_day(history.edges_s)[known], _HOURS_OF_DAY) * (solar * weather / top)[:, None]
    design = np.hstack((by_weather, by_hour))
    bends = np.diff(np.eye(KNOTS, design.shape[1]), 2, axis=0)
    # Not `@`: on arrays this long BLAS starts threads, which take a hundred times longer when the cores are busy.
    normal = hours * np.einsum("si,sj->ij", design, design)
    normal += PRIOR_HOURS * np.eye(design.shape[1]) + STRAIGHT_HOURS * bends.T @ bends
    missed_kw = (history.kw - or_zero(history.supplied_kw))[known]
    fitted = np.linalg.solve(normal, hours * np.einsum("si,s->i", design, missed_kw)).astype(np.float64)
    fitted[0] *= not solar
    return PowerCurve(knots, fitted[:KNOTS], fitted[KNOTS:] / top, on_nominal)


def _hats(values: Floats, knots: Floats) -> Floats:
    return np.asarray(np.maximum(1 - np.abs(np.clip(values, 0, knots[-1])[:, None] - knots) / knots[1], 0.0))


def _hour_of_day(edges_s: Ints) -> Floats:
    return np.asarray((edges_s[:-1] + edges_s[1:]) / 2 % DAY_S / HOUR_S)
