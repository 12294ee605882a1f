import csv
import time

import pytest

from tests.service.rig import MIDNIGHT_S, Rig, island, iso, ok, refused, seconds

HOUR_S = 3600


def test_good_values_are_stored_once_and_the_others_listed(client):
    rig = Rig(client)
    body = {"time": iso(MIDNIGHT_S), "values": {"town.demand_kw": 0, "battery.soc": 72, "twon.kw": 1}}
    for _ in range(2):
        receipt = ok(rig.post("measurements", body))
    assert receipt["accepted"] == 1
    assert {found["point"] for found in receipt["rejected"]} == {"battery.soc", "twon.kw"}
    assert rig.get("history") == {"times": [iso(MIDNIGHT_S)], "step_minutes": None, "series": {"town.demand_kw": [0]}}


def test_a_report_with_no_good_value_is_refused(client):
    rig = Rig(client)
    answer = rig.post("measurements", content=f'{{"time": "{iso(MIDNIGHT_S)}", "values": {{"town.kw": NaN}}}}')
    assert "town.kw" in refused(answer, 422)
    assert "NaN" in answer.json()["rejected"][0]["reason"]
    assert rig.get("history")["times"] == []


@pytest.mark.parametrize("word", ["NaN", "Infinity", "-Infinity"])
def test_a_forecast_that_is_not_finite_is_refused_with_its_point_and_time(sqlite_client, word):
    rig = Rig(sqlite_client)
    rig.forecast([0, 50])
    body = f'{{"start": "{iso(MIDNIGHT_S)}", "step_minutes": 60, "series": {{"town.demand_kw": [70, {word}]}}}}'
    detail = refused(rig.post("forecasts", content=body), 422)
    assert "town.demand_kw" in detail and "01:00" in detail
    assert rig.get("history", kind="forecasts")["series"] == {"town.demand_kw": [0, 50]}


def test_a_demand_of_zero_is_a_value(sqlite_client):
    rig = Rig(sqlite_client)
    rig.forecast([0] * 48)
    setpoints = rig.decide({"town.demand_kw": 0, "big.kw": 0, "big.running": 0})
    assert setpoints["expected"]["site.demand_kw"] == 0
    assert rig.get("status")["latest"]["town.demand_kw"]["value"] == 0


def test_for_each_time_the_newest_issue_that_is_due_wins(client):
    rig = Rig(client)
    rig.forecast([110] * 2, MIDNIGHT_S + HOUR_S, issued_at=iso(MIDNIGHT_S - 10))
    rig.forecast([100] * 48, issued_at=iso(MIDNIGHT_S - 20))
    rig.forecast([120, 130], MIDNIGHT_S + 2 * HOUR_S, 30, issued_at=iso(MIDNIGHT_S + 300))

    def planned_and_stored():
        plan = ok(rig.post("schedule"))
        planned = dict(zip(map(seconds, plan["times"]), plan["series"]["town.demand_kw"], strict=True))
        stored = rig.get("history", kind="forecasts", to=iso(MIDNIGHT_S + 3 * HOUR_S))["series"]["town.demand_kw"]
        return round(planned[MIDNIGHT_S + 9000]), stored

    rig.decide()
    assert planned_and_stored() == (110, [100, 110, 110, 100])
    rig.step()
    assert planned_and_stored() == (130, [100, 110, 120, 130, 100])


def test_a_simulated_site_decides_only_on_readings_that_are_due(client):
    plain, warned = Rig(client), Rig(client)
    ahead = {"time": iso(MIDNIGHT_S + 400), "values": {"big.available": 0, "town.demand_kw": 140}}
    ok(warned.post("measurements", ahead))
    assert warned.begin() == plain.begin()
    assert warned.step() == plain.step()
    assert "big.available" not in warned.get("status")["latest"]
    ok(warned.post("clock", {"time": ahead["time"]}))
    assert warned.get("setpoints")["values"]["big.kw"] == 0


@pytest.mark.parametrize("as_form", [False, True])
def test_a_file_says_how_it_was_read_and_a_dry_run_stores_nothing(client, as_form):
    rig = Rig(client, timezone="Europe/Berlin", tags={"Last": "town.demand_kw"})
    text = "Zeit;Last [MW]\n01.06.2026 02:00;0,1\n01.06.2026 03:00;0,125\n"
    query = {"date_order": "day-first"} if as_form else {"date_order": "day-first", "name": "last.csv"}
    body = {"files": {"file": ("last.csv", text)}} if as_form else {"content": text}
    for route in ("forecasts", "measurements"):
        report = ok(rig.post(route, params={**query, "dry_run": True}, **body))["report"]
        assert (report["file"], report["decimal"], report["columns"][0]["unit"]) == ("last.csv", "comma", "MW")
        assert rig.get("history", kind=route)["times"] == []
        ok(rig.post(route, params=query, **body))
        stored = rig.get("history", kind=route)
        assert (stored["times"][0], stored["series"]) == ("2026-06-01T02:00:00+02:00", {"town.demand_kw": [100, 125]})
    assert "date_order" in refused(rig.post("forecasts", params={"dateorder": "day-first"}, **body), 422)


def test_a_wall_clock_site_takes_nothing_from_the_future(sqlite_client):
    rig, later = Rig(sqlite_client, clock="wall"), iso(time.time() + HOUR_S)
    assert "future" in refused(rig.post("measurements", {"time": later, "values": {"town.kw": 1}}), 422)
    forecast = {"start": later, "step_minutes": 60, "series": {"town.demand_kw": [1]}, "issued_at": later}
    assert "issued_at" in refused(rig.post("forecasts", forecast), 422)
    refused(rig.post("clock", {"time": later}), 409)


def test_history_selects_averages_and_exports(client):
    rig = Rig(client, loads=[{"id": "town"}, {"id": "=1+1"}])
    rows = [{"time": iso(MIDNIGHT_S + 60 * minute), "values": {"town.kw": minute}} for minute in range(11)]
    ok(rig.post("measurements", [*rows, {"time": iso(MIDNIGHT_S + 60), "values": {"=1+1.kw": 7}}]))
    span = {"from": iso(MIDNIGHT_S), "to": iso(MIDNIGHT_S + 600)}
    assert rig.get("history", points="town.kw", **span)["series"] == {"town.kw": list(range(11))}
    assert rig.get("history", step_minutes=5, **span)["series"] == {"=1+1.kw": [7, None], "town.kw": [2, 7]}
    unescaped = client.get(f"{rig.path}/history?from=2026-06-01T02:09:00+02:00", headers={"Accept": "text/csv"})
    assert list(csv.reader(unescaped.text.splitlines()))[1] == [iso(MIDNIGHT_S + 540), "9.0"]
    assert client.get(f"{rig.path}/history?format=csv").text.startswith("time,'=1+1.kw,town.kw")
    assert "'town.kw'" in refused(client.get(f"{rig.path}/history?points=twon.kw"), 422)
    assert "from" in refused(client.get(f"{rig.path}/history?from=yesterday"), 422)


def test_history_holds_each_decision(client):
    rig = Rig(client)
    decided = [rig.begin(), rig.step({"town.demand_kw": 120}), rig.step()]
    stored = rig.get("history", kind="setpoints", points="big.kw")
    assert stored["times"] == [setpoints["valid_from"] for setpoints in decided]
    assert stored["series"]["big.kw"] == [setpoints["values"]["big.kw"] for setpoints in decided]
    mean = rig.get("history", kind="expected", points="site.demand_kw", step_minutes=15)["series"]["site.demand_kw"]
    assert mean == [pytest.approx(sum(setpoints["expected"]["site.demand_kw"] for setpoints in decided) / 3)]


def test_a_body_over_the_limit_is_refused_however_it_is_sent(start, sqlite_url):
    with start(sqlite_url, max_body_mb=1) as client:
        large = b"#" * (2**20 + 1)
        refused(client.put("/v1/sites/a", content=large), 413)
        refused(client.put("/v1/sites/a", content=iter([large])), 413)
        refused(client.put("/v1/sites/a", files={"file": large}), 413)
        ok(client.put("/v1/sites/a", json=island()), 201)


def test_a_reading_too_old_to_learn_from_is_kept_but_sends_no_run_back(sqlite_client):
    rig = Rig(sqlite_client)
    rig.begin()
    rig.report(time_s=MIDNIGHT_S - 900 * HOUR_S)
    assert len(rig.get("history")["times"]) == 2
    assert sqlite_client.service.caches.find(rig.id).unread_from_s > MIDNIGHT_S


def test_history_steps_follow_the_sites_clock_by_default(client):
    rig = Rig(client, timezone="Asia/Kathmandu")
    rig.report({"town.kw": 5})
    (time,) = rig.get("history", points="town.kw", step_minutes=60)["times"]
    assert time.endswith(":00:00+05:45")
