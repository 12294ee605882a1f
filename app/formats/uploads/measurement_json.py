"""Measurements as the API's own JSON. SCADA sends these every few seconds, so no table is built for them."""

from collections import defaultdict
from datetime import tzinfo
from typing import Any, cast

import numpy as np

from app.formats.clock.stamps import tidy
from app.formats.series.channels import as_value, why_unread
from app.formats.series.forecast_json import read_instant
from app.formats.series.report import Measurements
from app.formats.tables.file_types import OpenedFile
from app.formats.tables.json_tables import cell_of
from app.formats.text import setting
from app.formats.values.causes import WrongColumn
from app.formats.values.naming import PointMapping
from app.formats.values.plausibility import ValidRange
from app.formats.values.quality import good_marks, why_bad
from app.model.base import once_per_part
from app.model.errors import InputError
from app.model.series import samples_of
from app.model.site import Site
from app.model.times import to_iso

CLOCK_SLACK_S = 300
"""A sender's clock may run this far ahead."""
_FIELDS = frozenset({"time", "values", "quality"})


def why_early(now_s: int, zone: tzinfo) -> str:
    return f"its time is in the future: it is now {to_iso(now_s, zone)}; check the sender's clock and time zone"


def is_record(item: object) -> bool:
    """Whether this has the form `{"time", "values": {...}}`. A body is one record, or a list of them."""
    return isinstance(item, dict) and isinstance(item.get("values"), dict)


@once_per_part
def _plain_points(_site: Site) -> dict[str, ValidRange]:
    """Those that have been seen to come under their own names, and to need no conversion."""
    return {}


class RecordReader:
    def __init__(self, opened: OpenedFile, now_s: int | None) -> None:
        self._names, self._zone, self._options, self._now_s = opened.names, opened.zone, opened.options, now_s
        self._kept: dict[str, dict[int, float]] = defaultdict(dict)
        self._parts: dict[tuple[str, int], dict[str, float]] = defaultdict(dict)
        self._result, self._plain = Measurements(), _plain_points(opened.site)

    def read(self, records: list[Any]) -> Measurements:
        for index, record in enumerate(records):
            if is_record(record):
                self._record(record)
            else:
                self._result.reject(
                    "", None, None, f'item {index + 1} is not of the form {{"time", "values": {{...}}}}'
                )
        for (point, time_s), parts in self._parts.items():
            total, gross = sum(parts.values()), sum(map(abs, parts.values()))
            if len(parts) < len(self._names.parts[point]):
                self._reject(point, time_s, total, self._names.why_no_sum(point))
            elif reason := self._keep(PointMapping(point), time_s, total, total, gross):
                self._reject(point, time_s, total, reason)
        self._result.readings |= {point: samples_of(by_time) for point, by_time in self._kept.items()}
        return self._result

    def _reject(self, name: str, time_s: int | None, given: object, reason: str) -> None:
        time = to_iso(time_s, self._zone) if time_s is not None and self._result.listings_left else None
        is_number = type(given) is int and abs(given) < 1e300
        self._result.reject(name, time, as_value(float(given) if is_number else given), reason)  # type: ignore[arg-type]

    def _record(self, record: dict[str, Any]) -> None:
        time_s, reason = self._time(record)
        reason = reason or self._why_marked_bad(record)
        for name, given in record["values"].items():
            if reason or time_s is None:
                self._reject(name, time_s, given, reason)
            elif not self._keeps_as_it_is(name, time_s, given):
                self._value(name, time_s, given)
        for key in record.keys() - _FIELDS:
            self._reject(key, time_s, record[key], "is not a field of a measurement, which has time and values")

    def _time(self, record: dict[str, Any]) -> tuple[int | None, str]:
        if record.get("time") is None:
            return None, "has no time"
        try:
            time_s = read_instant(record["time"], self._zone, "time")
        except InputError as error:
            return None, str(error)
        if self._now_s is not None and time_s > self._now_s + CLOCK_SLACK_S:
            return time_s, why_early(self._now_s, self._zone)
        return time_s, ""

    def _why_marked_bad(self, marked: dict[str, Any]) -> str:
        if marked.get("quality") is None:
            return ""
        mark = tidy(marked["quality"]).lower()
        return "" if mark in good_marks([mark], "quality", self._options.good_quality) else why_bad(marked["quality"])

    def _keeps_as_it_is(self, name: str, time_s: int, given: object) -> bool:
        """The short way, which nearly all values take. Whatever is wrong with one is found on the long way."""
        if type(given) not in (float, int) or (limits := self._plain.get(name)) is None:
            return False
        value = cast(float, given)
        return limits.holds(value) and self._kept[name].setdefault(time_s, value + 0.0) == value

    def _value(self, name: str, time_s: int, given: object) -> None:
        mappings = self._names.wanted(name, ["measured"])
        if not mappings:
            self._reject(name, time_s, given, self._names.why_unwanted(name, ["measured"]))
            return
        if name not in self._plain and len(mappings) == 1 and _changes_nothing(mappings[0], name):
            self._plain[name] = self._names.ranges[name]
        marked_bad = ""
        if isinstance(given, dict) and "value" in given and given.keys() <= {"value", "quality"}:
            marked_bad, given = self._why_marked_bad(given), given["value"]
        for mapping in mappings:
            if reason := marked_bad or mapping.fault or self._convert(name, mapping, time_s, given):
                self._reject(
                    mapping.point, time_s, given, reason if name == mapping.point else f"{reason} (sent as {name})"
                )

    def _convert(self, name: str, mapping: PointMapping, time_s: int, given: object) -> str:
        """Keep the value, or give the reason not to."""
        limits = self._names.ranges[mapping.point]
        if (number := _number(given, limits)) is None:
            return "has no value" if given is None else why_unread(given, limits.is_flag)
        if mapping.running_total and not mapping.unit.is_total:
            return "is a running total, which gives a power only in a file; map it to a point such as total_kwh"
        if mapping.unit.per_step and not self._options.row_minutes:
            return f"is energy, in {mapping.unit_name}, over a step that is not known; {setting('row_minutes')}"
        value = mapping.convert(number, (self._options.row_minutes or 60) / 60)
        if mapping.add:
            self._parts[mapping.point, time_s][name] = value
            return ""
        return self._keep(mapping, time_s, value, number)

    def _keep(self, mapping: PointMapping, time_s: int, value: float, written: float, gross: float = 0.0) -> str:
        limits = self._names.ranges[mapping.point]
        if not limits.holds(value):
            value = float(limits.settled(np.array(value), gross))
            if not limits.holds(value):
                return WrongColumn(limits, mapping, np.array([written]), np.array([value])).why_not(0)
        first = self._kept[mapping.point].setdefault(time_s, value)
        return "" if first == value else f"its time is given twice with different values; the first, {first:g}, is kept"


def _changes_nothing(mapping: PointMapping, name: str) -> bool:
    is_direct = mapping.point == name and not (
        mapping.fault or mapping.add or mapping.unit.per_step or mapping.running_total
    )
    return is_direct and (mapping.convert(0.0), mapping.convert(1.0)) == (0, 1)


def _number(given: object, limits: ValidRange) -> float | None:
    if isinstance(given, bool):
        return float(given) if limits.is_flag else None
    if not isinstance(cell := cell_of(given), str):
        return cell
    try:
        return None if "_" in cell else float(cell)  # Python would read 1_000
    except ValueError:
        return limits.words.get(cell.strip().lower())
