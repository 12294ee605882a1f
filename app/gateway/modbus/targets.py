"""What an order comes to in a device's registers, and whether the device shows it."""

from math import isclose
from typing import NamedTuple

from app.gateway.config.registers import Place, WriteRegister
from app.gateway.modbus.words import WordSource, own_part, raw_for, unpack
from app.gateway.setpoints.orders import Order

_FLOAT_TOLERANCE = 1e-4


class Target(NamedTuple):
    raw: float | None
    """The number for the value's register: 1 or 0 for a bit or a command. None leaves it as it is."""
    along: tuple[int | None, ...]
    """The same for each register that goes with it."""
    is_safe_state: bool


def exponent_of(register: WriteRegister, held: WordSource) -> int | None:
    if register.scale_factor is None:
        return 0
    return raw.exponent if (raw := held(register.shown)) else None


def target_for(register: WriteRegister, order: Order | None, is_safe_state: bool, held: WordSource) -> Target:
    """It has no value while the device does not give the scale factor."""
    along = tuple(constant.release if is_safe_state else constant.value for constant in register.along)
    if order is None or (exponent := exponent_of(register, held)) is None:
        return Target(None, along, is_safe_state)
    if register.commands:
        return Target(order.value > 0.5, along, is_safe_state)
    low, high = register.within or (order.low, order.high)
    value, low, high = (min(max(each, low), high) for each in (order.value, order.low, order.high))
    return Target(raw_for(register, value, low, high, exponent), along, is_safe_state)


def value_cells(register: WriteRegister, raw: float | None) -> list[tuple[Place, float]]:
    copies = (register.model_copy(update={"address": address}) for address in register.also_at)
    return [] if raw is None else [(place, raw) for place in (register, *copies)]


def along_cells(register: WriteRegister, target: Target) -> list[tuple[Place, float]]:
    return [(place, raw) for place, raw in zip(register.along, target.along, strict=True) if raw is not None]


def read_back_places(register: WriteRegister) -> list[Place]:
    if register.commands or not register.read_back:
        return []
    if register.shown_at is not None:
        return [register.shown]
    return [*(place for place, _ in value_cells(register, 0)), *register.along]


def raw_at(place: Place, held: WordSource) -> float | None:
    return None if (raw := held(place)) is None else own_part(place, unpack(place, raw.words))


def shows(cells: list[tuple[Place, float]], held: WordSource) -> bool | None:
    """None if none of them could be read."""
    verdicts = [
        isclose(shown, raw, rel_tol=_FLOAT_TOLERANCE * place.type.startswith("float"))
        for place, raw in cells
        if (shown := raw_at(place, held)) is not None
    ]
    return all(verdicts) if verdicts else None


def shows_target(register: WriteRegister, target: Target, held: WordSource) -> bool | None:
    if not register.read_back:
        return None
    if register.shown_at is not None:
        return None if target.raw is None else shows([(register.shown, target.raw)], held)
    return shows([*value_cells(register, target.raw), *along_cells(register, target)], held)
