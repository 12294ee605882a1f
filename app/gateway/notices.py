"""What is wrong just now. Each trouble is logged when it begins and ends, and some are alarms on the service."""

import logging
from collections.abc import Iterable

from app.model.points import SITE
from app.model.setpoints import DeviceAlarmCode

log = logging.getLogger("app.gateway")

_LONGEST_MESSAGE = 500


def printable(text: str) -> str:
    """A device's or a broker's words may hold anything."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class Notices:
    def __init__(self) -> None:
        self._open: dict[tuple[str, str], str] = {}
        self._alarmed: dict[tuple[str, str], set[str]] = {}

    def warn(self, kind: str, subject: str, message: str) -> None:
        """Only the first message is logged, until the trouble has ended."""
        if (kind, subject) not in self._open:
            self._open[kind, subject] = message = printable(message)
            log.warning("%s", message)

    def alarm(self, code: DeviceAlarmCode, subject: str, assets: Iterable[str], message: str) -> None:
        self.warn(code, subject, message)
        self._alarmed[code, subject] = set(assets) - {SITE.asset_id} or {SITE.asset_id}

    def end(self, kind: str, subject: str, message: str = "") -> None:
        self._alarmed.pop((kind, subject), None)
        if self._open.pop((kind, subject), None) is not None and message:
            log.info("%s", message)

    def alarms(self) -> list[dict[str, str]]:
        """One for each code and asset, as the service takes them."""
        messages: dict[tuple[str, str], list[str]] = {}
        for (code, subject), assets in self._alarmed.items():
            for asset in assets:
                messages.setdefault((code, asset), []).append(self._open[code, subject])
        return [
            {"code": code, "subject": asset, "message": "; ".join(parts)[:_LONGEST_MESSAGE]}
            for (code, asset), parts in sorted(messages.items())
        ]
