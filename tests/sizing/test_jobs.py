"""Sizing by replay as a real service's job, on its own workers and on Dask."""

import json
from functools import partial

import pytest
from pytest import approx

from app import load_excerpt, load_site, prepare_study
from app.api.temporary import temporary_service
from app.model.parsing import parse_site
from app.model.times import to_iso
from app.service.jobs import study_process
from sim.plant.client import connect
from tests.savings.trial import job_result
from tests.service.rig import ok, refused
from tests.service.servers import DaskCluster, eventually
from tests.sizing.shop import FROM, HOURS, OPTIONS, as_csv, days, shop, write_shop

pytestmark = pytest.mark.slow

TWO_SIZES = OPTIONS | {"capacities_kwh": [0, 60], "solar_sizes_kw": [75]}


@pytest.fixture(scope="module")
def http():
    with temporary_service({"EMS_WORKERS": "2"}) as service, connect(service.url, service.key) as client:
        ok(client.put("/v1/sites/shop", json=shop() | {"clock": "simulated"}), 201)
        yield client


@pytest.fixture(scope="module")
def order(tmp_path_factory):
    site_path, actual, *_, forecast = write_shop(tmp_path_factory.mktemp("shop"))
    site = load_site(site_path)
    series = load_excerpt(site, [actual], start=FROM, hours=HOURS, forecast=forecast).series
    return study_process.StudyRequest("tradeoff", site, series, TWO_SIZES)


@pytest.fixture(scope="module")
def in_one_process(order):
    return json.loads(json.dumps(prepare_study(*order).run()))


def test_a_job_gives_what_one_process_does_and_can_be_cancelled(http, in_one_process):
    asked = {"kind": "tradeoff", "series": as_csv(days()), "forecast": as_csv(days(seed=2)), "from": FROM}
    post = partial(http.post, "/v1/sites/shop/studies")
    assert "only for a series that is replayed" in refused(post(json=asked), 422)
    long = ok(post(json=asked | {"options": OPTIONS | {"capacities_kwh": list(range(1, 51))}}), 202)
    eventually(lambda: ok(http.get(f"/v1/jobs/{long['id']}"))["progress"] > 0, 300)
    assert ok(http.delete(f"/v1/jobs/{long['id']}"))["status"] == "cancelled"
    assert job_result(http, "shop", **asked, hours=HOURS, options=json.dumps(TWO_SIZES)) == in_one_process


def test_with_no_series_a_job_replays_the_stored_days_that_are_whole(http):
    """Three days of 10 kW, with 4 kW of sun, and a silence in the second."""
    document = {"id": "farm", "clock": "simulated", "loads": [{"id": "farm"}], "grid": {"import_price": 0.2}}
    document |= {"renewables": [{"id": "pv", "kind": "solar", "rated_kw": 8}], "control": {"step_minutes": 60}}
    site, values = parse_site(document), {"farm.kw": 10, "pv.kw": 4, "grid.kw": 6}
    times = [to_iso(days().start_s + 3600 * hour, site.zone) for hour in range(73) if not 30 < hour < 40]
    ok(http.put("/v1/sites/farm", json=document), 201)
    ok(http.post("/v1/sites/farm/measurements", json=[{"time": time, "values": values} for time in times]))
    options = {"replay": True, "solar_sizes_kw": [0, 16]}
    result = job_result(http, "farm", kind="tradeoff", options=options)
    assert [row[1] for row in result["table"]["rows"]] == approx([48 * 0.2 * 10, 48 * 0.2 * 2])
    assert [point["operating_cost_per_year"] for point in result["battery_size"]] == approx([8766 * 2, 8766 * 0.4])
    assert "2026-03-30 is left out" in str(result["warnings"]) and "no available_kw for pv" in str(result["warnings"])


def test_dask_runs_the_days_and_gives_the_same(tmp_path, order, in_one_process, monkeypatch):
    from distributed import Client, get_task_stream

    monkeypatch.setattr(study_process, "_progress", study_process.c_double(), raising=False)
    monkeypatch.setattr(study_process, "_CLUSTER_PATIENCE_SECONDS", 120)
    with DaskCluster(tmp_path) as cluster, Client(cluster.address, timeout=120) as watcher:
        watcher.wait_for_workers(1)
        with get_task_stream() as stream:
            result = study_process.run_study(order, 1, cluster.address, 600)
    assert json.loads(json.dumps(result)) == in_one_process
    assert any("answer" in task["key"] for task in stream.data)
