"""Response models for decisions and for operators' actions."""

from datetime import tzinfo
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from app.formats.series.report import Rejection, Report
from app.model.setpoints import Contingency, Source
from app.model.times import to_iso
from app.service.sites.needs import ListedNeed
from app.service.sites.summary import State
from app.store.queries import jobs, keys
from app.store.queries.decisions import StoredDecision, StoredSchedule
from app.store.queries.events import EventKind
from app.store.queries.look_aheads import StoredLookAhead

Time = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


def optional_iso(time_s: float | None, zone: tzinfo) -> str | None:
    return None if time_s is None else to_iso(time_s, zone)


class ResponseModel(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    @classmethod
    def of(cls, zone: tzinfo, *records: object, **fields: object) -> Self:
        """Each field that is not given comes from the first of the records that has it.

        Records hold times as epoch seconds, so `until` is read from `until_s`, and `made_at` from `made_s`.
        """
        for name, record in product(cls.model_fields.keys() - fields, records):
            if hasattr(record, name):
                fields.setdefault(name, getattr(record, name))
            elif hasattr(record, epoch := f"{name.removesuffix('_at')}_s"):
                fields.setdefault(name, optional_iso(getattr(record, epoch), zone))
        return cls.model_validate(fields)


class SiteSaved(ResponseModel):
    id: str
    revision: int | None
    """Null in a dry run."""
    changed: bool
    site: dict[str, Any]
    """The site as it was read."""


class Revision(ResponseModel):
    revision: int
    time: Time
    actor: str


class ForecastReceipt(ResponseModel):
    stored: int
    """How many values; 0 in a dry run."""
    issued_at: Time | None
    start: Time
    end: Time
    step_minutes: float
    points: list[str]
    warnings: list[str]
    report: Report


class MeasurementReceipt(ResponseModel):
    accepted: int
    rejected: list[Rejection]
    """The first thousand."""
    rejected_count: int
    warnings: list[str]
    report: Report | None
    """How a file was read."""


class LaterStep(ResponseModel):
    valid_from: Time
    valid_until: Time
    values: dict[str, float]


class Setpoints(ResponseModel):
    sequence: int
    """Rises by one with each decision."""
    time: Time
    """When it was decided."""
    valid_from: Time
    valid_until: Time
    source: Source
    cause: str
    values: dict[str, float]
    reasons: dict[str, str]
    """A sentence for each asset, and for `site`."""
    expected: dict[str, float]
    """What should follow, with the inputs that were assumed."""
    next_steps: list[LaterStep]
    """For a plant that has lost its link by then."""
    shed_order: list[Contingency]

    @classmethod
    def decided(cls, decision: StoredDecision, zone: tzinfo, **more: object) -> Self:
        """Plants ask for this at every step, so it does without the slower look-ups of `of`."""
        setpoints = decision.setpoints
        now, *later = (
            {
                "valid_from": to_iso(step.valid_from_s, zone),
                "valid_until": to_iso(step.valid_until_s, zone),
                "values": step.values,
            }
            for step in (setpoints, *setpoints.next_steps)
        )
        own = {"sequence": decision.sequence, "time": to_iso(decision.time_s, zone), "cause": decision.cause}
        return cls.model_validate({**dict(setpoints), **now, **own, "next_steps": later, **more})


class Advice(Setpoints):
    """What a site in shadow would have been told. No plant is to follow it."""

    shadow: Literal[True]


class Alarm(ResponseModel):
    id: int
    code: str
    subject: str
    severity: Literal["info", "warning", "critical"]
    message: str
    since: Time
    acknowledged: bool
    acknowledged_by: str | None


class Clock(ResponseModel):
    time: Time
    state: State
    sequence: int | None
    """Of the latest decision."""
    missing: list[str]
    setpoints: Setpoints | None
    """As their own route would give them now, which saves a simulator that request. Null in shadow."""
    alarms: list[Alarm]
    """Those that are open now."""


class ScheduleHead(ResponseModel):
    id: int
    made_at: Time
    until: Time
    """Where the commitment ends and the look-ahead begins."""
    cause: str
    fallback: bool


class History(ResponseModel):
    times: list[Time]
    step_minutes: int | float | None
    series: dict[str, list[float | None]]


class Schedule(History, ScheduleHead):
    """A plan as `ems plan --json` gives it. `step_minutes` is the first step's; those of the look-ahead are longer."""

    model_config = ConfigDict(extra="allow")

    end: Time
    cost: float
    cost_breakdown: dict[str, float]
    objective: float
    emissions_kg: dict[str, float]
    solver: dict[str, Any]
    violations: list[dict[str, Any]]
    warnings: list[str]

    @classmethod
    def in_full(cls, stored: StoredSchedule, zone: tzinfo) -> Self:
        plan = stored.schedule.plan
        end = to_iso(plan.series.end_s, zone)
        return cls.of(zone, stored.schedule, id=stored.number, end=end, **plan.document(zone))


class LookAhead(History):
    """What the latest dispatch plans and expects. `step_minutes` is the first step's; later ones are longer."""

    sequence: int
    """Of the set-points that it came with."""
    made_at: Time
    end: Time

    @classmethod
    def in_full(cls, stored: StoredLookAhead, zone: tzinfo) -> Self:
        made_at, end = to_iso(stored.time_s, zone), to_iso(stored.series.end_s, zone)
        return cls(sequence=stored.sequence, made_at=made_at, end=end, **stored.series.document(zone))


class Override(ResponseModel):
    id: int
    asset: str
    mode: Literal["on", "off", "power"]
    kw: float | None
    until: Time
    actor: str
    made_at: Time


class Task(ResponseModel):
    id: int | str
    """A number for one that was posted, and text for a need of the site's file."""
    asset: str
    energy_kwh: float
    start: Time | None = Field(serialization_alias="from")
    """Null if it has no earliest time."""
    until: Time
    delivered_kwh: float
    """As of the site's last run."""
    left_kwh: float
    source: Literal["posted", "site"]

    @classmethod
    def in_full(cls, listed: ListedNeed, zone: tzinfo) -> Self:
        need, start = listed.need, optional_iso(listed.need.from_s or None, zone)
        return cls.of(
            zone, listed, need, energy_kwh=need.kwh, start=start, left_kwh=need.left_kwh(listed.delivered_kwh)
        )


class LoggedEvent(ResponseModel):
    id: int
    time: Time
    kind: EventKind
    severity: Literal["info", "warning", "critical"]
    subject: str
    message: str
    actor: str | None
    """The name of the key that did it."""


class Job(ResponseModel):
    id: str
    site: str
    kind: str
    status: jobs.JobStatus
    progress: float
    created_at: Time
    finished_at: Time | None
    actor: str
    error: str | None
    result: dict[str, Any] | None
    """What `ems study --json` prints. Null in lists."""


class Me(ResponseModel):
    name: str
    role: keys.Role
    sites: list[str] | None
    """Null for all."""


class KeyRecord(Me):
    made_at: Time
    revoked_at: Time | None


class NewKey(KeyRecord):
    key: str
    """It is not shown again."""


class Health(ResponseModel):
    status: Literal["ok"] = "ok"
