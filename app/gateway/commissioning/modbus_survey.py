"""Checks one Modbus device."""

from contextlib import suppress
from math import inf

from app.gateway.commissioning.explaining import (
    explanations,
    last_resorts,
    looks_swapped,
    reinterpretations,
    relocations,
)
from app.gateway.commissioning.findings import DeviceCheck, PointCheck
from app.gateway.commissioning.judging import Judge
from app.gateway.config.file import ModbusEntry
from app.gateway.config.registers import BIT_TABLES, Place, ReadRegister, WriteRegister
from app.gateway.config.rules import is_stored
from app.gateway.device import DeviceError
from app.gateway.modbus.blocks import Span
from app.gateway.modbus.line import ModbusLine, UnitClient
from app.gateway.modbus.memory import UnitMemory
from app.gateway.modbus.targets import exponent_of, raw_at
from app.gateway.modbus.wire import NoAnswerError
from app.gateway.modbus.words import RawWords, WordSource, value_held, value_of, value_range
from app.gateway.sunspec.discovery import discover
from app.gateway.sunspec.scan import BASES, identify


async def survey_modbus(entry: ModbusEntry, line: ModbusLine, judge: Judge, poll_seconds: float) -> DeviceCheck:
    client = UnitClient(line, entry.modbus)
    found = DeviceCheck(entry.id, f"Modbus unit {entry.modbus.unit} on {entry.modbus.line}")
    try:
        if entry.sunspec:
            found.about = await _nameplate(client)
            entry = await discover(client, entry, judge.site, poll_seconds)
        shown = [register.shown for register in entry.write.values() if _can_be_read(register)]
        memory = UnitMemory(client, [*(part for register in entry.read.values() for part in register.parts), *shown])
        await memory.poll()
        for point, register in entry.read.items():
            found.points.append(check := _reading(point, register, memory, judge))
            if check.verdict in ("doubtful", "implausible", "refused"):
                check.notes += await _explained(check, register, memory, client, judge)
        found.points += [_setpoint(point, register, memory, judge) for point, register in entry.write.items()]
    except DeviceError as error:
        found.error = str(error)
    return found


async def _nameplate(client: UnitClient) -> str:
    for _ in BASES[1:]:  # after silence at one, the next attempt begins at another
        with suppress(NoAnswerError):
            return str(await identify(client))
    return str(await identify(client))


def _can_be_read(register: WriteRegister) -> bool:
    return register.read_back and not register.commands


def _where(place: Place) -> str:
    kind = "" if place.table in BIT_TABLES else f" {place.type}" if place.bit is None else f" bit {place.bit}"
    return f"{place.table} {place.address}{kind}"


def _raw(place: Place, raw: RawWords | None) -> str:
    if raw is None:
        return "-"
    words = " ".join(str(word) if place.table in BIT_TABLES else f"0x{word:04X}" for word in raw.words)
    return words if place.scale_factor is None else f"{words} ×10^{'?' if raw.exponent is None else raw.exponent}"


def _reading(point: str, register: ReadRegister, memory: UnitMemory, judge: Judge) -> PointCheck:
    shown = [register, *register.plus]
    if register.otherwise and value_of(register.model_copy(update={"otherwise": None}), memory) is None:
        shown = [register.otherwise]
    raws = " + ".join(_raw(part, memory(part)) for part in shown)
    check = PointCheck(point, "read", _where(shown[0]), raws, value_of(register, memory))
    refused = [(part, memory.refusals[Span.of(part)]) for part in register.parts if Span.of(part) in memory.refusals]
    if not judge.is_used(point, "read"):
        check.verdict = "unused"
    elif check.value is None and refused:
        check.verdict, check.notes = "refused", [f"at {part.address} {refusal}" for part, refusal in refused]
    elif check.value is None:
        is_gated = register.when and not value_of(register.when, memory)
        check.notes = [
            "its `when` does not hold" if is_gated else "the words are a mark for no value, or no listed state"
        ]
    elif cause := judge.why_implausible(point, check.value):
        check.verdict, check.notes = "implausible", [cause]
    elif (raw := memory(register)) and looks_swapped(register, raw):
        check.verdict, check.notes = "doubtful", ["these words are unlikely in this order"]
    else:
        check.verdict = "plausible"
    return check


async def _explained(
    check: PointCheck, register: ReadRegister, memory: UnitMemory, client: UnitClient, judge: Judge
) -> list[str]:
    elsewhere = UnitMemory(client, [correction.register for correction in relocations(register)])
    try:
        await elsewhere.poll()
    except DeviceError as error:  # some devices fall silent at an address that they do not have
        check.notes.append(f"the addresses around it could not be tried: {error}")

    def words(place: Place) -> RawWords | None:
        return memory(place) or elsewhere(place)

    def plausible_value(tried: ReadRegister) -> float | None:
        return _if_plausible(check.point, tried, words, judge)

    same_words = explanations(reinterpretations(register), plausible_value, check.unit)
    other_words = explanations(relocations(register), plausible_value, check.unit)
    if same_words or check.verdict != "implausible":
        return same_words + other_words
    return other_words + explanations(last_resorts(register, check.unit), plausible_value, check.unit)[:3]


def _if_plausible(point: str, register: ReadRegister, words: WordSource, judge: Judge) -> float | None:
    value, raw = value_of(register, words), words(register)
    if value is None or raw is None or looks_swapped(register, raw):
        return None
    return value if judge.is_plausible(point, value) else None


def _setpoint(point: str, register: WriteRegister, memory: UnitMemory, judge: Judge) -> PointCheck:
    """With what the register holds now."""
    raw = memory(register.shown) if _can_be_read(register) else None
    where = f"holding {register.address} commands" if register.commands else _where(register)
    check = PointCheck(point, "write", where, _raw(register, raw), verdict="set-point")
    if not judge.is_used(point, "write"):
        check.verdict = "unused"
        return check
    exponent = exponent_of(register, memory)
    if raw and exponent is not None:
        held = value_held(register, raw_at(register.shown, memory) or 0, exponent)
        check.value = held if abs(held) < inf else None
    elif _can_be_read(register) and (refusal := memory.refusals.get(Span.of(register.shown))):
        check.verdict = "refused"
        check.notes.append(f"{refusal}; if it can only be written, give it `read_back: false`")
    reach = (-inf, inf) if exponent is None else value_range(register, exponent)
    judge.check_setpoint(check, register, reach, register.revert is not None)
    if is_stored(point, register):
        check.notes.append(
            f"it is taken to be stored in flash, and gets at most {register.writes_per_day} writes a day"
        )
    return check
