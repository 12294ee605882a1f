"""What a check has found."""

from dataclasses import dataclass, field
from typing import Literal

from app.model.points import quantity_of, unit_of

Verdict = Literal["plausible", "doubtful", "implausible", "no value", "refused", "unused", "set-point"]
_WRONG = ("doubtful", "implausible", "refused")


@dataclass
class PointCheck:
    point: str
    side: str
    where: str
    raw: str = ""
    """The words in hexadecimal as they came, or a message's text."""
    value: float | None = None
    verdict: Verdict = "no value"
    notes: list[str] = field(default_factory=list)

    @property
    def unit(self) -> str:
        return unit_of(quantity_of(self.point))


@dataclass
class DeviceCheck:
    id: str
    where: str
    about: str = ""
    error: str = ""
    """Why it could not be read."""
    points: list[PointCheck] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        """A point with no value may be asleep, but a device that has none at all has not been proved."""
        read = [point.verdict for point in self.points if point.side == "read" and point.verdict != "unused"]
        is_mute = bool(read) and set(read) == {"no value"}
        return not (self.error or is_mute or any(point.verdict in _WRONG for point in self.points))
