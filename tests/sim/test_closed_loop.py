"""The plant under the real service, through faults."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.errors import InputError
from app.model.site import Site
from sim.plant.client import SiteClient
from sim.plant.conditions import load_scenario
from sim.plant.simulation import simulate
from tests.sim.bench import battery, generator, imbalance_kw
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


@pytest.mark.parametrize("name", ["island-34", pytest.param("island-69", marks=pytest.mark.slow)])
def test_an_island_holds_load_frequency_and_voltage_all_day(http, name):
    log = simulate(*example_day(name), http)
    totals = log.totals()
    assert_balanced(log)
    assert totals["unserved_kwh"] == totals["fallback_steps"] == 0
    assert 49.8 <= totals["min_frequency_hz"] < 50 < totals["max_frequency_hz"] <= 50.2
    assert 0.95 <= totals["min_voltage_pu"] < totals["max_voltage_pu"] <= 1.05
    assert totals["warnings"] == []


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


def served_setpoints(http, actual, forecast):
    served = []

    def keep(response):
        response.read()
        if response.url.path.endswith("/clock") and (setpoints := response.json()["setpoints"]):
            served.append(setpoints["values"])

    http.event_hooks = {"response": [keep]}
    run(http, VILLAGE, actual, forecast)
    return served


@pytest.mark.parametrize("with_forecast", [True, False])
def test_changing_the_future_changes_no_earlier_setpoint(http, with_forecast):
    random, steps, change = np.random.default_rng(3), 30, 20
    forecast = columns(VILLAGE, steps, {"town.demand_kw": 160, "wind.available_kw": 80}, "2026-03-02T05:00")
    actual = forecast.with_values(
        {p: column * random.uniform(0.8, 1.2, steps) for p, column in forecast.values.items()}
    )
    later = np.arange(steps) >= change
    other = actual.with_values({p: np.where(later, column / 2, column) for p, column in actual.values.items()})
    other = other.with_values({"a.available": 1.0 - later})
    first, second = (served_setpoints(http, series, forecast if with_forecast else None) for series in (actual, other))
    same = change + with_forecast  # up to the changed step's own dispatch; with no forecast the first step has none
    assert first[:same] == second[:same]
    assert first[same] != second[same]
    assert all(one != next_one for one, next_one in pairwise(first[1:same]))


def test_a_live_site_and_a_finished_run_are_left_alone(http):
    day = columns(VILLAGE, 3, {"town.demand_kw": 100, "wind.available_kw": 0})
    live, done = fresh(VILLAGE), run(http, VILLAGE, day, day).site
    http.put(f"/v1/sites/{live.id}", json=live.document()).raise_for_status()
    with pytest.raises(InputError, match="is a live site"):
        simulate(live, scenario_of(live, day, day), SiteClient(http, live))
    with pytest.raises(InputError, match="has already run until"):
        SiteClient(http, done).register(day.start_s)
    assert http.get(f"/v1/sites/{live.id}/status").json()["latest"] == {}
