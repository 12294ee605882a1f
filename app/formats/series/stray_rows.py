"""Rows that are not data: a footer, subtotals, remarks, and rows whose time cannot be read."""

import re
from typing import NamedTuple

import numpy as np

from app.formats.clock.dates import DATE
from app.formats.clock.stamps import LABEL, has_date, tidy
from app.formats.clock.timeline import Timeline, usual_step_s
from app.formats.limits import MAX_REJECTIONS_LISTED
from app.formats.tables.table import Table
from app.formats.tables.table_layout import TableLayout
from app.formats.text import listed
from app.model.errors import Fault
from app.model.series import Flags, Floats, Ints
from app.model.times import DAY_S

_MOST_DATED_IN_A_FOOTER = 20


class BadRow(NamedTuple):
    """A row with values that cannot be placed, and the time that the rows around it leave for it."""

    fault: Fault
    from_s: float
    until_s: float


def footer_start(table: Table, line: Timeline, layout: TableLayout) -> int:
    """The first row after the data. A last row whose time is mistyped is data."""
    timed = np.flatnonzero(~np.isnan(line.times_s))
    if not len(timed):
        return len(table.lines)
    count = len(timed)
    while count > max(len(timed) - _MOST_DATED_IN_A_FOOTER, 2) and _is_dated_footer(table, line, layout, timed[:count]):
        count -= 1
    start, cells = int(timed[count - 1]) + 1, line.columns.cells
    digits, letters = _make_up(tidy(cells[start - 1]))
    while start < len(cells) and np.isnan(line.times_s[start]):
        own_digits, own_letters = _make_up(text := tidy(cells[start]))
        is_shorter = own_digits < digits - 3 and (own_letters or has_date(text.rstrip(" ?")) or own_digits < 8)
        if is_shorter or own_letters > letters + 4 or LABEL.search(text):
            break
        start += 1
    return start


def _make_up(text: str) -> tuple[int, int]:
    return min(sum(map(str.isdigit, text)), 14), sum(map(str.isalpha, text))


def _is_dated_footer(table: Table, line: Timeline, layout: TableLayout, timed: Ints) -> bool:
    """Whether the last of these rows is out of their sequence, and also looks unlike them."""
    row, earlier, cells = timed[-1], timed[:-1], line.columns.cells
    apart_s = abs(line.times_s[earlier] - line.times_s[row])
    repeats = bool((apart_s[layout.groups[earlier] == layout.groups[row]] == 0).any())
    if not repeats and apart_s.min() <= 1.5 * usual_step_s(line.times_s[earlier[-500:]]):
        return False
    last_lines = table.lines[timed[-_MOST_DATED_IN_A_FOOTER:]]
    if repeats and np.count_nonzero(np.diff(table.lines[timed]) > 1) == 1 == np.count_nonzero(np.diff(last_lines) > 1):
        block = timed[-len(last_lines) :][np.diff(last_lines).argmax() + 1 :]
        if 2 * len(block) < len(timed):
            return True  # set apart by a blank line or a caption
    are_days = [bool(DATE.fullmatch(tidy(cells[each]))) for each in (row, earlier[0], earlier[1])]
    is_its_day = line.times_s[earlier].min() - DAY_S < line.times_s[row] <= line.times_s[earlier].max()
    if are_days[0] and not all(are_days) and (is_its_day or table.lines[row] > table.lines[earlier[-1]] + 1):
        return True
    # At a time of its own, as in a tariff, a row is data whatever its remarks say.
    values = {source.column for source in layout.sources}
    columns = [at for at in range(min(len(table.header), 20)) if at in values or (repeats and at not in layout.taken)]
    labels = [[bool(LABEL.search(str(table.cell(at, each)))) for at in columns] for each in (row, earlier[0])]
    return any(own and not usual for own, usual in zip(*labels, strict=True))


def bad_rows(table: Table, line: Timeline, groups: Ints, with_values: Flags, footer: int) -> list[BadRow]:
    """Of the unusable rows `with_values`, and the overlong ones. Totals and remarks are passed over with a warning."""
    overlong, is_timed = set(table.overlong), ~np.isnan(line.times_s)
    causes, skipped, has_data = {}, [], is_timed.any()
    for row in sorted({*np.flatnonzero(with_values).tolist(), *overlong})[: 10 * MAX_REJECTIONS_LISTED]:
        text = tidy(line.columns.cells[row])
        is_label = LABEL.search(text) or (re.match(r"[^\d]{3}", text) and not re.search(r"\d:\d\d", text))
        if row >= footer or text.startswith("#") or (has_data and is_label and not is_timed[row]):
            skipped += [table.row_name(row)] * bool(with_values[row])
        elif row in overlong:
            is_split = table.origin.separator == ","
            causes[row] = (
                "has more cells than the header" + "; a comma inside a number needs quotes around it" * is_split
            )
        else:
            causes[row] = line.why_no_time(row)
    if skipped:
        table.warnings.append(f"passed over as totals or remarks: {listed([*dict.fromkeys(skipped)])}")
    from_s, until_s = _room_s(line, groups, np.array(list(causes), dtype=np.int64))
    return [
        BadRow(Fault(f"{table.name}, {table.row_name(row)}", cause), *span_s)
        for (row, cause), *span_s in zip(causes.items(), from_s.tolist(), until_s.tolist(), strict=True)
    ]


def _room_s(line: Timeline, groups: Ints, rows: Ints) -> tuple[Floats, Floats]:
    """From the end of the row before each of `rows` to the start of the one after, among those of its tag."""
    times_s, count = line.times_s, len(line.times_s)
    timed = np.flatnonzero(~np.isnan(times_s)) if len(rows) else rows
    if not len(timed):
        return np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    keys = np.concatenate([[-1], np.sort(groups[timed] * count + timed), [(groups.max() + 1) * count]])
    after = keys.searchsorted(groups[rows] * count + rows)
    onward = np.inf if np.sign(np.diff(times_s[timed])).sum() >= 0 else -np.inf
    sides_s = [
        np.where(keys[at] // count == groups[rows], times_s[keys[at] % count], end_s)
        for at, end_s in ((after - 1, -onward), (after, onward))
    ]
    step_s, own_s = usual_step_s(times_s), times_s[rows]
    shift_s = step_s * {"start": 0, "middle": 0.5, "end": 1}[line.stamps]
    from_s = np.where(np.isnan(own_s), np.minimum(*sides_s) + step_s, own_s)
    return from_s - shift_s, np.where(np.isnan(own_s), np.maximum(*sides_s), own_s + step_s) - shift_s
