"""The usual mistakes in a map, each tried on a wrong reading to see whether it would explain it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from app.gateway.config.registers import BIT_TABLES, ReadRegister
from app.gateway.modbus.words import RawWords, unpack

_OTHER_ORDER = {"high-first": "low-first", "low-first": "high-first"}
_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_REFERENCES = ((40_001, "holding"), (30_001, "input"))
_TINY = 1e-12
"""No meter sends a float this small, but the halves of an ordinary one, swapped, mostly make one."""


class MapCorrection(NamedTuple):
    words: str
    register: ReadRegister


def _changed(register: ReadRegister, cause: str, **changes: Any) -> MapCorrection:
    fields = ", ".join(
        f"{name}: {value:g}" if name == "scale" else f"{name}: {value}" for name, value in changes.items()
    )
    if "address" in changes and register.scale_factor is not None:
        changes["scale_factor"] = register.scale_factor + changes["address"] - register.address
    return MapCorrection(f"{cause} ({fields})", register.model_copy(update=changes | {"otherwise": None}))


def reinterpretations(register: ReadRegister) -> Iterator[MapCorrection]:
    """Of the same words."""
    if register.table in BIT_TABLES:
        return
    if register.width > 1:
        yield _changed(register, "the other word order", word_order=_OTHER_ORDER[register.word_order])
    if register.states is None:
        yield _changed(register, "the sign reversed", scale=-register.scale)
    if register.type.startswith("uint"):
        yield _changed(register, "a signed type", type=register.type[1:])
    if register.width == 2 and register.bit is None:
        is_float = register.type == "float32"
        yield _changed(register, "another type", type="int32" if is_float else "float32")


def relocations(register: ReadRegister) -> Iterator[MapCorrection]:
    """Each needs a request of its own."""
    found = [_changed(register, "the address one lower", address=register.address - 1)]
    found.append(_changed(register, "the address one higher", address=register.address + 1))
    for first, table in _REFERENCES:
        if 0 <= register.address - first < 9999:
            cause = f"a manual's reference, which counts from {first}"
            found.append(_changed(register, cause, table=table, address=register.address - first))
    found.append(_changed(register, "the other table", table=_OTHER_TABLE[register.table]))
    yield from (each for each in found if each.register.span[0] >= 0 and each.register.span[1] <= 0x10000)


def last_resorts(register: ReadRegister, unit: str) -> Iterator[MapCorrection]:
    """These make many a wrong number plausible, so they are offered only where nothing else does."""
    if register.states is None and register.table not in BIT_TABLES:
        for factor in (0.001, 0.01, 0.1) if unit.startswith("k") else (0.1, 0.01, 0.001, 10, 100):  # likeliest first
            yield _changed(register, "another scale", scale=register.scale * factor)
        yield _changed(register, "the other byte order", byte_order=_OTHER_ORDER[register.byte_order])


def looks_swapped(register: ReadRegister, raw: RawWords) -> bool:
    """Whether the words are unlikely in this order, even if their value is in range."""
    if register.width == 1 or register.bit is not None:
        return False
    number = unpack(register, raw.words)
    return 0 < abs(number) < _TINY if register.type.startswith("float") else number != 0 and number % 0x10000 == 0


def explanations(
    corrections: Iterator[MapCorrection], plausible_value: Callable[[ReadRegister], float | None], unit: str
) -> list[str]:
    """A correction that gives 0 shows nothing, since an unused register reads so too."""
    values = ((correction.words, plausible_value(correction.register)) for correction in corrections)
    return [f"with {words} it reads {value:.7g} {unit}".strip() for words, value in values if value]
