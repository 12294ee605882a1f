"""Whole plans on a network, and the referee's check of them."""

from dataclasses import replace
from functools import cache
from math import sqrt

import numpy as np
import pytest

from app.examples import example_path
from app.formats.series.loading import load_series
from app.model.series import Series
from app.physics.flow.layout import Layout
from app.physics.flow.site_flow import SiteFlow
from app.planning.referee.network import check_network
from app.planning.setup import make_problem
from app.planning.solve import solve
from tests.network.cases import battery, dc_side, example, line, wired_site
from tests.network.peer import Peer
from tests.network.random_networks import random_network_problem


@cache
def planned(name, file):
    site = example(name)
    problem = make_problem(site, load_series(site, [example_path(name, file)]).series)
    return problem, solve(problem)


def plan_for(site, columns, solver="auto"):
    plan = solve(make_problem(site, Series.regular(0, 60, columns)), solver)
    assert not plan.violations
    return plan


def assert_the_plant_follows(problem, plan, steps):
    flow = SiteFlow(problem.site)
    for step in steps:
        values = problem.inputs.row(step) | plan.series.row(step)
        state = flow.solve(values)
        if state.status.name != "DARK" and values["site.surplus_kw"] < 1e-6:
            assert state.frequency_hz == pytest.approx(problem.site.frequency_hz, abs=1e-4)
            assert state.loss_kw == pytest.approx(values["site.loss_kw"], abs=0.01)
            assert max(state.loading.values(), default=0) < 1 + 1e-4


@pytest.mark.parametrize("name", ["island-34", "island-69"])
def test_island_plans_hold_in_power_grid_model(name):
    problem, plan = planned(name, "actual.csv")
    layout, series = Layout(problem.site), plan.series
    assert not plan.violations
    assert_the_plant_follows(problem, plan, range(0, 288, 7))
    kw, kvar = layout.injections(*(np.array([series.get(f"{a}.{q}", 0) for a in layout.ids]) for q in ("kw", "kvar")))
    for step in range(0, 288, 24):
        peer = Peer(problem.site, "1", series["mt1.voltage_pu"][step])
        flow = peer.results(peer.update(kw[:, [step]], kvar[:, [step]]))
        assert np.abs(flow["node"]["u_pu"] - 1).max() < 0.045
        loss_kw = (flow["line"]["p_from"] + flow["line"]["p_to"]).sum() / 1e3
        assert loss_kw == pytest.approx(series["site.loss_kw"][step], abs=0.01)


def test_the_34_bus_day_costs_what_its_losses_add():
    """13,446.83 on one bus, and about 13,840 with 47 kW of losses; dispatching kvar saves a few kW of those."""
    plan = planned("island-34", "actual.csv")[1]
    assert plan.cost == pytest.approx(13_840, rel=0.005)
    assert 40 < plan.series["site.loss_kw"].mean() < 47


def test_the_meshed_day_holds_every_limit_with_no_shedding():
    problem, plan = planned("acdc-14", "high-load.csv")
    assert (plan.violations, plan.warnings) == ((), ())
    assert np.abs(plan.series["link.kw"]).max() == pytest.approx(30, rel=0.01)
    assert_the_plant_follows(problem, plan, range(24))


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"grid.kw": -1}, "losses"),
        ({"link.kw": 1}, "converter_kw"),
        ({"link.kvar": 40}, "loading"),
        ({"diesel.kvar": 2500}, "kvar_range"),
        ({"solar-ac.kvar": -700}, "kvar_range"),
        ({"diesel.voltage_pu": 0.001}, "voltage_reference"),
        ({"t3.tap": 0.075}, "min_voltage"),
        ({"t3.tap": -0.05}, "max_voltage"),
        ({"t1.tap": 0.001}, "tap_step"),
        ({"tg.tap": 0.2}, "tap_range"),
        ({"load.kw": 1e5}, "power_flow"),
    ],
)
def test_the_check_finds_a_spoiled_step(changes, rule):
    problem, plan = planned("acdc-14", "high-load.csv")
    spoiled = {point: plan.series[point] + change * (np.arange(24) == 20) for point, change in changes.items()}
    found = {violation.rule: violation for violation in check_network(problem, {**plan.series.values, **spoiled})}
    assert found[rule].time_s == plan.series.times_s[20]


def test_the_check_finds_an_island_short_of_kvar_or_with_nothing_to_hold_it():
    problem, plan = planned("island-34", "actual.csv")
    values = dict(plan.series.values)
    assert "kvar_balance" in {v.rule for v in check_network(problem, values | {"mt1.kvar": values["mt1.kvar"] - 1})}
    stopped = {unit.status_points[-1]: np.zeros(288) for unit in problem.site.units}
    assert {violation.rule for violation in check_network(problem, values | stopped)} == {"dark"}


def test_a_unit_is_started_behind_a_full_line_instead_of_shedding():
    unit = {"id": "unit", "bus": "b", "min_kw": 10, "max_kw": 100, "cost_per_kwh": 1, "cost_per_hour": 5}
    parts = {"grid": {"bus": "a", "import_price": 0.1}, "generators": [unit], "loads": [{"id": "town", "bus": "b"}]}
    plan = plan_for(wired_site(line("a", "b", 0.001, max_a=100 / sqrt(3)), **parts), {"town.demand_kw": [80, 150, 90]})
    assert plan.series["unit.kw"] == pytest.approx([0, 50, 0], abs=0.3)
    assert plan.series["town.shed_kw"].max() < 1e-6


def test_a_unit_is_started_for_its_kvar():
    units = [
        {"id": name, "bus": "a", "max_kw": 200, "max_kvar": 40, "min_kvar": -40, "cost_per_hour": cost}
        for name, cost in (("cheap", 1), ("dear", 5))
    ]
    site = wired_site(line("a", "b", 0.01), generators=units, loads=[{"id": "town", "bus": "b", "kvar_per_kw": 0.5}])
    plan = plan_for(site, {"town.demand_kw": [60, 120, 60]})
    assert plan.series["dear.running"].tolist() == [0, 1, 0]
    assert plan.series["town.shed_kw"].max() < 1e-6


@pytest.mark.parametrize("solver", ["auto", "rules"])
def test_a_dc_battery_carries_an_outage_through_its_converter(solver):
    parts = {"grid": {"bus": "a", "import_price": 0.2}, "loads": [{"id": "town", "bus": "b", "kvar_per_kw": 0.2}]}
    site = wired_site(line("a", "b", 0.2, 0.1), network=dc_side("b"), batteries=[battery("dc", final_soc=0.1)], **parts)
    columns = {"town.demand_kw": [30, 30, 80, 30], "grid.connected": [1, 0, 0, 1]}
    plan = plan_for(site, columns, solver)
    assert plan.series["town.kw"] == pytest.approx([30, 30, 50 / np.hypot(1, 0.2), 30], rel=0.007)
    assert_the_plant_follows(make_problem(site, Series.regular(0, 60, columns)), plan, range(4))


def test_a_battery_that_alone_supplies_the_losses_still_ends_on_its_target():
    parts = {"loads": [{"id": "town", "bus": "b"}], "batteries": [battery("a", final_soc=0.4)]}
    site = wired_site(
        line("a", "b", 0.5),
        generators=[{"id": "unit", "bus": "b", "max_kw": 90, "cost_per_kwh": 1, "cost_per_hour": 9}],
        **parts,
    )
    plan = plan_for(site, {"town.demand_kw": [40, 45, 60, 50]})
    assert plan.warnings == ()
    assert plan.series["battery.soc"][-1] == pytest.approx(0.4, abs=0.003)


def test_an_island_with_no_unit_on_line_serves_nothing():
    sun, unit = {"id": "sun", "bus": "b", "rated_kw": 100}, {"id": "unit", "bus": "a", "max_kw": 50}
    site = wired_site(line("a", "b", 0.1), generators=[unit], renewables=[sun], loads=[{"id": "town", "bus": "b"}])
    plan = plan_for(site, {"town.demand_kw": [40, 40], "sun.available_kw": [90, 90], "unit.available": [1, 0]})
    assert plan.series["town.shed_kw"] == pytest.approx([0, 40])


# Its voltage holds only if a battery crosses its dead band, which a solver can choose and a repair cannot.
BEYOND_REPAIR = 15


def test_a_limit_that_repair_cannot_hold_is_reported():
    plan = solve(random_network_problem(BEYOND_REPAIR), "rules")
    assert {violation.rule for violation in plan.violations} == {"min_voltage"}


@pytest.mark.parametrize(
    ("solver", "seed"),
    [
        *(("rules", seed) for seed in range(20) if seed != BEYOND_REPAIR),
        *(("auto", seed) for seed in (0, 1, 2, 3, 4, 6, BEYOND_REPAIR)),
        *(pytest.param("auto", seed, marks=pytest.mark.slow) for seed in range(40, 70)),
    ],
)
def test_random_weak_networks_get_plans_that_the_plant_follows(solver, seed):
    problem = replace(random_network_problem(seed), live=seed % 3 == 0)
    plan = solve(problem, solver)
    assert not plan.violations
    assert_the_plant_follows(problem, plan, range(problem.steps))
