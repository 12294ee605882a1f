"""Response models for a site's status and for the list of sites."""

from datetime import tzinfo
from typing import Any, Literal, Self

from app.api.responses import Alarm, Override, ResponseModel, ScheduleHead, Time, optional_iso
from app.model.setpoints import Source
from app.model.settings import Mode
from app.model.times import to_iso
from app.service.sites import status, summary

_STALE = "stale-input"


class Today(ResponseModel):
    """Since local midnight, from measurements."""

    cost: float
    served_kwh: float
    renewable_kwh: float
    shed_kwh: float
    renewable_share: float | None


class SiteOverview(ResponseModel):
    id: str
    name: str | None
    currency: str
    timezone: str
    clock: Literal["wall", "simulated"]
    mode: Mode
    revision: int
    time: Time | None
    """By the site's own clock; null if that is simulated and has not started."""
    state: summary.State
    today: Today
    alarms: list[Alarm]

    @classmethod
    def in_brief(cls, overview: status.Overview, **more: object) -> Self:
        zone = overview.site.zone
        time, today = optional_iso(overview.now_s, zone), Today.of(zone, overview.today)
        alarms = [Alarm.of(zone, alarm) for alarm in overview.alarms]
        records = overview, overview.site, overview.site.control, overview.row
        return cls.of(zone, *records, time=time, today=today, alarms=alarms, **more)


class LatestReading(ResponseModel, title="Latest"):
    __qualname__ = "Latest"  # its published name in the OpenAPI document

    time: Time
    value: float
    age_seconds: int
    stale: bool


class PointEstimate(ResponseModel):
    """As of the last run."""

    measured: float | None
    """A mean over the last step, or the newest charge. Null where no meter gave one."""
    estimated: float
    basis: str
    """What the estimate comes from. Empty where the meter is believed."""
    doubted: bool
    """Whether its meter has been found wrong, and not merely silent or absent."""


class LearnedValue(ResponseModel):
    asset: str
    field: str
    """Its name in the site's file."""
    soc: float | None
    """For a row of `limits_by_soc`, the charge at which it holds."""
    in_file: float
    learned: float
    since: Time
    evidence: str


class SetpointsHead(ResponseModel):
    sequence: int
    source: Source
    valid_from: Time
    valid_until: Time


class Run(ResponseModel):
    time: Time
    seconds: float
    cause: str
    error: str | None
    failing_since: Time | None


class Runs(ResponseModel):
    dispatch: Run | None
    schedule: Run | None


class Status(SiteOverview):
    latest: dict[str, LatestReading]
    estimates: dict[str, PointEstimate]
    learned: list[LearnedValue]
    """Where the plant has shown that it differs from the site's file. Plans go by these."""
    run_hours: dict[str, float]
    """By generator, as of the last run: its hour meter, or else the count from the file's `initial.run_hours`."""
    forecast_until: dict[str, Time]
    """How far each point's supplied forecast reaches, looking three days ahead."""
    missing: list[str]
    """The inputs that have never arrived. While the state is `waiting`, there are no set-points for want of them."""
    overrides: list[Override]
    setpoints: SetpointsHead | None
    schedule: ScheduleHead | None
    runs: Runs
    forecast_errors: dict[str, Any]

    @classmethod
    def in_full(cls, known: status.SiteStatus) -> Self:
        overview, zone = known.overview, known.overview.site.zone
        decision, stored = known.decision, known.schedule
        return cls.in_brief(
            overview,
            latest=_latest(known, zone),
            estimates={
                p: PointEstimate.of(zone, each, doubted=p in known.doubted) for p, each in known.estimates.items()
            },
            learned=[LearnedValue.of(zone, limit) for limit in known.learned],
            run_hours=known.run_hours,
            forecast_until={point: to_iso(time_s, zone) for point, time_s in known.forecast_until_s.items()},
            overrides=[Override.of(zone, held, held.override) for held in known.overrides],
            setpoints=decision and SetpointsHead.of(zone, decision, decision.setpoints),
            schedule=stored and ScheduleHead.of(zone, stored.schedule, id=stored.number),
            runs={stage: run and Run.of(zone, run) for stage, run in overview.summary.runs.items()},
            forecast_errors=known.forecast_errors,
        )


def _latest(known: status.SiteStatus, zone: tzinfo) -> dict[str, LatestReading]:
    overview, points = known.overview, known.overview.site.points()
    stale_since_s = {alarm.subject: alarm.since_s for alarm in overview.alarms if alarm.code == _STALE}
    return {
        point: LatestReading(
            time=to_iso(reading.time_s, zone),
            value=reading.value,
            age_seconds=max((overview.now_s or 0) - reading.time_s, 0),
            stale=reading.time_s < stale_since_s.get(point, 0),
        )
        for point, reading in sorted(known.latest.items())
        if point in points
    }
