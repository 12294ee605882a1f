"""From the series that a user has to the powers that a plan or a plant works with."""

import numpy as np

from app.model.assets.demand import Elasticity, Load
from app.model.points import GRID
from app.model.series import Floats, Series
from app.model.site import Site
from app.physics.weather import available_kw, weather_of


def complete_inputs(site: Site, series: Series) -> Series:
    """Each renewable's `available_kw` from its weather, wherever it is not given. What cannot be known stays so."""
    derived = {}
    for source in site.renewables:
        if (from_weather := available_kw(source, weather_of(source, series.values))) is not None:
            given = series.get(source.points.available_kw, np.nan)
            derived[source.points.available_kw] = np.where(np.isnan(given), from_weather, given)
    return series.with_values(derived) if derived else series


def respond_to_price(site: Site, series: Series) -> Series:
    """Each elastic load's demand at the step's price. The demand given is that at the reference price."""
    responded: dict[str, Floats] = {}
    for load in site.loads:
        if load.elasticity is not None:
            factor = _demand_factor(load.elasticity, _price_seen(site, load, series))
            points = (load.points.demand_kw, load.points.demand_p10_kw, load.points.demand_p90_kw)
            responded |= {point: series[point] * factor for point in points if point in series}
    return series.with_values(responded) if responded else series


def _price_seen(site: Site, load: Load, series: Series) -> Floats:
    """The load's own price, else the import price; NaN where there is neither."""
    price, import_price = series.get(load.points.price, np.nan), series.get(GRID.import_price, np.nan)
    if grid := site.grid:
        import_price = grid.stated_prices(series, site.zone)[GRID.import_price] + grid.tariff.import_adder_per_kwh
    return np.where(np.isnan(price), import_price, price)


def _demand_factor(elasticity: Elasticity, price: Floats) -> Floats:
    change = elasticity.coefficient * np.nan_to_num(price / elasticity.reference_price - 1)
    return 1 + np.clip(change, -elasticity.max_share, elasticity.max_share)
