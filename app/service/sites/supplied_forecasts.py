"""A site's supplied forecasts as one series: for each time and point, the newest issue that is due."""

from collections.abc import Sequence

from sqlalchemy import Connection

from app.model.series import Series, overlay
from app.model.times import DAY_S
from app.store.database import Database
from app.store.queries import forecasts
from app.store.queries.sites import SiteRow

_SPARE_S = DAY_S // 2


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

    def between(self, from_s: int, to_s: int, row: SiteRow, now_s: int) -> Series:
        """Not safe to call from two threads at once."""
        if not self._span_s[0] <= from_s <= to_s <= self._span_s[1]:
            self._span_s, self._issues, self._applied = (from_s, to_s + _SPARE_S), -1, []
            self._series = overlay([], *self._span_s)
        if self._issues != row.issues:
            with self._database.read() as connection:
                self._known = forecasts.overlapping(connection, row.key, *self._span_s)
            self._issues = row.issues
        self._apply([chunk for chunk in self._known if chunk.issued_s <= now_s])
        return overlay([self._series], from_s, to_s)

    def _apply(self, due: list[forecasts.Chunk]) -> None:
        if due == self._applied:
            return
        only_newer = due[: len(self._applied)] == self._applied
        chunks, base = (due[len(self._applied) :], self._series) if only_newer else (due, None)
        with self._database.read() as connection:
            self._series = merged(connection, chunks, *self._span_s, base)
        self._applied = due
