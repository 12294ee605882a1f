import pytest
import yaml

from app.examples import example_names, example_path
from app.formats.documents.sites import load_site
from app.model.site import Site
from tests.service.rig import Rig, island, iso, ok, refused


def test_each_change_is_a_kept_revision(client):
    rig = Rig(client)
    assert ok(client.put(rig.path, json=rig.document))["changed"] is False
    renamed = yaml.safe_dump(island(name="Renamed"))
    assert ok(client.put(rig.path, content=renamed, params={"dry_run": True}))["revision"] is None
    assert ok(client.put(rig.path, content=renamed))["revision"] == 2
    assert ok(client.get(rig.path))["name"] == "Renamed"
    assert ok(client.get(rig.path, params={"revision": 1})) == {"id": rig.id, **rig.document}
    assert yaml.safe_load(client.get(rig.path, params={"format": "yaml"}).text) == ok(client.get(rig.path))
    assert [(found["revision"], found["actor"]) for found in rig.get("revisions")] == [
        (2, "EMS_ADMIN_KEY"),
        (1, "EMS_ADMIN_KEY"),
    ]
    refused(client.get(rig.path, params={"revision": 3}), 404)


@pytest.mark.parametrize("name", example_names())
def test_an_example_comes_back_as_it_went_in(sqlite_client, name):
    site = load_site(example_path(name))
    ok(sqlite_client.put(f"/v1/sites/{site.id}", content=example_path(name).read_bytes()), 201)
    assert Site.model_validate(ok(sqlite_client.get(f"/v1/sites/{site.id}"))) == site
    ok(sqlite_client.delete(f"/v1/sites/{site.id}"), 204)


def test_an_operating_point_is_stored_with_its_site(client):
    rig = Rig(client, operating_point={"small.kw": 40, "small.voltage_pu": 1.02})
    assert ok(client.get(rig.path, params={"revision": 1})) == {"id": rig.id, **rig.document}
    assert yaml.safe_load(client.get(rig.path, params={"format": "yaml"}).text)["operating_point"]["small.kw"] == 40


def test_a_refused_change_names_every_fault_and_harms_nothing(client):
    rig = Rig(client)
    answer = client.put(rig.path, json=island(generators=[{"id": "g", "max_kv": 5}], timezone="Mars/Olympus"))
    detail = refused(answer, 422)
    assert "max_kw" in detail and "Mars/Olympus" in detail
    assert len(answer.json()["faults"]) >= 2
    assert "the address says" in refused(client.put(rig.path, json=island(id="another")), 422)
    assert "clock" in refused(client.put(rig.path, json=island(clock="wall")), 409)
    assert ok(client.get(rig.path)) == {"id": rig.id, **rig.document}


def test_a_deleted_site_leaves_nothing_to_one_that_takes_its_id(client):
    rig = Rig(client)
    rig.begin()
    ok(client.delete(rig.path), 204)
    refused(client.get(f"{rig.path}/setpoints"), 404)
    assert rig.id not in [site["id"] for site in ok(client.get("/v1/sites"))]
    assert ok(client.get("/v1/events"))[0]["subject"] == rig.id
    assert ok(client.put(rig.path, json=rig.document), 201)["revision"] == 1
    assert rig.get("history")["times"] == rig.get("history", kind="forecasts")["times"] == []
    refused(client.get(f"{rig.path}/setpoints"), 404)


def test_a_changed_site_is_planned_for_at_once(client):
    rig = Rig(client)
    first = rig.begin()
    ok(rig.post("overrides", {"asset": "small", "mode": "on", "until": iso(rig.time_s + 3600)}), 201)
    ok(client.put(rig.path, json=island(generators=rig.document["generators"][:1])))
    setpoints = rig.get("setpoints")
    assert (setpoints["sequence"], setpoints["cause"]) == (first["sequence"] + 2, "site changed")
    assert "small.kw" not in setpoints["values"] and "small.kw" not in rig.get("schedule")["series"]
    assert rig.get("overrides") == []
    assert rig.get("history", points="small.kw")["series"] == {"small.kw": [0]}


@pytest.mark.parametrize("site_id", ["no-such-site", "a%00b", "%F0%9F%94%8C"])
def test_an_unknown_site_is_not_found(client, site_id):
    refused(client.get(f"/v1/sites/{site_id}/status"), 404)
