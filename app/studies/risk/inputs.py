"""The uncertain inputs of a risk study: one for each point and span of time in which its forecast is not zero."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from math import ceil
from typing import NamedTuple

import numpy as np

from app.model.errors import Fault, InputError
from app.model.points import GRID, PRICES, quantity_of
from app.model.series import Floats, Series
from app.model.settings import Distribution
from app.model.site import Site
from app.physics.inputs import complete_inputs
from app.physics.scatter import available_in_weather_kw
from app.physics.weather import WEATHER_QUANTITIES, weather_of
from app.studies.options import option_fault
from app.studies.risk.options import RiskOptions

BOTH_PRICES = GRID.named("price")
DEFAULT_SCATTER = Distribution(std_share=0.05)
_GRID_PRICES = (GRID.import_price, GRID.export_price)


class UncertainInput(NamedTuple):
    name: str
    steps: slice
    scatter: Distribution


@dataclass(frozen=True)
class UncertainDay:
    site: Site
    forecast: Series
    inputs: tuple[UncertainInput, ...]

    def outcome(self, factors: Floats) -> Series:
        """The series with each input at a multiple of its forecast. Only prices and temperatures go below zero."""
        changed: dict[str, Floats] = {}
        for index in np.flatnonzero(factors != 1):
            name, steps, _ = self.inputs[index]
            for point in _points(name, self.forecast):
                signed = quantity_of(point) in (*PRICES, "temperature_c")
                column = changed.setdefault(point, self.forecast[point].copy())
                column[steps] *= factors[index] if signed else max(factors[index], 0)
        for source in self.site.renewables:
            if weather := weather_of(source, changed):
                point = source.points.available_kw
                moved_kw = np.nan_to_num(available_in_weather_kw(source, self.forecast, weather) - self.forecast[point])
                changed[point] = np.maximum(changed.get(point, self.forecast[point]) + moved_kw, 0)
        return self.forecast.with_values(changed)


def uncertain_day(site: Site, series: Series, options: RiskOptions) -> UncertainDay:
    forecast = _with_constant_prices(site, complete_inputs(site, series))
    if faults := list(_unusable_points(site, forecast, options)):
        raise InputError(faults)
    hold_minutes = options.hold_minutes or (60 if options.std is None else forecast.step_minutes)
    stride = min(ceil(hold_minutes / forecast.step_minutes), len(forecast))
    spans = [slice(first, first + stride) for first in range(0, len(forecast), stride)]
    inputs = tuple(
        UncertainInput(name, steps, scatter)
        for name, scatter in _scatters(site, forecast, options).items()
        for steps in spans
        if any(np.nan_to_num(forecast[point][steps]).any() for point in _points(name, forecast))
    )
    if not inputs:
        raise InputError([option_fault("nothing is uncertain: every deviation, or its forecast, is zero", "std")])
    return UncertainDay(site, forecast, inputs)


def _points(name: str, forecast: Series) -> Sequence[str]:
    return [point for point in (_GRID_PRICES if name == BOTH_PRICES else (name,)) if point in forecast]


def _with_constant_prices(site: Site, series: Series) -> Series:
    if site.grid is None:
        return series
    prices = site.grid.stated_prices(series, site.zone)
    return series.with_values(
        {way.price_point: prices[way.price_point] for way in site.grid.directions if way.is_priced}
    )


def _main_points(site: Site) -> list[str]:
    demands = [load.points.demand_kw for load in site.loads]
    return [*demands, *(source.points.available_kw for source in site.renewables), BOTH_PRICES]


def _scatters(site: Site, forecast: Series, options: RiskOptions) -> dict[str, Distribution]:
    if options.std is None:
        stated = {point: scatter for point, scatter in site.uncertainty.inputs.items() if point in forecast}
        return stated or dict.fromkeys(_main_points(site), DEFAULT_SCATTER)
    return {
        point: Distribution(distribution=options.distributions.get(point, "normal"), std_share=share)
        for point, share in options.std.items()
        if share > 0
    }


def _unusable_points(site: Site, forecast: Series, options: RiskOptions) -> Iterator[Fault]:
    weather = [source.points.named(quantity) for source in site.renewables for quantity in WEATHER_QUANTITIES]
    usable = [name for name in (*_main_points(site), *_GRID_PRICES, *weather) if _points(name, forecast)]
    for name in options.std or {}:
        if name not in usable:
            nearest = "".join(f"; the nearest is {near!r}" for near in get_close_matches(name, usable, 1))
            yield option_fault(f"the series has no demand, output, weather or price of that name{nearest}", "std", name)
