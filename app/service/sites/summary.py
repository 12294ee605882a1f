"""How a site's last runs went. It is kept on the site's row, so that a fleet's state takes one query."""

from datetime import tzinfo
from typing import Literal, Self

from app.model.setpoints import Alarm, Record, Source
from app.model.times import to_clock
from app.store.queries.sites import SiteRow

State = Literal["waiting", "running", "override", "fallback", "stalled"]

STALL_GRACE_S = 60
"""How late a wall-clock site's dispatch may be before the site counts as stalled."""


class StageRun(Record):
    time_s: int
    seconds: float
    cause: str
    error: str | None = None
    failing_since_s: int | None = None

    @classmethod
    def after(cls, last: "StageRun | None", time_s: int, seconds: float, cause: str, error: str | None) -> Self:
        since_s = (last.failing_since_s if last and last.error else time_s) if error else None
        return cls(time_s=time_s, seconds=round(seconds, 4), cause=cause, error=error, failing_since_s=since_s)


class DailyTotals(Record):
    until_s: int = 0
    cost: float = 0
    served_kwh: float = 0
    renewable_kwh: float = 0
    shed_kwh: float = 0

    @property
    def renewable_share(self) -> float | None:
        return min(max(self.renewable_kwh / self.served_kwh, 0), 1) if self.served_kwh > 0 else None


class Summary(Record):
    edits_seen: int = 0
    resets_seen: int = 0
    """The event of the last reset that the stored memory has had."""
    missing: tuple[str, ...] = ()
    blocked: bool = False
    """Whether so much is missing that the last run could not decide."""
    has_alarms: bool = False
    """Whether a run has left any open. Those that the plant reports do not count."""
    source: Source | None = None
    valid_until_s: int | None = None
    slow_until_s: int = 0
    """The end of the last step in which a low frequency brought a dispatch."""
    newest_reading_s: int | None = None
    solver_gap: float | None = None
    today: DailyTotals = DailyTotals()
    dispatch: StageRun | None = None
    schedule: StageRun | None = None

    @classmethod
    def of(cls, row: SiteRow) -> Self:
        return cls.model_validate_json(row.summary) if row.summary else cls()

    @property
    def runs(self) -> dict[str, StageRun | None]:
        return {"dispatch": self.dispatch, "schedule": self.schedule}

    def state(self, simulated: bool, now_s: int | None) -> State:
        if self.blocked or now_s is None:
            return "waiting"
        if self.valid_until_s is None:
            return "stalled" if self.dispatch else "waiting"
        if now_s >= self.valid_until_s + (0 if simulated else STALL_GRACE_S):
            return "stalled"
        return "running" if self.source == "optimizer" or self.source is None else self.source

    def failure_alarms(self, zone: tzinfo) -> list[Alarm]:
        found = []
        for stage, run in self.runs.items():
            if run and run.failing_since_s is not None:
                message = f"The {stage} has been failing since {to_clock(run.failing_since_s, zone)}: {run.error}"
                severity: Literal["critical", "warning"] = "critical" if stage == "dispatch" else "warning"
                found.append(Alarm(code=f"{stage}-failing", subject="site", severity=severity, message=message))
        return found
