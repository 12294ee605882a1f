"""Power from a meter's running total of energy, through its roll-overs and resets."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from app.estimation.state import Reading
from app.model.assets.renewables import Renewable
from app.model.assets.units import Generator
from app.model.points import GRID, ConsumerPoints
from app.model.series import Readings, Samples
from app.model.site import Site
from app.model.times import HOUR_S
from app.physics.registers import roll_over_above

OVER_RATING = 1.5
# A register may count in steps this large, so that one short interval gets all of a step.
COARSEST_KWH = 10.0


class TotalledPower(NamedTuple):
    point: str
    totals: tuple[str, ...]
    """The total that counts up with the power, and any that counts up against it."""
    most_kw: float


def totalled_powers(site: Site) -> Iterator[TotalledPower]:
    own_kw = sum(asset.rating_kw for asset in (*site.units, *site.renewables))
    site_kw = own_kw + ((site.grid.max_import_kw or np.inf) if site.grid else 0.0)
    sources: tuple[Generator | Renewable, ...] = (*site.generators, *site.renewables)
    for source in sources:
        yield TotalledPower(source.points.kw, (source.points.total_kwh,), source.rating_kw)
    for battery in site.batteries:
        points = battery.points
        yield TotalledPower(points.kw, (points.discharge_total_kwh, points.charge_total_kwh), battery.rating_kw)
    for load in site.loads:
        yield TotalledPower(load.points.kw, (load.points.total_kwh,), load.max_kw or site_kw)
    for each in site.controllable_loads:
        yield TotalledPower(each.points.kw, (ConsumerPoints.of(each.id).total_kwh,), each.rating_kw)
    if site.grid:
        yield TotalledPower(GRID.kw, (GRID.import_total_kwh, GRID.export_total_kwh), 2 * site_kw)


def power_from_totals(power: TotalledPower, latest: Mapping[str, Reading], new: Readings) -> Samples | None:
    """The mean power up to each new total. Of two totals, one that is not sent again has not moved."""
    parts = [(1 - 2 * place, total) for place, total in enumerate(power.totals) if total in new]
    found = ((sign, rate_of_total(latest.get(total), new[total], power.most_kw)) for sign, total in parts)
    rates = [(sign, rate) for sign, rate in found if rate]
    if not rates:
        return None
    times_s, kw = np.unique(np.concatenate([rate.times_s for _, rate in rates])), np.zeros(1)
    for sign, rate in rates:
        kw = kw + sign * np.append(rate.values, 0.0)[rate.times_s.searchsorted(times_s)]
    known = ~np.isnan(kw)
    return Samples(times_s[known], kw[known]) if known.any() else None


def rate_of_total(before: Reading | None, totals: Samples, most_kw: float) -> Samples | None:
    """NaN over a reset, and over a leap that no power explains, as when a meter is swapped."""
    times_s, kwh = totals
    if before and before.time_s < times_s[0]:
        times_s, kwh = np.append(before.time_s, times_s), np.append(before.value, kwh)
    if len(times_s) < 2:
        return None
    hours, gained_kwh = np.diff(times_s) / HOUR_S, np.diff(kwh)
    # With no rating to go by, a leap is known by its size beside the total itself.
    most_kwh = np.minimum(OVER_RATING * most_kw * hours + COARSEST_KWH, np.where(kwh[:-1] > 0, np.inf, 1e4 * hours))
    for place in np.flatnonzero(gained_kwh < 0):
        top_kwh = roll_over_above(kwh[place])
        around_kwh = gained_kwh[place] + top_kwh
        is_near_top = top_kwh - kwh[place] <= 0.05 * top_kwh and kwh[place + 1] <= 0.05 * top_kwh
        gained_kwh[place] = around_kwh if is_near_top and kwh[place + 1] > 0 else np.nan
    return Samples(times_s[1:], np.where(gained_kwh <= most_kwh, gained_kwh / hours, np.nan))
