"""Numbers as a device keeps them. This shares no code with the gateway, so that a fault there cannot cancel out."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, isnan, log10, nan
from typing import Literal, NamedTuple


class NumberFormat(NamedTuple):
    code: str
    least: float
    most: float
    no_value: float


NUMBER_FORMATS = {
    "int16": NumberFormat(">h", -0x7FFF, 0x7FFF, -0x8000),
    "uint16": NumberFormat(">H", 0, 0xFFFE, 0xFFFF),
    "int32": NumberFormat(">i", -0x7FFF_FFFF, 0x7FFF_FFFF, -0x8000_0000),
    "uint32": NumberFormat(">I", 0, 0xFFFF_FFFE, 0xFFFF_FFFF),
    "uint64": NumberFormat(">Q", 0, 2**64 - 2, 2**64 - 1),
    "float32": NumberFormat(">f", -3.4e38, 3.4e38, nan),
}


def finest_exponent(largest: float, number_type: str, least: int) -> int:
    """The lowest power of ten, from `least` up, in whose counts the type holds `largest`."""
    return max(ceil(log10(largest / NUMBER_FORMATS[number_type].most)), least) if largest > 0 else least


@dataclass(frozen=True)
class Register:
    table: Literal["holding", "input"]
    address: int
    type: str
    scale: float = 1
    low_word_first: bool = False

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + struct.calcsize(NUMBER_FORMATS[self.type].code) // 2)

    def words(self, value: float | None) -> Sequence[int]:
        """A value beyond the type's range is shown as its end, and None as the mark for no value."""
        code, least, most, raw = NUMBER_FORMATS[self.type]
        if value is not None:
            raw = min(max(value / self.scale, least), most)
        data = struct.pack(code, raw if self.type == "float32" else round(raw))
        return struct.unpack(f">{len(data) // 2}H", data)[:: -1 if self.low_word_first else 1]

    def value(self, words: Sequence[int]) -> float | None:
        encoding, data = (
            NUMBER_FORMATS[self.type],
            struct.pack(f">{len(words)}H", *words[:: -1 if self.low_word_first else 1]),
        )
        raw: float = struct.unpack(encoding.code, data)[0]
        return None if raw == encoding.no_value or isnan(raw) else float(f"{raw * self.scale:.15g}")

    def row(self) -> dict[str, object]:
        """Its row in the gateway's file."""
        row: dict[str, object] = {"table": self.table, "address": self.address, "type": self.type}
        if self.low_word_first and len(self.addresses) > 1:
            row["word_order"] = "low-first"
        return row if self.scale == 1 else row | {"scale": self.scale}
