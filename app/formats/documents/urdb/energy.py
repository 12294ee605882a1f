"""A rate's energy prices, as a tariff's periods."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from app.formats.documents.urdb.naming import period_labels
from app.formats.documents.urdb.rate import Rate, RateTier
from app.formats.documents.urdb.tiers import tier_steps
from app.formats.documents.urdb.timetables import MONTHS, Entry, Slot, hours_entries, slots_by_period, whole_months
from app.formats.text import shown


class EnergyPart(NamedTuple):
    fields: Entry
    slots: dict[str, set[Slot]]
    """By the name of each period."""


def energy_part(rate: Rate, notes: list[str]) -> EnergyPart:
    fuel = dict(zip(MONTHS, (each or 0.0 for each in rate.fueladjustmentsmonthly), strict=True))
    adder = fuel[1] if len(set(fuel.values())) == 1 else 0.0
    structure = rate.energyratestructure or ((),)
    tables = (rate.energyweekdayschedule, rate.energyweekendschedule) if rate.energyratestructure else (None, None)
    slots = slots_by_period(*tables)
    prices = {place: _prices(structure[place], f"energyratestructure[{place}]", notes) for place in slots}
    names = period_labels(slots, {place: each["import_price"] for place, each in prices.items()})
    # A fuel adjustment that differs by month splits a period, whose parts keep its name.
    parts: dict[tuple[int, float], set[Slot]] = defaultdict(set)
    for place, own in sorted(slots.items(), key=lambda each: -prices[each[0]]["import_price"]):
        for slot in sorted(own):
            parts[place, fuel[slot.month] - adder].add(slot)
    periods = [
        {"name": names[place], **hours, **_raised(prices[place], extra)} for (place, extra), hours in _in_order(parts)
    ]
    fields = {"periods": periods} | ({"import_adder_per_kwh": adder} if adder else {})
    return EnergyPart(fields, {names[place]: own for place, own in slots.items()})


def _prices(tiers: Sequence[RateTier], place: str, notes: list[str]) -> Entry:
    if not tiers:
        notes.append(f"{place}: the rate gives no energy price, so import is priced at 0.")
        return {"import_price": 0.0}
    prices: Entry = {"import_price": tiers[0].price} | ({"export_price": tiers[0].sell} if tiers[0].sell else {})
    if len({tier.sell for tier in tiers if tier.sell is not None} | {tiers[0].sell or 0}) > 1:
        notes.append(f"{place}: sell prices by tier are left out, and all export earns the first tier's.")
    units = [tier.unit for tier in tiers if tier.has_limit and tier.unit.strip().lower() not in ("", "kwh")]
    if units and len({tier.price for tier in tiers}) > 1:
        notes.append(f"{place}: tiers in {shown(units[0])} are left out, and all import pays the first tier's price.")
    elif steps := tier_steps(tiers, place, notes):
        prices["tiers"] = [{"above_kwh": kwh, "import_price": price} for kwh, price in steps]
    return prices


def _raised(prices: Entry, extra: float) -> Entry:
    tiers = {"tiers": [_raised(tier, extra) for tier in prices["tiers"]]} if "tiers" in prices else {}
    return prices | {"import_price": round(prices["import_price"] + extra, 10)} | tiers


def _in_order(parts: dict[tuple[int, float], set[Slot]]) -> list[tuple[tuple[int, float], Entry]]:
    """The first that matches counts, so each month's longest period comes last, and needs no hours."""
    rests = defaultdict(list)
    for month in MONTHS:
        rests[max(parts, key=lambda key: sum(slot.month == month for slot in parts[key]))].append(month)
    own = [
        (key, hours)
        for key, slots in parts.items()
        for hours in hours_entries(slots - whole_months(rests.get(key, ())))
    ]
    *seasons, last = sorted(rests, key=lambda key: len(rests[key]))
    return [*own, *((key, {"months": rests[key]}) for key in seasons), (last, {})]
