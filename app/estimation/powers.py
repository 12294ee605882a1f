"""What the loads wanted and the renewables could have given, which shedding and curtailment hide from the meters."""

from collections.abc import Container

import numpy as np

from app.estimation.state import PlantState
from app.model.assets.demand import Load
from app.model.assets.renewables import Renewable
from app.model.points import GRID, SITE
from app.model.series import Readings, Samples
from app.model.setpoints import Setpoints
from app.model.site import Site
from app.physics.weather import WEATHER_QUANTITIES, available_kw

# Output this close to `limit_kw`, as a share of the rating, counts as curtailed.
AT_LIMIT_SHARE = 0.01


def uncontrolled_powers(
    site: Site, state: PlantState, new: Readings, previous: Setpoints | None, known: Container[str]
) -> Readings:
    """New samples of each `demand_kw` and `available_kw`. `known` has those of which there are earlier ones."""
    told = previous.values if previous else {}
    live = _is_live(site, state, new)
    found = {load.points.demand_kw: _demand_kw(load, new, told, known, live) for load in site.loads}
    found |= {source.points.available_kw: _available_kw(source, state, new, told) for source in site.renewables}
    return {point: samples for point, samples in found.items() if samples}


def _is_live(site: Site, state: PlantState, new: Readings) -> bool:
    """Whether the bus has power, so that a load which draws nothing wants nothing."""
    flags, known = new.get(GRID.connected), state.latest.get(GRID.connected)
    if site.grid and (flags.values[-1] if flags else known.value if known else 1) > 0.5:
        return True
    if frequency := new.get(SITE.frequency_hz):
        return bool(frequency.values[-1] > 0)
    return any(kw.values[-1] > 0.02 * unit.rating_kw for unit in site.units if (kw := new.get(unit.points.kw)))


def _demand_kw(load: Load, new: Readings, told: dict[str, float], known: Container[str], live: bool) -> Samples | None:
    """As measured; or else what it draws, but not while it is shed or dark, unless nothing better is known."""
    points = load.points
    if points.demand_kw in new or not (drawn := new.get(points.kw)):
        return new.get(points.demand_kw)
    if not told.get(points.shed_kw) and (live or drawn.values[-1] > 0):
        return Samples(drawn.times_s, drawn.values - told.get(points.shifted_kw, 0.0))
    return None if points.demand_kw in known else drawn


def _available_kw(source: Renewable, state: PlantState, new: Readings, told: dict[str, float]) -> Samples | None:
    """As measured; or from the weather; or else its output, but not while it is curtailed."""
    if measured := new.get(source.points.available_kw):
        return measured
    weather = {name: samples for name in WEATHER_QUANTITIES if (samples := new.get(source.points.named(name)))}
    if driver := weather.get("wind_speed_m_s") or weather.get("irradiance_w_m2"):
        at_times = {name: np.interp(driver.times_s, *samples) for name, samples in weather.items()}
        if "temperature_c" not in at_times and (known := state.latest.get(source.points.temperature_c)):
            at_times["temperature_c"] = np.full(len(driver.times_s), known.value)
        if (kw := available_kw(source, at_times)) is not None:
            return Samples(driver.times_s, kw)
    if not (output := new.get(source.points.kw)):
        return None
    limit_kw = told.get(source.points.limit_kw, source.rated_kw)
    free = (output.values < limit_kw - AT_LIMIT_SHARE * source.rated_kw) | (limit_kw >= source.rated_kw)
    return Samples(output.times_s[free], output.values[free]) if free.any() else None
