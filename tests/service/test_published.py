"""What others build on: the published schemas, and a database as the first release wrote it."""

import json
import re
from pathlib import Path

import pytest
from sqlalchemy import select

from app.api.application import create_api
from app.api.schemas import site_schema
from app.examples import example_names, example_path
from app.formats.documents.document import read_document
from app.service.runs.replay import replay_dispatch, replay_schedule
from app.service.settings import ServiceSettings
from app.store import tables
from app.store.queries import decisions
from tests.service import released
from tests.service.rig import ok, refused

DOCS = Path(__file__).parents[2] / "docs"
REMEDY = "if the change is meant, run `python -m app.api.reference docs`"


@pytest.fixture(scope="module")
def openapi():
    return create_api(ServiceSettings(database_url="sqlite:///unopened.db", dask_scheduler=None)).openapi()


def test_the_published_schemas_are_current(openapi):
    assert json.loads((DOCS / "openapi.json").read_text(encoding="utf-8")) == json.loads(json.dumps(openapi)), REMEDY
    assert json.loads((DOCS / "site.schema.json").read_text(encoding="utf-8")) == json.loads(
        json.dumps(site_schema())
    ), REMEDY


def test_every_reference_in_the_api_document_resolves(openapi):
    used = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(openapi)))
    assert used == set(openapi["components"]["schemas"])


def test_the_site_schema_takes_the_examples_and_refuses_an_unknown_field():
    validator = pytest.importorskip("jsonschema_rs").validator_for(site_schema())
    for name in example_names():
        validator.validate(read_document(example_path(name).read_bytes(), name))
    assert validator.is_valid({"id": "a", "loads": [{"id": "b"}], "tags": {"B": "b.kw"}})
    assert not validator.is_valid({"id": "a", "load": []})


def test_every_setting_is_documented():
    text = (DOCS / "production.md").read_text(encoding="utf-8")
    assert [name for name in ServiceSettings.model_fields if f"`EMS_{name.upper()}`" not in text] == []


def test_the_first_releases_database_opens_whole_replays_and_goes_on(start, new_database, tmp_path):
    with start(released.restored(new_database(), tmp_path)) as client:
        rig = released.rig_for(client)
        with client.service.database.read() as connection:
            empty = [table for table in tables.metadata.sorted_tables if not connection.execute(select(table)).first()]
            later = ("reading_", "look_aheads", "tasks", "weather_", "alert_", "alarm_changes")
            assert {table.name for table in empty if not table.name.startswith(later)} <= {"measurements"}
            key = connection.scalar(select(tables.sites.c.key))
            for sequence in connection.scalars(select(tables.snapshots.c.sequence)).all():
                assert decisions.load_snapshot(connection, key, sequence).schedule.plan.cost > 0
        for sequence in range(1, rig.get("setpoints")["sequence"] + 1):
            dispatch, schedule = (
                replay(client.service.database, "island", sequence) for replay in (replay_dispatch, replay_schedule)
            )
            assert dispatch.stored and dispatch.differing == []
            # That release let a forecast's error fade in another way.
            assert schedule.stored and schedule.replayed == pytest.approx(schedule.stored, rel=0.01)
        assert ok(client.get("/v1/me", headers={"Authorization": f"Bearer {released.KEY}"}))["role"] == "plant"
        assert [ok(client.get(rig.path, params={"revision": n})).get("name") for n in (1, 2)] == [None, "Island"]
        assert rig.get("history", points="town.demand_kw")["series"] == {"town.demand_kw": [100, 120]}
        assert rig.get("history", kind="forecasts")["series"] == {"town.demand_kw": [100] * 30}
        assert rig.get("history", kind="setpoints", points="battery.kw")["series"]["battery.kw"][-1] == -10
        assert (rig.get("schedule")["violations"], rig.get("overrides")[0]["kw"]) == ([], -10)
        assert any(alarm["acknowledged"] for alarm in rig.get("status")["alarms"])
        assert {"site", "override", "alarm", "study"} <= {event["kind"] for event in rig.get("events")}
        assert ok(client.get(f"/v1/jobs/{rig.get('jobs')[0]['id']}"))["result"]["kind"] == "hot-water"
        refused(client.get(f"{rig.path}/look-ahead"), 404)
        sequence = rig.get("setpoints")["sequence"]
        assert (rig.step()["sequence"], rig.get("setpoints")["source"]) == (sequence + 1, "override")
        assert rig.get("look-ahead")["sequence"] == sequence + 1
