"""The plant file: how a plant differs from its site file, and what its meters get wrong. The service is not told."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from fnmatch import fnmatchcase
from math import inf
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from app.formats.documents.document import load_model
from app.model.assets.asset import Asset
from app.model.assets.demand import Load
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Generator, Unit
from app.model.base import Conflicts, Id, NonNegative, Number, Part, Positive, Share, Text
from app.model.errors import Fault, FieldPath, InputError
from app.model.parsing import fault_at, parse_site
from app.model.points import FLAGS, GRID, quantity_of, unknown_point
from app.model.site import ASSET_FIELDS, Site
from app.model.times import HOUR_S

_MOST_ROWS = 1000
FaultKind = Literal["derated", "manual", "fails-to-start", "slow", "export-limiter", "ignores-limit"]
_KINDS: dict[FaultKind, tuple[tuple[str, ...], tuple[type[Asset], ...], str]] = {
    "derated": (("share",), (Unit, Renewable), "a generator, a battery or a renewable"),
    "manual": (("kw", "reports"), (Unit,), "a generator or a battery"),
    "fails-to-start": (("share",), (Generator,), "a generator"),
    "slow": (("start_minutes", "ramp_kw_per_minute"), (Unit,), "a generator or a battery"),
    "export-limiter": (("kw",), (Renewable,), "a renewable"),
    "ignores-limit": ((), (Renewable, Load), "a renewable or a load"),
}
"""The fields that each kind of fault takes, and the assets that can have it."""
_OF_AMOUNTS = ("scale", "offset", "reversed", "noise", "noise_share", "spike", "round_to")


class Spell(Part):
    from_hours: NonNegative | None = None
    """Counted from the run's start, as is `until_hours`."""
    until_hours: Positive | None = None

    def span_s(self, start_s: int) -> tuple[float, float]:
        return (
            start_s + round(self.from_hours * HOUR_S) if self.from_hours else -inf,
            start_s + round(self.until_hours * HOUR_S) if self.until_hours else inf,
        )

    def conflicts(self) -> Conflicts:
        if self.until_hours is not None and self.until_hours <= (self.from_hours or 0):
            yield ("until_hours",), f"must be after from_hours ({self.from_hours:g})"


class AssetFault(Spell):
    asset: Id
    kind: FaultKind
    share: Share | None = None
    """What is left of the rating, or the share of starts that fail."""
    kw: Number | None = None
    """The power held in manual, or the export that a limiter allows."""
    reports: bool | None = None
    """Whether a unit in manual says so, with `remote` at 0."""
    start_minutes: NonNegative | None = None
    ramp_kw_per_minute: Positive | None = None

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        taken = _KINDS[self.kind][0]
        for field in dict.fromkeys(field for fields, _, _ in _KINDS.values() for field in fields):
            if field not in taken and getattr(self, field) is not None:
                yield (field,), f"is no field of {self.kind}, which takes {' and '.join(taken) or 'none'}"
        if self.kind == "derated" and self.share is None:
            yield ("share",), "is required: the share of its rating that is left"
        if self.kind == "slow" and self.start_minutes is None and self.ramp_kw_per_minute is None:
            yield ("kind",), "slow needs start_minutes or ramp_kw_per_minute"
        if self.kind == "export-limiter" and (self.kw or 0) < 0:
            yield ("kw",), "is the export allowed, so it cannot be below 0"

    def misfits(self, site: Site) -> Conflicts:
        assets = {asset.id: asset for asset in site.assets}
        _, kinds, wording = _KINDS[self.kind]
        if (asset := assets.get(self.asset)) is None and not (site.grid and self.asset == GRID.asset_id):
            yield ("asset",), _unknown_asset(self.asset, assets)
        elif not isinstance(asset, kinds):
            yield ("kind",), f"{self.kind} is a fault of {wording}, which {self.asset} is not"
        elif self.kind == "export-limiter" and site.grid is None:
            yield ("kind",), "an export limiter watches the tie, and the site has no grid"
        elif self.start_minutes is not None and isinstance(asset, Battery):
            yield ("start_minutes",), "a battery needs no start"
        elif self.kw and isinstance(asset, Generator | Battery):
            low_kw, high_kw = (
                (-asset.max_charge_kw, asset.max_discharge_kw)
                if isinstance(asset, Battery)
                else (asset.min_kw, asset.max_kw)
            )
            if not low_kw <= self.kw <= high_kw:
                yield ("kw",), f"{self.kw:g} is outside the range of {asset.id}, {low_kw:g} to {high_kw:g} kW"


class Spike(Part):
    value: Number | None = None
    factor: Number | None = None
    every_hours: Positive | None = None
    """Left out, it comes once."""

    def conflicts(self) -> Conflicts:
        if (self.value is None) == (self.factor is None):
            yield ("value",), "give either value or factor"


class MeterError(Spell):
    points: Annotated[tuple[Text, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)] = (
        Field(max_length=_MOST_ROWS)
    )
    """Names, or patterns with * and ?."""
    lag_seconds: NonNegative = 0
    """Old values under new stamps."""
    scale: Number = 1
    offset: Number = 0
    reversed: bool = False
    noise: NonNegative = 0
    """A standard deviation, in the point's unit."""
    noise_share: Share = 0
    """A standard deviation, as a share of the reading."""
    spike: Spike | None = None
    round_to: Annotated[Number, Field(ge=1e-9)] | None = None
    frozen: bool = False
    absent: bool = False
    late_seconds: NonNegative = 0
    """Delivered late, under true stamps."""

    def covers(self, point: str) -> bool:
        return any(_matches(point, pattern) for pattern in self.points)

    def patterns_on(self, site: Site) -> tuple[str, ...]:
        """Those that match a measured point of this site."""
        measured = _measured(site)
        return tuple(pattern for pattern in self.points if any(_matches(point, pattern) for point in measured))

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        if not self.points:
            yield ("points",), "names no point"
        if not self.model_fields_set - {"points", *Spell.model_fields}:
            yield (), "says nothing of what is wrong, such as noise_share, scale or frozen"

    def misfits(self, site: Site) -> Conflicts:
        points, measured = site.points(), _measured(site)
        for pattern in self.points:
            found = [point for point in measured if _matches(point, pattern)]
            if not found:
                yield (
                    ("points",),
                    f"{pattern} is not measured" if pattern in points else unknown_point(pattern, measured),
                )
            elif all(quantity_of(point) in FLAGS for point in found):
                for field in (field for field in _OF_AMOUNTS if field in self.model_fields_set):
                    yield (field,), f"cannot apply to {pattern}: a flag can only be frozen, absent, late or lagging"


class RunningTotal(Part):
    asset: Id
    start_kwh: NonNegative = 0
    rollover_kwh: Positive | None = None
    """The total at which the register shows 0 again."""
    reset_hours: Positive | None = None
    """When, from the run's start, the register is set to 0."""

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("start_kwh", "rollover_kwh")


def _by_id(given: object) -> object:
    return {"asset": given} if isinstance(given, str | int) else given


class PlantFile(Part):
    seed: int = Field(default=0, ge=0, lt=2**63)
    variability: Annotated[NonNegative, Field(le=10)] = 1
    """Scales the swings within a step."""
    assets: dict[Id, dict[Text, Any]] = Field(default_factory=dict, max_length=_MOST_ROWS)
    """By id, any field of the site file with its true value."""
    faults: tuple[AssetFault, ...] = Field(default=(), max_length=_MOST_ROWS)
    meters: tuple[MeterError, ...] = Field(default=(), max_length=_MOST_ROWS)
    only_flows: bool = False
    """Whether demand, available power and weather go unreported."""
    step_means: bool = False
    """Whether it reports one mean for each step, however it moves within it."""
    running_totals: tuple[Annotated[RunningTotal, BeforeValidator(_by_id)], ...] = Field((), max_length=_MOST_ROWS)
    sagging_frequency: bool = True
    """Whether an island that is short of supply sits at the relays' threshold."""

    def true_site(self, site: Site) -> Site:
        """The site as it really is. Raises InputError for all that does not fit this site."""
        true, misfits = _with_true_fields(site, self.assets)
        misfits += self._misfits(true)
        if misfits:
            document = self.model_dump()
            raise InputError(fault_at(document, path, cause) for path, cause in misfits)
        return true

    def _misfits(self, site: Site) -> Conflicts:
        for field in ("faults", "meters"):
            for index, row in enumerate(getattr(self, field)):
                yield from (((field, index, *path), cause) for path, cause in row.misfits(site))
        metered, seen = [asset.id for asset in site.assets] + [GRID.asset_id] * bool(site.grid), set()
        for index, total in enumerate(self.running_totals):
            if total.asset not in metered:
                yield ("running_totals", index), _unknown_asset(total.asset, metered)
            elif total.asset in seen:
                yield ("running_totals", index), f"{total.asset} is listed twice"
            seen.add(total.asset)


AS_FILED = PlantFile(sagging_frequency=False)
"""The plant of a run with no plant file."""


def load_plant_file(path: Path | str, site: Site) -> PlantFile:
    """Raises InputError with every fault's line."""
    truth = load_model(PlantFile, path, lambda truth: truth.true_site(site))
    if not truth.model_fields_set:
        raise InputError.at(str(path), "is empty; a plant file has fields such as assets, faults and meters")
    return truth


def _measured(site: Site) -> list[str]:
    """The simulated generators have hour meters only where run hours are balanced."""
    lacking = () if site.control.balance_run_hours else [generator.points.run_hours for generator in site.generators]
    return [name for name, point in site.points().items() if "measured" in point.roles and name not in lacking]


def _matches(point: str, pattern: str) -> bool:
    return point == pattern or fnmatchcase(point, pattern)


def _unknown_asset(name: str, known: Iterable[str]) -> str:
    ids = {asset_id.lower(): asset_id for asset_id in known}
    nearest = "".join(f"; the nearest is {ids[near]!r}" for near in get_close_matches(name.lower(), ids, 1, 0.4))
    return f"the site has no asset {name!r}{nearest}"


def _entries(document: dict[str, Any]) -> Iterator[tuple[str, FieldPath, dict[str, Any]]]:
    """Each asset of a site's document: its id, its path and its fields."""
    lists: dict[FieldPath, Any] = {(field,): document.get(field) for field in (*ASSET_FIELDS, "inverters")}
    lists |= {
        ("network", field): (document.get("network") or {}).get(field) for field in ("converters", "transformers")
    }
    for path, entries in lists.items():
        yield from ((entry["id"], (*path, index), entry) for index, entry in enumerate(entries or ()))
    if document.get("grid") is not None:
        yield GRID.asset_id, ("grid",), document["grid"]


def _with_true_fields(site: Site, assets: dict[str, dict[str, Any]]) -> tuple[Site, list[tuple[FieldPath, str]]]:
    """The site with the true fields, or unchanged if they are wrong, and what is wrong with them."""
    if not assets:
        return site, []
    document, paths = site.document(), {}
    for asset_id, path, entry in _entries(document):
        paths[asset_id] = path
        entry.update({field: value for field, value in assets.get(asset_id, {}).items() if field != "id"})
    misfits: list[tuple[FieldPath, str]] = []
    for asset_id, fields in assets.items():
        if asset_id not in paths:
            misfits.append((("assets", asset_id), _unknown_asset(asset_id, paths)))
        elif "id" in fields:
            misfits.append((("assets", asset_id, "id"), "is how the service knows the asset, so it cannot differ"))
    try:
        return parse_site(document), misfits
    except InputError as error:
        return site, misfits + [_in_plant_file(fault, paths) for fault in error.faults]


def _in_plant_file(fault: Fault, paths: dict[str, FieldPath]) -> tuple[FieldPath, str]:
    for asset_id, path in paths.items():
        if fault.path[: len(path)] == path:
            return ("assets", asset_id, *fault.path[len(path) :]), fault.cause
    return ("assets",), str(fault)
