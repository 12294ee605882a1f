"""Studies that run as jobs. Any replica can show or cancel one; the replica that took it runs it."""

from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, insert, select, update

from app.store import codec
from app.store.tables import jobs

JobStatus = Literal["queued", "running", "done", "failed", "cancelled"]

SILENCE_S = 30
"""An open job whose replica has sent no heartbeat for this long has died with it."""


class StoredJob(NamedTuple):
    id: str
    site_key: int
    kind: str
    actor: str
    created_s: float
    status: JobStatus = "queued"
    progress: float = 0.0
    finished_s: int | None = None
    error: str | None = None


_ALL = select(*jobs.c[StoredJob._fields])
_IS_OPEN = jobs.c.status.in_(("queued", "running"))


def add(connection: Connection, job: StoredJob) -> None:
    connection.execute(insert(jobs), {**job._asdict(), "alive_s": int(job.created_s)})


def find(connection: Connection, job_id: str) -> StoredJob | None:
    found = connection.execute(_ALL.where(jobs.c.id == job_id)).first()
    return StoredJob(*found) if found else None


def result_of(connection: Connection, job_id: str) -> dict[str, Any] | None:
    data = connection.scalar(select(jobs.c.result).where(jobs.c.id == job_id))
    return None if data is None else codec.unpack(dict, data)


def of_site(connection: Connection, key: int, limit: int) -> list[StoredJob]:
    query = _ALL.where(jobs.c.site_key == key).order_by(jobs.c.created_s.desc()).limit(limit)
    return [StoredJob(*row) for row in connection.execute(query)]


def report(connection: Connection, job_id: str, progress: float) -> bool:
    """False once the job has been ended, as by a cancellation."""
    return _change_open(connection, job_id, status="running", progress=progress)


def keep_alive(connection: Connection, job_ids: Collection[str], time_s: int) -> set[str]:
    """Returns those of the jobs that are still open."""
    still_open = update(jobs).where(jobs.c.id.in_(job_ids), _IS_OPEN)
    return set(connection.scalars(still_open.values(alive_s=time_s).returning(jobs.c.id)))


def succeed(connection: Connection, job_id: str, result: dict[str, Any], time_s: int) -> None:
    _change_open(connection, job_id, status="done", progress=1.0, finished_s=time_s, result=codec.pack(result))


def end(connection: Connection, job_id: str, status: JobStatus, time_s: int, error: str | None = None) -> bool:
    """False if it had already ended; the first ending stands."""
    return _change_open(connection, job_id, status=status, finished_s=time_s, error=error)


def orphans(connection: Connection, time_s: int) -> list[str]:
    return list(connection.scalars(select(jobs.c.id).where(jobs.c.alive_s < time_s - SILENCE_S, _IS_OPEN)))


def _change_open(connection: Connection, job_id: str, **values: object) -> bool:
    return connection.execute(update(jobs).where(jobs.c.id == job_id, _IS_OPEN).values(values)).rowcount > 0
