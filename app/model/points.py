"""Points: the names `<asset id>.<quantity>` that forecasts, measurements, plans and set-points share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from app.model.site import Site

Role = Literal["forecast", "measured", "planned", "setpoint"]
Kind = Literal["generator", "battery", "renewable", "load", "dump_load", "grid", "site", "converter", "transformer"]

FLAGS = frozenset({"available", "running", "connected", "link_up"})
PRICES = frozenset({"import_price", "export_price", "price"})

_WEATHER = "available_kw irradiance_w_m2 temperature_c wind_speed_m_s"
_DROOP = "kvar voltage_pu hz_per_kw pu_per_kvar"
_ROLES: tuple[Role, ...] = ("forecast", "measured", "planned", "setpoint")
_QUANTITIES: dict[Kind, tuple[str, str, str, str]] = {
    "generator": ("available", "kw kvar running available", "kw running kvar voltage_pu", f"kw running {_DROOP}"),
    "battery": ("available", "kw kvar soc available voltage_v", "kw soc kvar voltage_pu", f"kw {_DROOP}"),
    "renewable": (f"{_WEATHER} available_p10_kw available_p90_kw", f"kw {_WEATHER}", "kw kvar", "limit_kw kvar"),
    "load": (
        "demand_kw demand_p10_kw demand_p90_kw price",
        "demand_kw kw",
        "kw shed_kw shifted_kw",
        "shed_kw shifted_kw limit_kw",
    ),
    "dump_load": ("", "kw", "kw", "kw"),
    "grid": ("import_price export_price connected", "kw connected", "kw", "kw"),
    "site": ("link_up", "frequency_hz", "loss_kw reserve_kw reserve_needed_kw surplus_kw", ""),
    "converter": ("", "kw kvar", "kw kvar voltage_pu", "kw kvar voltage_pu"),
    "transformer": ("", "tap", "tap", "tap"),
}
_UNIT_BY_ENDING = {
    "hz_per_kw": "Hz/kW",
    "pu_per_kvar": "pu/kvar",
    "kw": "kW",
    "kvar": "kvar",
    "_hz": "Hz",
    "_pu": "pu",
    "_w_m2": "W/m²",
    "_m_s": "m/s",
    "_c": "°C",
    "_v": "V",
    "price": "/kWh",
}


@dataclass(frozen=True)
class Point:
    asset_id: str
    kind: Kind
    quantity: str
    roles: frozenset[Role]

    @property
    def name(self) -> str:
        return f"{self.asset_id}.{self.quantity}"

    @property
    def unit(self) -> str:
        return unit_of(self.quantity)


def quantity_of(point: str) -> str:
    return point.rpartition(".")[2]


def asset_of(point: str) -> str:
    return point.rpartition(".")[0]


def unit_of(quantity: str) -> str:
    """Empty for flags, charge and taps."""
    return next((unit for ending, unit in _UNIT_BY_ENDING.items() if quantity.endswith(ending)), "")


def unknown_point(name: str, known: Iterable[str]) -> str:
    """The message for a name that is none of the known points."""
    nearest = "".join(f"; the nearest is {near!r}" for near in get_close_matches(name, list(known), 1))
    return f"the site has no point {name!r}{nearest}"


def _roles_by_quantity(lists: tuple[str, ...]) -> dict[str, frozenset[Role]]:
    return {
        quantity: frozenset(role for role, listed in zip(_ROLES, lists, strict=True) if quantity in listed.split())
        for quantity in " ".join(lists).split()
    }


_ROLES_BY_KIND = {kind: _roles_by_quantity(lists) for kind, lists in _QUANTITIES.items()}


def _owners(site: "Site") -> Iterator[tuple[str, Kind]]:
    yield from ((asset.id, "generator") for asset in site.generators)
    yield from ((asset.id, "battery") for asset in site.batteries)
    yield from ((asset.id, "renewable") for asset in site.renewables)
    yield from ((asset.id, "load") for asset in site.loads)
    yield from ((asset.id, "dump_load") for asset in site.dump_loads)
    if site.grid:
        yield "grid", "grid"
    if site.network:
        yield from ((part.id, "converter") for part in site.network.converters)
        yield from ((part.id, "transformer") for part in site.network.transformers)
    yield "site", "site"


def list_points(site: "Site") -> dict[str, Point]:
    return {
        f"{asset_id}.{quantity}": Point(asset_id, kind, quantity, roles)
        for asset_id, kind in _owners(site)
        for quantity, roles in _ROLES_BY_KIND[kind].items()
    }
