"""A microgrid: its assets, wires and settings."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.model.assets.asset import Asset
from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.assets.demand import DumpLoad, Load
from app.model.assets.grid import Grid
from app.model.assets.inverter import Inverter
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Generator, Unit
from app.model.base import Conflicts, Gas, Id, NonNegative, Number, Part, Positive, Text
from app.model.errors import FieldPath, InputError
from app.model.files import Files, ZoneName
from app.model.network import Network
from app.model.points import GRID, SITE, Point, Points, unknown_point
from app.model.settings import Control, Reserve, Uncertainty
from app.model.tags import Tags, each_tag
from app.model.tariffs.demand_charges import TariffDemandCharge

MAX_ASSETS = 500
MAX_TAGS = 10_000
ASSET_FIELDS = ("generators", "batteries", "renewables", "loads", "dump_loads", "deferrable_loads")
RESERVED_IDS = (SITE.asset_id, GRID.asset_id)
FREQUENCY_BAND = 0.004
SCATTERING = (
    "demand_kw",
    "available_kw",
    "irradiance_w_m2",
    "temperature_c",
    "wind_speed_m_s",
    "import_price",
    "export_price",
)


class Site(Part):
    id: Id
    name: Text | None = None
    currency: Text = ""
    timezone: ZoneName = "UTC"
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """Degrees north. With `longitude`, it gives the clear sky for solar forecasts."""
    longitude: float | None = Field(default=None, ge=-180, le=180)
    """Degrees east."""
    weather: Literal["open-meteo"] | None = None
    """Where the service fetches the renewables' weather forecasts. Left out, it fetches none."""
    frequency_hz: Positive = 50
    min_frequency_hz: Positive | None = None
    max_frequency_hz: Positive | None = None
    generators: tuple[Generator, ...] = Field(default=(), max_length=MAX_ASSETS)
    batteries: tuple[Battery, ...] = Field(default=(), max_length=MAX_ASSETS)
    renewables: tuple[Renewable, ...] = Field(default=(), max_length=MAX_ASSETS)
    loads: tuple[Load, ...] = Field(default=(), max_length=MAX_ASSETS)
    dump_loads: tuple[DumpLoad, ...] = Field(default=(), max_length=MAX_ASSETS)
    deferrable_loads: tuple[DeferrableLoad, ...] = Field(default=(), max_length=MAX_ASSETS)
    inverters: tuple[Inverter, ...] = Field(default=(), max_length=MAX_ASSETS)
    grid: Grid | None = None
    reserve: Reserve | None = None
    emission_prices_per_kg: dict[Gas, NonNegative] = Field(default_factory=dict)
    emission_penalty_factor: Literal["max-max"] | None = None
    """Price all emissions by the generators' cost over their emissions, both at full output."""
    emission_caps_kg_per_day: dict[Gas, NonNegative] = Field(default_factory=dict)
    uncertainty: Uncertainty = Uncertainty()
    network: Network | None = None
    operating_point: dict[str, Number] = Field(default_factory=dict)
    """Where units and renewables stand in a single power flow, by point. Plans and control do not read it."""
    tags: dict[Text, Tags] = Field(default_factory=dict, max_length=MAX_TAGS)
    files: Files = Files()
    clock: Literal["wall", "simulated"] = "wall"
    control: Control = Control()

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def frequency_range_hz(self) -> tuple[float, float]:
        return (
            self.min_frequency_hz or self.frequency_hz * (1 - FREQUENCY_BAND),
            self.max_frequency_hz or self.frequency_hz * (1 + FREQUENCY_BAND),
        )

    @cached_property
    def frequency_band_hz(self) -> float:
        """To the nearer limit."""
        low_hz, high_hz = self.frequency_range_hz
        return min(self.frequency_hz - low_hz, high_hz - self.frequency_hz)

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        return (*self.generators, *self.batteries)

    @cached_property
    def emitters(self) -> tuple[Unit | Grid, ...]:
        return (*self.units, self.grid) if self.grid else self.units

    @cached_property
    def meter_followers(self) -> tuple[Battery, ...]:
        """The batteries that keep the tie in a band between dispatches."""
        return tuple(battery for battery in self.batteries if battery.follows_grid_meter and self.grid)

    @cached_property
    def controllable_loads(self) -> tuple[Asset, ...]:
        """What draws the power that it is told to, and has no demand of its own."""
        return (*self.dump_loads, *self.deferrable_loads)

    @cached_property
    def demand_charges(self) -> Mapping[str, TariffDemandCharge]:
        return self.grid.demand_charges if self.grid else {}

    @cached_property
    def covers_largest_unit(self) -> bool:
        return self.reserve is not None and self.reserve.largest_unit

    @property
    def in_shadow(self) -> bool:
        return self.control.mode == "shadow"

    @cached_property
    def assets(self) -> tuple[Asset, ...]:
        """Those that supply power come first."""
        return (*self.units, *self.renewables, *self.loads, *self.controllable_loads)

    def needs(self, from_s: int, to_s: int) -> list[Need]:
        """Those that the file gives its deferrable loads, and that reach into the span."""
        return [need for load in self.deferrable_loads for need in load.needs(self.zone, from_s, to_s)]

    def points(self) -> Mapping[str, Point]:
        """Every point of the site, by name."""
        return self._points

    @cached_property
    def _points(self) -> dict[str, Point]:
        owners: list[Points] = [part.points for part in self.assets]
        owners += [*(inverter.points for inverter in self.inverters), *([GRID] if self.grid else [])]
        if network := self.network:
            owners += [*(part.points for part in network.converters), *(part.points for part in network.transformers)]
        return {name: point for owner in (*owners, SITE) for name, point in owner.described.items()}

    def point_owners(self) -> set[str]:
        """The ids of all that has points: assets, inverters, converters, transformers, `grid` and `site`."""
        return {point.asset_id for point in self.points().values()}

    def document(self) -> dict[str, object]:
        """The site as JSON data, with only the fields that were given."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def shed_costs(self, dearest_import_price: float = 0) -> dict[str, float]:
        """The price of a kWh shed, by load id."""
        prices = [generator.running_cost.per_kwh for generator in self.generators]
        prices += [renewable.cost_per_kwh for renewable in self.renewables]
        # Shedding for one interval must not be the cheaper way to avoid a peak.
        charges = (each for each in self.demand_charges.values() if each.interval_minutes)
        peak_price = sum(each.dearest_per_kw * 60 / (each.interval_minutes or 60) for each in charges)
        default = max(10.0, 20 * max([dearest_import_price, *prices]), 2 * peak_price)
        return {load.id: load.shed_cost_per_kwh or default for load in self.loads}

    def conflicts(self) -> Conflicts:
        if "/" in self.id or self.id in (".", ".."):
            yield ("id",), "is part of the site's address, so it cannot hold a slash or be only dots"
        if (self.latitude is None) != (self.longitude is None):
            yield ("latitude" if self.latitude is None else "longitude",), "a position needs latitude and longitude"
        if self.weather and self.latitude is None and self.longitude is None:
            yield ("weather",), "needs the site's position: give latitude and longitude"
        if self.weather and not any(source.driven_by for source in self.renewables):
            yield ("weather",), "needs a renewable that weather drives: one whose kind is solar or wind"
        low_hz, high_hz = self.frequency_range_hz
        if low_hz >= self.frequency_hz:
            yield ("min_frequency_hz",), f"must be below frequency_hz ({self.frequency_hz:g})"
        if high_hz <= self.frequency_hz:
            yield ("max_frequency_hz",), f"must be above frequency_hz ({self.frequency_hz:g})"
        yield from self._clashing_ids()
        yield from self._misplaced_assets()
        yield from self._unknown_points()
        yield from self._unusable_operating_point()
        yield from self._miswired_inverters()
        yield from self._unreadable_tasks()

    def _located(self) -> Iterator[tuple[FieldPath, Asset]]:
        for field in ASSET_FIELDS:
            for index, asset in enumerate(getattr(self, field)):
                yield (field, index), asset

    def _clashing_ids(self) -> Conflicts:
        named = [(path, asset.id) for path, asset in self._located()]
        named += [(("inverters", index), inverter.id) for index, inverter in enumerate(self.inverters)]
        for field in ("transformers", "converters") if self.network else ():
            named += [(("network", field, i), part.id) for i, part in enumerate(getattr(self.network, field))]
        seen: set[str] = set()
        for path, name in named:
            if name in RESERVED_IDS:
                yield (*path, "id"), f"{name!r} is a reserved id"
            elif name in seen:
                yield (*path, "id"), f"the id {name!r} is used twice"
            seen.add(name)

    def _misplaced_assets(self) -> Conflicts:
        if self.network is None:
            return
        places: list[tuple[FieldPath, str | None]] = [(("grid",), self.grid.bus)] if self.grid else []
        for path, asset in self._located():
            if isinstance(asset, Load) and asset.spread:
                places += [((*path, "spread", index), part.bus) for index, part in enumerate(asset.spread)]
            else:
                places.append((path, asset.bus))
        buses = set(self.network.bus_ids)
        for path, bus in places:
            if bus is None:
                yield (*path, "bus"), "is required on a site with a network"
            elif bus not in buses:
                nearest = "".join(f"; the nearest is {near!r}" for near in get_close_matches(bus, buses, 1))
                yield (*path, "bus"), f"the network has no bus {bus!r}{nearest}"

    def _miswired_inverters(self) -> Conflicts:
        if self.inverters and self.network:
            yield (
                ("inverters",),
                "on a site with a network, give it under network.converters, with its assets on a DC bus",
            )
        assets, wired = {asset.id: asset for asset in self.assets}, dict[str, str]()
        for index, inverter in enumerate(self.inverters):
            for place, name in enumerate(inverter.assets):
                path, asset = ("inverters", index, "assets", place), assets.get(name)
                if asset is None:
                    yield path, unknown_point(name, assets, "asset")
                elif not isinstance(asset, Battery | Renewable):
                    yield path, f"{name} is neither a battery nor a renewable, and only those can share an inverter"
                elif isinstance(asset, Renewable) and not asset.curtailable:
                    yield path, f"{name} must be curtailable, since the inverter clips it"
                elif name in wired:
                    yield path, f"{name} is already behind {wired[name]}"
                wired[name] = inverter.id

    def _unreadable_tasks(self) -> Conflicts:
        for index, load in enumerate(self.deferrable_loads):
            for place, task in enumerate(load.tasks):
                try:
                    task.window_s(self.zone)
                except InputError as error:
                    yield from ((("deferrable_loads", index, "tasks", place, f.place), f.cause) for f in error.faults)

    def _unusable_operating_point(self) -> Conflicts:
        if not self.operating_point:
            return
        voltages = {unit.points.voltage_pu for unit in self.units}
        sources: tuple[Unit | Renewable, ...] = (*self.units, *self.renewables)
        usable = voltages | {point for source in sources for point in (source.points.kw, source.points.kvar)}
        for point, value in self.operating_point.items():
            path = ("operating_point", point)
            if point in self.points() and point not in usable:
                yield path, "only a unit's kw, kvar and voltage_pu, and a renewable's kw and kvar, can be given here"
            elif point in voltages and value <= 0:
                yield path, "must be above 0"

    def _unknown_points(self) -> Conflicts:
        named: list[tuple[FieldPath, str]] = [
            (("tags", name), tag.point) for name, tags in self.tags.items() for tag in each_tag(tags)
        ]
        named += [(("uncertainty", "inputs", point), point) for point in self.uncertainty.inputs]
        named += [(("operating_point", point), point) for point in self.operating_point]
        points = self.points() if named else {}
        for path, point in named:
            if point not in points:
                yield path, unknown_point(point, points)
            elif path[0] == "uncertainty" and points[point].quantity not in SCATTERING:
                yield path, f"{point} cannot be uncertain; these can: {', '.join(SCATTERING)}"
