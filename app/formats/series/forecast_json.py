"""A forecast as the API's own JSON: a start, a step, and a list of values for each point."""

from collections.abc import Collection
from datetime import tzinfo
from typing import Any

import numpy as np
from pydantic import Field

from app.formats.clock.cadence import Cadence
from app.formats.clock.stamps import counted_time
from app.formats.limits import MAX_SERIES_VALUES, MAX_STEPS, check_count, refuse
from app.formats.series.channels import Rows, make_channel, unit_warnings
from app.formats.series.report import Report
from app.formats.series.table_reader import Contents
from app.formats.tables.file_types import OpenedFile
from app.formats.tables.json_tables import cell_of
from app.formats.text import shown
from app.formats.values.numbers import ambiguous_number, as_lines, read_numbers
from app.model.base import Part, Positive
from app.model.errors import Fault, InputError
from app.model.parsing import parse
from app.model.points import Role
from app.model.times import DAY_S, parse_time

_LONGEST_STEP_S = 31 * DAY_S
_LAST_S = 7e9


class ForecastBody(Part):
    start: Any
    step_minutes: Positive
    series: dict[str, list[Any]] = Field(min_length=1)
    issued_at: Any = None


def is_forecast_body(document: object) -> bool:
    if not isinstance(document, dict) or "times" in document or "time" in document:
        return False
    return isinstance(document.get("series"), dict) or "step_minutes" in document


def read_instant(given: object, zone: tzinfo, place: str) -> int:
    """An ISO 8601 time, or epoch seconds or milliseconds."""
    if isinstance(given, str):
        return parse_time(given, zone, place)
    if isinstance(given, int | float) and abs(given) < 1e20:
        time_s, offset_s = counted_time(str(given))
        if offset_s == 0:
            return int(time_s)
    raise InputError.at(place, f"{shown(given)} is not an ISO 8601 time such as 2026-06-01T12:00+02:00")


def read_forecast_body(opened: OpenedFile, roles: Collection[Role]) -> Contents:
    name, names, zone, options = opened.name, opened.names, opened.zone, opened.options
    try:
        body = parse(ForecastBody, opened.json)
    except InputError as error:
        raise InputError(Fault(f"{name}, {fault.place}", fault.cause) for fault in error.faults) from None
    rows = _rows(body, name, zone)
    contents = Contents(Report(name, "json", timezone=str(zone), timezone_from="start", rows=len(rows.times_s)))
    faults = []
    for key, given in body.series.items():
        wanted = names.wanted(key, roles)
        cells = [*map(cell_of, given), *[""] * (len(rows.times_s) - len(given))]
        causes = [mapping.fault for mapping in wanted if mapping.fault]
        if any(mapping.running_total for mapping in wanted):
            causes = ["is a running total, which needs a time for each reading; send it as a table"]
        elif not wanted:
            causes = [names.why_unwanted(key, roles)]
        elif not options.decimal and "," in (number := ambiguous_number(as_lines(cells)) or ""):
            causes = [f"the text {number!r} is ambiguous; send numbers without quotes"]
        faults += [Fault(f"{name}, series {shown(key)}", cause) for cause in causes]
        numbers = read_numbers(cells, options.decimal or "point", options.missing)
        for mapping in () if causes else wanted:
            contents.channels.append(
                own := make_channel(name, key, mapping, rows, numbers, names.ranges[mapping.point], options)
            )
            own.notes += unit_warnings(key, mapping, rows.cadence.step_s)
    refuse(faults)
    if body.issued_at is not None:
        contents.issued_at_s = read_instant(body.issued_at, zone, f"{name}, issued_at")
    return contents


def check_body_size(steps: int, points: int, name: str) -> None:
    check_count(steps, MAX_STEPS, name, "steps")
    check_count(steps * points, MAX_SERIES_VALUES, name, "values")


def _rows(body: ForecastBody, name: str, zone: tzinfo) -> Rows:
    step_s, steps = round(body.step_minutes * 60), max(map(len, body.series.values()))
    if not 1 <= step_s <= _LONGEST_STEP_S or abs(step_s - body.step_minutes * 60) > 0.01:
        raise InputError.at(f"{name}, step_minutes", "must be a whole number of seconds, from 1 second to 31 days")
    if not steps:
        raise InputError.at(f"{name}, series", "has no values")
    check_body_size(steps, len(body.series), name)
    times_s = read_instant(body.start, zone, f"{name}, start") + step_s * np.arange(steps, dtype=np.int64)
    if times_s[-1] > _LAST_S:
        raise InputError.at(f"{name}, series", "runs on for more than a century")
    cadence = Cadence(times_s, np.full(steps, step_s), step_s, regular=True)
    return Rows(times_s.astype(np.float64), times_s, np.arange(steps), cadence, lambda _row: name)
