"""Savings as a job, on what the service has stored."""

import numpy as np
import pytest
from pytest import approx

from app.api.temporary import temporary_service
from app.formats.csv_out import series_csv
from app.model.times import to_iso
from sim.commands.own_control import WithOwnControl
from sim.commands.rivals import corrected_cost
from sim.plant.accounts import account
from sim.plant.client import SiteClient, connect
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile
from tests.savings.island import island, weather
from tests.savings.trial import job_result, shadow_trial
from tests.service.rig import MIDNIGHT_S, iso, ok, refused
from tests.sim.runs import flag_down, scenario_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service():
    with temporary_service({"EMS_WORKERS": "2"}) as running:
        yield running


@pytest.fixture
def http(service):
    with connect(service.url, service.key) as client:
        yield client


def test_a_week_in_shadow_writes_nothing_and_its_report_agrees_with_the_books_and_a_live_run(service, http, tmp_path):
    site = island(30)
    actual = weather(site, 7).with_values({"big.available": flag_down(7 * 48, 138, 146)})
    trial = shadow_trial(site, scenario_of(site, actual, weather(site, 7, seed=2)), service, tmp_path)
    assert trial.writes == []
    assert {alarm["code"] for alarm in trial.log.totals()["alarms"]} & {"not-following", "not-started"} == set()
    assert (len(trial.report["days"]), trial.report["left_out"]) == (7, [])
    assert trial.report["actual_cost"] == approx(trial.books, rel=0.005)
    assert trial.report["ems_cost"] == approx(trial.live, rel=0.01)
    assert abs(trial.books / trial.live - 1) > 0.02  # or else each check could pass by the other's figure

    day = {"from": to_iso(actual.edges_s[48], site.zone), "hours": 24}
    exported = job_result(http, site.id, series=series_csv(trial.log.series, site.zone), **day)
    assert [each["actual"] for each in exported["days"]] == [approx(trial.report["days"][1]["actual"], rel=2e-3)]


def test_noisy_meters_that_show_only_flows_still_give_the_plants_cost(http):
    site = island(id="noisy", control={"step_minutes": 30, "mode": "shadow"})
    meters = [{"points": "*.kw", "noise_share": 0.01}, {"points": "battery.soc", "round_to": 0.01}]
    truth, scenario = PlantFile(only_flows=True, meters=meters), scenario_of(site, weather(site, 2), None)
    log = simulate(site, scenario, WithOwnControl(SiteClient(http, site), site), truth=truth, sample_seconds=60)
    books = account(site, log.series.steps(0, len(log.series) - 1))  # the run ends before it reports its last step
    report = job_result(http, site.id)
    actual = report["totals"]["actual"]
    assert report["actual_cost"] == approx(corrected_cost(site, books, report["stored_value_per_kwh"]), rel=0.005)
    assert (actual["starts"], actual["unserved_kwh"], report["left_out"]) == (books["starts"], 0, [])
    assert 0 < report["charge_model"][0]["mean_error"] < 0.01
    assert any("What the plant curtailed is lost" in sentence for sentence in report["assumptions"])


def test_slow_meters_running_totals_and_stored_prices_make_a_history_and_a_silence_costs_its_day(http):
    """10 kW on the first day and 20 on the third, by a total that is read every quarter of an hour."""
    path = "/v1/sites/shop"
    ok(
        http.put(
            path, json={"clock": "simulated", "grid": {}, "loads": [{"id": "shop"}], "control": {"step_minutes": 60}}
        ),
        201,
    )
    assert "no stored readings yet" in refused(http.post(f"{path}/studies", json={"kind": "savings"}), 422)
    for issued_s, price in ((MIDNIGHT_S - 7200, 0.9), (MIDNIGHT_S + 4 * 86400, 0.3)):
        prices = {"start": iso(MIDNIGHT_S), "step_minutes": 1440, "series": {"grid.import_price": [price] * 3}}
        ok(http.post(f"{path}/forecasts", json=prices | {"issued_at": iso(issued_s)}))
    kwh = 500 + np.cumsum([0, *np.repeat([10, 15, 20], 96) / 4])
    quarters = [quarter for quarter in range(289) if not 110 < quarter < 130]
    readings = [{"time": iso(MIDNIGHT_S + 900 * q), "values": {"grid.import_total_kwh": kwh[q]}} for q in quarters]
    ok(http.post(f"{path}/measurements", json=readings))
    ok(http.post(f"{path}/clock", json={"time": iso(MIDNIGHT_S + 4 * 86400)}))
    ok(http.put(path, json=ok(http.get(path)) | {"grid": {"max_import_kw": 500}}))
    report = job_result(http, "shop")
    assert any("have changed since its revision 1" in warning for warning in report["warnings"])
    assert [day["date"] for day in report["left_out"]] == ["2026-06-02"]
    assert [day["actual"]["cost"] for day in report["days"]] == approx([240 * 0.3, 480 * 0.3])
    assert report["saving"] == approx(0, abs=1e-6) and "the same as the plant did" in report["verdict"]
    later = {"kind": "savings", "from": iso(MIDNIGHT_S + 9 * 86400)}
    assert "no stored readings for that time" in refused(http.post(f"{path}/studies", json=later), 422)
