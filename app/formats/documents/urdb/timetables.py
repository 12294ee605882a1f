"""From a rate's tables of months by hours to the few spans of months, days and hours that people would write."""

from calendar import month_abbr
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any, NamedTuple

from app.formats.documents.urdb.rate import Timetable

Entry = dict[str, Any]
MONTHS, HOURS = range(1, 13), range(24)
_DAY_KINDS = ("weekdays", "weekends")


class Slot(NamedTuple):
    month: int
    days: str
    hour: int


ALL_SLOTS = frozenset(Slot(*each) for each in product(MONTHS, _DAY_KINDS, HOURS))


def slots_by_period(weekdays: Timetable | None, weekends: Timetable | None) -> dict[int, set[Slot]]:
    """With no table, all hours are the first period's."""
    tables, found = dict(zip(_DAY_KINDS, (weekdays, weekends), strict=True)), defaultdict(set)
    for slot in ALL_SLOTS:
        found[table[slot.month - 1][slot.hour] if (table := tables[slot.days]) else 0].add(slot)
    return dict(sorted(found.items()))


def months_of(slots: Collection[Slot]) -> list[int]:
    return sorted({slot.month for slot in slots})


def whole_months(months: Collection[int]) -> set[Slot]:
    return {slot for slot in ALL_SLOTS if slot.month in months}


def hours_entries(slots: Collection[Slot]) -> list[Entry]:
    """`Hours` that cover just these slots, without the fields that have their defaults."""
    months_by_span = defaultdict(list)
    for month in MONTHS:
        spans = [set(_runs({hour for hour in HOURS if (month, days, hour) in slots}, HOURS)) for days in _DAY_KINDS]
        for span in sorted(spans[0] | spans[1]):
            days = [kind for kind, own in zip(_DAY_KINDS, spans, strict=True) if span in own]
            months_by_span[days[0] if len(days) == 1 else "", span].append(month)
    entries = []
    for (kind, (first, last)), months in months_by_span.items():
        entry: Entry = {"months": months} if len(months) < len(MONTHS) else {}
        entry |= {"days": kind} if kind else {}
        entries.append(entry | ({"from": f"{first:02}:00", "to": f"{last + 1:02}:00"} if last - first < 23 else {}))
    return entries


def season_name(months: Collection[int]) -> str:
    """Such as Oct-May, and nothing for the whole year."""
    if len(months) == len(MONTHS):
        return ""
    return "+".join("-".join(month_abbr[each] for each in dict.fromkeys(run)) for run in _runs(months, MONTHS))


def _runs(chosen: Collection[int], ring: range) -> Iterator[tuple[int, int]]:
    """The first and last of each unbroken run. One may go on past the ring's end."""
    if len(chosen) == len(ring):
        yield ring[0], ring[-1]
    for place, first in enumerate(ring):
        if first in chosen and ring[place - 1] not in chosen:
            following = [*ring[place:], *ring[:place]]
            yield first, following[next(at for at, each in enumerate(following) if each not in chosen) - 1]
