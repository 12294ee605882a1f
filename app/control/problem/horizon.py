"""The steps that each stage looks at."""

from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from app.model.series import Ints
from app.model.setpoints import NEXT_STEPS
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S, day_span, month_span, quarter_span, step_span

FORECAST_DAYS = 3
# A dispatch's steps grow with their distance: (up to this many minutes ahead, steps of this many minutes).
_DISPATCH_STEPS = ((90, 15), (180, 30), (600, 60))


def commitment_end_s(site: Site, time_s: int) -> int:
    span = day_span if site.control.strategy == "day-ahead" else quarter_span
    return span(time_s, site.zone)[1]


def forecast_edges(site: Site, time_s: int) -> Ints:
    """The step just past, which the newest readings speak of; control steps to the commitment's end; then hours to
    the end of the third day.
    """
    start_s = step_span(time_s, site.zone, site.control.step_minutes)[0]
    return _forecast_edges(start_s, site.control.step_minutes * 60, commitment_end_s(site, time_s))


@lru_cache(maxsize=16)
def _forecast_edges(start_s: int, step_s: int, commitment_s: int) -> Ints:
    lacking_s = start_s + max(3 * HOUR_S // 2, (NEXT_STEPS + 1) * step_s) - commitment_s
    fine_end_s = commitment_s + max(0, -(-lacking_s // HOUR_S)) * HOUR_S
    hours_s = np.arange(fine_end_s, start_s + FORECAST_DAYS * DAY_S + HOUR_S, HOUR_S)
    edges_s = np.concatenate((np.arange(start_s - step_s, fine_end_s, step_s), hours_s))
    edges_s.flags.writeable = False
    return edges_s


def day_edges(site: Site, time_s: int) -> Ints:
    """Those from the present step, for 24 hours or to the commitment's end."""
    edges_s = forecast_edges(site, time_s)[1:]
    return edges_s[: edges_s.searchsorted(max(edges_s[0] + DAY_S, commitment_end_s(site, time_s))) + 1]


def schedule_edges(site: Site, time_s: int) -> Ints:
    edges_s, end_s = day_edges(site, time_s), commitment_end_s(site, time_s)
    return edges_s.compress((edges_s <= end_s) | ((edges_s - end_s) % HOUR_S == 0))


def dispatch_edges(site: Site, time_s: int) -> Ints:
    """The steps that are served, then ever longer ones. Their edges are at fixed times, for steady plans."""
    edges_s = day_edges(site, time_s)
    past_quarter_s, ahead_s = edges_s - quarter_span(time_s, site.zone)[1], edges_s - edges_s[0]
    kept = past_quarter_s % (HOUR_S if site.grid else 2 * HOUR_S) == 0  # prices change by the hour
    for ahead_minutes, minutes in _DISPATCH_STEPS:
        kept |= (ahead_s <= ahead_minutes * 60) & (past_quarter_s % (minutes * 60) == 0)
    kept[: NEXT_STEPS + 2] = kept[-1] = True
    return edges_s.compress(kept | (edges_s == day_span(time_s, site.zone)[1]))


def valuation_edges(site: Site, time_s: int) -> Ints:
    """Hours for as far as forecasts are taken; under a demand charge, then two hours at a time to a month's end.

    A month that is in sight is valued whole. Cut short, a little charge would seem to spare all of its peak.
    """
    edges_s = forecast_edges(site, time_s)[1:]
    edges_s = edges_s.compress((edges_s == edges_s[0]) | ((edges_s - edges_s[-1]) % HOUR_S == 0))
    if not any(charge.period == "month" for charge in site.demand_charges.values()):
        return edges_s
    end_s = month_span(int(edges_s[-1]) - 1, site.zone)[1]
    return np.append(edges_s, np.arange(end_s, edges_s[-1], -2 * HOUR_S)[::-1])


def midnights(edges_s: Ints, zone: ZoneInfo) -> list[int]:
    """The places of the edges, after the first, at which a local day ends."""
    places: list[int] = []
    end_s = day_span(int(edges_s[0]), zone)[1]
    while end_s <= edges_s[-1]:
        places.append(int(edges_s.searchsorted(end_s)))
        end_s = day_span(end_s, zone)[1]
    return places
