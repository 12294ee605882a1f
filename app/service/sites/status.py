"""What is known of a site, or of all of them, just now."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.control.interface import forecast_errors
from app.estimation.findings import Estimate, LearnedLimit, estimates, learned_limits
from app.estimation.state import Reading
from app.model.site import Site
from app.model.times import DAY_S
from app.service.metrics import SiteHealth
from app.service.service import Service
from app.service.sites.history import stored_forecast
from app.service.sites.summary import DailyTotals, State, Summary
from app.store.queries import alarms, sites
from app.store.queries.alarms import OpenAlarm
from app.store.queries.decisions import StoredDecision, StoredSchedule
from app.store.queries.overrides import StoredOverride
from app.store.queries.sites import SiteRow
from app.store.readings import reading

_FORECAST_REACH_S = 3 * DAY_S


@dataclass(frozen=True)
class Overview:
    row: SiteRow
    site: Site
    now_s: int | None
    summary: Summary
    alarms: list[OpenAlarm]

    @property
    def state(self) -> State:
        return self.summary.state(self.row.simulated, self.now_s)

    @property
    def today(self) -> DailyTotals:
        """Yesterday's totals are not shown as today's."""
        today = self.summary.today
        return today if self.now_s is not None and self.now_s < today.until_s else DailyTotals()

    @property
    def missing(self) -> list[str]:
        if self.now_s is not None:
            return list(self.summary.missing)
        found = ["The simulated clock has not been given a time."]
        if self.row.unread_from_s is None:
            charges = ", ".join(battery.points.soc for battery in self.site.batteries)
            found.append(f"No measurement has arrived{f', not even of the charge ({charges})' if charges else ''}.")
        return found if self.row.issues else [*found, "No forecast has arrived."]


@dataclass(frozen=True)
class SiteStatus:
    overview: Overview
    latest: dict[str, Reading]
    estimates: dict[str, Estimate]
    doubted: set[str]
    learned: list[LearnedLimit]
    run_hours: dict[str, float]
    forecast_until_s: dict[str, int]
    forecast_errors: dict[str, Any]
    overrides: list[StoredOverride]
    decision: StoredDecision | None
    schedule: StoredSchedule | None


def read_fleet(service: Service, covers: Callable[[str], bool]) -> list[Overview]:
    with service.database.read() as connection:
        rows, open_alarms = sites.every(connection), alarms.by_site(connection)
    overviews = []
    for row in (row for row in rows if covers(row.id)):
        try:
            overviews.append(_overview(service, service.caches.seen(row), open_alarms[row.key]))
        except sites.GoneError:
            continue  # deleted since it was listed
    return overviews


def read_health(service: Service) -> list[SiteHealth]:
    with service.database.read() as connection:
        known = [(row, Summary.of(row), service.runner.time_of(row)) for row in sites.every(connection)]
    return [SiteHealth(row.id, summary.state(row.simulated, now_s), now_s, summary) for row, summary, now_s in known]


def read_status(service: Service, row: SiteRow) -> SiteStatus:
    """Reads only what has come since the last run, so it takes no longer as history grows."""
    cache, now_s = service.caches[row.key], service.runner.time_of(row)
    memory = cache.state(row)
    latest, until_s = dict(memory.latest), {}
    with service.database.snapshot() as connection:
        open_alarms = alarms.of_site(connection, row.key)
        if now_s is not None and row.unread_from_s is not None:
            unread = reading.between(connection, row.key, max(row.unread_from_s, now_s - DAY_S), now_s)
            for point, (times_s, values) in unread.items():
                if point not in latest or times_s[-1] >= latest[point].time_s:
                    latest[point] = Reading(time_s=int(times_s[-1]), value=float(values[-1]))
        if now_s is not None and row.issues:
            ahead = stored_forecast(connection, row, (now_s, now_s + _FORECAST_REACH_S), now_s)
            ends_s = {point: ahead.edges_s[1:][~np.isnan(column)] for point, column in ahead.values.items()}
            until_s = {point: int(ends[-1]) for point, ends in ends_s.items() if len(ends)}
    return SiteStatus(
        overview=_overview(service, row, open_alarms),
        latest=latest,
        estimates=estimates(cache.site(row), memory),
        doubted={point for point in memory.faults if memory.is_doubted(point)},
        learned=learned_limits(cache.site(row), memory),
        run_hours=memory.run_hours,
        forecast_until_s=until_s,
        forecast_errors=forecast_errors(memory),
        overrides=cache.stored_overrides(row, now_s),
        decision=cache.decision.at(row.sequence),
        schedule=cache.schedule.at(row.schedule),
    )


def read_alarms(service: Service, row: SiteRow) -> list[OpenAlarm]:
    with service.database.read() as connection:
        return alarms.of_site(connection, row.key)


def _overview(service: Service, row: SiteRow, open_alarms: list[OpenAlarm]) -> Overview:
    return Overview(row, service.caches[row.key].site(row), service.runner.time_of(row), Summary.of(row), open_alarms)
