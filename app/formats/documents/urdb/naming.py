"""Names for a rate's periods, which the database only numbers."""

from collections import Counter
from collections.abc import Mapping

from app.formats.documents.urdb.timetables import Slot, months_of, season_name


def period_labels(slots: Mapping[int, set[Slot]], prices: Mapping[int, float], noun: str = "") -> dict[int, str]:
    """By its season, and by its price beside those of the other periods in those months."""
    months, names, seen = {place: months_of(own) for place, own in slots.items()}, {}, Counter[str]()
    for place in sorted(slots, key=lambda each: -prices[each]):
        beside = {prices[other] for other in slots if set(months[other]) & set(months[place])}
        level = "peak" if prices[place] == max(beside) else "off-peak" if prices[place] == min(beside) else "mid-peak"
        name = " ".join(filter(None, (season_name(months[place]), level * (len(beside) > 1), noun))) or "energy"
        seen[name] += 1
        names[place] = name if seen[name] == 1 else f"{name} {seen[name]}"
    return names
