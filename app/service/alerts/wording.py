"""One message from all that an address has to be told: the worst first, site by site, within the room that it has."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple
from urllib.parse import quote

from app.model.site import Site
from app.service.alerts.addresses import rank
from app.service.alerts.channel import AlertChannel, AlertMessage
from app.service.alerts.folding import DAILY, EXPIRED, is_over
from app.store.alerts.outbox import Notice

_LONGEST_TITLE, _LONGEST_NAME, _LONGEST_TEXT = 150, 60, 600
_ROOM_FOR_THE_REST = 25
_FIRST_CAUSES = (EXPIRED, "blackout", "islanded", "unit-unavailable")
"""Among alarms of one severity, these come before what may follow from them."""


class Wording(NamedTuple):
    channel: AlertChannel
    sites: Mapping[int, Site]
    dashboard_url: str | None
    wall_s: float

    def message(self, notices: Sequence[Notice]) -> AlertMessage:
        """The notices are all daily summaries, or none is."""
        ordered = sorted(notices, key=self._precedence)
        title = self.channel.inert(_cut(self._title(ordered), _LONGEST_TITLE))
        room = self.channel.longest_body - len(title) - _ROOM_FOR_THE_REST
        lines: list[str] = []
        for index, part in enumerate(self._parts(ordered)):
            room -= len(part) + 1
            if room < 0 and index:
                lines.append(f"And {len(ordered) - index:,} more.")
                break
            lines.append(part)
        return AlertMessage(title, "\n".join(lines).strip(), self._tone(ordered[0]))

    def _precedence(self, notice: Notice) -> tuple[object, ...]:
        is_closed = (is_over(notice, self.wall_s), notice.severity is None)
        return *is_closed, -rank(notice.worst), notice.code not in _FIRST_CAUSES, notice.first_s, notice.key

    def _tone(self, notice: Notice) -> str:
        if notice.code == DAILY:
            return "info"
        return "cleared" if notice.told == notice.worst and is_over(notice, self.wall_s) else str(notice.worst)

    def _title(self, ordered: Sequence[Notice]) -> str:
        first, keys = ordered[0], {notice.site_key for notice in ordered}
        site = self.sites[first.site_key]
        name = _cut(site.name or site.id, _LONGEST_NAME) + " (shadow)" * site.in_shadow
        if first.code == DAILY:
            return f"Daily summary: {name if len(keys) == 1 else f'{len(keys):,} sites'}"
        tone = self._tone(first)
        label = tone.capitalize() + ", now cleared," * (tone != "cleared" and is_over(first, self.wall_s))
        others = f" and {len(keys) - 1:,} more {'site' if len(keys) == 2 else 'sites'}" * (len(keys) > 1)
        more = f" (+{len(ordered) - 1:,} more)" * (len(ordered) > 1)
        return f"{label} at {name}{others}: {_cut(first.message, _LONGEST_NAME)}{more}"

    def _parts(self, ordered: Sequence[Notice]) -> Iterator[str]:
        """One for each notice. A site's first has its heading, and its last the link."""
        by_site: dict[int, list[Notice]] = {}
        for notice in ordered:
            by_site.setdefault(notice.site_key, []).append(notice)
        for key, notices in by_site.items():
            site = self.sites[key]
            for notice in notices:
                said = notice.message.split("\n") if notice.code == DAILY else [self._line(notice, site)]
                lines = [*map(self.channel.inert, ["", _heading(site), *said] if notice is notices[0] else said)]
                if self.dashboard_url and notice is notices[-1]:
                    lines.append(f"{self.dashboard_url}/#/sites/{quote(site.id, safe='')}")
                yield "\n".join(lines)

    def _line(self, notice: Notice, site: Site) -> str:
        first, last = (
            f"{datetime.fromtimestamp(s, site.zone):%Y-%m-%d %H:%M %Z}" for s in (notice.first_s, notice.last_s)
        )
        severity, is_closed = str(notice.worst).capitalize(), is_over(notice, self.wall_s)
        what = f"{_cut(notice.message, _LONGEST_TEXT)} ({notice.code}, {notice.subject})."
        if notice.code == EXPIRED and notice.severity is None:
            what = f"{notice.message}, having expired at {first} ({notice.code})."
        if notice.openings > 1:
            what += f" It opened {notice.openings:,} times."
        if is_closed and notice.told == notice.worst:
            return f"Cleared at {last}: {what}"
        if is_closed:
            return f"{severity} from {first}, cleared at {last}: {what}"
        if notice.told:
            return f"Now {notice.worst}, open since {first}: {what}"
        if notice.gap_s is not None:
            return f"{severity} again since {first}: {what} Further repeats are folded into one message."
        return f"{severity} since {first}: {what}"


def _heading(site: Site) -> str:
    name = f"{site.name} ({site.id})" if site.name and site.name != site.id else site.id
    shadow = ", in shadow mode: decisions are advice, and the plant does not get them" * site.in_shadow
    return f"Site {name}{', on a simulated clock' * (site.clock == 'simulated')}{shadow}"


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."
