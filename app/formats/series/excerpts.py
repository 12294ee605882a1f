"""A part of a series to simulate, with what a controller may know from around it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from app.formats.series.loading import LoadedSeries, load_series
from app.model.series import Series
from app.model.site import Site

ReadSeries = Callable[..., LoadedSeries]
"""`load_series` or `read_series`, with its site and its files filled in."""


@dataclass(frozen=True, eq=False)
class Excerpt(Series):
    """The rows to simulate, and the whole that they are from, for its history and its prices."""

    whole: Series
    asked_hours: float | None = None
    forecast: Series | None = None


def load_excerpt(
    site: Site,
    paths: Iterable[Path | str],
    *,
    start: str | None = None,
    hours: float | None = None,
    forecast: Path | str | None = None,
) -> LoadedSeries:
    """As `load_series`, for a replay. The controller learns from the rows before `start`, and is told `forecast`."""
    told = None if forecast is None else load_series(site, [forecast], allow_gaps=True)
    return read_excerpt(partial(load_series, site, list(paths)), start, hours, told)


def read_excerpt(read: ReadSeries, start: str | None, hours: float | None, told: LoadedSeries | None) -> LoadedSeries:
    is_part = start is not None or hours is not None
    whole = read(start=start, hours=hours, allow_gaps=is_part, whole=True)
    window = read(start=start, hours=hours) if is_part else whole
    excerpt = Excerpt(window.series.edges_s, window.series.values, whole.series, hours, told.series if told else None)
    # The reader's warnings on --from and --hours concern the file's steps, and the plant runs on control steps.
    warnings = (text for text in window.warnings if not text.startswith("--"))
    return LoadedSeries(excerpt, (*warnings, *(told.warnings if told else ())))
