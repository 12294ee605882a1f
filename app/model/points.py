"""Points: the names `<asset id>.<quantity>` that forecasts, measurements, plans and set-points share.

Code names a point by an attribute, such as `battery.points.soc` or `GRID.kw`, so that mypy refuses a quantity that
the asset does not have. Only users' text is looked up as a string, in `Site.points()`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import ClassVar, Literal, Self, get_args

Role = Literal["forecast", "measured", "planned", "setpoint"]

_ROLES = get_args(Role)
FLAGS = frozenset({"available", "running", "connected", "link_up", "remote"})
PRICES = frozenset({"import_price", "export_price", "price"})
GAINS = frozenset({"hz_per_kw", "pu_per_kvar"})
LIMITS = frozenset({"max_kw", "max_charge_kw", "max_discharge_kw", "max_import_kw", "max_export_kw"})
"""Each narrows the field of the same name in the site's file. Where one is NaN, the file's holds."""
TOTALS = frozenset({"total_kwh", "import_total_kwh", "export_total_kwh", "charge_total_kwh", "discharge_total_kwh"})

_UNIT_BY_ENDING = {
    "hz_per_kw": "Hz/kW",
    "pu_per_kvar": "pu/kvar",
    "kw": "kW",
    "kwh": "kWh",
    "kvar": "kvar",
    "_hz": "Hz",
    "_pu": "pu",
    "_w_m2": "W/m²",
    "_m_s": "m/s",
    "_c": "°C",
    "_v": "V",
    "_hours": "h",
    "price": "/kWh",
}


@dataclass(frozen=True)
class Point:
    asset_id: str
    quantity: str
    roles: frozenset[Role]
    draws: bool
    """Whether the asset's power counts as positive when it is drawn from the microgrid."""

    @property
    def name(self) -> str:
        return f"{self.asset_id}.{self.quantity}"

    @property
    def unit(self) -> str:
        return unit_of(self.quantity)


class Quantity:
    """Declares a point and its roles. Read from a `Points`, it is that point's name.

    One with no role is only ever a result, so `Site.points()` leaves it out and no user can send it.
    """

    def __init__(self, *roles: Role) -> None:
        self.roles = roles

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, points: "Points", owner: type) -> str:
        # Once the name is in the instance's own dictionary, Python finds it there and skips this method.
        name = vars(points)[self.name] = points.named(self.name)
        return name


class Points:
    """The points of one asset."""

    draws: ClassVar[bool] = False

    def __init__(self, asset_id: str) -> None:
        self.asset_id = asset_id

    @classmethod
    @lru_cache(maxsize=10_000)
    def of(cls, asset_id: str) -> Self:
        return cls(asset_id)

    @classmethod
    def quantities(cls, role: Role) -> set[str]:
        """Those that this kind of asset, or any kind derived from it, has in a role."""
        own = {point.quantity for point in cls.of("any").described.values() if role in point.roles}
        return own.union(*(kind.quantities(role) for kind in cls.__subclasses__()))

    def named(self, quantity: str) -> str:
        """For a quantity that is data, such as one read from a file."""
        return f"{self.asset_id}.{quantity}"

    @cached_property
    def described(self) -> dict[str, Point]:
        """Those that have a role, by name, inputs first."""
        found = {name: value for kind in reversed(type(self).__mro__) for name, value in vars(kind).items()}
        listed = [value for value in found.values() if isinstance(value, Quantity) and value.roles]
        listed.sort(key=lambda quantity: _ROLES.index(quantity.roles[0]))
        return {self.named(q.name): Point(self.asset_id, q.name, frozenset(q.roles), self.draws) for q in listed}


class AssetPoints(Points):
    kw = Quantity("measured", "planned", "setpoint")


class UnitPoints(AssetPoints):
    available = Quantity("forecast", "measured")
    remote = Quantity("forecast", "measured")
    """At 0 it is in local or manual control, and takes no orders."""
    kvar = Quantity("measured", "planned", "setpoint")
    voltage_pu = Quantity("planned", "setpoint")
    hz_per_kw = Quantity("setpoint")
    pu_per_kvar = Quantity("setpoint")


class GeneratorPoints(UnitPoints):
    running = Quantity("measured", "planned", "setpoint")
    max_kw = Quantity("forecast", "measured")
    total_kwh = Quantity("measured")
    """A meter's running total, which can stand in for `kw`. So can those of the other assets."""
    run_hours = Quantity("measured")
    """The engine's hour meter."""


class BatteryPoints(UnitPoints):
    soc = Quantity("measured", "planned")
    voltage_v = Quantity("measured")
    max_charge_kw = Quantity("forecast", "measured")
    max_discharge_kw = Quantity("forecast", "measured")
    charge_total_kwh = Quantity("measured")
    discharge_total_kwh = Quantity("measured")
    lower_kw = Quantity("setpoint")
    """With `upper_kw`, the powers between which it may move to keep the tie in its band."""
    upper_kw = Quantity("setpoint")


class RenewablePoints(AssetPoints):
    available_kw = Quantity("forecast", "measured")
    irradiance_w_m2 = Quantity("forecast", "measured")
    temperature_c = Quantity("forecast", "measured")
    wind_speed_m_s = Quantity("forecast", "measured")
    available_p10_kw = Quantity("forecast")
    available_p90_kw = Quantity("forecast")
    kw = Quantity("measured", "planned")
    total_kwh = Quantity("measured")
    kvar = Quantity("planned", "setpoint")
    limit_kw = Quantity("setpoint")


class ConsumerPoints(AssetPoints):
    draws = True
    total_kwh = Quantity("measured")


class DeferrableLoadPoints(ConsumerPoints):
    running = Quantity("measured", "planned", "setpoint")


class LoadPoints(ConsumerPoints):
    demand_kw = Quantity("forecast", "measured")
    demand_p10_kw = Quantity("forecast")
    demand_p90_kw = Quantity("forecast")
    price = Quantity("forecast")
    kw = Quantity("measured", "planned")
    shed_kw = Quantity("planned", "setpoint")
    shifted_kw = Quantity("planned", "setpoint")
    limit_kw = Quantity("setpoint")


class GridPoints(AssetPoints):
    import_price = Quantity("forecast")
    export_price = Quantity("forecast")
    connected = Quantity("forecast", "measured")
    max_import_kw = Quantity("forecast", "measured")
    max_export_kw = Quantity("forecast", "measured")
    import_total_kwh = Quantity("measured")
    export_total_kwh = Quantity("measured")
    lower_kw = Quantity("setpoint")
    """With `upper_kw`, the band in which batteries that follow the grid meter keep the tie."""
    upper_kw = Quantity("setpoint")
    kvar = Quantity()


class ConverterPoints(AssetPoints):
    kvar = Quantity("measured", "planned", "setpoint")
    voltage_pu = Quantity("planned", "setpoint")


class InverterPoints(Points):
    kw = Quantity("measured", "planned")


class TransformerPoints(Points):
    tap = Quantity("measured", "planned", "setpoint")


class SitePoints(Points):
    link_up = Quantity("forecast")
    frequency_hz = Quantity("measured")
    loss_kw = Quantity("planned")
    reserve_kw = Quantity("planned")
    reserve_needed_kw = Quantity("planned")
    surplus_kw = Quantity("planned")
    voltage_pu = Quantity()
    demand_kw = Quantity()
    renewable_kw = Quantity()
    net_demand_p10_kw = Quantity()
    """With `net_demand_p90_kw`, the spread of demand less available renewable power in a look-ahead."""
    net_demand_p90_kw = Quantity()
    cost_per_hour = Quantity()
    min_voltage_pu = Quantity()
    max_voltage_pu = Quantity()
    max_loading = Quantity()
    """With the two above, the extremes over all of a network's buses and branches."""
    slack_kw = Quantity()
    """With `slack_kvar`, what a slack bus of the user's choice supplies in a power flow."""
    slack_kvar = Quantity()


GRID, SITE = GridPoints("grid"), SitePoints("site")


def bus_voltage_point(bus: str) -> str:
    return f"bus:{bus}.voltage_pu"


def loading_point(branch_label: str) -> str:
    return f"branch:{branch_label}.loading"


def quantity_of(point: str) -> str:
    return point.rpartition(".")[2]


def asset_of(point: str) -> str:
    return point.rpartition(".")[0]


def unit_of(quantity: str) -> str:
    """Empty for flags, charge and taps."""
    return next((unit for ending, unit in _UNIT_BY_ENDING.items() if quantity.endswith(ending)), "")


def unknown_point(name: str, known: Iterable[str], kind: str = "point") -> str:
    """The message for a name that is none of the known points, or none of another `kind` of thing."""
    nearest = "".join(f"; the nearest is {near!r}" for near in get_close_matches(name, list(known), 1))
    return f"the site has no {kind} {name!r}{nearest}"
