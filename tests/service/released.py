"""Keeps a release's database: `python -m tests.service.released VERSION`.

It writes a small database with a row in every table, as SQL, and what the release answers from it. Run it
once for each release. The files of earlier releases are never rewritten.
"""

import json
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, func, select

from app.store.database import Database
from app.store.queries.keys import digest_of
from tests.alerts.receivers import address_file
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok
from tests.service.servers import ServerProcess, eventually, free_port
from tests.weather.bench import document
from tests.weather.host import Host

KEY = "a-key-that-only-this-test-database-knows"
_TRIP = {"small.available": 0}


def sql_path(release):
    return Path(__file__).with_name(f"release-{release}.sql")


def answers_path(release):
    return Path(__file__).with_name(f"release-{release}.json")


def rig_for(client):
    """The plant, as it stood when the database was written."""
    rig = Rig(client, MIDNIGHT_S + 3600, site_id="island", exists=True)
    rig.readings |= _TRIP
    return rig


def restored(url, folder, release="1.0"):
    """Fills the empty database at `url` as the release left it, and returns `url`."""
    with closing(Database(url)) as target:
        path = target.url.database if target.is_sqlite else folder / "released.db"
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(sql_path(release).read_text(encoding="utf-8"))
        if not target.is_sqlite:
            with closing(Database(f"sqlite:///{path}")) as source, source.read() as old, target.write() as new:
                _copy_to_postgres(old, new)
    return url


def _copy_to_postgres(source, target):
    """The SQL is SQLite's, so PostgreSQL takes its tables from the migrations, and only the rows from there."""
    config = Config(attributes={"connection": target})
    config.set_main_option("script_location", str(Path(__file__).parents[2] / "migrations"))
    command.upgrade(config, source.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one())
    schema = MetaData()
    schema.reflect(source, only=lambda name, _: name != "alembic_version")
    made = MetaData()
    made.reflect(target)
    for table in schema.sorted_tables:
        copy = made.tables[table.name]
        target.execute(copy.delete())  # a migration may have put a row there
        for row in source.execute(select(table)).mappings():
            target.execute(copy.insert().values({name: value for name, value in row.items() if value is not None}))
        if (serial := copy.autoincrement_column) is not None:
            target.execute(select(func.setval(func.pg_get_serial_sequence(copy.name, serial.name), func.max(serial))))


def _use_every_table(client):
    rig = Rig(client, site_id="island", control={"step_minutes": 60}, deferrable_loads=[{"id": "van", "max_kw": 24}])
    ok(client.put(rig.path, json={**rig.document, "name": "Island"}))
    past = (f"{iso(MIDNIGHT_S - 15 * n)},{100 + n // 240 % 24}\n" for n in range(1, 17_000))  # enough to be sealed
    ok(rig.post("measurements", content=f"time,town.demand_kw\n{''.join(past)}"))
    rig.forecast([100] * 30)
    rig.decide({"van.kw": 0})
    ok(rig.post("tasks", {"asset": "van", "energy_kwh": 60, "until": iso(MIDNIGHT_S + 6 * 3600)}), 201)
    rig.step({"town.demand_kw": 120, **_TRIP})
    ok(rig.post("overrides", {"asset": "battery", "mode": "power", "kw": -10, "until": iso(MIDNIGHT_S + 9000)}), 201)
    ok(rig.post(f"alarms/{rig.get('status')['alarms'][0]['id']}/acknowledge"))
    ok(rig.post("measurements", {"time": iso(MIDNIGHT_S - 15), "values": {"town.demand_kw": 99}}))  # a correction
    ok(client.post("/v1/keys", json={"name": "scada", "role": "plant", "sites": ["island"]}), 201)
    ok(rig.post("studies", {"kind": "hot-water", "options": {"dump_load_kw": 10}}), 202)
    eventually(lambda: rig.get("jobs")[0]["status"] == "done")
    farm = Rig(client, int(time.time()), "farm", clock="wall", control={"mode": "shadow"}, **document())
    eventually(lambda: farm.get("history", kind="forecasts")["series"])


def answers(client):
    """By route. Those that the release does not have are left out."""
    island = "/v1/sites/island"
    views = ("status", "setpoints", "schedule", "look-ahead", "overrides", "tasks", "events", "jobs")
    day = f"from={iso(MIDNIGHT_S - 86_400)}&to={iso(MIDNIGHT_S + 86_400)}&step_minutes=60".replace("+", "%2B")
    routes = ["/v1/keys", "/v1/sites/farm", island, f"{island}?revision=1", *(f"{island}/{view}" for view in views)]
    routes += [f"{island}/history?kind={kind}&{day}" for kind in ("measurements", "forecasts", "setpoints")]
    routes += [f"/v1/jobs/{job['id']}" for job in ok(client.get(f"{island}/jobs"))]
    return {route: ok(answer) for route in routes if (answer := client.get(route)).status_code != 404}


def _keep(release, folder):
    nobody_listens = address_file(folder, f"json://127.0.0.1:{free_port()}")  # so that alerts stay in the outbox
    with Host() as weather, ServerProcess(folder, weather_url=weather.url, notify=nobody_listens) as server:
        _use_every_table(server.client)
        answered = answers(server.client)
    answers_path(release).write_text(json.dumps(answered) + "\n", encoding="utf-8")
    with closing(sqlite3.connect(folder / "ems.db")) as connection:
        connection.execute("UPDATE keys SET digest = ?", [digest_of(KEY)])
        sql_path(release).write_text("\n".join(connection.iterdump()) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if sql_path(sys.argv[1]).exists():
        sys.exit(f"release {sys.argv[1]} is already kept")
    with tempfile.TemporaryDirectory() as temporary:
        _keep(sys.argv[1], Path(temporary))
