"""The mine's operating rules in the closed loop: N-1, run hours, and generators that take only start and stop."""

import pytest
from pytest import approx

from app.model.site import Site
from app.planning.setup import make_problem
from app.planning.solve import solve
from tests.examples.trials import changed, every_trip, example, fair_cost, hours_spread, mine_month
from tests.sim.bench import scripted
from tests.sim.runs import columns

pytestmark = pytest.mark.slow


def test_no_trip_at_any_step_sheds_load_or_takes_the_frequency_beyond_its_limits():
    site = example("mine", 30)
    trips, (low_hz, high_hz) = every_trip(site), site.frequency_range_hz
    assert len({trip.time for trip in trips}) == 48 and {trip.unit for trip in trips} == {u.id for u in site.units}
    assert [trip for trip in trips if trip.lost_kw or not low_hz <= trip.frequency_hz <= high_hz] == []


def test_without_largest_unit_some_trip_sheds_more_than_the_pump():
    site = changed(example("mine", 60), reserve={"largest_unit": False})
    assert max(trip.lost_kw for trip in every_trip(site)) > site.deferrable_loads[0].max_kw


def test_like_generators_end_a_month_level_for_little_more_cost():
    balanced, plain = (mine_month(60, balanced, pump=False) for balanced in (True, False))
    assert hours_spread(balanced) < 0.1 < hours_spread(plain)
    assert fair_cost(balanced) < 1.005 * fair_cost(plain)
    totals = balanced.totals()
    assert totals["unserved_kwh"] == totals["fallback_steps"] == 0


UNLIKE = [
    {"id": "large", "min_kw": 60, "max_kw": 300, "cost_per_kwh": 0.25, "cost_per_hour": 12, "accepts": "start-stop"},
    {"id": "small", "min_kw": 40, "max_kw": 100, "cost_per_kwh": 0.35, "cost_per_hour": 2, "accepts": "start-stop"},
]
STORE = {"id": "battery", "capacity_kwh": 20, "max_charge_kw": 30, "max_discharge_kw": 30, "initial_soc": 0.5}


def test_start_stop_generators_give_the_shares_that_were_planned():
    parts = {"generators": UNLIKE, "batteries": [STORE]}
    site = Site(id="shares", loads=[{"id": "town"}], **parts)
    demand = {"town.demand_kw": [50, 70, 150, 250, 340, 380, 420, 360, 200, 60]}
    day = columns(site, 10, demand)
    plan = solve(make_problem(site, day), "milp").series
    orders = [{p: plan[p][step] for p in ("large.running", "small.running", "battery.kw")} for step in range(10)]
    lived = scripted(parts, orders, demand)[0].series
    assert (plan["large.running"] * plan["small.running"]).sum() >= 3
    for point in ("large.kw", "small.kw", "battery.kw"):
        assert lived[point] == approx(plan[point], abs=1e-3)
