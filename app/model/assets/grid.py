"""The tie to a grid (the point of common coupling), and what it costs."""

from collections.abc import Mapping
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pydantic import Field

from app.model.base import Conflicts, Gas, Id, NonNegative, Number, Part, Positive
from app.model.points import GRID, GridPoints
from app.model.series import Floats, Series
from app.model.tariffs.demand_charges import DemandCharge, TariffDemandCharge
from app.model.tariffs.tariff import Tariff

FIRST_CHARGE = "demand"
_NO_TARIFF = Tariff()


class Direction(NamedTuple):
    """Import or export."""

    name: str
    price_point: str
    is_priced: bool
    """Whether the site's file has a price for wherever no series gives one."""
    max_kw: float | None


class Grid(Part):
    bus: Id | None = None
    voltage_pu: Positive = 1
    max_import_kw: NonNegative | None = None
    max_export_kw: NonNegative | None = None
    import_price: Number | None = None
    """Per kWh, wherever neither a series nor a period of the tariff gives one."""
    export_price: Number | None = None
    demand_charge: DemandCharge | None = None
    tariff: Tariff = _NO_TARIFF
    emissions_kg_per_kwh: dict[Gas, NonNegative] = Field(default_factory=dict)

    @property
    def id(self) -> str:
        return GRID.asset_id

    @property
    def points(self) -> GridPoints:
        return GRID

    @cached_property
    def directions(self) -> tuple[Direction, Direction]:
        priced = [any(price is not None for price in (*by_period, own)) for _, by_period, own in self._filed_prices]
        return (
            Direction("import", GRID.import_price, priced[0], self.max_import_kw),
            Direction("export", GRID.export_price, priced[1], self.max_export_kw),
        )

    @cached_property
    def demand_charges(self) -> Mapping[str, TariffDemandCharge]:
        """`demand_charge` and then the tariff's, each by its line on the bill."""
        found = {}
        if self.demand_charge:
            found[FIRST_CHARGE] = TariffDemandCharge.model_construct(**dict(self.demand_charge))
        for charge in self.tariff.demand_charges:
            label = name = charge.name or " ".join((*charge.during, FIRST_CHARGE))
            number = 1
            while label in found:
                label = f"{name} {(number := number + 1)}"
            found[label] = charge
        return found

    def stated_prices(self, series: Series, zone: tzinfo) -> dict[str, Floats]:
        """By point, without the adder: the series' price, or else the period's, or else the grid's own, or NaN."""
        shares = self.tariff.period_shares(series.edges_s, zone) if self.tariff.periods and len(series) else None
        prices = {}
        for point, by_period, own in self._filed_prices:
            given = series.get(point, np.nan)
            filed = shares.mean(by_period, own) if shares else np.nan if own is None else own
            prices[point] = np.where(np.isnan(given), filed, given)
        return prices

    def paid_prices(self, series: Series, zone: tzinfo) -> dict[str, Floats]:
        """The same with 0 for what is not known, and with the adder. Take a series through this only once."""
        stated = self.stated_prices(series, zone)
        prices = {point: np.where(np.isnan(price), 0.0, price) for point, price in stated.items()}
        return prices | {GRID.import_price: prices[GRID.import_price] + self.tariff.import_adder_per_kwh}

    @cached_property
    def period_prices(self) -> dict[str, list[float]]:
        """By point: what is paid in each period where no series gives a price, and last in the hours of none."""
        adders = {GRID.import_price: self.tariff.import_adder_per_kwh, GRID.export_price: 0.0}
        return {
            point: [((own or 0.0) if price is None else price) + adders[point] for price in (*by_period, None)]
            for point, by_period, own in self._filed_prices
        }

    @cached_property
    def _filed_prices(self) -> list[tuple[str, list[float | None], float | None]]:
        """By point: each period's price, and the grid's own. Under priced periods, export with none earns nothing."""
        periods = self.tariff.periods
        is_priced = any(period.import_price is not None or period.export_price is not None for period in periods)
        export_price = 0.0 if self.export_price is None and is_priced else self.export_price
        return [
            (GRID.import_price, [period.import_price for period in periods], self.import_price),
            (GRID.export_price, [period.export_price for period in periods], export_price),
        ]

    def conflicts(self) -> Conflicts:
        if self.import_price is None and self.tariff.periods and (hour := self.tariff.unpriced_hour()):
            yield (
                ("tariff", "periods"),
                f"no import_price covers {hour}; end the list with a period for all other hours",
            )
