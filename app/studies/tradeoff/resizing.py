"""A site and its series with batteries or arrays of other sizes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from app.model.assets.units import Battery
from app.model.base import Part
from app.model.points import asset_of, quantity_of, unit_of
from app.model.series import Series
from app.model.site import Site
from app.model.tags import each_tag

Scaled = TypeVar("Scaled", bound=Part)

_BATTERY_POWERS = ("max_charge_kw", "max_discharge_kw")
_REACTIVE = ("min_kvar", "max_kvar")


@dataclass(frozen=True)
class Resizing:
    scales: Mapping[str, float]
    """By id, each battery's or renewable's new size over its present one. At 0 it is gone."""

    def site(self, site: Site) -> Site:
        """What is gone takes its tags with it. Its bus stays, and an inverter that others share."""
        gone = self._gone(site)
        batteries = (_battery(own, self.scales.get(own.id, 1)) for own in site.batteries if own.id not in gone)
        renewables = tuple(
            _scaled(own, self.scales.get(own.id, 1), "rated_kw", *_REACTIVE)
            for own in site.renewables
            if own.id not in gone
        )
        inverters = tuple(
            inverter.model_copy(update={"assets": tuple(name for name in inverter.assets if name not in gone)})
            for inverter in site.inverters
            if inverter.id not in gone
        )
        tags = {name: tuple(t for t in each_tag(to) if asset_of(t.point) not in gone) for name, to in site.tags.items()}
        uncertain = {point: each for point, each in site.uncertainty.inputs.items() if asset_of(point) not in gone}
        changes = {
            "batteries": tuple(batteries),
            "renewables": renewables,
            "inverters": inverters,
            "tags": {name: fed for name, fed in tags.items() if fed},
            "uncertainty": site.uncertainty.model_copy(update={"inputs": uncertain}),
            "operating_point": {point: x for point, x in site.operating_point.items() if asset_of(point) not in gone},
            "weather": site.weather if any(source.driven_by for source in renewables) else None,
        }
        return site.model_copy(update=changes)

    def series(self, site: Site, series: Series) -> Series:
        """Powers, their quantiles and their limits go with the size, and the weather does not. `site` is as it was."""
        gone = self._gone(site)
        values = {point: column for point, column in series.values.items() if asset_of(point) not in gone}
        for point in values:
            if asset_of(point) in self.scales and unit_of(quantity_of(point)) == "kW":
                values[point] = values[point] * self.scales[asset_of(point)]
        return Series(series.edges_s, values)

    def _gone(self, site: Site) -> set[str]:
        gone = {name for name, scale in self.scales.items() if not scale}
        return gone | {inverter.id for inverter in site.inverters if gone.issuperset(inverter.assets)}


def _scaled(part: Scaled, scale: float, *fields: str) -> Scaled:
    values = {field: value * scale for field in fields if (value := getattr(part, field)) is not None}
    return part.model_copy(update=values)


def _battery(battery: Battery, scale: float) -> Battery:
    """So many more of the same cells and converters."""
    wear, droop = battery.wear, battery.droop
    parts = {
        "limits_by_soc": tuple(_scaled(row, scale, *_BATTERY_POWERS) for row in battery.limits_by_soc),
        "wear": wear and _scaled(wear, scale, "replacement_cost"),
        "droop": droop and _scaled(_scaled(droop, scale, "kw", "kvar"), 1 / scale, "hz_per_kw", "pu_per_kvar"),
    }
    return _scaled(battery, scale, "capacity_kwh", "min_kw", *_BATTERY_POWERS, *_REACTIVE).model_copy(update=parts)
