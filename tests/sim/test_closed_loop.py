"""The plant under the real service, through faults."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from app.control.dispatch import dispatch_stage
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.errors import InputError
from app.model.site import Site
from app.model.times import parse_time
from sim.commands import in_process
from sim.plant.client import SiteClient
from sim.plant.conditions import load_scenario
from sim.plant.simulation import simulate
from tests.sim.bench import battery, generator, imbalance_kw
from tests.sim.farm import FARM, FARM_START, farm_scenario, farm_weeks
from tests.sim.runs import columns, flag_down, fresh, run, scenario_of

DIESEL = {"min_kw": 30, "cost_per_hour": 8, "cost_per_kwh": 0.3, "start_cost": 2}
VILLAGE = Site(
    id="village",
    generators=[generator("a", 150, **DIESEL), {"id": "b", "max_kw": 150, **DIESEL}],
    batteries=[battery(capacity_kwh=200, min_soc=0.1, charge_efficiency=0.95, discharge_efficiency=0.95)],
    renewables=[{"id": "wind", "kind": "wind", "rated_kw": 200}],
    loads=[{"id": "town"}],
)


def assert_balanced(log):
    series = log.series
    assert max(abs(imbalance_kw(log.site, series.row(step))) for step in range(len(series))) < 0.01


def example_day(name, **window):
    site = load_site(example_path(name))
    files = (example_path(name, file) for file in ("actual.csv", "forecast-6h.csv"))
    return fresh(site), load_scenario(site, *files, **window)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["island-34", "island-69"])
def test_an_island_holds_load_frequency_and_voltage_all_day(http, name):
    site, day = example_day(name)
    log = simulate(site, day, SiteClient(http, site))
    totals = log.totals()
    assert_balanced(log)
    assert totals["unserved_kwh"] == totals["fallback_steps"] == 0
    assert 49.8 <= totals["min_frequency_hz"] < 50 < totals["max_frequency_hz"] <= 50.2
    assert 0.95 <= totals["min_voltage_pu"] < totals["max_voltage_pu"] <= 1.05
    assert totals["warnings"] == []


@pytest.mark.slow
def test_a_trip_at_the_morning_peak_sheds_the_feeder_ends_first_and_load_is_back_in_two_steps(http):
    site, day = example_day("island-34", start="2026-06-01T06:00", hours=5)
    net_kw = day.actual["town.demand_kw"] - day.actual["wind.available_kw"] - day.actual["solar.available_kw"]
    first = int(np.convolve(net_kw, np.ones(12), "valid").argmax())
    actual = day.actual.with_values({"mt2.available": flag_down(60, first, first + 12)})
    series = run(http, site, actual, day.known_ahead[0]).series
    ends_kw, town_kw = series["feeder-ends.shed_kw"], series["town.shed_kw"]
    assert series["mt2.kw"][first - 1] > 0 == series["mt2.kw"][first : first + 12].max()
    assert ends_kw.sum() > 0
    assert series["feeder-ends.kw"][town_kw > 0.01].sum() == approx(0, abs=0.01)
    assert (ends_kw + town_kw)[first + 14 :].max() == 0


def tied(**parts):
    return Site(id="tied", loads=[{"id": "town"}], grid={"import_price": 0.1, "max_export_kw": 0}, **parts)


def test_a_planned_outage_is_charged_for_and_loses_nothing(http):
    site = tied(batteries=[battery(capacity_kwh=200, max_charge_kw=100, initial_soc=0.05, charge_efficiency=0.9)])
    day = columns(site, 48, {"town.demand_kw": 50, "grid.connected": flag_down(48, 24, 42)})
    log = run(http, site, day, day)
    assert log.totals()["unserved_kwh"] == 0
    assert log.series["battery.soc"][23] >= 75 / 200
    assert log.series["grid.kw"][24:42].max() == 0 < log.series["grid.kw"][43:].max()
    assert log.extremes.min_frequency_hz == approx(50, abs=0.01)


def test_an_unplanned_outage_is_ridden_on_droop_and_answered_within_the_step(http):
    engines = [{"id": "a", "max_kw": 150, **DIESEL}]
    site = tied(generators=engines, batteries=[battery(capacity_kwh=40, initial_soc=1, final_soc=1, min_soc=0.1)])
    forecast = columns(site, 24, {"town.demand_kw": 100}, "2026-03-02T22:00")
    log = run(http, site, forecast.with_values({"grid.connected": flag_down(24, 6, 18)}), forecast)
    series = log.series
    assert series["a.running"][5:7].tolist() == [0, 1]
    assert 0 < log.totals()["unserved_kwh"] <= 100 / 60  # what the battery could not carry, for a minute
    assert series["town.shed_kw"][7:].max() == 0
    assert series["grid.kw"][19:].max() > 0 == series["a.running"][-1]
    assert_balanced(log)


def test_after_a_blackout_a_unit_is_started_and_load_is_picked_up_by_rank(http):
    loads = [{"id": "clinic", "shed_cost_per_kwh": 50}, {"id": "pumps", "shed_cost_per_kwh": 5}]
    engines = [{"id": "a", "max_kw": 100, "start_minutes": 10, **DIESEL}]
    site = Site(id="dark", generators=engines, loads=loads, grid={"import_price": 0.1})
    forecast = columns(site, 18, {"clinic.demand_kw": 60, "pumps.demand_kw": 70})
    log = run(http, site, forecast.with_values({"grid.connected": flag_down(18, 4, 14)}), forecast)
    series = log.series
    assert np.flatnonzero(series["site.frequency_hz"] == 0).tolist() == [4, 5]
    assert series["clinic.shed_kw"][6:].max() == 0
    assert series["pumps.kw"][7:14] == approx(40, abs=1)
    assert series["pumps.shed_kw"][15:].max() == 0


def test_with_the_link_down_the_plant_follows_stored_setpoints_and_reports_afterwards(http):
    rising = columns(VILLAGE, 60, {"town.demand_kw": np.linspace(120, 150, 60), "wind.available_kw": 20})
    log = run(http, VILLAGE, rising.with_values({"site.link_up": flag_down(60, 6, 48)}), rising)
    totals = log.totals()
    assert (totals["offline_steps"], totals["unserved_kwh"]) == (42, 0)
    assert_balanced(log)
    history = http.get(f"/v1/sites/{log.site.id}/history", params={"points": "town.demand_kw"}).json()
    assert history["series"]["town.demand_kw"] == approx(rising["town.demand_kw"][:-1])


def served_setpoints(http, site, scenario):
    """At each move of the clock, all that is served but the time that it took."""
    served, site = [], fresh(site)

    def keep(response):
        response.read()
        if response.url.path.endswith("/clock") and (setpoints := response.json()["setpoints"]):
            served.append({key: setpoints[key] for key in ("values", "next_steps", "source")})

    http.event_hooks = {"response": [keep]}
    simulate(site, scenario, SiteClient(http, site))
    return served


def halved_from(actual, change):
    later = np.arange(len(actual)) >= change
    powers = {point: column for point, column in actual.values.items() if point.endswith("_kw")}
    return actual.with_values({point: np.where(later, column / 2, column) for point, column in powers.items()}), later


def assert_same_until(first, second, same):
    assert first[:same] == second[:same]
    assert first[same]["values"] != second[same]["values"]
    assert all(one["values"] != next_one["values"] for one, next_one in pairwise(first[1:same]))
    assert all(served["next_steps"] and served["source"] == "optimizer" for served in first)


@pytest.mark.parametrize("with_forecast", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_changing_the_future_changes_no_earlier_setpoint_of_a_new_island(http, with_forecast):
    random, steps, change = np.random.default_rng(3), 30, 20
    forecast = columns(VILLAGE, steps, {"town.demand_kw": 160, "wind.available_kw": 80}, "2026-03-02T05:00")
    actual = forecast.with_values(
        {p: column * random.uniform(0.8, 1.2, steps) for p, column in forecast.values.items()}
    )
    other, later = halved_from(actual, change)
    other = other.with_values({"a.available": 1.0 - later})
    told = forecast if with_forecast else None
    first, second = (served_setpoints(http, VILLAGE, scenario_of(VILLAGE, series, told)) for series in (actual, other))
    # Up to the changed step's own dispatch; with no forecast the first step has none.
    assert_same_until(first, second, change + with_forecast)


@pytest.mark.slow
@pytest.mark.parametrize("change", [0, 16])
def test_changing_the_future_changes_no_earlier_setpoint(http, tmp_path, monkeypatch, change):
    """A change at step 0 finds a history that is cut too late. By step 16 there are new lessons and schedules."""
    actual, weather = farm_weeks()
    start = actual.step_at(parse_time(FARM_START, FARM.zone))
    ours, other = (
        farm_scenario(tmp_path, series, weather, hours=9) for series in (actual, halved_from(actual, start + change)[0])
    )
    assert_same_until(served_setpoints(http, FARM, ours), served_setpoints(http, FARM, other), change + 1)
    if change:
        assert_all_learning_takes_part(farm_scenario(tmp_path, actual, weather, hours=change / 2), monkeypatch)


def assert_all_learning_takes_part(scenario, monkeypatch):
    snapshots = []
    monkeypatch.setattr(in_process, "dispatch_stage", lambda seen, _: snapshots.append(seen) or dispatch_stage(seen))
    simulate(FARM, scenario, controller := in_process.InProcessController(FARM))
    first, last = snapshots[0], snapshots[-1]
    assert last.schedule.made_s > first.schedule.made_s and last.schedule.worths and last.schedule.peaks_kw["demand"]
    for point in ("wind.available_kw", "solar.available_kw"):
        assert last.memory.lessons[point] is not first.memory.lessons[point]
        assert last.memory.lessons[point].curve and len(last.memory.history(point)) >= 21 * 24
    assert "grid.upper_kw" in controller.decision.setpoints.values


def test_a_live_site_and_a_finished_run_are_left_alone(http):
    day = columns(VILLAGE, 3, {"town.demand_kw": 100, "wind.available_kw": 0})
    live, done = fresh(VILLAGE), run(http, VILLAGE, day, day).site
    http.put(f"/v1/sites/{live.id}", json=live.document()).raise_for_status()
    with pytest.raises(InputError, match="is a live site"):
        simulate(live, scenario_of(live, day, day), SiteClient(http, live))
    with pytest.raises(InputError, match="has already run until"):
        SiteClient(http, done).register(day.start_s)
    assert http.get(f"/v1/sites/{live.id}/status").json()["latest"] == {}
