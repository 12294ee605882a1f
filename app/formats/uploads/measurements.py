"""The result of reading an upload of measurements: each value is accepted, or rejected with its reason."""

from dataclasses import dataclass, field
from datetime import tzinfo

from app.formats.limits import MAX_REJECTIONS_LISTED
from app.formats.series.report import Rejection, Report
from app.model.series import Samples
from app.model.times import to_iso

CLOCK_SLACK_S = 300
"""A sender's clock may run this far ahead."""


@dataclass
class Measurements:
    readings: dict[str, Samples] = field(default_factory=dict)
    rejected: list[Rejection] = field(default_factory=list)
    """The first thousand."""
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


def why_early(now_s: int, zone: tzinfo) -> str:
    return f"its time is in the future: it is now {to_iso(now_s, zone)}; check the sender's clock and time zone"
