import gc
import logging
import math
import sys
import tracemalloc

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.service.runs import site_run
from app.service.runs.replay import replay_dispatch, replay_schedule
from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, iso, ok

ALL_DAY = "0 86400"


def metric(client, name, **labels):
    samples = (
        sample for family in text_string_to_metric_families(client.get("/metrics").text) for sample in family.samples
    )
    return next(sample.value for sample in samples if (sample.name, sample.labels) == (name, labels))


def assert_sound(setpoints):
    values = setpoints["values"]
    assert all(map(math.isfinite, values.values())) and "ghost.kw" not in values
    assert values["big.kw"] + values["small.kw"] + values["battery.kw"] == pytest.approx(100)


@pytest.mark.parametrize("fault", ["overloads", "nans", "invents", "shrugs", "raises"])
def test_nonsense_from_a_dispatch_is_neither_stored_nor_served(sqlite_client, fault):
    rig = Rig(sqlite_client, name=f"dispatch {fault} {ALL_DAY}")
    setpoints = rig.begin()
    assert setpoints["source"] == "fallback"
    assert_sound(setpoints)
    assert rig.get("history", kind="setpoints")["series"] == {point: [kw] for point, kw in setpoints["values"].items()}
    assert replay_dispatch(sqlite_client.service.database, rig.id, None).differing == []


@pytest.mark.parametrize(("fault", "why"), [("lags", "present"), ("leads", "present"), ("frays", "fit its steps")])
def test_a_wrong_look_ahead_gives_way_to_the_fallbacks(sqlite_client, fault, why):
    rig = Rig(sqlite_client, name=f"dispatch {fault} {ALL_DAY}")
    assert rig.begin()["source"] == "fallback"
    assert why in rig.get("status")["runs"]["dispatch"]["error"]
    assert rig.get("look-ahead")["times"][0] == iso(rig.time_s)


@pytest.mark.parametrize("fault", ["overloads", "raises"])
def test_nonsense_from_a_solver_gives_way_to_a_schedule_by_rules(sqlite_client, fault):
    rig = Rig(sqlite_client, name=f"schedule {fault} {ALL_DAY}")
    assert_sound(rig.begin())
    schedule, status = rig.get("schedule"), rig.get("status")
    assert schedule["fallback"] and max(schedule["series"]["big.kw"]) <= 200
    assert status["runs"]["schedule"]["error"]
    assert "schedule-failing" in [alarm["code"] for alarm in status["alarms"]]
    assert replay_schedule(sqlite_client.service.database, rig.id, None).differing == []


@pytest.mark.parametrize(
    "fault", ["raises", pytest.param("dies", marks=pytest.mark.slow), pytest.param("hangs", marks=pytest.mark.slow)]
)
def test_the_run_after_a_failed_one_is_what_it_would_have_been(sqlite_client, fault):
    failing, sound = Rig(sqlite_client, name=f"dispatch {fault} {STEP_S} {2 * STEP_S}"), Rig(sqlite_client)
    decided = []
    for rig in (failing, sound):
        rig.begin()
        for _ in range(2):
            rig.time_s += STEP_S
            decided.append(rig.decide())
    assert [setpoints["source"] for setpoints in decided] == ["fallback", "optimizer", "optimizer", "optimizer"]
    assert decided[1] == decided[3]
    assert failing.get("status")["alarms"] == []


def test_an_hour_of_failing_dispatch_shows_in_the_status_and_the_metrics(client):
    rig = Rig(client, name=f"dispatch raises {STEP_S} {14 * STEP_S}")
    before = metric(client, "ems_fallbacks_total", stage="dispatch")
    rig.begin()
    for _ in range(13):
        rig.step()
    status = rig.get("status")
    assert (status["state"], status["runs"]["dispatch"]["failing_since"]) == ("fallback", iso(MIDNIGHT_S + STEP_S))
    alarm = next(alarm for alarm in status["alarms"] if alarm["code"] == "dispatch-failing")
    assert alarm["severity"] == "critical" and "00:05" in alarm["message"] and "made for the test" in alarm["message"]
    assert metric(client, "ems_site_dispatch_failing_seconds", site=rig.id) == 3600
    assert metric(client, "ems_dispatch_failing_seconds") >= 3600
    assert metric(client, "ems_fallbacks_total", stage="dispatch") == before + 13
    rig.step()
    assert (rig.get("status")["state"], metric(client, "ems_site_dispatch_failing_seconds", site=rig.id)) == (
        "running",
        0,
    )


def test_a_run_that_even_the_rules_cannot_make_is_reported_and_tried_again(sqlite_client, monkeypatch):
    rig = Rig(sqlite_client)
    rig.begin()
    with monkeypatch.context() as patch:
        patch.setattr(site_run, "observe", lambda *_: 1 / 0)
        assert rig.step()["sequence"] == 1
    status = rig.get("status")
    assert status["state"] == "stalled" and "ZeroDivisionError" in status["runs"]["dispatch"]["error"]
    assert rig.decide()["sequence"] == 2


def test_a_run_that_fails_clears_no_alarm_that_it_could_not_judge(sqlite_client, monkeypatch):
    rig = Rig(sqlite_client)
    rig.begin()
    rig.step({"small.available": 0})
    with monkeypatch.context() as patch:
        patch.setattr(site_run, "observe", lambda *_: 1 / 0)
        rig.step()
    assert [alarm["code"] for alarm in rig.get("status")["alarms"]] == ["unit-unavailable", "dispatch-failing"]
    rig.decide()
    assert [alarm["code"] for alarm in rig.get("status")["alarms"]] == ["unit-unavailable"]


@pytest.mark.slow
def test_a_thousand_failing_runs_leave_memory_and_the_queues_flat(sqlite_client, caplog):
    caplog.set_level(logging.ERROR)  # pytest would keep every warning
    service = sqlite_client.service
    rig = Rig(sqlite_client, name=f"dispatch raises {ALL_DAY}", control={"step_minutes": 1})
    key = service.caches.find(rig.id).key

    def bytes_held_after(runs):
        for _ in range(runs):
            rig.time_s += 60
            assert service.runner.run_due(key, rig.time_s).dispatched.failure
        gc.collect()
        # The interpreter's method cache has a fixed size, but fills slowly with the names that unpickling makes.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        rig.begin()  # traced too, or the schedule that replaces its own would count as growth
        early, late = bytes_held_after(400), bytes_held_after(800)
    finally:
        tracemalloc.stop()
    assert late - early < 200_000
    assert [pool.queued for pool in service.stages.pools] == [0, 0]
    assert (
        len([event for event in ok(rig.client.get(f"{rig.path}/events?limit=1000")) if "failing" in event["message"]])
        == 1
    )


def test_an_override_whose_run_fails_is_dispatched_by_the_next_attempt(sqlite_client, monkeypatch):
    rig = Rig(sqlite_client)
    rig.begin()
    with monkeypatch.context() as patch:
        patch.setattr(site_run, "schedule_cause", lambda _: 1 / 0)
        ok(rig.post("overrides", {"asset": "small", "mode": "on", "until": iso(MIDNIGHT_S + 900)}), 201)
    assert rig.decide()["source"] == "override"
