"""The instant of each row of a table."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from app.formats.clock.columns import TimeColumns, find_time, says_start
from app.formats.clock.dates import SERIAL_OF_1970, order_in, settle_order
from app.formats.clock.local import LocalizedTimes, offsets_s, place
from app.formats.clock.stamps import Stamps, read_stamps, tidy
from app.formats.clock.stated import doubtful_zone, stamps_above, zones_above
from app.formats.clock.years import absent_leap_day, is_typical, laid_onto
from app.formats.clock.zones import STANDARD_TIME, standard_time, zones_in
from app.formats.tables.table import Table
from app.formats.text import listed, setting, shown
from app.model.errors import InputError
from app.model.files import ReadOptions
from app.model.series import Flags, Floats, Ints
from app.model.times import DAY_S, HOUR_S

_PERIODS_IN_A_DAY = (24, 48, 96, 288)


@dataclass
class Timeline:
    columns: TimeColumns
    zone: tzinfo
    zone_from: str
    date_order: str | None = None
    stamps: str = "start"
    """Which part of its step a time marks."""
    times_s: Floats = field(default_factory=lambda: np.empty(0))
    """NaN for a row with no usable time."""
    lengths_s: Floats | None = None
    """How long each row says that it lasts; NaN where it does not say."""
    placed: LocalizedTimes | None = None
    is_laid: bool = False
    """Whether its dates were moved to the year that the user names."""
    advice: str = ""
    """What to do if it does not cover the times that are needed."""
    left_out: Flags = field(default_factory=lambda: np.empty(0, dtype=bool))
    """The rows of a 29 February, laid onto a year that has none."""
    absent_day: int | None = None
    """The 29 February that the rows lack, laid onto a year that has one. In days since 1970."""

    def why_no_time(self, row: int) -> str:
        text = shown(tidy(self.columns.cells[row]))
        if self.placed and self.placed.skipped[row] and self.advice:
            return f"the clock change in {self.zone} skips {text}; the file {self.advice}"
        if self.placed and self.placed.skipped[row]:
            fix = setting("timezone: UTC, or Etc/GMT-1 for UTC+1")
            return f"the clock change in {self.zone} skips {text}; if the file keeps one offset all year, {fix}"
        if self.placed and self.placed.undecided[row]:
            return f"the clock change in {self.zone} repeats {text}; give its offset, or put the rows in order of time"
        if text == "''":
            return "has values but no time"
        order = f" (the dates are read {self.date_order})" if self.date_order else ""
        return f"{text} is not a date and time{order}"


def read_timeline(
    table: Table, taken: Collection[int], groups: Ints, site_zone: tzinfo, options: ReadOptions
) -> Timeline:
    """`taken` are columns that hold something else. `groups` tells the rows of one tag from another's."""
    columns = find_time(table, taken, options.time_column)
    heading = " ".join(table.header[index] for index in columns.used)
    line, stamps = Timeline(columns, site_zone, "the site"), read_stamps(columns.cells)
    line.date_order = options.date_order or order_in(heading)
    if line.date_order is None:
        line.date_order = settle_order(
            stamps.dates, lambda order: _is_corroborated(table, columns, stamps.wall_s(order)), table.name
        )
    wall_s = _in_its_year(table, line, stamps, options.year)
    _choose_zone(table, line, heading, wall_s[np.isnan(stamps.offset_s) & ~np.isnan(wall_s)], options)
    if columns.ordinals is not None:
        _number_periods(table, line, wall_s, groups)
        return line
    line.lengths_s = _stated_lengths_s(stamps, columns)
    if line.lengths_s is None:
        line.stamps = options.stamps or _stated_part(table, columns, heading) or _likely_part(table, stamps, wall_s)
    has_offset = ~np.isnan(stamps.offset_s)
    line.times_s = wall_s - stamps.offset_s
    if (local := ~has_offset & ~np.isnan(wall_s)).any():
        line.placed = _place(np.where(local, wall_s, np.nan), line, groups)
        line.times_s[local] = line.placed.times_s[local]
        if has_offset.any():
            table.warnings.append(f"some times have an offset and some have none; those are read in {line.zone}")
    else:
        line.zone_from = "each time's own offset"
    _add_warnings(table, line)
    return line


def _in_its_year(table: Table, line: Timeline, stamps: Stamps, year: int | None) -> Floats:
    """Each row's time on the file's clock. A typical year, or a file with no year, is laid onto `year`."""
    wall_s, fix = stamps.wall_s(line.date_order), setting("year to the one that it should stand for")
    days = stamps.days(line.date_order) if stamps.dates else wall_s // DAY_S
    if line.columns.has_year and not is_typical(table, days):
        if year and (days > 0).any() and not (laid_onto(days, year) == days).any():
            table.warnings.append(f"has dates of its own and is no typical year, so it is not laid onto {year}")
        return wall_s
    if year is None and not line.columns.has_year:
        what = "its dates have no year" if line.columns.used else f"has no times, but the {len(days):,} rows of a year"
        raise InputError.at(table.name, f"{what}; {fix}")
    if year is None:
        line.advice = f"is a typical year, and is read with the years that its months came from; {fix}"
        table.warnings += [line.advice] * bool(np.ptp(days[days > 0]) > 366 if (days > 0).any() else False)
        return wall_s
    laid, line.is_laid = laid_onto(days, year), True
    line.left_out, line.absent_day = laid < 0, absent_leap_day(laid)
    if line.left_out.any():
        table.warnings.append(f"29 February is left out, since {year} has none")
    return np.where(line.left_out, np.nan, wall_s + (laid - days) * DAY_S)


def _choose_zone(table: Table, line: Timeline, heading: str, local_s: Floats, options: ReadOptions) -> None:
    """`local_s` are the times that have no offset of their own."""
    own = [table.header[index] for index in line.columns.used]
    rivals = [table.header[index] for index in line.columns.alternatives]
    in_header = zones_in(heading)[:1]
    stated = in_header or zones_above(table.preamble, own, rivals, line.zone)
    if options.timezone:
        if len(stated) == 1 and str(stated[0]) != options.timezone:
            table.warnings.append(
                f"the option timezone, {options.timezone}, is used in place of the file's {stated[0]}"
            )
        line.zone, line.zone_from = ZoneInfo(options.timezone), "the option timezone"
    elif stated:
        if len(stated) > 1 and len({offsets_s(local_s, zone)[0].tobytes() for zone in stated}) > 1:
            cause = f"names the zones {listed([*map(str, stated)])}, and does not say which its times are in"
            raise InputError.at(table.name, f"{cause}; {setting('timezone')}")
        line.zone, line.zone_from = stated[0], "the header" if in_header else "the lines above the header"
    elif STANDARD_TIME.search(heading) or (line.is_laid and _ignores_summer_time(line, local_s)):
        line.zone, line.zone_from = standard_time(line.zone), "the site, without its summer time"
    is_above = len(local_s) and not (options.timezone or in_header)
    if is_above and (given := doubtful_zone(table.preamble, line.zone, is_read=bool(stated))):
        table.warnings.append(
            f"its zone, {shown(given)}, is taken for {line.zone}; if that is wrong, {setting('timezone')}"
        )


def _ignores_summer_time(line: Timeline, local_s: Floats) -> bool:
    """A typical year has no clock changes. A log that merely lacks its year shows them, if it reaches one."""
    before_s, after_s = offsets_s(local_s, line.zone)
    return line.columns.has_year or bool((before_s < after_s).any())


def _is_corroborated(table: Table, columns: TimeColumns, wall_s: Floats) -> bool:
    """Whether another column gives the same days: as dates, or as serials or epoch times at any power of ten."""
    rows = np.flatnonzero(~np.isnan(wall_s))[:5]
    days = wall_s[rows] / DAY_S
    for index in set(range(len(table.header))) - set(columns.used) if len(rows) else ():
        cells = [tidy(cell) for cell in np.array(table.cells(index), dtype=object)[rows]]
        stamps = read_stamps(cells)
        readings = [stamps.wall_s("day-first") / DAY_S] if all(date[:4].isdigit() for date in stamps.dates) else []
        digits = ["".join(filter(str.isdecimal, cell)) for cell in cells]
        if all(len(text) >= 9 for text in digits):
            readings.append(np.array([int(text[:9]) / 1e4 - SERIAL_OF_1970 for text in digits]))
        if any((abs(reading - days) < 1).all() for reading in readings):
            return True
    return False


def _stated_lengths_s(stamps: Stamps, columns: TimeColumns) -> Floats | None:
    """Only the end's time of day is trusted: exports get its date wrong around midnight and the clock changes."""
    end_s = stamps.end_clock_s if columns.end_cells is None else read_stamps(columns.end_cells).clock_s
    lengths_s = np.round((end_s - stamps.clock_s) % DAY_S)
    lengths_s += np.where(lengths_s % 60 == 59, 1, np.where(lengths_s % 300 == 240, 60, 0))  # "00:00 - 00:59"
    return np.where(lengths_s > 0, lengths_s, np.nan) if (lengths_s > 0).any() else None


def usual_step_s(wall_s: Floats) -> float:
    steps_s = np.diff(np.unique(wall_s[~np.isnan(wall_s)]))
    return float(np.median(steps_s)) if len(steps_s) else HOUR_S


def _stated_part(table: Table, columns: TimeColumns, heading: str) -> str | None:
    """Which part of its step a time marks, by its heading or the lines above."""
    if columns.marks_end or says_start(heading):
        return "end" if columns.marks_end else "start"
    return stamps_above(table.preamble)


def _likely_part(table: Table, stamps: Stamps, wall_s: Floats) -> str:
    if np.isnan(wall_s).all():
        return "start"
    has_24 = bool((stamps.clock_s == DAY_S).any()) and not (stamps.clock_s == 0).any()
    whole_days = np.nanmin(wall_s) % DAY_S == usual_step_s(wall_s) and np.nanmax(wall_s) % DAY_S == 0
    if has_24 and whole_days:
        table.warnings.append(
            f"its days run up to 24:00, so each time is read as a step's end; or {setting('stamps: start')}"
        )
    elif has_24 or whole_days:
        table.warnings.append(f"each time is read as a step's start; if it marks the end, {setting('stamps: end')}")
    return "end" if has_24 and whole_days else "start"


def _place(wall_s: Floats, line: Timeline, groups: Ints) -> LocalizedTimes:
    """At a clock change, a step's end is written by the new clock in some files and by the old one in others."""
    as_written = place(wall_s, line.zone, groups)
    if line.stamps != "end":
        return as_written
    step_s = usual_step_s(wall_s)
    by_start = place(wall_s - step_s, line.zone, groups)
    by_start = by_start._replace(times_s=by_start.times_s + step_s)
    return min(as_written, by_start, key=lambda placed: (placed.skipped | placed.undecided | placed.lone).sum())


def _number_periods(table: Table, line: Timeline, day_s: Floats, groups: Ints) -> None:
    """Periods count from local midnight, so a day with a clock change has fewer or more; or they follow the clock."""
    numbers = np.array([float(text) if text.isdecimal() else np.nan for text in line.columns.ordinals or ()])
    highest = np.nanmax(numbers)
    count = next((count for count in _PERIODS_IN_A_DAY if abs(highest - count) <= count / 24), None)
    heading = table.header[line.columns.used[-1]]
    if count is None and not any(word in heading.lower() for word in ("hour", "he")):
        cause = (
            f"the column {shown(heading)} numbers periods, but no whole day tells how long one is; give times of day"
        )
        raise InputError.at(table.name, cause)
    step_s = DAY_S / (count or 24)
    midnight_s, next_midnight_s = (day - offsets_s(day, line.zone)[0] for day in (day_s, day_s + DAY_S))
    periods = (next_midnight_s - midnight_s) / step_s
    changing = np.unique(day_s[abs(periods * step_s - DAY_S) > 0])
    line.lengths_s = np.full(len(numbers), step_s)
    if all((numbers == periods)[day_s == day].any() and (numbers <= periods)[day_s == day].all() for day in changing):
        line.times_s = midnight_s + (numbers - 1) * step_s
    else:
        line.placed = place(day_s + (numbers - 1) * step_s, line.zone, groups)
        line.times_s = line.placed.times_s
    _add_warnings(table, line)


def _add_warnings(table: Table, line: Timeline) -> None:
    if line.placed and line.placed.lone.any():
        row = int(line.placed.lone.argmax())
        table.warnings.append(
            f"{table.row_name(row)}: the hour that the clock change in {line.zone} repeats is there only once, and is "
            f"read as the first; if the file keeps one offset all year, {setting('timezone')}"
        )
    for index in line.columns.alternatives[:1]:
        used, rival = (shown(table.header[column]) for column in (line.columns.used[0], index))
        table.warnings.append(f"the times come from {used}, not {rival}; to change that, {setting('time_column')}")
