"""The plausible range of each input. A value outside it is refused."""

from dataclasses import dataclass

import numpy as np

from app.formats.values.numbers import FLAG_WORDS, REMOTE_WORDS
from app.model.assets.asset import Asset
from app.model.assets.demand import Load
from app.model.assets.units import Battery
from app.model.points import FLAGS, LIMITS, PRICES, TOTALS, Point, asset_of, quantity_of
from app.model.series import Flags, Floats
from app.model.site import Site

OVER_RATING = 1.5
"""Short overloads, cold bright days and a nameplate that is a little off all stay below this."""
STANDSTILL_SHARE = 0.05
"""What a stopped turbine, inverter or engine may draw, as a share of its rating."""
UNRATED_LOAD_FACTOR = 20
"""A site that must shed is legal, so a load with no rating may ask for many times what the site can supply."""
METER_ERROR_SHARE = 0.02
"""How far a meter may be off, as a share of its rating or of what it reads."""
LEAST_SLACK_KW = 0.1
LARGEST_KW = 1e7
LARGE_ASSET_KW = 5e4
NO_LIMIT_KW = 1e9
"""A larger limit, such as a register's 3.4e38, is read as this, lest it swamp its neighbours in a sum."""
LARGEST_TOTAL_KWH = 1e15
LARGEST_PRICE = 1e6


@dataclass(frozen=True)
class ValidRange:
    point: Point
    low: float
    high: float
    basis: str = ""
    """The rating that the bounds come from, for the message."""
    is_flag: bool = False
    slack: float = 0.0
    """How far below 0 a meter's error may take a point that cannot be negative."""

    @property
    def words(self) -> dict[str, float]:
        """Those that stand for a value, in lower case."""
        return REMOTE_WORDS if self.point.quantity == "remote" else FLAG_WORDS if self.is_flag else {}

    def settled(self, values: Floats, gross: Floats | float = 0.0) -> Floats:
        """With 0 for what is slightly below it. `gross` is the sum of the sizes of a sum's parts, whose errors add."""
        if self.slack:
            slack = np.maximum(self.slack, METER_ERROR_SHARE * gross)
            values = np.where((values < 0) & (values >= -slack) & np.isfinite(values), 0.0, values)
        if self.point.quantity in LIMITS:
            values = np.where(np.isfinite(values), np.minimum(values, NO_LIMIT_KW), values)
        return values

    def holds(self, value: float) -> bool:
        return value in (0, 1) if self.is_flag else self.low <= value <= self.high

    def refuses(self, values: Floats) -> Flags:
        """NaN is no value, and is not refused here."""
        beyond: Flags = (values < self.low) | (values > self.high)
        return beyond | ((values > 0) & (values < 1)) if self.is_flag else beyond


_FIXED = {
    "soc": (-0.02, 1.05, "for a charge, which is a fraction of 1"),
    "irradiance_w_m2": (-50.0, 2000.0, "for sunlight"),
    "temperature_c": (-90.0, 110.0, "for air or a solar cell"),
    "wind_speed_m_s": (0.0, 90.0, "for wind"),
    "voltage_v": (0.0, 1e5, "for a battery"),
    "run_hours": (0.0, 1e6, "for an hour meter"),
    "tap": (0.5, 1.5, "for a tap, which is a ratio near 1"),
    **dict.fromkeys(PRICES, (-LARGEST_PRICE, LARGEST_PRICE, "for a price per kWh")),
    **dict.fromkeys(LIMITS, (0.0, NO_LIMIT_KW, "for a limit")),
    **dict.fromkeys(TOTALS, (0.0, LARGEST_TOTAL_KWH, "for a meter's running total")),
}
_SLACK = {"wind_speed_m_s": 0.5, "voltage_v": 1.0, "frequency_hz": 0.1, **dict.fromkeys(LIMITS | TOTALS, 0.5)}


def ranges(site: Site) -> dict[str, ValidRange]:
    """The range of each point that is forecast or measured."""
    own_kw = sum(asset.rating_kw for asset in (*site.units, *site.renewables))
    tie_kw = 0.0 if site.grid is None else site.grid.max_import_kw
    supply_kw = LARGEST_KW if tie_kw is None or not own_kw + tie_kw else own_kw + tie_kw
    power = _power_ranges(site, supply_kw)
    load_slack_kw = {load.id: _load_slack_kw(load, own_kw, supply_kw) for load in site.loads}
    found = {}
    for name, point in site.points().items():
        if not point.roles & {"forecast", "measured"}:
            continue
        slack = _SLACK.get(point.quantity) or load_slack_kw.get(point.asset_id, 0.0) * (point.unit == "kW")
        if point.quantity in FLAGS:
            found[name] = ValidRange(point, 0, 1, is_flag=True)
        elif point.quantity == "frequency_hz":
            basis = f"on a {site.frequency_hz:g} Hz site"
            found[name] = ValidRange(point, 0, 1.5 * site.frequency_hz, basis, slack=slack)
        elif point.quantity in _FIXED:
            found[name] = ValidRange(point, *_FIXED[point.quantity], slack=slack)
        else:
            low, high, basis = power[point.asset_id]
            if point.quantity == "kvar":
                stated = [
                    abs(kvar or 0) for u in site.units if u.id == point.asset_id for kvar in (u.min_kvar, u.max_kvar)
                ]
                high = 2 * max([high, -low, *stated])
                low = -high
            found[name] = ValidRange(point, low, high, basis, slack=slack)
    return found


def range_without_site(name: str) -> ValidRange:
    """For a point whose asset's kind and rating are not known."""
    point = Point(asset_of(name), quantity := quantity_of(name), frozenset(), draws=False)
    if quantity in FLAGS:
        return ValidRange(point, 0, 1, is_flag=True)
    if quantity in _FIXED:
        return ValidRange(point, *_FIXED[quantity], slack=_SLACK.get(quantity, 0.0))
    low = -LARGE_ASSET_KW if quantity in ("kw", "kvar") else 0.0
    return ValidRange(point, low, LARGE_ASSET_KW, "for one asset of a microgrid", slack=0.5 * (not low))


def _power_ranges(site: Site, supply_kw: float) -> dict[str, tuple[float, float, str]]:
    found = {asset.id: _rated_range(asset) for asset in (*site.units, *site.renewables, *site.controllable_loads)}
    found |= {load.id: _load_range(load, supply_kw) for load in site.loads}
    for inverter in site.inverters:
        most_kw = OVER_RATING * inverter.rated_kw
        found[inverter.id] = (-most_kw, most_kw, f"for a rating of {inverter.rated_kw:g} kW")
    if site.grid:
        # The limits are contractual, not physical, and a reading that breaches them must be recorded.
        most_kw = min(LARGEST_KW, 5 * max(supply_kw, site.grid.max_export_kw or 0))
        found[site.grid.id] = (-most_kw, most_kw, "for this site's tie to the grid")
    for inverter in site.inverters:
        most_kw = OVER_RATING * inverter.rated_kw
        found[inverter.id] = (-most_kw, most_kw, f"for a rating of {inverter.rated_kw:g} kW")
    for converter in site.network.converters if site.network else ():
        most_kw = OVER_RATING * converter.rated_kva
        found[converter.id] = (-most_kw, most_kw, f"for a rating of {converter.rated_kva:g} kVA")
    return found


def _rated_range(asset: Asset) -> tuple[float, float, str]:
    rating_kw = asset.rating_kw
    standstill_kw = max(STANDSTILL_SHARE * rating_kw, min(0.5, rating_kw / 2))
    low_kw = -OVER_RATING * rating_kw if isinstance(asset, Battery) else -standstill_kw
    return low_kw, OVER_RATING * rating_kw, f"for a rating of {rating_kw:g} kW"


def _load_slack_kw(load: Load, own_kw: float, supply_kw: float) -> float:
    """A load with no rating may be a small part of its site, so little is allowed, lest a reversed meter pass."""
    if load.max_kw:
        return max(LEAST_SLACK_KW, METER_ERROR_SHARE * load.max_kw)
    return max(LEAST_SLACK_KW, min(0.5, METER_ERROR_SHARE * supply_kw), own_kw / 1000)


def _load_range(load: Load, supply_kw: float) -> tuple[float, float, str]:
    if load.max_kw:
        return 0.0, OVER_RATING * load.max_kw, f"for a load with max_kw {load.max_kw:g}"
    most_kw = min(LARGEST_KW, UNRATED_LOAD_FACTOR * max(supply_kw, sum(part.kw for part in load.spread)))
    scale = "a microgrid" if most_kw == LARGEST_KW else f"a site that can supply {supply_kw:g} kW"
    return 0.0, most_kw, f"for {scale}, unless the load's max_kw says otherwise"
