"""The controller that stands in for the service."""

from itertools import pairwise

import numpy as np
import pytest

from app.model.series import Series
from app.model.site import Site
from app.model.times import parse_time
from sim.commands import in_process
from sim.commands.in_process import InProcessController
from sim.plant.client import SiteClient
from sim.plant.simulation import simulate
from tests.sim.bench import battery
from tests.sim.farm import FARM, FARM_START, farm_scenario, farm_weeks
from tests.sim.runs import columns, flag_down, fresh, scenario_of

SHOP = Site(
    id="shop",
    batteries=[battery()],
    renewables=[{"id": "wind", "rated_kw": 50}],
    loads=[{"id": "town"}],
    grid={"import_price": 0.1},
    control={"step_minutes": 60, "strategy": "self-consumption"},
)


@pytest.mark.slow
def test_in_process_gives_the_very_same_run_as_through_http(http, tmp_path):
    actual, weather = farm_weeks()
    start, steps = actual.step_at(parse_time(FARM_START, FARM.zone)), len(actual)
    faults = {"battery.available": (3, 5), "site.link_up": (7, 11), "grid.connected": (14, 16)}
    actual = actual.with_values({point: flag_down(steps, start + a, start + b) for point, (a, b) in faults.items()})
    site, scenario = fresh(FARM), farm_scenario(tmp_path, actual, weather, hours=10)
    served = simulate(site, scenario, SiteClient(http, site)).document()
    assert simulate(site, scenario, InProcessController(site)).document() == served
    assert served["offline_steps"] == 4
    assert sum(" lost: " in event["message"] for event in served["events"]) == 2


@pytest.mark.parametrize("first", [{"town.demand_kw": 40}, {"wind.available_kw": 5}], ids=["lacking", "blocked"])
def test_within_a_step_it_decides_again_only_when_the_service_does(http, first):
    site, start_s = fresh(SHOP), parse_time("2026-03-02T00:00", SHOP.zone)
    later = [{"town.demand_kw": 20}, {"town.demand_kw": 30}, {"battery.available": 0}]

    def answers(controller):
        controller.register(start_s)
        for minute, values in enumerate([first, *later]):
            controller.send_readings([(start_s + 60 * minute, values)])
            received, missing = controller.move_clock(start_s + 60 * minute)
            yield received and received.values["battery.kw"], missing

    here = list(answers(InProcessController(site)))
    assert here == list(answers(SiteClient(http, site)))
    (_, missing), (second_kw, _), (third_kw, _), (tripped_kw, _) = here
    assert missing and second_kw == third_kw > tripped_kw == 0


def broken(*_):
    raise RuntimeError("out of luck")


@pytest.mark.parametrize(
    ("stages", "said", "fallback_steps"),
    [
        ([], [], 0),
        (["schedule_stage"], ["The schedule first failed"], 0),
        (["dispatch_stage"], ["The dispatch first failed"], 3),
        (["schedule_stage", "fallback_schedule"], ["The schedule first failed", "The fallback made no schedule"], 0),
        (["dispatch_stage", "fallback_dispatch"], ["The dispatch first failed", "A run failed"], 0),
    ],
)
def test_a_stage_that_fails_is_told_of_once_with_its_cause(monkeypatch, stages, said, fallback_steps):
    for stage in stages:
        monkeypatch.setattr(in_process, stage, broken)
    day = columns(SHOP, 3, {"town.demand_kw": np.array([10, 20, 30]), "wind.available_kw": 0})
    totals = simulate(SHOP, scenario_of(SHOP, day, day), InProcessController(SHOP)).totals()
    assert (totals["fallback_steps"], totals["unserved_kwh"]) == (fallback_steps, 0)
    for warning, beginning in zip(totals["warnings"], said, strict=True):
        assert warning.startswith(beginning) and "2026-03-02T00:00" in warning and warning.endswith("out of luck")


def test_it_takes_the_same_news_as_the_service(http):
    diesel = {"id": "diesel", "max_kw": 200, "cost_per_kwh": 0.3, "initial": {"running": True, "kw": 50}}
    site = fresh(Site(id="isle", generators=[diesel], batteries=[battery()], loads=[{"id": "town"}]))
    start_s, slow = parse_time("2026-03-02T00:00", site.zone), {"site.frequency_hz": 49}
    told = [{"town.demand_kw": 50}, 50, 90, 90, *[slow] * 6, {"battery.remote": 0}, {"diesel.max_kw": 199}]

    def answers(controller):
        controller.register(start_s)
        for time_s, news in zip(range(start_s, start_s + 200, 10), told, strict=False):
            if isinstance(news, dict):
                controller.send_readings([(time_s, news)])
            else:
                controller.send_forecast(Series.regular(start_s, 60, {"town.demand_kw": [news] * 4}), time_s)
            controller.move_clock(time_s)
            yield controller

    decisions = [controller.decision for controller in answers(InProcessController(site))]
    served = [http.get(f"/v1/sites/{site.id}/setpoints").json() for _ in answers(SiteClient(http, site))]
    sequences = np.cumsum([True, *(new is not old for old, new in pairwise(decisions))]).tolist()
    assert sequences == [each["sequence"] for each in served] == [1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4]
