"""Set-points and schedules, each with the snapshot that it came from."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, func, insert, select

from app.control.snapshot import Schedule, Snapshot
from app.forecasting.lessons import stand_in_lesson
from app.forecasting.memory import Memory
from app.forecasting.usual import Profile
from app.model.assets.deferrable import Need
from app.model.series import Series
from app.model.setpoints import Override, Setpoints
from app.model.times import DAY_S
from app.store import codec
from app.store.queries import sites
from app.store.release_1_0 import name_old_peak, with_old_signals
from app.store.tables import decisions, schedules, snapshots

log = logging.getLogger(__name__)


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
    lessons_at: int = 0
    """The snapshot that holds the memory's lessons, which may be this one."""
    tasks: tuple[Need, ...] = ()


class StoredMemory(NamedTuple):
    memory: Memory
    lessons_at: int
    """The snapshot that holds its lessons."""


def _is_sequence(table: Table) -> ColumnElement[bool]:
    return (table.c.site_key == bindparam("site")) & (table.c.sequence == bindparam("number"))


_ADD_DECISION, _ADD_SNAPSHOT, _ADD_SCHEDULE = insert(decisions), insert(snapshots), insert(schedules)
_DROP_SNAPSHOT = delete(snapshots).where(_is_sequence(snapshots))
_DECISION = select(decisions).where(_is_sequence(decisions))
_SNAPSHOT_DATA = select(snapshots.c.data).where(_is_sequence(snapshots))
_NEWEST = select(func.max(snapshots.c.sequence)).where(snapshots.c.site_key == bindparam("site"))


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
    """They are fetched in batches, which takes a transaction."""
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


def memory_to_store(memory: Memory, before: StoredMemory, sequence: int) -> StoredMemory:
    """Lessons are written with the snapshot in which they are new. Those of a site whose meters are dead are written
    again with each day's first, or they would keep every later snapshot from being deleted.
    """
    time_s = memory.time_s or 0
    same_day = time_s // DAY_S == (before.memory.time_s or 0) // DAY_S
    are_fresh = any(abs(time_s - lesson.history.end_s) < DAY_S // 2 for lesson in memory.lessons.values())
    same = before.lessons_at and (same_day or are_fresh) and memory.lessons == before.memory.lessons
    return StoredMemory(memory, before.lessons_at if same else sequence)


def pack_snapshot(snapshot: Snapshot, sequence: int, lessons_at: int) -> bytes:
    memory = snapshot.memory if lessons_at == sequence else replace(snapshot.memory, lessons={})
    inputs = _Inputs(snapshot.time_s, memory, snapshot.forecasts, snapshot.overrides, lessons_at, snapshot.tasks)
    return codec.pack(inputs)


def _inputs(connection: Connection, key: int, sequence: int, with_lessons: bool = True) -> _Inputs | None:
    if (data := connection.scalar(_SNAPSHOT_DATA, {"site": key, "number": sequence})) is None:
        return None
    name_old_peak((plain := codec.untyped(data))["memory"])
    if "lessons_at" not in plain:
        signals = plain["memory"].pop("signals")
        inputs = codec.typed(_Inputs, plain)
        return replace(inputs, memory=with_old_signals(inputs.memory, signals))
    if not with_lessons:
        plain["memory"].pop("lessons", None)
    return codec.typed(_Inputs, plain)


def load_used_forecasts(connection: Connection, key: int, sequence: int) -> Series | None:
    """Those that a decision was made from."""
    inputs = _inputs(connection, key, sequence, with_lessons=False)
    return inputs.forecasts if inputs else None


def _whole_memory(connection: Connection, key: int, sequence: int, inputs: _Inputs) -> Memory | None:
    """None if the snapshot that held its lessons is gone."""
    if inputs.lessons_at in (0, sequence):
        return inputs.memory
    holder = _inputs(connection, key, inputs.lessons_at)
    return replace(inputs.memory, lessons=holder.memory.lessons) if holder else None


def lessons_needed_from(connection: Connection, key: int, sequence: int) -> int:
    """The oldest snapshot that this one, or a later one, cannot do without."""
    data = connection.scalar(_SNAPSHOT_DATA, {"site": key, "number": sequence})
    return int(codec.untyped(data).get("lessons_at", sequence)) if data else sequence


def add_snapshot(connection: Connection, key: int, sequence: int, data: bytes, revision: int, schedule: int) -> None:
    """A run that could not decide stores its snapshot too, for the memory in it. The next attempt replaces it."""
    values = {"site_key": key, "sequence": sequence, "revision": revision, "schedule": schedule, "data": data}
    connection.execute(_DROP_SNAPSHOT, {"site": key, "number": sequence})
    connection.execute(_ADD_SNAPSHOT, values)


def load_without_lessons(connection: Connection, key: int) -> Memory:
    """The newest memory, at a small part of its size."""
    inputs = _inputs(connection, key, connection.scalar(_NEWEST, {"site": key}) or 0, with_lessons=False)
    return inputs.memory if inputs else Memory()


def load_memory(connection: Connection, key: int) -> StoredMemory:
    newest = connection.scalar(_NEWEST, {"site": key})
    if newest is None or (inputs := _inputs(connection, key, newest)) is None:
        return StoredMemory(Memory(), 0)
    if (memory := _whole_memory(connection, key, newest, inputs)) is not None:
        return StoredMemory(memory, inputs.lessons_at)
    # The plant's state is whole, and control must go on.
    log.error("snapshot %d is gone, so its lessons will be learned again from the stored readings", inputs.lessons_at)
    lessons = {
        point: stand_in_lesson(Profile(np.array([signal.kw])), "flat", signal.recent.slot_s)
        for point, signal in inputs.memory.signals.items()
    }
    return StoredMemory(replace(inputs.memory, lessons=lessons), 0)


def load_snapshot(connection: Connection, key: int, sequence: int) -> Snapshot | None:
    query = select(snapshots.c.revision, snapshots.c.schedule).where(_is_sequence(snapshots))
    row = connection.execute(query, {"site": key, "number": sequence}).first()
    inputs = _inputs(connection, key, sequence)
    if row is None or inputs is None or (memory := _whole_memory(connection, key, sequence, inputs)) is None:
        return None
    schedule = load_schedule(connection, key, row.schedule)
    previous = load_decision(connection, key, sequence - 1)
    return Snapshot(
        sites.load(connection, key, row.revision),
        *(inputs.time_s, memory, inputs.forecasts, inputs.overrides),
        schedule=schedule.schedule if schedule else None,
        previous=previous.setpoints if previous else None,
        tasks=inputs.tasks,
    )
