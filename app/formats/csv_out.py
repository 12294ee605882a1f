"""CSV for spreadsheets, in which a user's text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import tzinfo

from app.model.series import Series, to_list
from app.model.times import to_iso

FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(FORMULA_STARTS) or value.startswith(("\t", "\r")) else value
    return None if value != value else value


def table_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Give numbers as numbers: text that a spreadsheet would run gets an apostrophe. None and NaN are blank."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return out.getvalue()


def series_csv(series: Series, zone: tzinfo) -> str:
    times = [to_iso(time_s, zone) for time_s in series.times_s]
    return table_csv(["time", *series.values], zip(times, *map(to_list, series.values.values()), strict=True))
