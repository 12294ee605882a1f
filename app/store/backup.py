"""A consistent copy of a database that is in use."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL

from app.model.errors import InputError
from app.store.database import Database, UnavailableError


def back_up(database: Database, target: Path) -> None:
    """The copy takes the target's name only once it is whole and on disk. Only its owner can read it."""
    if target.exists():
        raise InputError.at(str(target), "already exists, and a backup never replaces a file")
    if not database.is_sqlite and database.shares_sessions():
        # pg_dump's settings would go astray, which can spoil the dump and the other clients' queries.
        raise InputError.at("EMS_DATABASE_URL", "names a pooler of transactions; back up by PostgreSQL's own address")
    try:
        handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    except OSError as error:
        raise InputError.at(str(target), f"cannot be written: {error.strerror}") from None
    os.close(handle)
    partial = Path(name)
    try:
        (_copy_sqlite if database.is_sqlite else _dump_postgres)(database.url, partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.rename(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_sqlite(url: URL, target: Path) -> None:
    """In one step, which in WAL mode reads one moment's state and holds up no writer."""
    try:
        with closing(sqlite3.connect(str(url.database))) as source, closing(sqlite3.connect(target)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            verdict = copy.execute("PRAGMA quick_check").fetchone()[0]
    except sqlite3.Error as error:
        raise UnavailableError(str(error)) from error
    if verdict != "ok":
        raise UnavailableError(f"the copy is damaged: {verdict}")


def _dump_postgres(url: URL, target: Path) -> None:
    if (program := shutil.which("pg_dump")) is None:
        raise InputError.at("pg_dump", "is not on the PATH; it comes with PostgreSQL's client programs")
    # The password goes by the environment, where other users cannot list it.
    address = URL.create("postgresql", url.username, None, url.host, url.port, url.database, url.query)
    password = url.password or url.query.get("password")
    environment = {**os.environ, "PGPASSWORD": str(password)} if password else None
    source = address.difference_update_query(["password"]).render_as_string()
    command = [program, "--format=custom", "--no-password", f"--file={target}", f"--dbname={source}"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise UnavailableError(done.stderr.strip())
