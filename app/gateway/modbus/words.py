"""Numbers to and from a device's 16-bit words."""

import struct
from collections.abc import Callable, Sequence
from math import ceil, floor, inf, isfinite
from typing import NamedTuple

from app.formats.values.plausibility import NO_LIMIT_KW
from app.gateway.config.registers import BIT_TABLES, Place, ReadRegister, WriteRegister

Words = tuple[int, ...]

_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_FORMATS |= {"float32": "f", "float64": "d"}
_LARGEST_EXPONENT = 10


class RawWords(NamedTuple):
    """A place's words, and its scale factor's if it has one, from one request."""

    words: Words
    factor: int = 0

    @property
    def exponent(self) -> int | None:
        """None if the device gives no factor, which it marks with 0x8000."""
        exponent = self.factor - 0x10000 * (self.factor >= 0x8000)
        return exponent if abs(exponent) <= _LARGEST_EXPONENT else None


WordSource = Callable[[Place], RawWords | None]


def _reordered(place: Place, words: Sequence[int]) -> Words:
    """From the device's order to big-endian, or back."""
    if place.byte_order == "low-first":
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return tuple(reversed(words) if place.word_order == "low-first" else words)


def unpack(place: Place, words: Sequence[int]) -> float:
    """The whole number in the words, whatever `bit` says."""
    data = struct.pack(f">{place.width}H", *_reordered(place, words))
    number: float = struct.unpack(f">{_FORMATS[place.type]}", data)[0]
    if place.type == "float32" and isfinite(number):
        return float(f"{number:.7g}") if number % 1 else number  # without the digits that a float32 does not hold
    return number


def own_part(place: Place, number: float) -> float:
    """Of the number in its words: all of it, or its one bit."""
    return number if place.bit is None else int(number) >> place.bit & 1


def pack(place: Place, number: float) -> Words:
    data = struct.pack(f">{_FORMATS[place.type]}", number)
    return _reordered(place, struct.unpack(f">{place.width}H", data))


def raw_range(place: Place) -> tuple[float, float]:
    """Without the marks for no value."""
    return (0, 1) if place.table in BIT_TABLES or place.bit is not None else _type_range(place)


def _type_range(place: Place) -> tuple[float, float]:
    bits = 16 * place.width
    if place.type.startswith("float"):  # a float's own largest would overflow in a PLC's first sum
        return -NO_LIMIT_KW, NO_LIMIT_KW
    return (0, 2**bits - 2) if place.type.startswith("uint") else (1 - 2 ** (bits - 1), 2 ** (bits - 1) - 1)


def no_value_mark(place: Place) -> float:
    """What SunSpec, and most makers with it, send for a value that they do not have."""
    low, high = _type_range(place)
    return float("nan") if place.type.startswith("float") else low - 1 if low else high + 1


def _is_mark(register: ReadRegister, number: float) -> bool:
    if register.table in BIT_TABLES or not isfinite(number):
        return not isfinite(number)
    size, marks = 2 ** (16 * register.width), register.no_value
    if marks is None:
        return number == no_value_mark(register)
    if marks == "top-8":
        return bool(number >= (size if register.type.startswith("uint") else size // 2) - 8)
    # Manuals give a signed type's marks as bit patterns, such as 0x8000 for -32768.
    return number in marks or (isinstance(number, int) and number % size in marks)


def own_value(register: ReadRegister, raw: RawWords | None) -> float | None:
    """That of the register's own words. A mark is looked for before any scaling."""
    if raw is None or raw.exponent is None or _is_mark(register, number := unpack(register, raw.words)):
        return None
    return register.interpret(own_part(register, number), raw.exponent)


def value_of(register: ReadRegister, source: WordSource) -> float | None:
    """None unless every part that it needs has a value."""
    if register.when and not value_of(register.when, source):
        return None
    terms = [own_value(register, source(register)), *(value_of(part, source) for part in register.plus)]
    factor = value_of(register.times, source) if register.times else 1.0
    if factor is None or None in terms:
        return value_of(register.otherwise, source) if register.otherwise else None
    value = sum(term or 0.0 for term in terms) * factor
    return value if isfinite(value) else None


def raw_for(register: WriteRegister, value: float, low: float, high: float, exponent: int = 0) -> float:
    """The nearest number that the register can hold. Rounding never takes it beyond `low` or `high`."""
    step = register.scale * 10.0**exponent
    least, most = raw_range(register)
    raw, *bounds = (min(max((each - register.offset) / step, least), most) for each in (value, low, high))
    if register.type.startswith("float"):
        return raw
    lowest, highest = ceil(min(bounds) - 1e-6), floor(max(bounds) + 1e-6)
    return int(min(max(min(max(round(raw), lowest), highest), least), most))


def value_held(register: WriteRegister, raw: float, exponent: int = 0) -> float:
    return float(raw * register.scale * 10.0**exponent + register.offset)


def value_range(register: WriteRegister, exponent: int = 0) -> tuple[float, float]:
    low, high = sorted(value_held(register, raw, exponent) for raw in raw_range(register))
    return (-inf, inf) if register.commands else (low, high)


def with_bit(place: Place, words: Words, on: bool) -> Words:
    """The same words with the place's bit changed."""
    unsigned, mask = place.model_copy(update={"type": f"uint{16 * place.width}"}), 1 << (place.bit or 0)
    number = int(unpack(unsigned, words))
    return pack(unsigned, number | mask if on else number & ~mask)
