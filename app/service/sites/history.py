"""The past of a site's points, as one table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.model.errors import InputError
from app.model.series import Floats, Ints, Readings, Samples, Series
from app.service.service import Service
from app.service.sites.supplied_forecasts import merged
from app.store.queries import decisions, forecasts
from app.store.queries.sites import SiteRow
from app.store.readings import reading
from app.store.readings.samples import END_OF_TIME_S, Value, count_of, from_values, overlaid
from app.store.readings.step_means import StepSums, step_sums

Kind = Literal["measurements", "forecasts", "setpoints", "expected"]

MOST_VALUES = 1_000_000


@dataclass(frozen=True)
class HistoryQuery:
    kind: Kind = "measurements"
    points: tuple[str, ...] = ()
    """All, if none is named."""
    from_s: int | None = None
    to_s: int | None = None
    step_s: int | None = None
    """Give means over steps of this length, counted from `from_s`, and leave out the instant `to_s`."""

    @property
    def span_s(self) -> tuple[int, int]:
        """Both ends included."""
        return self.from_s or 0, END_OF_TIME_S if self.to_s is None else self.to_s - bool(self.step_s)


class HistoryTable(NamedTuple):
    times_s: Ints
    columns: dict[str, Floats]
    """NaN where a point has no value."""


def read_history(service: Service, row: SiteRow, query: HistoryQuery) -> HistoryTable:
    if query.kind == "measurements":
        with service.database.snapshot() as connection:
            readings = _measured(connection, row, query)
        return _pivot(readings, query.points)
    with service.database.snapshot() as connection:
        if query.kind == "forecasts":
            return _forecast_table(stored_forecast(connection, row, query.span_s, service.runner.time_of(row)), query)
        values = list(islice(_decided(connection, row, query), MOST_VALUES + 1))
    _check_size(len(values))
    readings = from_values(values)
    if query.step_s:
        readings = _means([StepSums.of_each(readings)], query.span_s[0], query.step_s)
    return _pivot(readings, query.points)


def _measured(connection: Connection, row: SiteRow, query: HistoryQuery) -> Readings:
    """The size is checked day by day, so that an answer which is too large is never held."""
    count, days, sums = 0, [], []
    if not query.step_s:
        for day in reading.each_day(connection, row.key, *query.span_s, query.points):
            _check_size(count := count + count_of(day))
            days.append(day)
        return overlaid(days)
    for of_day in reading.sums_each_day(connection, row.key, *query.span_s, query.step_s, query.points):
        _check_size(count := count + sum(len(each.starts_s) - 1 for each in of_day.values()))  # days may share a step
        sums.append(of_day)
    return _means(sums, query.span_s[0], query.step_s)


def stored_forecast(connection: Connection, row: SiteRow, span_s: tuple[int, int], now_s: int | None) -> Series:
    from_s, to_s = span_s[0], span_s[1] + 1
    chunks = forecasts.overlapping(connection, row.key, from_s, to_s)
    return merged(connection, [chunk for chunk in chunks if now_s is None or chunk.issued_s <= now_s], from_s, to_s)


def _check_size(count: int) -> None:
    if count > MOST_VALUES:
        cause = (
            f"the answer would hold more than {MOST_VALUES:,} values; narrow from, to or points, or give step_minutes"
        )
        raise InputError.at("query", cause)


def _decided(connection: Connection, row: SiteRow, query: HistoryQuery) -> Iterator[Value]:
    decided = decisions.setpoints_between(connection, row.key, *query.span_s)
    for _, of_one_step in groupby(decided, lambda setpoints: setpoints.valid_from_s):
        # The last stands for the step as a whole: a point that it dropped, such as the tie's band, has no value.
        *_, setpoints = of_one_step
        values = setpoints.values if query.kind == "setpoints" else setpoints.expected
        for point in query.points or values:
            if point in values:
                yield setpoints.valid_from_s, point, values[point]


def _pivot(readings: Readings, points: Sequence[str]) -> HistoryTable:
    _check_size(count_of(readings))
    times_s = np.unique(np.concatenate([np.empty(0, np.int64), *(samples.times_s for samples in readings.values())]))
    _check_size(len(times_s) * len(points or readings) // 4)  # points that are read at different times leave holes
    columns = {point: np.full(len(times_s), np.nan) for point in points or sorted(readings)}
    for point, samples in readings.items():
        columns[point][times_s.searchsorted(samples.times_s)] = samples.values
    return HistoryTable(times_s, columns)


def _means(parts: list[dict[str, StepSums]], from_s: int, step_s: int) -> Readings:
    joined = step_sums(parts, step_s, from_s)
    return {point: Samples(starts_s, sums / counts) for point, (starts_s, counts, sums) in joined.items()}


def _forecast_table(series: Series, query: HistoryQuery) -> HistoryTable:
    if query.step_s and len(series):
        from_s, to_s = query.span_s
        first_s = max(from_s, series.start_s - (series.start_s - from_s) % query.step_s)
        steps = (min(to_s, series.end_s - 1) - first_s) // query.step_s + 1
        _check_size(steps * len(series.values))
        series = series.resample(first_s + query.step_s * np.arange(steps + 1, dtype=np.int64))
    columns = {point: series.get(point, np.nan) for point in query.points or sorted(series.values)}
    _check_size(len(series) * len(columns))
    return HistoryTable(series.times_s, columns)
