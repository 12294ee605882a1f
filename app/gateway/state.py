"""What the gateway keeps over a restart, in one SQLite file: unsent readings, and a few notes by name."""

import json
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from app.gateway.notices import Notices
from app.model.errors import InputError

_FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"EMSG")
_SCHEMA = f"""
BEGIN;
CREATE TABLE readings (id INTEGER PRIMARY KEY AUTOINCREMENT, record TEXT NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA user_version = {_FORMAT};
PRAGMA application_id = {_APPLICATION_ID};
COMMIT;
"""
_NEWEST_SENT_FIRST = 3


class Batch(NamedTuple):
    ids: list[int]
    body: str
    is_all: bool


class GatewayState:
    """A disk that is full or failing is reported, and never stops the gateway from controlling the plant."""

    def __init__(self, path: Path, owner: str, most_bytes: int, notices: Notices) -> None:
        """`owner` names the site, since one site's readings and set-points must never reach another."""
        self._path, self._most_bytes, self._notices = path, most_bytes, notices
        try:
            self._db = _connect(path)
            self._notes = {name: json.loads(value) for name, value in self._db.execute("SELECT * FROM notes")}
            self._bytes = int(self._db.execute("SELECT total(length(record)) FROM readings").fetchone()[0])
        except (sqlite3.Error, ValueError) as error:
            in_use = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another gateway is running on it" if in_use else f"{error}; name another with state_file"
            raise InputError.at(str(path), f"cannot be used as the gateway's state: {cause}") from None
        self._unstored: dict[int, str] = {}
        """Readings that the disk refused, under ids below zero."""
        if (earlier := self._notes.get("owner", owner)) != owner:
            self.close()
            raise InputError.at(str(path), f"belongs to the site {earlier!r}; remove it, or give another state_file")
        self.keep("owner", owner)

    def close(self) -> None:
        self._db.close()

    def recall(self, name: str) -> Any:
        return self._notes.get(name)

    def keep(self, name: str, value: object) -> None:
        if self._notes.get(name) != value:
            self._notes[name] = value
            self._change("REPLACE INTO notes VALUES (?, ?)", name, json.dumps(value))

    def add_readings(self, time: str, values: Mapping[str, float]) -> None:
        record = json.dumps({"time": time, "values": values}, separators=(",", ":"))
        if self._change("INSERT INTO readings (record) VALUES (?)", record):
            self._bytes += len(record)
        else:
            self._unstored[min(self._unstored, default=0) - 1] = record
            if len(self._unstored) > 100:
                del self._unstored[max(self._unstored)]
        if self._bytes > self._most_bytes:
            self._notices.warn("buffer", "", "The buffer of unsent readings is full, so the oldest are being dropped")
            self.drop(list(self._oldest(self._bytes - self._most_bytes)))

    def unsent(self, most_bytes: int) -> Batch:
        """The oldest, and also the newest, so that a backlog never keeps the service from knowing the present."""
        newest = self._db.execute("SELECT id, record FROM readings ORDER BY id DESC LIMIT ?", (_NEWEST_SENT_FIRST,))
        latest, oldest = dict(newest.fetchall()[::-1]), self._oldest(most_bytes)
        records = oldest | latest | self._unstored
        is_all = not latest or bool(oldest.keys() & latest.keys())
        return Batch(list(records), f"[{','.join(records.values())}]", is_all)

    def drop(self, ids: list[int]) -> None:
        self._unstored = {key: record for key, record in self._unstored.items() if key not in ids}
        listed = "FROM readings WHERE id IN (SELECT value FROM json_each(?))"
        size = self._db.execute(f"SELECT total(length(record)) {listed}", (json.dumps(ids),)).fetchone()[0]
        if size and self._change(f"DELETE {listed}", json.dumps(ids)):
            self._bytes -= int(size)
        if not self._bytes:
            self._notices.end("buffer", "")

    def _oldest(self, least_bytes: int) -> dict[int, str]:
        found, rows = {}, self._db.execute("SELECT id, record FROM readings ORDER BY id")
        while least_bytes > 0 and (row := rows.fetchone()):
            found[row[0]], least_bytes = row[1], least_bytes - len(row[1])
        rows.close()
        return found

    def _change(self, statement: str, *values: str) -> bool:
        try:
            self._db.execute(statement, values)
        except sqlite3.Error as error:
            self._notices.warn("disk", "", f"{self._path} cannot be written, so unsent readings may be lost: {error}")
            return False
        self._notices.end("disk", "", f"{self._path} can be written again")
        return True


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, isolation_level=None, timeout=2)
    try:
        # The lock is held until the end, which keeps a second gateway from writing to the same devices.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        is_new = not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        if not is_new and db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise ValueError("it is another program's database")
        if db.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
            raise ValueError("a later release wrote it")
        # With these a killed process loses nothing, and a power cut only the last seconds.
        db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_SCHEMA * is_new}")
    except BaseException:
        db.close()
        raise
    return db
