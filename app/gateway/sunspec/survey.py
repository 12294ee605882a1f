"""What a device's models hold at one moment, and which of those facts a map rests on."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from app.gateway.config.registers import Place, ReadRegister
from app.gateway.device import DeviceError
from app.gateway.modbus.line import UnitClient
from app.gateway.modbus.memory import UnitMemory
from app.gateway.modbus.words import no_value_mark, value_of
from app.gateway.sunspec.models import SunSpecBlock, SunSpecPoint
from app.model.base import LARGEST_NUMBER

Premise = tuple[ReadRegister, float | None]
"""A register, and the value that it had when the map was made."""


def place_of(point: SunSpecPoint) -> dict[str, Any]:
    """The fields of a row that say where it is."""
    factor = {} if point.scale_factor is None else {"scale_factor": point.scale_factor}
    return {"table": "holding", "address": point.addresses.start, "type": point.type, **factor}


class Survey:
    def __init__(self, client: UnitClient, blocks: Sequence[SunSpecBlock], wanted: Collection[int]) -> None:
        self._client = client
        self.blocks = {block.id: block for block in reversed(blocks) if block.id in wanted}
        """Of a model that is repeated, the first."""
        self._points = {model_id: block.points() for model_id, block in self.blocks.items()}
        self._memory = UnitMemory(client, ())
        self.premises: list[Premise] = []

    async def take(self, grouped: Collection[int]) -> None:
        """Read the models, and the repeats of those in `grouped`. Raises DeviceError."""
        repeats = [each for block in self.blocks.values() if block.id in grouped for each in block.repeats()]
        points = [point for named in (*self._points.values(), *repeats) for point in named.values() if point.type]
        places = [Place(**place_of(point)) for point in points if self._length(point) <= self._most]
        self._memory = UnitMemory(self._client, places)
        await self._memory.poll()
        if refusal := self._memory.refuses_all:
            raise DeviceError(f"its SunSpec models cannot be read: {refusal}")

    def has(self, model_ids: Iterable[int]) -> bool:
        return any(model_id in self.blocks for model_id in model_ids)

    def point(self, model_id: int, name: str) -> SunSpecPoint | None:
        return self._points.get(model_id, {}).get(name)

    def register(self, point: SunSpecPoint, zero_is_none: bool = False, **fields: Any) -> ReadRegister:
        if (length := self._length(point)) > self._most:
            raise DeviceError(
                f"{point.label} and its scale factor need one request of {length} registers,"
                f" but max_registers is {self._most}"
            )
        if zero_is_none or point.is_counter:
            mark = () if point.type == "float32" else (no_value_mark(Place(**place_of(point))),)
            fields["no_value"] = (0, *mark)
        return ReadRegister(**place_of(point), **fields)

    def value(self, register: ReadRegister) -> float | None:
        """It becomes a premise of the map."""
        premise = register, value_of(register, self._memory)
        if premise not in self.premises:
            self.premises.append(premise)
        return premise[1]

    def is_implemented(self, point: SunSpecPoint) -> bool:
        """With its scale factor. That it is or is not becomes a premise of the map, and its value does not."""
        return self.value(self.register(point, above=-LARGEST_NUMBER)) is not None

    def implemented(self, model_id: int, name: str | None) -> SunSpecPoint | None:
        point = self.point(model_id, name) if name else None
        return point if point and self.is_implemented(point) else None

    def raw(self, point: SunSpecPoint) -> int | None:
        """The number in its words, unscaled. It becomes a premise of the map."""
        register = self.register(point)
        # The factor stays in the row, so that the words are those of the same request.
        held = self._memory(register)
        if held is None or held.exponent is None or (value := self.value(register)) is None:
            return None
        return round(value / 10.0**held.exponent)

    def counts(self, point: SunSpecPoint, value: float) -> int:
        """The raw number for a value, at an implemented point's present factor, which becomes a premise of the map."""
        if point.scale_factor is None or value == 0:
            return round(value)
        exponent = self.value(ReadRegister(table="holding", address=point.scale_factor, type="int16"))
        return round(value / 10.0 ** (exponent or 0))

    @property
    def _most(self) -> int:
        return self._client.link.max_registers

    @staticmethod
    def _length(point: SunSpecPoint) -> int:
        factor = point.addresses.start if point.scale_factor is None else point.scale_factor
        return max(point.addresses.stop, factor + 1) - min(point.addresses.start, factor)
