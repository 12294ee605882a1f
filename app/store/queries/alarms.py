"""The alarms that are open now. Their opening and clearing go to the event log, and to the alerts' journal."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from app.model.setpoints import Alarm
from app.store.alerts import journal
from app.store.alerts.journal import AlarmChange
from app.store.queries import events
from app.store.tables import alarms


class OpenAlarm(NamedTuple):
    id: int
    code: str
    subject: str
    severity: str
    message: str
    since_s: int
    acknowledged_by: str | None

    @property
    def acknowledged(self) -> bool:
        return self.acknowledged_by is not None


_COLUMNS = alarms.c[OpenAlarm._fields]
_OF_SITE = select(*_COLUMNS).where(alarms.c.site_key == bindparam("site")).order_by(alarms.c.id)
_IS_THIS = alarms.c.id == bindparam("alarm")
_OPEN, _REWORD, _CLEAR = insert(alarms), update(alarms).where(_IS_THIS), delete(alarms).where(_IS_THIS)


def of_site(connection: Connection, key: int) -> list[OpenAlarm]:
    return [OpenAlarm(*row) for row in connection.execute(_OF_SITE, {"site": key})]


def by_site(connection: Connection) -> dict[int, list[OpenAlarm]]:
    found = defaultdict(list)
    for key, *alarm in connection.execute(select(alarms.c.site_key, *_COLUMNS).order_by(alarms.c.id)):
        found[key].append(OpenAlarm(*alarm))
    return found


def reconcile(
    connection: Connection, key: int, holding: Iterable[Alarm], time_s: int, scope: Callable[[OpenAlarm], bool]
) -> None:
    """Make the open alarms in `scope` those that hold now. One that changes severity must be acknowledged anew."""
    wanted = {(alarm.code, alarm.subject, str(alarm.severity)): alarm for alarm in holding}
    changes: dict[tuple[str, str], AlarmChange] = {}
    for old in filter(scope, of_site(connection, key)):
        alarm = wanted.pop((old.code, old.subject, old.severity), None)
        if alarm is None:
            connection.execute(_CLEAR, {"alarm": old.id})
            events.add(connection, key, events.Event(time_s, "cleared", old.subject, f"Cleared: {old.message}"))
            changes[old.code, old.subject] = AlarmChange(key, old.code, old.subject, None, old.message, time_s)
        elif alarm.message != old.message:
            connection.execute(_REWORD, {"alarm": old.id, "message": alarm.message})
    for alarm in wanted.values():
        connection.execute(_OPEN, {"site_key": key, "since_s": time_s, **alarm.model_dump()})
        events.add(connection, key, events.Event(time_s, "alarm", alarm.subject, alarm.message, None, alarm.severity))
        changes[alarm.code, alarm.subject] = AlarmChange(site_key=key, time_s=time_s, **alarm.model_dump())
    journal.add(connection, changes.values())


def acknowledge(connection: Connection, key: int, alarm_id: int, time_s: int, actor: str) -> OpenAlarm | None:
    """The first to acknowledge an alarm stays on it. None if it is not open."""
    mine = update(alarms).where(alarms.c.site_key == key, alarms.c.id == alarm_id, alarms.c.acknowledged_by.is_(None))
    first = connection.execute(mine.values(acknowledged_by=actor)).rowcount
    alarm = next((alarm for alarm in of_site(connection, key) if alarm.id == alarm_id), None)
    if first and alarm:
        message = f"Acknowledged: {alarm.message}"
        events.add(connection, key, events.Event(time_s, "acknowledged", alarm.subject, message, actor))
    return alarm
