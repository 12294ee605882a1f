"""The demand, weather, prices and faults that a plant meets, and what is known of them beforehand."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.formats.series.excerpts import Excerpt, load_excerpt
from app.model.errors import Fault, InputError
from app.model.points import FLAGS, GRID, LIMITS, PRICES, SITE, quantity_of
from app.model.series import Floats, Ints, Series
from app.model.site import Site
from app.model.times import HOUR_S, step_span
from app.physics.inputs import complete_inputs, respond_to_price


@dataclass(frozen=True)
class Scenario:
    actual: Series
    """As in the file, for the time that is simulated."""
    conditions: Series
    """The same on control steps, with all that the plant needs filled in. Its prices are all-in, and are never sent."""
    known_ahead: tuple[Series, ...] = ()
    """Forecasts and prices: what the service is told of the future."""
    history: Series | None = None
    """Demand and weather before the first step."""
    warnings: tuple[str, ...] = ()


def load_scenario(
    site: Site, actual: Path, forecast: Path | None = None, start: str | None = None, hours: float | None = None
) -> Scenario:
    loaded = load_excerpt(site, [actual], start=start, hours=hours, forecast=forecast)
    return replace(scenario_from(site, loaded.series, str(actual), str(forecast)), warnings=loaded.warnings)


def scenario_from(site: Site, series: Series, name: str, forecast_name: str) -> Scenario:
    """A series that is no `Excerpt` has nothing before it and no forecast. The names are for errors."""
    part = series if isinstance(series, Excerpt) else Excerpt(series.edges_s, series.values, series)
    simulated = _between(site, part.whole, Series(part.edges_s, part.values), part.asked_hours)
    conditions, forecast = conditions_of(site, simulated, name), part.forecast
    if forecast is not None and (forecast.end_s <= conditions.start_s or forecast.start_s >= conditions.end_s):
        raise InputError.at(forecast_name, "covers none of the time that is simulated")
    known = known_ahead(site, part.whole, forecast)
    return Scenario(simulated, conditions, known, _history(site, part.whole, conditions.start_s))


def _between(site: Site, whole: Series, window: Series, hours: float | None) -> Series:
    """The window as it is, or on control steps where it starts or ends inside one of the file's rows."""
    end_s = window.end_s if hours is None else min(window.end_s, window.start_s + round(hours * HOUR_S))
    if np.isin([window.start_s, end_s], whole.edges_s).all():
        return window
    edges_s = control_edges(site, window.start_s, end_s)
    return whole.resample(edges_s) if len(edges_s) > 1 else Series(np.array([window.start_s] * 2), {})


def known_ahead(site: Site, actual: Series, forecast: Series | None) -> tuple[Series, ...]:
    """The forecast, and the prices that it lacks. Nothing else of the actual series, and so none of its faults."""
    points = {name for name, point in site.points().items() if "forecast" in point.roles} - {SITE.link_up}
    told = {point: column for point, column in forecast.values.items() if point in points} if forecast else {}
    prices = {p: column for p, column in actual.values.items() if quantity_of(p) in PRICES and p not in told}
    parts = [Series(actual.edges_s, prices), *([Series(forecast.edges_s, told)] if forecast else [])]
    return tuple(part for part in parts if part.values)


def conditions_of(site: Site, actual: Series, name: str) -> Series:
    """The actual series on control steps, with weather turned into power and every status and price present."""
    edges_s = control_edges(site, actual.start_s, actual.end_s)
    if len(edges_s) < 2:
        raise InputError.at(name, f"holds no whole control step of {site.control.step_minutes} minutes")
    given = _with_filed_limits(site, _exogenous(site, actual)).resample(edges_s)
    needed = [load.points.demand_kw for load in site.loads] + [own.points.available_kw for own in site.renewables]
    if faults := [Fault(name, f"has no column for {point}") for point in needed if point not in given]:
        raise InputError(faults)
    usual = dict.fromkeys([SITE.link_up, *(unit.points.available for unit in site.units)], 1.0)
    if site.grid:
        usual[GRID.connected] = 1.0
        given = given.with_values(site.grid.paid_prices(given, site.zone))
    return given.with_values({point: given.get(point, value) for point, value in usual.items()})


def true_conditions(site: Site, true_site: Site, scenario: Scenario) -> Series:
    """What the true assets make of the weather and prices. The limits that the plant declares stay the site file's."""
    if true_site == site:
        return scenario.conditions
    return conditions_of(true_site, _with_filed_limits(site, scenario.actual), "the actual series")


def _with_filed_limits(site: Site, series: Series) -> Series:
    """Where a limit point is not known the site file's limit holds, if it has one, and a unit takes orders."""
    filed: dict[str, float | None] = {unit.points.remote: 1.0 for unit in site.units}
    for part in site.emitters:
        filed |= {part.points.named(name): getattr(part, name, None) for name in LIMITS}
    known = {point: value for point, value in filed.items() if point in series and value is not None}
    return series.with_values({point: np.nan_to_num(series[point], nan=value) for point, value in known.items()})


def control_edges(site: Site, start_s: int, end_s: int) -> Ints:
    first_s = step_span(start_s - 1, site.zone, site.control.step_minutes)[1]
    return np.arange(first_s, end_s + 1, site.control.step_minutes * 60, dtype=np.int64)


def _exogenous(site: Site, actual: Series) -> Series:
    """Only the external inputs. A file's records of what some other controller did are dropped."""
    points = site.points()
    inputs = {point: column for point, column in actual.values.items() if "forecast" in points[point].roles}
    series = respond_to_price(site, complete_inputs(site, Series(actual.edges_s, inputs)))
    ratings = {source.points.available_kw: source.rated_kw for source in site.renewables}
    return series.with_values({p: np.clip(series[p], 0, rated_kw) for p, rated_kw in ratings.items() if p in series})


def _history(site: Site, actual: Series, start_s: int) -> Series | None:
    edges_s = control_edges(site, actual.start_s, start_s)
    if len(edges_s) < 2:
        return None
    return metered(site, _exogenous(site, actual).resample(edges_s))


def metered(site: Site, conditions: Series) -> Series:
    """The demand and weather that a plant's meters would have recorded."""
    points = site.points()
    columns: dict[str, Floats] = {
        point: column
        for point, column in conditions.values.items()
        if "measured" in points[point].roles and quantity_of(point) not in FLAGS
    }
    return Series(conditions.edges_s, columns)
