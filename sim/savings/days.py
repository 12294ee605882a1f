"""Which days of a record can be compared, and the state in which each finds the plant."""

from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery, Generator, Initial
from app.model.points import GRID, SITE
from app.model.series import Floats, Series
from app.model.site import Site
from app.model.times import HOUR_S, billing_periods
from sim.savings.powers import signs, unaccounted_kw

_FEWEST_HOURS = 1
_MOST_UNACCOUNTED_SHARE = 0.25
"""Of the power that flows. Beyond this a meter is wrong, reversed or missing."""
_MOST_WITH_NO_LOAD_SHARE = 0.01
"""With no load to add it to, the replays would be spared all of it."""
_ROUNDING_SHARE = 1e-3


class PlantDay(NamedTuple):
    date: str
    site: Site
    """With the state at the day's start."""
    series: Series


class LeftOut(NamedTuple):
    date: str
    reason: str


def choose_days(site: Site, record: Series, from_s: int) -> tuple[list[PlantDay], list[LeftOut]]:
    """The first and the last day count for the part of them that the record has."""
    days, left_out = list[PlantDay](), []
    from_s, until_s = _metered_span_s(site, record.steps(int(record.times_s.searchsorted(from_s)), len(record)))
    for date, start_s, end_s in billing_periods(from_s, until_s, site.zone, "day"):
        first, stop = (int(step) for step in record.times_s.searchsorted((max(start_s, from_s), min(end_s, until_s))))
        day = record.steps(first, stop)
        if reason := _why_not(site, day):
            left_out.append(LeftOut(date, reason))
        elif days and days[-1].series.end_s == day.start_s:
            days.append(PlantDay(date, site_after(days[-1].site, days[-1].series), day))
        else:
            days.append(PlantDay(date, _site_before(site, record, first), day))
    return days, left_out


def _metered_span_s(site: Site, record: Series) -> tuple[int, int]:
    """Meters begin and end at different moments, which should not cost the first and the last day."""
    whole = np.flatnonzero(~np.any([np.isnan(column) for column in _needed(site, record).values()], axis=0))
    first_s, last_s = (
        record.edges_s[[whole[0], whole[-1] + 1]].tolist() if len(whole) else (record.start_s, record.end_s)
    )
    return (
        first_s if first_s - record.start_s <= HOUR_S else record.start_s,
        last_s if record.end_s - last_s <= HOUR_S else record.end_s,
    )


def _needed(site: Site, record: Series) -> dict[str, Floats]:
    needed = {point: record[point] for point in (*signs(site), *(battery.points.soc for battery in site.batteries))}
    for _, point, _, most_kw in site.grid.directions if site.grid else ():
        if site.grid and most_kw != 0 and (point == GRID.import_price or point in record):  # or export earns nothing
            needed[point] = site.grid.stated_prices(record, site.zone)[point]
    return needed


def _why_not(site: Site, day: Series) -> str | None:
    if (hours := float(day.hours.sum())) < _FEWEST_HOURS:
        return f"the history has only {60 * hours:.0f} minutes of it"
    lacking_hours = {point: float(np.isnan(column) @ day.hours) for point, column in _needed(site, day).items()}
    if gaps := {point: lacks for point, lacks in lacking_hours.items() if lacks}:
        named = ", ".join(list(gaps)[:4]) + f" and {len(gaps) - 4} more" * (len(gaps) > 4)
        return f"no values of {named} for {'up to ' * (len(set(gaps.values())) > 1)}{max(gaps.values()):.3g} hours"
    flow_kwh = sum(abs(day[point]) for point in signs(site)) @ day.hours / 2
    most_share = _MOST_UNACCOUNTED_SHARE if site.loads else _MOST_WITH_NO_LOAD_SHARE
    if (off_kwh := abs(losses_kw(site, day)) @ day.hours) > most_share * flow_kwh:
        fix = "check their signs and units, and that the site has all its assets"
        return f"its meters do not add up, by {off_kwh / flow_kwh:.0%} of the power; {fix}"
    return None


def losses_kw(site: Site, day: Series) -> Floats:
    """What no meter accounts for."""
    return unaccounted_kw(site, day.values) - day[SITE.surplus_kw]


def to_be_met(site: Site, day: Series) -> Series:
    """What any controller would have faced. Power that no meter accounts for had to be supplied too, so it is demand.

    A network's losses are left to its model.
    """
    drawn_kw = {load.points.demand_kw: day[load.points.kw] + 1e-9 for load in site.loads}
    served_kw, left_kw = sum(drawn_kw.values()), losses_kw(site, day) * (site.network is None)
    left_kw = np.where(abs(left_kw) > _ROUNDING_SHARE * served_kw, left_kw, 0.0)
    met = {point: (day[point] + left_kw * kw / served_kw).clip(0) for point, kw in drawn_kw.items()}
    prices = site.grid.stated_prices(day, site.zone) if site.grid else {}
    met |= {point: np.nan_to_num(price) for point, price in prices.items() if point in day}
    return inputs_of(site, day.with_values(met))


def inputs_of(site: Site, series: Series) -> Series:
    points = site.points()
    return Series(series.edges_s, {p: column for p, column in series.values.items() if "forecast" in points[p].roles})


def site_after(site: Site, series: Series) -> Site:
    """The site with the state in which this series, which began from its own, leaves it."""
    generators = [unit.model_copy(update={"initial": _state_after(unit, series)}) for unit in site.generators]
    batteries = [_at_soc(battery, series[battery.points.soc][-1]) for battery in site.batteries]
    return site.model_copy(update={"generators": tuple(generators), "batteries": tuple(batteries)})


def _state_after(unit: Generator, series: Series) -> Initial:
    running, was = series[unit.points.running] > 0, unit.initial
    since = int(np.flatnonzero(running != running[-1]).max(initial=-1)) + 1
    minutes: float | None = 60 * float(series.hours[since:].sum())
    if not since and was.running == running[-1]:
        minutes = None if was.for_minutes is None else was.for_minutes + 60 * float(series.hours.sum())
    kw = min(max(float(series[unit.points.kw][-1]), unit.min_kw), unit.max_kw) if running[-1] else None
    run_hours = was.run_hours + float(series[unit.points.running] @ series.hours)
    return Initial(running=bool(running[-1]), kw=kw, for_minutes=minutes, run_hours=run_hours)


def _site_before(site: Site, record: Series, first: int) -> Site:
    """The state before a step whose day follows none that is compared."""
    generators = [unit.model_copy(update={"initial": _state_before(unit, record, first)}) for unit in site.generators]
    batteries = [_at_soc(battery, _soc_before(battery, record, first)) for battery in site.batteries]
    return site.model_copy(update={"generators": tuple(generators), "batteries": tuple(batteries)})


def _state_before(unit: Generator, record: Series, first: int) -> Initial:
    """By the step before. With none it is the file's, unless the unit gives more than it could after a start."""
    reach_kw = max((unit.ramp_up_kw_per_minute or np.inf) * 60 * record.hours[first], unit.min_kw)
    is_slow = unit.start_minutes or record[unit.points.kw][first] > 1.001 * reach_kw
    if first and not np.isnan(record[unit.points.kw][first - 1]):
        step = first - 1
    elif is_slow and record[unit.points.running][first] and not unit.initial.running:
        step = first
    else:
        return unit.initial
    state = _state_after(unit, record.steps(step, step + 1))
    return state.model_copy(update={"for_minutes": None, "run_hours": unit.initial.run_hours})


def _soc_before(battery: Battery, record: Series, first: int) -> float:
    soc, kw = record[battery.points.soc], record[battery.points.kw]
    if first and not np.isnan(soc[first - 1]):
        return float(soc[first - 1])
    return float(soc[first] - battery.conversion.gain_kwh(kw[first], record.hours[first]) / battery.capacity_kwh)


def within_range(site: Site) -> Site:
    """A charge that was counted from the power may have left the range of any real one."""
    batteries = (_at_soc(battery, min(max(battery.initial_soc, 0.0), 1.0)) for battery in site.batteries)
    return site.model_copy(update={"batteries": tuple(batteries)})


def _at_soc(battery: Battery, soc: float) -> Battery:
    return battery.model_copy(update={"initial_soc": round(float(soc), 9)})
