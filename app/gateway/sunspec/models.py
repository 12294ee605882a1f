"""Where a SunSpec model's points are. The layouts come from the definitions that pysunspec2 ships."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from app.gateway.config.registers import NumberType

HEADER_WORDS = 2
"""A model's id and length."""
_NUMBER_TYPES: dict[str, NumberType] = {
    "int16": "int16",
    "sunssf": "int16",
    "uint16": "uint16",
    "enum16": "uint16",
    "int32": "int32",
    "uint32": "uint32",
    "acc32": "uint32",
    "uint64": "uint64",
    "float32": "float32",
}


class SunSpecPoint(NamedTuple):
    """A point of one device's model."""

    label: str
    addresses: range
    type: NumberType | None
    """None for text, and for types that no map uses."""
    scale_factor: int | None
    symbols: Mapping[str, int]
    is_counter: bool
    """A counter that is not implemented stands at 0."""


class SunSpecBlock(NamedTuple):
    """A model in a device's holding registers."""

    id: int
    addresses: range
    """With its header."""

    def points(self) -> dict[str, SunSpecPoint]:
        """By name, without its groups. A block that is shorter than its definition lacks the last."""
        return self._placed(model_definition(self.id)["points"], self.addresses.start, {})

    def repeats(self) -> list[dict[str, SunSpecPoint]]:
        """The points of each repeat of its group, for a model that has one group."""
        definition, fixed = model_definition(self.id), self.points()
        listed = definition["groups"][0]["points"]
        first, size = self.addresses.start + _size(definition["points"]), _size(listed)
        return [self._placed(listed, start, fixed) for start in range(first, self.addresses.stop - size + 1, size)]

    def _placed(self, listed: list[Any], address: int, outer: Mapping[str, SunSpecPoint]) -> dict[str, SunSpecPoint]:
        places = {name: point.addresses for name, point in outer.items()}
        for point in listed:
            if (end := address + point["size"]) <= self.addresses.stop:
                places[point["name"]] = range(address, end)
            address = end
        return {
            point["name"]: SunSpecPoint(
                label=f"{point['name']} of model {self.id}",
                addresses=places[point["name"]],
                type=_NUMBER_TYPES.get(point["type"]),
                scale_factor=places[point["sf"]].start if "sf" in point else None,
                # The definition of model 111 has `gg` before the name of each state.
                symbols={each["name"].removeprefix("gg"): each["value"] for each in point.get("symbols", ())},
                is_counter=point["type"].startswith("acc"),
            )
            for point in listed
            if point["name"] in places and point.get("sf", point["name"]) in places
        }


def _size(listed: Iterable[Any]) -> int:
    return sum(point["size"] for point in listed)


@cache
def model_definition(model_id: int) -> Any:
    return json.loads((files("sunspec2") / "models" / "json" / f"model_{model_id}.json").read_bytes())["group"]
