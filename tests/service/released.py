"""Writes a small database with a row in every table, as SQL: `python -m tests.service.released FILE`.

Run it once for a release that changes what is stored, to a new file. The files of earlier releases are never rewritten.
"""

import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, func, select

from app.store.database import Database
from app.store.queries.keys import digest_of
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok
from tests.service.servers import ServerProcess, eventually

SQL_PATH = Path(__file__).with_name("release-1.0.sql")
KEY = "a-key-that-only-this-test-database-knows"
_TRIP = {"small.available": 0}


def rig_for(client):
    """The plant, as it stood when the database was written."""
    rig = Rig(client, MIDNIGHT_S + 3600, site_id="island", exists=True)
    rig.readings |= _TRIP
    return rig


def restored(url, folder):
    """Fills the empty database at `url` as the first release left it, and returns `url`."""
    with closing(Database(url)) as target:
        path = target.url.database if target.is_sqlite else folder / "released.db"
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(SQL_PATH.read_text(encoding="utf-8"))
        if not target.is_sqlite:
            with closing(Database(f"sqlite:///{path}")) as source, source.read() as old, target.write() as new:
                _copy_to_postgres(old, new)
    return url


def _copy_to_postgres(source, target):
    """The SQL is SQLite's, so PostgreSQL takes its tables from the first revision, and only the rows from there."""
    config = Config(attributes={"connection": target})
    config.set_main_option("script_location", str(Path(__file__).parents[2] / "migrations"))
    command.upgrade(config, "0001")
    schema = MetaData()
    schema.reflect(source, only=lambda name, _: name != "alembic_version")
    made = MetaData()
    made.reflect(target)
    for table in schema.sorted_tables:
        copy = made.tables[table.name]
        for row in source.execute(select(table)).mappings():
            target.execute(copy.insert().values({name: value for name, value in row.items() if value is not None}))
        if (serial := copy.autoincrement_column) is not None:
            target.execute(select(func.setval(func.pg_get_serial_sequence(copy.name, serial.name), func.max(serial))))


def _use_every_table(client):
    rig = Rig(client, site_id="island", control={"step_minutes": 60})
    ok(client.put(rig.path, json={**rig.document, "name": "Island"}))
    rig.forecast([100] * 30)
    rig.decide()
    rig.step({"town.demand_kw": 120, **_TRIP})
    ok(rig.post("overrides", {"asset": "battery", "mode": "power", "kw": -10, "until": iso(MIDNIGHT_S + 9000)}), 201)
    ok(rig.post(f"alarms/{rig.get('status')['alarms'][0]['id']}/acknowledge"))
    ok(client.post("/v1/keys", json={"name": "scada", "role": "plant", "sites": ["island"]}), 201)
    ok(rig.post("studies", {"kind": "hot-water", "options": {"dump_load_kw": 10}}), 202)
    eventually(lambda: rig.get("jobs")[0]["status"] == "done")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with ServerProcess(folder) as server:
            _use_every_table(server.client)
        with closing(sqlite3.connect(f"{folder}/ems.db")) as connection:
            connection.execute("UPDATE keys SET digest = ?", [digest_of(KEY)])
            Path(sys.argv[1]).write_text("\n".join(connection.iterdump()) + "\n", encoding="utf-8")
