"""The service's alarms over a run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Protocol, runtime_checkable

from app.model.setpoints import Alarm
from app.model.times import to_iso


@runtime_checkable
class AlarmSource(Protocol):
    def open_alarms(self) -> Sequence[Alarm]:
        """Those that hold after the last move of the clock."""


@dataclass
class AlarmSpell:
    code: str
    subject: str
    severity: str
    message: str
    """As it read when the alarm opened."""
    opened_s: int
    cleared_s: int | None = None

    def document(self, zone: tzinfo) -> dict[str, Any]:
        named = {"code": self.code, "subject": self.subject, "severity": self.severity, "message": self.message}
        cleared = None if self.cleared_s is None else to_iso(self.cleared_s, zone)
        return {**named, "opened": to_iso(self.opened_s, zone), "cleared": cleared}


class AlarmLog:
    """As in the service, an alarm that changes severity clears and opens anew."""

    def __init__(self) -> None:
        self.spells: list[AlarmSpell] = []
        self._open: dict[tuple[str, str, str], AlarmSpell] = {}

    def update(self, time_s: int, holding: Iterable[Alarm]) -> None:
        messages = {(alarm.code, alarm.subject, str(alarm.severity)): alarm.message for alarm in holding}
        for key in self._open.keys() - messages.keys():
            self._open.pop(key).cleared_s = time_s
        for key in sorted(messages.keys() - self._open.keys()):
            self._open[key] = AlarmSpell(*key, messages[key], time_s)
            self.spells.append(self._open[key])
