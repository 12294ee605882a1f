"""How a file was read, for `ems check` and the answers to uploads."""

from dataclasses import dataclass, field

from app.formats.limits import MAX_REJECTIONS_LISTED
from app.model.series import Samples


@dataclass(frozen=True)
class ColumnReport:
    name: str
    point: str
    unit: str
    """As the file or its tag gives it; otherwise the point's own."""
    scale: float
    values: int
    min: float | None
    """In the point's unit."""
    max: float | None


@dataclass(frozen=True)
class Gap:
    point: str
    start: str
    end: str
    steps: int
    filled: bool


@dataclass
class Report:
    file: str
    format: str
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    layout: str = "wide"
    decimal: str = "point"
    time_columns: list[str] = field(default_factory=list)
    date_order: str | None = None
    timezone: str = ""
    timezone_from: str = ""
    stamps: str = "start"
    """Which end of its step a row's time marks."""
    step_minutes: float | None = None
    start: str | None = None
    end: str | None = None
    rows: int = 0
    columns: list[ColumnReport] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    """The first few of each point."""
    gap_count: int = 0
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Rejection:
    """A value that was not taken."""

    point: str
    time: str | None
    value: float | str | None
    reason: str


@dataclass
class Measurements:
    """What an upload of measurements gave: each value is accepted, or rejected with its reason."""

    readings: dict[str, Samples] = field(default_factory=dict)
    rejected: list[Rejection] = field(default_factory=list)
    """Only the first MAX_REJECTIONS_LISTED; `rejected_count` counts them all."""
    rejected_count: int = 0
    report: Report | None = None

    @property
    def accepted(self) -> int:
        return sum(len(samples.values) for samples in self.readings.values())

    @property
    def listings_left(self) -> int:
        """How many more rejections are listed."""
        return MAX_REJECTIONS_LISTED - len(self.rejected)

    def reject(self, point: str, time: str | None, value: float | str | None, reason: str) -> None:
        self.rejected_count += 1
        if self.listings_left:
            self.rejected.append(Rejection(point[:200], time, value, reason))
