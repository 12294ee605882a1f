"""Set-points and schedules, each with the snapshot that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, insert, select

from app.control.snapshot import Schedule, Snapshot
from app.forecasting.memory import Memory
from app.model.series import Series
from app.model.setpoints import Override, Setpoints
from app.store import codec
from app.store.queries import sites
from app.store.tables import decisions, schedules, snapshots


class StoredDecision(NamedTuple):
    sequence: int
    time_s: int
    cause: str
    failure: str | None
    """Why the fallback answered in place of a worker."""
    setpoints: Setpoints


class StoredSchedule(NamedTuple):
    number: int
    revision: int
    sequence: int
    """The decision whose snapshot it was made from."""
    follows: int
    """The schedule that was in force then, or 0."""
    schedule: Schedule


@dataclass(frozen=True)
class _Inputs:
    """The parts of a snapshot that are stored nowhere else."""

    time_s: int
    memory: Memory
    forecasts: Series
    overrides: tuple[Override, ...]


def _is_sequence(table: Table) -> ColumnElement[bool]:
    return (table.c.site_key == bindparam("site")) & (table.c.sequence == bindparam("number"))


_ADD_DECISION, _ADD_SNAPSHOT, _ADD_SCHEDULE = insert(decisions), insert(snapshots), insert(schedules)
_DROP_SNAPSHOT = delete(snapshots).where(_is_sequence(snapshots))
_DECISION = select(decisions).where(_is_sequence(decisions))


def add_decision(connection: Connection, key: int, decision: StoredDecision) -> None:
    values = decision._asdict()
    setpoints = values.pop("setpoints")
    values |= {"valid_from_s": setpoints.valid_from_s, "source": setpoints.source, "data": codec.pack(setpoints)}
    connection.execute(_ADD_DECISION, {"site_key": key, **values})


def load_decision(connection: Connection, key: int, sequence: int) -> StoredDecision | None:
    if (row := connection.execute(_DECISION, {"site": key, "number": sequence}).first()) is None:
        return None
    return StoredDecision(sequence, row.time_s, row.cause, row.failure, codec.unpack(Setpoints, row.data))


def setpoints_between(connection: Connection, key: int, from_s: int, to_s: int) -> Iterator[Setpoints]:
    c = decisions.c
    query = select(c.data).where(c.site_key == key, c.valid_from_s.between(from_s, to_s))
    found = connection.scalars(query.order_by(c.valid_from_s, c.sequence).execution_options(yield_per=500))
    return (codec.unpack(Setpoints, data) for data in found)


def add_schedule(connection: Connection, key: int, stored: StoredSchedule) -> None:
    values = stored._asdict()
    data = codec.pack(values.pop("schedule"))
    connection.execute(_ADD_SCHEDULE, {"site_key": key, **values, "data": data})


def load_schedule(connection: Connection, key: int, number: int) -> StoredSchedule | None:
    found = connection.execute(select(schedules).where(schedules.c.site_key == key, schedules.c.number == number))
    if (row := found.first()) is None:
        return None
    return StoredSchedule(number, row.revision, row.sequence, row.follows, codec.unpack(Schedule, row.data))


def schedule_at(connection: Connection, key: int, sequence: int) -> StoredSchedule | None:
    """The schedule that was in force at a decision."""
    query = select(snapshots.c.schedule).where(_is_sequence(snapshots))
    return load_schedule(connection, key, connection.scalar(query, {"site": key, "number": sequence}) or 0)


def pack_snapshot(snapshot: Snapshot) -> bytes:
    return codec.pack(_Inputs(snapshot.time_s, snapshot.memory, snapshot.forecasts, snapshot.overrides))


def add_snapshot(connection: Connection, key: int, sequence: int, data: bytes, revision: int, schedule: int) -> None:
    """A run that could not decide stores its snapshot too, for the memory in it. The next attempt replaces it."""
    values = {"site_key": key, "sequence": sequence, "revision": revision, "schedule": schedule, "data": data}
    connection.execute(_DROP_SNAPSHOT, {"site": key, "number": sequence})
    connection.execute(_ADD_SNAPSHOT, values)


def load_memory(connection: Connection, key: int) -> Memory:
    query = select(snapshots.c.data).where(snapshots.c.site_key == key).order_by(snapshots.c.sequence.desc())
    data = connection.scalar(query.limit(1))
    return Memory() if data is None else codec.unpack(_Inputs, data).memory


def load_snapshot(connection: Connection, key: int, sequence: int) -> Snapshot | None:
    query = select(snapshots).where(_is_sequence(snapshots))
    if (row := connection.execute(query, {"site": key, "number": sequence}).first()) is None:
        return None
    schedule = load_schedule(connection, key, row.schedule)
    previous = load_decision(connection, key, sequence - 1)
    return Snapshot(
        site=sites.load(connection, key, row.revision),
        **vars(codec.unpack(_Inputs, row.data)),
        schedule=schedule.schedule if schedule else None,
        previous=previous.setpoints if previous else None,
    )
