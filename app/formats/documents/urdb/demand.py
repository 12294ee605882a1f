"""A rate's flat and time-of-use demand prices, as a tariff's demand charges."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from app.formats.documents.urdb.naming import period_labels
from app.formats.documents.urdb.rate import Rate, RateTier
from app.formats.documents.urdb.tiers import tier_steps
from app.formats.documents.urdb.timetables import (
    ALL_SLOTS,
    MONTHS,
    Entry,
    Slot,
    hours_entries,
    months_of,
    season_name,
    slots_by_period,
    whole_months,
)
from app.formats.text import shown

_USUAL_MINUTES, _USUAL_MONTHS, _MOST_MONTHS = 15, 11, 36


class _Charge(NamedTuple):
    name: str
    slots: set[Slot]
    fields: Entry


def demand_charges(rate: Rate, periods: Mapping[str, set[Slot]], notes: list[str]) -> list[Entry]:
    """`periods` are the tariff's, by name, so that a charge in the same hours can name them."""
    flat, timed = _flat(rate, notes), _timed(rate, notes)
    charges = _with_ratchet(rate, flat, timed, notes)
    interval, entries = _interval(rate, notes) if charges else {}, list[Entry]()
    for name, slots, fields in charges:
        during = [period for period, own in periods.items() if own <= slots]
        is_periods = sum(len(periods[period]) for period in during) == len(slots) and slots != whole_months(
            months_of(slots)
        )
        hours = {} if slots == ALL_SLOTS else {"during": during} if is_periods else {"hours": hours_entries(slots)}
        while name in (entry["name"] for entry in entries):
            name = f"timed {name}"
        entries.append({"name": name, **fields, **interval, **hours})
    return entries


def _flat(rate: Rate, notes: list[str]) -> list[_Charge]:
    months, structure = defaultdict(list), rate.flatdemandstructure
    for month, place in zip(MONTHS, rate.flatdemandmonths or (0,) * 12, strict=True) if structure else ():
        months[structure.index(structure[place])].append(month)
    unit = rate.flatdemandunit or rate.demandunits
    return [
        _Charge(f"{season_name(own)} demand".strip(), whole_months(own), fields)
        for place, own in months.items()
        if (fields := _prices(structure[place], unit, f"flatdemandstructure[{place}]", notes))
    ]


def _timed(rate: Rate, notes: list[str]) -> list[_Charge]:
    if not (structure := rate.demandratestructure):
        return []
    slots = slots_by_period(rate.demandweekdayschedule, rate.demandweekendschedule)
    dearest = {place: max((tier.price for tier in structure[place]), default=0.0) for place in slots}
    names, unit = period_labels(slots, dearest, "demand"), rate.demandrateunit or rate.demandunits
    return [
        _Charge(names[place], own, fields)
        for place, own in slots.items()
        if (fields := _prices(structure[place], unit, f"demandratestructure[{place}]", notes))
    ]


def _prices(tiers: Sequence[RateTier], unit: str, place: str, notes: list[str]) -> Entry:
    """Nothing for a period that costs nothing, or that is left out."""
    if not any(tier.price for tier in tiers):
        return {}
    unit = next((tier.unit for tier in tiers if tier.unit.strip().lower() not in ("", "kw")), unit or "kW")
    measure, _, span = unit.strip().lower().partition(" ")
    if measure not in ("kw", "kva") or span not in ("", "daily"):
        notes.append(f"{place}: a demand charge in {shown(unit)} is left out.")
        return {}
    if any(tier.price < 0 for tier in tiers):
        notes.append(f"{place}: a demand charge with a price below 0 is left out.")
        return {}
    if measure == "kva":
        notes.append(f"{place}: the power factor is left out, and a price per kVA is paid per kW.")
    if span:
        notes.append(f"{place}: {shown(unit)} is taken as a charge on each day's own peak.")
    steps = [{"above_kw": kw, "price_per_kw": price} for kw, price in tier_steps(tiers, place, notes)]
    return {"price_per_kw": tiers[0].price} | ({"tiers": steps} if steps else {}) | ({"period": "day"} if span else {})


def _interval(rate: Rate, notes: list[str]) -> Entry:
    minutes = rate.demandwindow
    if not minutes:
        notes.append(f"demandwindow: the rate gives none, so peaks are means over {_USUAL_MINUTES} minutes.")
    elif minutes % 1 or 60 % minutes:
        notes.append(f"demandwindow: {minutes:g} minutes do not divide an hour, so {_USUAL_MINUTES} are taken.")
    elif minutes != _USUAL_MINUTES:
        return {"interval_minutes": int(minutes)}
    return {}


def _with_ratchet(rate: Rate, flat: list[_Charge], timed: list[_Charge], notes: list[str]) -> list[_Charge]:
    """A lookback is on the month's peak over all hours, so it needs a charge that counts in all of them."""
    field, ratchet = _ratchet(rate, notes)
    own, others = (flat, timed) if flat else (timed, [])
    if not ratchet:
        return [*flat, *timed]
    is_seasonal = all(each.slots == whole_months(months_of(each.slots)) and "period" not in each.fields for each in own)
    is_whole = is_seasonal and sum(len(each.slots) for each in own) == len(ALL_SLOTS)
    if not is_whole or (len(own) > 1 and any("tiers" in each.fields for each in own)):
        notes.append(f"{field}: the ratchet is left out, since no one monthly demand charge holds all year.")
        return [*flat, *timed]
    if others:
        notes.append(f"{field}: the ratchet is put on the flat demand charge, and not on those by time of use.")
    least = min((each.fields for each in own), key=lambda fields: fields["price_per_kw"])
    extras = [
        _Charge(f"{name} extra", slots, {"price_per_kw": round(fields["price_per_kw"] - least["price_per_kw"], 10)})
        for name, slots, fields in own
        if fields != least
    ]
    if extras:
        notes.append(f"{field}: the ratchet holds at the lowest season's price, and is left out of the others' extra.")
    return [_Charge("demand", set(ALL_SLOTS), least | {"ratchet": ratchet}), *extras, *others]


def _ratchet(rate: Rate, notes: list[str]) -> tuple[str, Entry]:
    """With the field that gives it."""
    old_shares = {share or 0.0 for share in rate.demandratchetpercentage}
    field, share = (
        ("lookbackpercent", rate.lookbackpercent)
        if rate.lookbackpercent
        else ("demandratchetpercentage", max(old_shares))
    )
    if any(old_shares) and old_shares != {share}:
        notes.append(
            "demandratchetpercentage: a ratchet whose share differs by month, or from the lookback, is left out."
        )
        share = rate.lookbackpercent
    if not share:
        return field, {}
    if share > 1:
        notes.append(f"{field}: the ratchet is left out, since {share:g} is no share from 0 to 1.")
        return field, {}
    if any(rate.lookbackmonths) and not all(rate.lookbackmonths):
        notes.append("lookbackmonths: a ratchet that goes by only some months is left out.")
        return field, {}
    months = min(rate.lookbackrange or _USUAL_MONTHS, _MOST_MONTHS)
    if months != rate.lookbackrange:
        notes.append(
            f"lookbackrange: is {rate.lookbackrange or 'not given'}, and the ratchet looks back {months} months."
        )
    return field, {"share": share, "months": months}
