"""How a file was read, for `ems check` and the answers to uploads."""

from dataclasses import dataclass, field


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


def listed(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
