"""Green Button data: a channel for each usage point, direction and unit of electricity."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from app.formats.limits import MAX_COLUMNS, MAX_INTERVALS, check_count
from app.formats.standards.espi import EspiFeed, EspiResource
from app.formats.standards.intervals import choose, interval_table, number, stamp, whole
from app.formats.tables.table import Cell, Knows, Origin, Row, Table
from app.formats.text import shown
from app.model.errors import InputError
from app.model.times import DAY_S, HOUR_S

_MARK = re.compile(r"naesb\.org/espi|[<:](IntervalBlock|UsagePoint)[\s>]")
_UNITS = {72: ("Wh", ""), 38: ("W", " demand"), 73: ("varh", " reactive"), 63: ("var", " reactive demand")}
_FLOWS = {-1: "delivered", 0: "delivered", 1: "delivered", 4: "net", 19: "received"}
_OTHER_NAMES = {"delivered": ("forward", "import", "Usage", "Consumption"), "received": ("reverse", "export")}
_ELECTRICITY = (-1, 0, 1, 2, 26)
_REGISTERS = (1, 2, 3, 9)
"""The values of accumulationBehaviour that mean a running total."""
_ESTIMATES = ("7", "8", "9", "10", "12")
_LONGEST_INTERVAL_S = DAY_S // 2
_LAST_S = 4_200_000_000


class _Interval(NamedTuple):
    start_s: int
    length_s: int
    line: int
    value: Cell


class _Measure(NamedTuple):
    point: str
    name: str
    unit: str
    is_register: bool


@dataclass
class _MeterChannel:
    labels: list[str]
    """What its usage point can be called."""
    titles: dict[str, None] = field(default_factory=dict)
    intervals: list[_Interval] = field(default_factory=list)
    untimed: list[tuple[int, str]] = field(default_factory=list)
    estimated: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_green_button(text: str) -> bool:
    head = text[:1_000_000].lstrip()
    return head.startswith("<") and bool(_MARK.search(head)) and "<html" not in head[:2000].lower()


def read_green_button(text: str, name: str, knows: Knows) -> list[Table]:
    """A table for each channel that the site knows."""
    channels = _channels(EspiFeed(text, name), name)
    if not channels:
        raise InputError.at(name, "is Green Button data, but has no IntervalReading of electric energy or power")
    check_count(len(channels), MAX_COLUMNS, name, "channels")
    for measure in [each for each, channel in channels.items() if each.is_register and _often_falls(channel)]:
        if not measure.name.startswith("net") and (plain := measure._replace(is_register=False)) not in channels:
            channels[plain] = channels.pop(measure)
            channels[plain].warnings.append("often falls, so it is read as each step's energy, not as a register")
    units = [f"{measure.unit}{', register reading' * measure.is_register}" for measure in channels]
    known, unused = choose(
        [(_names(each, channels), unit) for each, unit in zip(channels, units, strict=True)], knows, name
    )
    tables: list[Table] = []
    origin, count = Origin(name, "green-button"), 0
    for headings, (measure, channel) in zip(known, channels.items(), strict=True):
        if not headings:
            continue
        warnings = channel.warnings
        intervals = channel.intervals if measure.is_register else _finest(channel.intervals, warnings)
        check_count(count := count + sum(map(_parts, intervals)), MAX_INTERVALS, name, "intervals to read")
        rows = _rows(intervals, channel.untimed, measure, len(headings))
        tables.append(interval_table(origin, headings, rows, [] if tables else unused))
        if lines := channel.estimated:
            warnings.append(f"has {len(lines):,} estimated or doubtful values, the first on line {lines[0]}")
        tables[-1].warnings += [f"{shown(headings[0])} {warning}" for warning in warnings]
    return tables or [interval_table(origin, [], [], unused)]


def _channels(feed: EspiFeed, name: str) -> dict[_Measure, _MeterChannel]:
    channels: dict[_Measure, _MeterChannel] = {}
    points, kinds = feed.resources["UsagePoint"], feed.resources["ReadingType"]
    only_kind = kinds[0] if kinds and all(kind.fields == kinds[0].fields for kind in kinds) else None
    for block in (block for block in feed.resources["IntervalBlock"] if block.readings):
        place, meter = f"{name}, line {block.line}", feed.linked("MeterReading", block)
        point = feed.linked("UsagePoint", meter, block) or (points[0] if len(points) == 1 else None)
        kind = feed.linked("ReadingType", meter, block) or only_kind
        if point and whole(point.fields.get("kind", "")) > 0:
            continue  # gas, water or heat
        if kind is None or (point is None and points):
            what = "ReadingType, so its unit" if kind is None else "UsagePoint, so its meter"
            raise InputError.at(place, f"no link leads from this IntervalBlock to one {what} is not known")
        if not kind.fields.get("uom"):
            raise InputError.at(f"{name}, line {kind.line}", "the ReadingType has no uom, so the unit is not known")
        uom, commodity, flow = (whole(kind.fields.get(each, "")) for each in ("uom", "commodity", "flowDirection"))
        if uom not in _UNITS or commodity not in _ELECTRICITY:
            continue
        unit, word = _UNITS[uom]
        address = re.search(r"UsagePoint/([^/]+)", " /".join((point or block).links("self", "up")) + "/")
        labels = [point.entry.title if point else "", address[1].strip() if address else ""]
        key = "".join(point.links("self")) + labels[0] or str(point.line) if point else labels[1]
        is_register = unit.endswith("h") and whole(kind.fields.get("accumulationBehaviour", "")) in _REGISTERS
        measure = _Measure(key, _FLOWS.get(flow, f"flow {flow}") + word, unit, is_register)
        channel = channels.setdefault(measure, _MeterChannel(labels))
        channel.titles |= dict.fromkeys(each.entry.title for each in (meter, kind, point) if each and each.entry.title)
        _add_readings(channel, block, kind, name)
    return channels


def _add_readings(channel: _MeterChannel, block: EspiResource, kind: EspiResource, name: str) -> None:
    power = number(kind.fields.get("powerOfTenMultiplier") or "0")
    if isinstance(power, str) or power not in range(-12, 13):
        raise InputError.at(f"{name}, line {kind.line}", "powerOfTenMultiplier is not a whole number from -12 to 12")
    usual_s, next_s = whole(kind.fields.get("intervalLength", "")), number(block.fields.get("start", ""))
    for line, (start, duration, text, quality) in block.readings:
        # A reading without a timePeriod follows the one before it.
        start_s, length_s, value = number(start) if start else next_s, whole(duration), number(text)
        length_s = length_s if length_s >= 0 else max(usual_s, 0)
        if isinstance(start_s, str) or not 0 < start_s < start_s + length_s + 1 < _LAST_S:
            channel.untimed.append((line, start and f"{length_s} s from {start}"))
            next_s = ""
            continue
        next_s = start_s + length_s if length_s else ""
        if isinstance(value, float):
            value = value * 10**power if power >= 0 else value / 10**-power
        channel.intervals.append(_Interval(round(start_s), length_s, line, value))
        if (quality or kind.fields.get("defaultQuality")) in _ESTIMATES:
            channel.estimated.append(line)


def _often_falls(channel: _MeterChannel) -> bool:
    values = [
        each.value for each in sorted(channel.intervals, key=lambda each: each.start_s) if type(each.value) is float
    ]
    return sum(after < before for before, after in pairwise(values)) > max(1, len(values) / 10)


def _names(measure: _Measure, channels: dict[_Measure, _MeterChannel]) -> list[str]:
    """The usual name first. Those that several channels have are weeded out later."""
    names = [measure.name, *_OTHER_NAMES.get(measure.name, ())]
    if measure.name == "net" and measure._replace(name="delivered") not in channels:
        names += ["Usage", "Consumption"]
    if measure.is_register and measure._replace(is_register=False) in channels:
        return [f"{label} {measure.name} register".strip() for label in ("", *channels[measure].labels)]
    labels = [*filter(None, channels[measure].labels)]
    names += [f"{label} {name}" for name in names for label in labels]
    return [*names, *labels, *channels[measure].titles, "value", "IntervalReading", "Energy"]


def _finest(intervals: list[_Interval], warnings: list[str]) -> list[_Interval]:
    """Without the sums that a feed gives beside their parts."""
    lasting = [each for each in intervals if each.length_s] or intervals  # some feeds add a 0 at a clock change
    short = [each for each in lasting if each.length_s <= _LONGEST_INTERVAL_S]
    kept: list[_Interval] = []
    for each in sorted(short or lasting, key=lambda each: (-each.start_s, each.length_s)):
        if not kept or kept[-1].start_s >= each.start_s + each.length_s or kept[-1].length_s >= each.length_s:
            kept.append(each)
    if len(kept) < len(intervals):
        warnings.append(f"has {len(intervals) - len(kept):,} readings that overlap finer ones, and are left out")
    if intervals and not short:
        warnings.append("has only totals of days or months, each of which is spread evenly over its hours")
    return kept[::-1]


def _parts(interval: _Interval) -> int:
    """A table's row lasts less than a day."""
    return ceil(interval.length_s / HOUR_S) if interval.length_s > _LONGEST_INTERVAL_S else 1


def _rows(intervals: list[_Interval], untimed: list[tuple[int, str]], measure: _Measure, copies: int) -> Iterator[Row]:
    for line, written in untimed:
        yield line, [written, "", *[0.0] * copies]
    for interval in intervals:
        start_s, length_s, line, value = interval
        if measure.is_register:
            yield line, [stamp(start_s + length_s, 0), "", *[value] * copies]
            continue
        parts = _parts(interval)
        if isinstance(value, float) and measure.unit.endswith("h"):
            value /= parts
        for part in range(parts):
            first_s, last_s = (start_s + length_s * each // parts for each in (part, part + 1))
            yield line, [stamp(first_s, 0), stamp(last_s, 0), *[value] * copies]
