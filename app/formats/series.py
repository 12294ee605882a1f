"""Series files, on regular steps."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.formats.naming import names_of
from app.formats.text import decode, read_bytes
from app.model.errors import InputError
from app.model.series import Series
from app.model.site import Site
from app.model.times import parse_time


@dataclass(frozen=True)
class Loaded:
    series: Series
    warnings: tuple[str, ...] = ()
    reports: tuple[object, ...] = ()


def _read(site: Site, path: Path | str) -> Series:
    header, *rows = csv.reader(decode(read_bytes(path), str(path)).text.splitlines())
    times_s = np.array([parse_time(row[0], site.zone, str(path)) for row in rows])
    values = {
        feed.point: feed.convert(np.array([float(row[index] or "nan") for row in rows]))
        for index, name in enumerate(header)
        for feed in names_of(site).feeds(name)
    }
    return Series(np.append(times_s, 2 * times_s[-1] - times_s[-2] if len(rows) > 1 else times_s + 3600), values)


def load_series(
    site: Site,
    paths: Iterable[Path | str],
    *,
    start: str | None = None,
    hours: float | None = None,
    allow_gaps: bool = False,
) -> Loaded:
    files = [_read(site, path) for path in paths]
    step_s = min(int(file.edges_s[1] - file.start_s) for file in files)
    start_s = parse_time(start, site.zone, "--from") if start else max(file.start_s for file in files)
    end_s = start_s + round(hours * 3600) if hours else max(file.end_s for file in files)
    edges_s = np.arange(start_s, end_s + 1, step_s)
    values = {point: column for file in files for point, column in file.resample(edges_s).values.items()}
    for point, column in values.items():
        if np.isnan(column).any() and not allow_gaps:
            raise InputError.at(point, "has a gap")
    return Loaded(Series(edges_s, values))
