"""A site's supplied forecasts as one series: for each time and point, the newest issue that is due."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from app.model.series import Ints, Series
from app.model.times import DAY_S
from app.store.database import Database
from app.store.queries import forecasts
from app.store.queries.sites import SiteRow

_SPARE_S = DAY_S // 2


def overlay(layers: Sequence[Series], from_s: int, to_s: int) -> Series:
    """Later layers win wherever they have a value. The steps are the finest of all that touch the span."""
    layers = [layer.steps(max(layer.step_at(from_s), 0), layer.step_at(to_s - 1) + 1) for layer in layers]
    layers = [layer for layer in layers if len(layer) > 0]
    if not layers:
        return Series(np.array([from_s], dtype=np.int64), {})
    edges_s = np.unique(np.concatenate([layer.edges_s for layer in layers]))
    values = {point: np.full(len(edges_s) - 1, np.nan) for layer in layers for point in layer.values}
    for layer in layers:
        first, stop = edges_s.searchsorted((layer.start_s, layer.end_s))
        source = layer.edges_s.searchsorted(edges_s[first:stop], side="right") - 1
        for point, column in layer.values.items():
            np.copyto(values[point][first:stop], column[source], where=~np.isnan(column[source]))
    return Series(edges_s, values)


def merged(
    connection: Connection, chunks: Sequence[forecasts.Chunk], from_s: int, to_s: int, base: Series | None = None
) -> Series:
    series = overlay([], from_s, to_s) if base is None else base
    for batch in forecasts.load(connection, chunks):
        series = overlay([series, *batch], from_s, to_s)
    return series


class SuppliedForecasts:
    """Keeps the merged series for the coming days, so that an ordinary step asks nothing of the database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._span_s = (0, 0)
        self._issues = -1
        self._known: list[forecasts.Chunk] = []
        self._applied: list[forecasts.Chunk] = []
        self._series = overlay([], 0, 0)

    def on(self, edges_s: Ints, row: SiteRow, now_s: int) -> Series:
        """Not safe to call from two threads at once."""
        if not self._span_s[0] <= edges_s[0] <= edges_s[-1] <= self._span_s[1]:
            self._span_s, self._issues, self._applied = (int(edges_s[0]), int(edges_s[-1]) + _SPARE_S), -1, []
            self._series = overlay([], *self._span_s)
        if self._issues != row.issues:
            with self._database.read() as connection:
                self._known = forecasts.overlapping(connection, row.key, *self._span_s)
            self._issues = row.issues
        self._apply([chunk for chunk in self._known if chunk.issued_s <= now_s])
        return self._series.resample(edges_s)

    def _apply(self, due: list[forecasts.Chunk]) -> None:
        if due == self._applied:
            return
        only_newer = due[: len(self._applied)] == self._applied
        chunks, base = (due[len(self._applied) :], self._series) if only_newer else (due, None)
        with self._database.read() as connection:
            self._series = merged(connection, chunks, *self._span_s, base)
        self._applied = due
