"""A channel is one point's values from one column or tag: converted, checked, and with no time repeated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

import numpy as np

from app.formats.clock.cadence import Cadence
from app.formats.tables.table import FAULTY
from app.formats.text import setting, shown
from app.formats.values.causes import NEGATIVE_MARKS, WrongColumn
from app.formats.values.measurement_units import energy_unit_of
from app.formats.values.named_units import says_energy
from app.formats.values.naming import PointMapping
from app.formats.values.numbers import Numbers
from app.formats.values.plausibility import ValidRange
from app.model.files import ReadOptions
from app.model.points import FLAGS, LIMITS, PRICES, quantity_of
from app.model.series import Floats, Ints
from app.model.times import HOUR_S


class RejectedValue(NamedTuple):
    place: str
    value: float | str | None
    reason: str


class RejectedValues(NamedTuple):
    """Values that were not taken. There may be millions, so each is explained only when asked for."""

    times_s: Ints
    explain: Callable[[int], RejectedValue]
    are_nan: bool = False


class Sky(NamedTuple):
    """Where a solar point is."""

    latitude: float
    longitude: float
    full: float
    """The point's value in full sun."""
    twilight_s: float
    """How long after sunrise a plant may stay asleep, with the doubt about its position."""
    deep_deg: float
    """With the sun below this, it cannot shine there."""
    is_guessed: bool = False

    @property
    def note(self) -> str:
        place = "; the night is told by the site's time zone, for lack of its latitude and longitude"
        return f"has no values at night, which are read as 0{place * self.is_guessed}"


@dataclass(frozen=True)
class Rows:
    """Rows in the order of the file, and the distinct seconds that they fall on."""

    exact_s: Floats
    times_s: Ints
    slots: Ints
    """Each row's position in `times_s`."""
    cadence: Cadence
    place: Callable[[int], str]


@dataclass
class Channel:
    file: str
    name: str
    mapping: PointMapping
    times_s: Ints
    """The timestamps as written. `cadence` has the intervals that they stand for."""
    cadence: Cadence
    values: Floats
    """NaN where there is none."""
    max_gap_minutes: float | None
    refused: list[RejectedValues] = field(default_factory=list)
    """Values that are wrong: they stop a plan that needs them."""
    bad_quality: list[RejectedValues] = field(default_factory=list)
    """Values that their source marks as bad quality. A plan treats them as gaps."""
    sky: Sky | None = None
    notes: list[str] = field(default_factory=list)
    """Warnings about how it was read."""
    advice: str = ""
    """What to do if it has a long gap."""

    @property
    def point(self) -> str:
        return self.mapping.point

    def rows_of(self, rejected: RejectedValues) -> Ints:
        return self.times_s.searchsorted(rejected.times_s).clip(max=len(self.times_s) - 1)

    def left_out(self) -> str:
        """A sentence about the values of bad quality, if there are any."""
        if not self.bad_quality:
            return ""
        first, count = self.bad_quality[0].explain(0), sum(len(each.times_s) for each in self.bad_quality)
        return f"{count:,} of {self.point}'s values are left out as bad; the first is at {first.place}: {first.reason}"


def rising(times_s: Ints) -> Ints:
    """Stamps from several sources, each moved to at least a second after the one before."""
    count = np.arange(len(times_s))
    return np.maximum.accumulate(times_s - count) + count


def holds_forward(point: str) -> bool:
    """Prices, flags and limits change in steps, so they are never interpolated."""
    return quantity_of(point) in PRICES | FLAGS | LIMITS


def why_unread(cell: object, is_flag: bool) -> str:
    if str(cell).startswith(FAULTY):
        return str(cell).removeprefix(FAULTY)
    word = str(cell).strip().lower().lstrip("+-")
    if word in ("nan", "inf", "infinity", "∞"):
        return f"{'NaN' if word == 'nan' else 'Infinity'} is not a finite number"
    return f"{shown(cell)} is not {'a flag, which is 0 or 1' if is_flag else 'a number'}"


def unit_warnings(words: str, mapping: PointMapping, step_s: int, by_day: bool = False) -> list[str]:
    """For values with no unit that are read as a power, though their `words` or a row for each day suggest energy."""
    if mapping.unit_name or not (energy := energy_unit_of(quantity_of(mapping.point))):
        return []
    differs = step_s != HOUR_S and abs(mapping.scale) == 1  # over an hour, a kWh and a kW are the same number
    is_doubtful = says_energy(words, or_use=differs) or (by_day and differs)
    return [f"has no unit, and is read as a power; if it is energy, give its tag a unit such as {energy}"] * is_doubtful


def make_channel(
    file: str, name: str, mapping: PointMapping, rows: Rows, numbers: Numbers, limits: ValidRange, options: ReadOptions
) -> Channel:
    raw, unread = numbers.values.copy(), numbers.unread
    if limits.is_flag:
        words = {row: limits.words.get(str(cell).strip().lower()) for row, cell in unread.items()}
        raw[list(words)] = np.array(list(words.values()), dtype=np.float64)
        unread = {row: cell for row, cell in unread.items() if words[row] is None}
    else:  # for a flag, `unavailable` is a value
        unread = {row: cell for row, cell in unread.items() if cell not in ("unavailable", "unknown")}
    with np.errstate(over="ignore"):
        values = mapping.convert(raw, rows.cadence.lengths_s[rows.slots] / HOUR_S if mapping.unit.per_step else 1.0)
    values = values if mapping.add else limits.settled(values)
    kept = np.full(len(rows.times_s), np.nan)
    channel = Channel(file, name, mapping, rows.times_s, rows.cadence, kept, options.max_gap_minutes)

    def refuse(which: Ints, cells: Sequence[object], why: Callable[[int], str], are_nan: bool = False) -> None:
        def explain(index: int) -> RejectedValue:
            return RejectedValue(rows.place(which[index]), as_value(cells[index]), why(index))

        if len(which):
            channel.refused.append(RejectedValues(rows.times_s[rows.slots[which]], explain, are_nan))

    nans = {row: cell for row, cell in unread.items() if str(cell).strip().lower().lstrip("+-") == "nan"}
    why_nan = f"NaN is not a finite number; if it marks a missing value, {setting('missing: [NaN]')}"
    refuse(np.array(list(nans), dtype=np.int64), list(nans.values()), lambda _: why_nan, are_nan=True)
    others = [row for row in unread if row not in nans]
    cells = [unread[row] for row in others]
    is_mark = len(cells) > 1 and len(set(cells)) == 1 and len(str(cells[0])) <= 12 and not limits.is_flag
    advice = f"; if it marks a missing value, {setting('missing')}" * is_mark
    refuse(np.array(others, dtype=np.int64), cells, lambda index: why_unread(cells[index], limits.is_flag) + advice)
    beyond = np.flatnonzero(np.isinf(values) if mapping.add else limits.refuses(values))
    if len(beyond):
        wrong, values = WrongColumn(limits, mapping, raw, values), values.copy()
        refuse(beyond, raw[beyond].tolist(), lambda index: wrong.why_not(beyond[index]))
        values[beyond] = np.nan
    if len(marks := np.intersect1d(raw[(raw < -99) & ~np.isnan(values)], NEGATIVE_MARKS)):
        mark = f"{marks[0]:.10g}"
        channel.notes.append(f"{mark} is read as a value; if it marks a missing one, {setting(f'missing: [{mark}]')}")
    clashes, firsts = _keep_first(kept, values, rows)
    refuse(
        clashes,
        raw[clashes].tolist(),
        lambda index: f"its time is given twice with different values; see {rows.place(firsts[index])}",
    )
    return channel


def as_value(cell: object) -> float | str | None:
    """A refused value, in a form that JSON can carry."""
    if cell is None or (isinstance(cell, float) and isfinite(cell)):
        return cell
    return str(cell)[:80]


def _keep_first(kept: Floats, values: Floats, rows: Rows) -> tuple[Ints, Ints]:
    """Put each second's first value into `kept`. Returns the rows that contradict it, and each one's first row."""
    filled = np.flatnonzero(~np.isnan(values))
    if len(kept) == len(values):
        kept[rows.slots] = values
        return filled[:0], filled[:0]
    slots, first, index = np.unique(rows.slots[filled], return_index=True, return_inverse=True)
    kept[slots] = values[filled[first]]
    firsts = filled[first][index]
    clash = (values[filled] != values[firsts]) & (rows.exact_s[filled] == rows.exact_s[firsts])
    return filled[clash], firsts[clash]
