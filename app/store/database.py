"""Connections to SQLite or PostgreSQL, with one error for a database that cannot be used just now."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from app.model.errors import InputError

log = logging.getLogger(__name__)

POSTGRES_CONNECTIONS = 20
WAIT_SECONDS = 4
"""How long a statement waits for a lock or a connection before the database counts as unavailable."""

_SHORT_LOG = ("wal_autocheckpoint = 200", "journal_size_limit = 1000000")
"""SQLite's write-ahead log would otherwise settle at 4 MB, which is more than a day of fast readings."""
_SETTING = "EMS_DATABASE_URL"
_OUR_OWN_MISTAKES = (exc.IntegrityError, exc.ProgrammingError, exc.DataError)
_POSTGRES_OPTIONS: dict[str, object] = {
    "connect_timeout": WAIT_SECONDS,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "application_name": "microgrid-ems",
}
_POSTGRES_SETTINGS = {
    "synchronous_commit": "on",
    "lock_timeout": f"{WAIT_SECONDS}s",
    "idle_in_transaction_session_timeout": "30s",  # frees the locks of a replica that froze
}
_SET_EACH_TIME = "settings of each transaction"
"""A key in the `info` of a connection that goes through a pooler."""


class UnavailableError(RuntimeError):
    """The database is down, locked or full."""


class Database:
    def __init__(self, url: str, synced: bool = True) -> None:
        """A SQLite file that is deleted when the process ends need not be `synced` to disk."""
        self.url = _checked(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _sqlite(self.url, "FULL" if synced else "OFF") if self.is_sqlite else _postgres(self.url)
        self._unsynced = _sqlite(self.url, "NORMAL") if self.is_sqlite and synced else self.engine
        self._one_writer = threading.Lock()
        self.write_failure: str | None = None
        """Why the last write failed. A database that is locked or full still answers reads."""

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees a moment of its own."""
        with _translated(), self.engine.connect() as connection:
            if _SET_EACH_TIME in connection.info:
                _begin(connection)
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """For reads that must all see the same moment."""
        with _translated(), self.engine.connect() as connection:
            _begin(connection, "BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
            yield connection
            connection.commit()  # psycopg forgets its prepared statements at a rollback

    @contextmanager
    def write(self, durable: bool = True, one_statement: bool = False) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends. One that is not `durable` may be lost in a power cut.

        In PostgreSQL `one_statement` commits by itself, which saves two round trips unless a pooler is between.
        """
        engine = self.engine if durable else self._unsynced
        try:
            with self._turn(), _translated(), engine.begin() as connection:
                if _SET_EACH_TIME in connection.info:
                    _begin(connection)
                elif not (self.is_sqlite or one_statement):
                    _driver(connection).autocommit = False
                yield connection
        except UnavailableError as error:
            if self.write_failure is None:
                log.error("the database takes no writes", extra={"why": str(error)})
            self.write_failure = str(error)
            raise
        if self.write_failure is not None:
            self.write_failure = None
            log.info("the database takes writes again")

    def shares_sessions(self) -> bool:
        """Whether a pooler hands its sessions from client to client, so that two of them do not have one each."""
        with _translated(), self.engine.connect() as one, self.engine.connect() as other:
            mine, its = (
                {client.exec_driver_sql("SELECT pg_backend_pid()").scalar() for _ in range(8)}
                for client in (one, other)
            )
        return bool(mine & its) or len(mine | its) > 2

    def probe(self) -> None:
        """After a failed write, try one that changes nothing, since a replica that is not ready is sent none."""
        if self.write_failure is not None:
            with self.write() as connection:
                for change in ("version_num || '?'", "rtrim(version_num, '?')"):
                    connection.exec_driver_sql(f"UPDATE alembic_version SET version_num = {change}")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """SQLite's own wait is a sleep of up to 100 ms between tries, so this process's writers queue here."""
        if not self.is_sqlite:
            yield
            return
        if not self._one_writer.acquire(timeout=WAIT_SECONDS):
            raise UnavailableError("the database is locked")
        try:
            yield
        finally:
            self._one_writer.release()

    def close(self) -> None:
        self._unsynced.dispose()
        self.engine.dispose()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except _OUR_OWN_MISTAKES:
        raise
    except exc.DBAPIError as error:
        raise UnavailableError(str(error.orig).partition("\n")[0]) from error
    except exc.TimeoutError as error:
        raise UnavailableError("no connection to the database came free") from error


def _checked(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise InputError.at(_SETTING, "is not a URL such as sqlite:///ems.db or postgresql://user@host/ems") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise InputError.at(_SETTING, f"names {url.get_backend_name()!r}; the databases are sqlite and postgresql")
    if not url.database or url.database == ":memory:":
        raise InputError.at(_SETTING, "must name a file, as in sqlite:///ems.db")
    if not (path := Path(url.database).resolve()).parent.is_dir():
        raise InputError.at(_SETTING, f"the folder {path.parent} does not exist")
    return url.set(drivername="sqlite", database=str(path))


def _sqlite(url: URL, synchronous: str) -> Engine:
    # IMMEDIATE takes the write lock at the first write. A read that is later upgraded would fail without waiting.
    options = {"timeout": WAIT_SECONDS, "isolation_level": "IMMEDIATE"}
    engine = create_engine(url, connect_args=options, hide_parameters=True, max_overflow=-1, pool_use_lifo=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        _use_wal(connection)
        for pragma in (f"synchronous = {synchronous}", "foreign_keys = ON", *_SHORT_LOG):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _use_wal(connection: sqlite3.Connection) -> None:
    """Changing a new file's journal mode does not wait for its lock, so processes that start together retry."""
    give_up = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.05)


def _postgres(url: URL) -> Engine:
    options = {name: value for name, value in _POSTGRES_OPTIONS.items() if name not in url.query}
    pool = {"pool_size": POSTGRES_CONNECTIONS, "max_overflow": 0, "pool_timeout": WAIT_SECONDS, "pool_use_lifo": True}
    try:
        engine = create_engine(url, connect_args=options, hide_parameters=True, **pool)
    except ImportError:
        raise InputError.at(_SETTING, "PostgreSQL needs the package's `postgres` extra") from None

    settings = {name: value for name, value in _POSTGRES_SETTINGS.items() if name not in str(url.query.get("options"))}

    @event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        """A pooler such as PgBouncer refuses startup options, and may run each transaction in another session.

        Through one, nothing is left in the session: no setting, and no prepared statement. It is known by the
        process id that it makes up for its client.
        """
        connection.autocommit = True
        if connection.execute("SELECT pg_backend_pid()").fetchone()[0] != connection.info.backend_pid:
            connection.prepare_threshold = None
            record.info[_SET_EACH_TIME] = [f"SET LOCAL {name} = '{value}'" for name, value in settings.items()]
        else:
            connection.execute("; ".join(f"SET {name} = '{value}'" for name, value in settings.items()))

    @event.listens_for(engine, "checkout")
    def prepare(connection: Any, _record: object, _proxy: object) -> None:
        """A ping, a BEGIN and a ROLLBACK would make four round trips of each read."""
        try:
            for _ in range(2):  # a server that has hung up left its reason, and then the end of the stream
                connection.pgconn.consume_input()
        except connection.OperationalError as error:
            raise exc.InvalidatePoolError from error
        connection.autocommit = True

    return engine


def _begin(connection: Connection, statement: str = "BEGIN") -> None:
    connection.exec_driver_sql("; ".join([statement, *connection.info.get(_SET_EACH_TIME, ())]))


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection
