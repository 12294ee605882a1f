"""How an alarm's changes, however many, become the few things that an address is told."""

from app.service.alerts.addresses import rank
from app.store.alerts.journal import AlarmChange
from app.store.alerts.outbox import Notice

EXPIRED, DAILY = "setpoints-expired", "daily-summary"
"""The codes of the notices that stand for no stored alarm."""
REPEAT_S = 30 * 60
"""An alarm that is back within this time is a repeat."""

_SETTLE_S = 4
_LEAST_QUIET_S = 15
_QUIET_GAPS = 3
_GRACES_S = {"missing-input": 8}
"""Every new site lacks its inputs for a moment."""


def changed(notice: Notice, change: AlarmChange, wall_s: float) -> Notice:
    if change.severity == notice.severity:
        return notice
    unchanged_s = abs(wall_s - notice.changed_s)
    if not (change.severity or notice.told) and unchanged_s < _GRACES_S.get(notice.code, 0):
        return Notice(*notice.key, change.message, last_s=change.time_s)
    is_repeat = unchanged_s <= REPEAT_S
    if not is_repeat:
        notice = notice._replace(gap_s=None)
    if notice.severity is None:
        first_s = notice.first_s if notice.openings else change.time_s
        gap_s = max(notice.gap_s or 0, unchanged_s) if is_repeat else None
        notice = notice._replace(openings=notice.openings + 1, first_s=first_s, gap_s=gap_s)
    elif change.severity and not is_repeat and notice.told == notice.worst:
        notice = notice._replace(told=notice.severity, worst=notice.severity)  # so that a second rise is news again
    if change.severity is None or rank(change.severity) >= rank(notice.worst):
        notice = notice._replace(message=change.message)
    worst = max(notice.worst, change.severity, key=rank)
    return _timed(notice._replace(severity=change.severity, worst=worst, last_s=change.time_s, changed_s=wall_s))


def is_over(notice: Notice, wall_s: float) -> bool:
    """Whether it has stayed closed for long enough to say so."""
    return notice.severity is None and not notice.changed_s - REPEAT_S <= wall_s < _over_s(notice)


def after_telling(notice: Notice, sent: Notice, sent_s: float) -> Notice:
    """`sent` is what the message was made from. The notice may have changed while that was on its way."""
    if notice.code == DAILY:
        return notice._replace(due_s=None) if notice.first_s == sent.first_s else notice
    if not is_over(sent, sent_s):
        return _timed(notice._replace(told=sent.worst, worst=max(notice.worst, sent.worst, key=rank)))
    openings = max(notice.openings - sent.openings, 0)
    worst = (notice.severity or notice.worst) if openings else None
    return _timed(notice._replace(told=None, worst=worst, openings=openings, first_s=notice.last_s))


def _over_s(notice: Notice) -> float:
    """One that keeps coming back must stay away for much longer than it has so far."""
    if notice.gap_s is None:
        return notice.changed_s + _SETTLE_S
    return notice.changed_s + min(max(_QUIET_GAPS * notice.gap_s, _LEAST_QUIET_S), REPEAT_S)


def _timed(notice: Notice) -> Notice:
    if rank(notice.worst) > rank(notice.told):
        grace_s = _GRACES_S.get(notice.code)
        return notice._replace(due_s=notice.changed_s + grace_s if grace_s else 0)
    return notice._replace(due_s=_over_s(notice) if notice.told and notice.severity is None else None)
