"""What a service left behind, read from its database and its log without its help."""

import json
from collections import Counter
from contextlib import closing

import pytest
from sqlalchemy import text

from app.store.database import Database


def query(server, statement, **values):
    with closing(Database(server.env["EMS_DATABASE_URL"])) as database, database.read() as connection:
        return connection.execute(text(statement), values).all()


def decisions(server, rig):
    joined = "FROM decisions AS d JOIN sites ON sites.key = d.site_key WHERE sites.id = :id"
    return query(server, f"SELECT d.sequence, d.time_s, d.cause, d.source {joined} ORDER BY d.sequence", id=rig.id)


def assert_no_step_decided_twice(server, rig):
    """A step may be decided anew for a cause, such as a trip, but only once for having come."""
    step_s = 60 * rig.document.get("control", {}).get("step_minutes", 5)
    stored = decisions(server, rig)
    assert [decision.sequence for decision in stored] == list(range(1, len(stored) + 1))
    times_decided = Counter(decision.time_s // step_s for decision in stored if decision.cause == "step")
    assert set(times_decided.values()) == {1}, stored


def assert_balanced(setpoints, demand_kw=100):
    values = setpoints["values"]
    supplied_kw = sum(kw for point, kw in values.items() if point.endswith(".kw"))
    assert (supplied_kw, values["town.shed_kw"]) == pytest.approx((demand_kw, 0), abs=0.5)


def logged(server):
    return [json.loads(line) for line in server.log_path.read_text().splitlines() if line.startswith("{")]


def assert_no_crash_logged(server):
    assert "Traceback" not in server.log_path.read_text(), server.log_path.read_text()
