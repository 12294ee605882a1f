"""Each site's newest look-ahead. It replaces the one before, so that history does not grow by it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, select, text

from app.model.series import Floats, Ints, Series
from app.store import codec
from app.store.tables import look_aheads

# Powers are kept to the watt. Prices and states of charge need more decimals.
_POWER_SCALE, _OTHER_SCALE = 1e3, 1e6

_REPLACE = text(
    "INSERT INTO look_aheads (site_key, sequence, time_s, data) VALUES (:site, :sequence, :time_s, :data) "
    "ON CONFLICT (site_key) DO UPDATE SET sequence = excluded.sequence, time_s = excluded.time_s, data = excluded.data"
)
_c = look_aheads.c
_SINCE = select(look_aheads).where(_c.site_key == bindparam("site"), _c.sequence >= bindparam("sequence"))


class StoredLookAhead(NamedTuple):
    sequence: int
    """The decision that it belongs to."""
    time_s: int
    series: Series


@dataclass(frozen=True)
class _PackedSeries:
    """One array for all points, since this is written at every step and each array has a cost of its own."""

    edges_s: Ints
    points: tuple[str, ...]
    values: Floats


def replace(connection: Connection, key: int, sequence: int, time_s: int, series: Series) -> None:
    points = tuple(series.values)
    scales = np.array([_POWER_SCALE if point.endswith("kw") else _OTHER_SCALE for point in points])[:, None]
    values = np.rint(np.array(list(series.values.values())) * scales) / scales
    values[np.isinf(values)] = np.nan  # such as a limit that there is none of; JSON has no number for it
    data = codec.pack(_PackedSeries(series.edges_s, points, values))
    connection.execute(_REPLACE, {"site": key, "sequence": sequence, "time_s": time_s, "data": data})


def load(connection: Connection, key: int, sequence: int) -> StoredLookAhead | None:
    """That of this decision, or of one made since. An older one is out of date: the decision came without any."""
    if (row := connection.execute(_SINCE, {"site": key, "sequence": sequence}).first()) is None:
        return None
    packed = codec.unpack(_PackedSeries, row.data)
    series = Series(packed.edges_s, dict(zip(packed.points, packed.values, strict=True)))
    return StoredLookAhead(row.sequence, row.time_s, series)
