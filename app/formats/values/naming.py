"""Which points a column, a tag or a JSON key maps to, and how its values are converted."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from app.formats.csv_out import FORMULA_STARTS
from app.formats.text import folded, shown, words_of
from app.formats.values.measurement_units import (
    InputUnit,
    UnitError,
    conversion,
    energy_unit_of,
    is_hours,
    parse_unit,
    split_heading,
)
from app.formats.values.named_units import doubtful_unit, suits, unit_within
from app.formats.values.plausibility import ValidRange, ranges
from app.model.base import once_per_part
from app.model.errors import Fault
from app.model.points import FLAGS, LIMITS, PRICES, TOTALS, Role, quantity_of, unknown_point
from app.model.series import Floats
from app.model.site import Site
from app.model.tags import Tag, each_tag

Values = TypeVar("Values", float, Floats)
Item = TypeVar("Item")

_MOST_REMEMBERED = 20_000
_LONGEST_NAME = 400
_BY_FULL_NAME_ONLY = LIMITS | TOTALS | {"remote", "run_hours"}
"""Exports have columns such as `diesel.max [kW]` that mean something else, and sites have tags that are named so."""


@dataclass(frozen=True)
class PointMapping:
    """Maps a name to one point, with the conversion of its values."""

    point: str
    unit_name: str = ""
    unit: InputUnit = InputUnit("")  # noqa: RUF009 (a NamedTuple is immutable)
    scale: float = 1.0
    offset: float = 0.0
    add: bool = False
    running_total: bool | None = None
    """Whether energies are a meter's running total. None leaves that to the values."""
    fault: str = ""
    """Why its values cannot be converted."""
    warning: str = ""
    matched: str = ""
    """The tag or point that the name was taken for."""
    exact: bool = True
    """Whether the whole name matched, and not only the part before a unit or a bracket."""

    def convert(self, values: Values, step_hours: Values | float = 1.0) -> Values:
        factor = self.unit.factor * self.scale
        # Dividing by 1000 gives the number that was meant; multiplying by 0.001 may miss it by a bit.
        scaled = values / round(1 / factor) if factor in (1e-2, 1e-3, 1e-6) else values * factor
        if self.unit.per_step:
            scaled = scaled / step_hours
        return scaled + (self.unit.offset * self.scale + self.offset)


class NameResolver:
    """A site's names and plausible ranges, worked out once."""

    def __init__(self, site: Site) -> None:
        self.points = site.points()
        self.ranges: dict[str, ValidRange] = ranges(site)
        self.tags = {name: each_tag(tags) for name, tags in site.tags.items()}
        self.all_names = list(dict.fromkeys([*self.tags, *self.points]))
        self._currency = site.currency
        self._mappings: dict[str, tuple[PointMapping, ...]] = {}
        self._unknown: dict[str, str] = {}

    @cached_property
    def parts(self) -> dict[str, list[str]]:
        """The tags whose sum is a point."""
        return grouped((tag.point, name) for name, tags in self.tags.items() for tag in tags if tag.add)

    def mappings(self, name: str) -> tuple[PointMapping, ...]:
        """Empty for a name that the site does not know."""
        if (found := self._mappings.get(name)) is not None:
            return found
        if len(name) > _LONGEST_NAME:
            return ()
        found = self._resolve(name)
        if len(self._mappings) >= _MOST_REMEMBERED:
            self._mappings.clear()  # looking for headers tries many cells that never come again
        self._mappings[name] = found
        return found

    def knows(self, name: str) -> bool:
        return bool(self.mappings(name))

    def wanted(self, name: str, roles: Collection[Role]) -> list[PointMapping]:
        """The name's mappings to points that have one of `roles`."""
        return [mapping for mapping in self.mappings(name) if not self.points[mapping.point].roles.isdisjoint(roles)]

    def best_of(self, names: list[str]) -> set[str]:
        """The best match for each tag. For the tag `Wind`, `Wind` beats `Wind [kW]`, which beats `Wind [m/s]`."""
        merits = {name: (not self.mappings(name)[0].fault, self.mappings(name)[0].exact) for name in names}
        best: dict[str, tuple[bool, bool]] = {}
        for name, merit in merits.items():
            best[self.mappings(name)[0].matched] = max(merit, best.get(self.mappings(name)[0].matched, merit))
        return {name for name, merit in merits.items() if merit == best[self.mappings(name)[0].matched]}

    def is_point(self, name: str) -> bool:
        key = folded(name)
        return key in self._by_strict_name or any(match in self.points for match in self._by_folded_name.get(key, ()))

    def why_unwanted(self, name: str, roles: Collection[Role]) -> str:
        if not self.knows(name):
            return self._why_unknown(name)
        point = self.mappings(name)[0].point
        asset = self.points[point].asset_id
        others = [each.name for each in self.points.values() if each.asset_id == asset and each.roles & set(roles)]
        choice = f"; for {asset}, those are {', '.join(others)}" if others else ""
        return f"{point} is not a point that is {' or '.join(roles)}{choice}"

    def why_no_sum(self, point: str) -> str:
        return f"{point} is the sum of {', '.join(map(shown, self.parts[point]))}, which must come together, each once"

    def _why_unknown(self, name: str) -> str:
        """The search for the nearest name is slow, so it is made once for each name and not for very many."""
        if name not in self._unknown:
            if len(self._unknown) * len(self.points) > _MOST_REMEMBERED or len(name) > _LONGEST_NAME:
                return f"the site has no point {shown(name)}"
            self._unknown[name] = unknown_point(name, [*self.ranges, *self.tags])
        return self._unknown[name]

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        return grouped((folded(name), name) for name in self.all_names if name not in self._strict)

    @cached_property
    def _strict(self) -> dict[str, str]:
        """The points that a name means only if it holds theirs in full and matches nothing else, each folded."""
        points = self.points.items()
        return {name: folded(name) for name, p in points if p.quantity in _BY_FULL_NAME_ONLY and name not in self.tags}

    @cached_property
    def _by_strict_name(self) -> dict[str, list[str]]:
        return grouped((key, name) for name, key in self._strict.items())

    @cached_property
    def _by_bare_name(self) -> dict[str, list[str]]:
        """Tags and points without their unit part, such as `Load` for `Load [MW]`, or `farm.demand`."""
        loose = (name for name in self.all_names if name not in self._strict)
        with_unit = {name: heading for name in loose if (heading := split_heading(name)).unit}
        return grouped((bare, name) for name, heading in with_unit.items() for bare in set(map(folded, heading.names)))

    @cached_property
    def _by_words(self) -> dict[str, list[str]]:
        """Points as people write them, such as `Grid.Import Price`."""
        return grouped((_worded(name), name) for name in self.points)

    def _resolve(self, name: str) -> tuple[PointMapping, ...]:
        if name.startswith("'") and name[1:].startswith(FORMULA_STARTS):
            name = name[1:]
        heading = split_heading(name)
        is_exact = name in self.tags or (name in self.points and name not in self._strict)
        if whole := [name] if is_exact else self._by_folded_name.get(folded(name)):
            return self._mappings_of(whole, heading.unit, "", named_whole=True)
        for bare in map(folded, heading.names):
            if matches := self._by_folded_name.get(bare) or (heading.unit and self._by_bare_name.get(bare)):
                return self._mappings_of(matches, heading.unit, heading.note, named_whole=False)
        if matches := [match for match in self._by_bare_name.get(folded(name), ()) if match in self.tags]:
            return self._mappings_of(matches, split_heading(matches[0]).unit, "", named_whole=True)
        if whole := [name] if name in self._strict else self._by_strict_name.get(folded(name)):
            return self._mappings_of(whole, "", "", named_whole=True)
        for bare in map(folded, heading.names):
            if matches := self._by_strict_name.get(bare):
                return self._mappings_of(matches, heading.unit, heading.note, named_whole=False)
        for text in (*heading.names, name):
            if (matches := self._by_words.get(_worded(text))) and (text != name or matches[0] not in self._strict):
                return self._mappings_of(matches, heading.unit, heading.note, named_whole=False)
        return ()

    def _mappings_of(
        self, matches: list[str], unit_name: str, note: str, named_whole: bool
    ) -> tuple[PointMapping, ...]:
        matches = [match for match in matches if match in self.tags] or matches
        groups = [self.tags.get(match) or (Tag(point=match),) for match in matches]
        if any(group != groups[0] for group in groups):
            fault = f"could be any of {', '.join(map(shown, matches))}; use one exactly"
            return (PointMapping(groups[0][0].point, fault=fault),)
        if named_whole and matches[0] not in self.tags:
            unit_name = ""
        if not named_whole and split_heading(matches[0]).unit and any(_is_scaled(tag) for tag in groups[0]):
            fault = f"is not in the unit that the tag {shown(matches[0])} scales"
            return (PointMapping(groups[0][0].point, fault=fault),)
        return tuple(
            replace(self._mapping(tag, matches[0], unit_name, note), matched=matches[0], exact=named_whole)
            for tag in groups[0]
        )

    def _mapping(self, tag: Tag, name: str, header_unit: str, note: str) -> PointMapping:
        quantity = quantity_of(tag.point)
        own_words = "" if name in self.points else name
        is_loose = not header_unit and not note and not parse_unit(name)
        if not header_unit or (quantity in PRICES and not suits(header_unit, tag.point)):  # as `kWh` in `ct_kWh`
            header_unit = unit_within(note, tag.point) or unit_within(own_words, tag.point) or header_unit
        unit_name = tag.unit or ("" if _is_scaled(tag) else header_unit)
        try:
            unit = conversion(unit_name, quantity) if unit_name else InputUnit("")
        except UnitError as error:
            return PointMapping(tag.point, unit_name, fault=f"{error}; give its tag a unit or a scale")
        if tag.running_total and not (
            unit.per_step or quantity in TOTALS or (energy_unit_of(quantity) and not unit_name)
        ):
            return PointMapping(tag.point, unit_name, fault="is no energy, so its tag cannot have running_total: true")
        warning = ""
        stated = parse_unit(header_unit) if header_unit else None
        if tag.unit and stated and stated[:3] != unit[:3]:
            warning = f"its tag's unit, {tag.unit}, is used in place of the header's {header_unit}"
        elif _is_scaled(tag) and not tag.unit and stated and stated.factor not in (1, abs(tag.scale)):
            warning = f"its tag's scale, {tag.scale:g}, replaces the header's {header_unit}; for both, give it a unit"
        elif is_loose and not tag.unit and unit_name in ("W", "w", "MW", "F", "f"):
            warning = f"the {unit_name} in its name is taken for its unit; if it is none, give its tag a unit"
        elif not (unit_name or _is_scaled(tag)) and (doubtful := doubtful_unit(own_words, tag.point)):
            warning = f"the {doubtful} in its name is not taken for its unit; if it is, give its tag unit: {doubtful}"
        elif note and not (unit_name or _is_scaled(tag) or quantity in FLAGS or is_hours(note[1:-1], quantity)):
            warning = f"{note} is not a known unit, so the values are taken as they are"
        elif unit.currency and len(self._currency) == 3 and unit.currency != self._currency.upper() and tag.scale == 1:
            warning = (
                f"is in {unit.currency} but the site's currency is {self._currency}; a tag's unit and scale convert it"
            )
        return PointMapping(
            tag.point, unit_name, unit, tag.scale, tag.offset, tag.add, tag.running_total, warning=warning
        )


def grouped(pairs: Iterable[tuple[str, Item]]) -> dict[str, list[Item]]:
    """The items that go with each name, in their order."""
    groups: dict[str, list[Item]] = {}
    for name, item in pairs:
        groups.setdefault(name, []).append(item)
    return groups


def _worded(name: str) -> str:
    asset, _, quantity = name.rpartition(".")
    return f"{folded(asset)}.{words_of(folded(quantity)).replace(' ', '')}"


def _is_scaled(tag: Tag) -> bool:
    """A scale other than a change of sign is the user's own conversion; a header's unit on top would do it twice."""
    return abs(tag.scale) != 1


@once_per_part
def names_of(site: Site) -> NameResolver:
    return NameResolver(site)


def unit_faults(tags: object) -> list[Fault]:
    """Units that cannot be converted, in the `tags` of a site that may have other faults too."""
    faults = []
    for name, given in tags.items() if isinstance(tags, dict) else ():
        for tag in given if isinstance(given, list) else [given]:
            if isinstance(tag, dict) and isinstance(tag.get("unit"), str) and isinstance(tag.get("point"), str):
                try:
                    conversion(tag["unit"], quantity_of(tag["point"]))
                except UnitError as error:
                    faults.append(Fault(f"tags.{name}.unit", str(error), ("tags", name, "unit")))
    return faults
