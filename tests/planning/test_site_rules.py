"""Shared inverters, grid rules, N-1, run hours and demand charges, against brute force and closed forms."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from app.model.errors import InputError
from app.model.series import Series
from app.planning.referee import judge
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import solve
from tests.planning.small import BATTERY, DIESEL, SOLAR, START_S, small_problem, small_site

EXACT = Options(gap=1e-7)
BOTH = pytest.mark.parametrize("solver", ["milp", "rules"])
HYBRID = {"id": "hybrid", "rated_kw": 50, "assets": ["solar", "battery"]}
N_1 = {"largest_unit": True}


def rules_broken(problem, plan, **changed):
    values = dict(plan.series.values) | {p.replace("_", ".", 1): np.array(x, float) for p, x in changed.items()}
    return {violation.rule for violation in judge(problem, values).violations}


@pytest.mark.parametrize("seed", range(8))
def test_a_shared_inverter_and_the_grid_rules_match_brute_force(seed):
    """All bends lie on multiples of 10 kW, so the best plan does too."""
    random, efficiency = np.random.default_rng(seed), (0.8, 1)[seed % 2]
    sun_kw, demand_kw = 10.0 * random.integers(0, 9, 4), 40.0 * random.integers(0, 2, 4)
    buying, from_grid, to_grid = random.uniform(0.1, 0.6, 4), seed < 4, seed % 4 != 3
    selling = buying * random.uniform(0.3, 0.9, 4)

    def cost(battery_kw):
        stored_kwh, dc_kw = 20 - battery_kw.cumsum(), np.minimum(sun_kw + battery_kw, 40 / efficiency)
        tie_kw = demand_kw - np.where(dc_kw > 0, dc_kw * efficiency, dc_kw / efficiency)
        allowed = stored_kwh.min() >= 0 and stored_kwh.max() <= 50 and stored_kwh[-1] >= 20 and dc_kw.min() >= -30
        allowed &= (from_grid or all(-battery_kw <= sun_kw)) and (to_grid or all(battery_kw <= demand_kw))
        return float(tie_kw @ np.where(tie_kw > 0, buying, selling)) if allowed else np.inf

    battery = BATTERY | {"capacity_kwh": 50, "initial_soc": 0.4, "max_charge_kw": 30, "max_discharge_kw": 30}
    problem = small_problem(
        demand_kw,
        {"solar.available_kw": sun_kw, "grid.import_price": buying, "grid.export_price": selling},
        **{"grid": {}, "renewables": [SOLAR], "inverters": [HYBRID | {"rated_kw": 40, "efficiency": efficiency}]},
        batteries=[battery | {"charge_from_grid": from_grid, "discharge_to_grid": to_grid}],
    )
    best = min(cost(np.array(kw)) for kw in product(range(-30, 31, 10), repeat=4))
    assert solve(problem, "milp", EXACT).cost == approx(best, abs=1e-6)


@BOTH
def test_solar_above_the_inverters_rating_charges_the_battery_behind_it(solver):
    parts = {"renewables": [SOLAR], "batteries": [BATTERY | {"initial_soc": 0}], "grid": {"import_price": 0.2}}
    problem = small_problem(
        [80, 80], {"solar.available_kw": [150, 0]}, inverters=[HYBRID | {"efficiency": 0.8}], **parts
    )
    plan = solve(problem, solver)
    assert plan.series["solar.kw"] == approx([112.5, 0]) and plan.series["battery.kw"] == approx([-50, 50])
    assert plan.series["hybrid.kw"] == approx([50, 40]) and plan.series["site.loss_kw"] == approx([12.5, 10])
    passed = {"solar_kw": [125, 0], "hybrid_kw": [60, 40], "grid_kw": [20, 40], "site_loss_kw": [15, 10]}
    assert rules_broken(problem, plan, **passed) == {"inverter_rating"}


def test_behind_an_inverter_a_surplus_is_stored_before_it_is_curtailed():
    parts = {
        "renewables": [SOLAR],
        "batteries": [BATTERY | {"initial_soc": 0}],
        "inverters": [HYBRID | {"efficiency": 0.9}],
    }
    assert solve(small_problem([9] * 4, {"solar.available_kw": [150] * 4}, **parts)).series["battery.soc"] == approx(
        [0.5, 1, 1, 1]
    )


def test_n_1_does_not_count_a_ramp_that_the_plan_has_used():
    """From 15 kW each, three can reach 45 in five minutes. Two of them could not carry 100."""
    unit = DIESEL | {"min_kw": 15, "ramp_up_kw_per_minute": 6, "cost_per_hour": 5, "initial": {"running": True}}
    units = [unit | {"id": name} for name in "abcd"]
    for solver in ("milp", "rules"):
        series = solve(small_problem([100], step_minutes=5, generators=units, reserve=N_1), solver).series
        assert sum(series[f"{name}.running"] for name in "abcd") == [4]


def test_the_referee_holds_the_grid_rules():
    battery = BATTERY | {"charge_from_grid": False, "discharge_to_grid": False}
    problem = small_problem(
        [10, 10], {"grid.import_price": [0.1, 0.5]}, grid={"export_price": 0.09}, batteries=[battery]
    )
    assert (plan := solve(problem)).series["battery.kw"] == approx([0, 0])
    cycled = {"battery_kw": [-20, 20], "battery_soc": [0.7, 0.5], "grid_kw": [30, -10]}
    assert rules_broken(problem, plan, **cycled) == {"charge_from_grid", "discharge_to_grid"}


@pytest.mark.parametrize(
    ("assets", "words"),
    [(["sollar"], "the nearest is 'solar'"), (["town"], "neither a battery nor"), (["solar"] * 2, "already behind")],
)
def test_a_miswired_inverter_is_refused(assets, words):
    with pytest.raises(InputError, match=rf"inverters\[hybrid\].assets\[\d\]: .*{words}"):
        small_site(renewables=[SOLAR], inverters=[HYBRID | {"assets": assets}])


@pytest.mark.parametrize("seed", range(8))
def test_n_1_commits_as_brute_force_would(seed):
    random, tie_kw = np.random.default_rng(seed), (0, 70)[seed % 2]
    sizes_kw, prices, idling = random.uniform(60, 160, 4), random.uniform(0.2, 0.4, 4), random.uniform(3, 12, 4)
    demand_kw = random.uniform(40, sizes_kw.sum() - sizes_kw.max() - 10, 3)

    def hourly_cost(running, kw):
        offers = [(price, most_kw) for on, price, most_kw in zip(running, prices, sizes_kw, strict=True) if on]
        offers = sorted(offers + [(0.25, tie_kw)] * bool(tie_kw))
        left_kw, cost = [sum(most for _, most in offers) - lost for _, lost in offers], idling @ running
        if min(left_kw, default=0) < kw + 10:
            return np.inf
        for price, most_kw in offers:
            cost, kw = cost + price * min(kw, most_kw), max(kw - most_kw, 0)
        return cost

    sets = [np.array(each) for each in product((0, 1), repeat=4)]
    costs = [[hourly_cost(each, kw) for each in sets] for kw in demand_kw]
    best = min(
        costs[0][a]
        + costs[1][b]
        + costs[2][c]
        + 4 * np.diff([sets[0], sets[a], sets[b], sets[c]], axis=0).clip(0).sum()
        for a, b, c in product(range(16), repeat=3)
    )
    units = [
        {
            "id": f"g{at}",
            "max_kw": sizes_kw[at],
            "cost_per_kwh": prices[at],
            "cost_per_hour": idling[at],
            "start_cost": 4,
        }
        for at in range(4)
    ]
    grid = {"grid": {"max_import_kw": tie_kw, "max_export_kw": 0, "import_price": 0.25}} if tie_kw else {}
    problem = small_problem(demand_kw, generators=units, reserve=N_1 | {"kw": 10}, **grid)
    assert solve(problem, "auto", EXACT).cost == approx(best)
    assert "reserve_shortfall" not in solve(problem, "rules").penalties


@BOTH
def test_n_1_keeps_a_second_grid_former_though_solar_carries_the_load(solver):
    parts = {"generators": [DIESEL | {"cost_per_hour": 5}], "batteries": [BATTERY], "renewables": [SOLAR]}
    for reserve, running in ((N_1, 1), ({}, 0)):
        problem = small_problem([30], {"solar.available_kw": [100]}, reserve=reserve, **parts)
        assert solve(problem, solver).series["diesel.running"] == [running]


@BOTH
@pytest.mark.parametrize("slow", [{"accepts": "power", "droop": {"hz_per_kw": 0.004}}, {"ramp_up_kw_per_minute": 8}])
def test_n_1_counts_only_what_droop_and_ramp_can_give(solver, slow):
    """Each of these adds at most 40 kW: within 0.16 Hz, or in five minutes. Of two, one would have to add 45."""
    for fields, count in (({}, 2), (slow, 3)):
        units = [DIESEL | fields | {"id": name, "min_kw": 30, "cost_per_hour": 5} for name in "abc"]
        series = solve(small_problem([90], generators=units, reserve=N_1), solver).series
        assert sum(series[f"{name}.running"] for name in "abc") == [count]


@pytest.mark.parametrize("solver", ["milp", "dp", "rules"])
def test_like_generators_take_turns_at_no_cost(solver):
    unit = DIESEL | {"min_kw": 20, "cost_per_hour": 9, "start_cost": 1}
    units = [unit | {"id": name, "initial": {"run_hours": hours}} for name, hours in zip("abc", (7, 4, 0), strict=True)]
    demand_kw = [50, 50, 150, 50, 0, 0] * 5
    plain, even = (
        solve(small_problem(demand_kw, generators=units, control={"balance_run_hours": flag}), solver)
        for flag in (False, True)
    )
    hours = [even.figures[f"{name}.run_hours"] for name in "abc"]
    assert even.cost == approx(plain.cost) and sum(hours) == 36 and np.ptp(hours) <= 2
    assert (
        even.series["c.running"][0] == 1 and even.series["b.running"][2] == 1 and not even.series["a.running"][:6].any()
    )


def test_a_period_that_never_counts_is_refused():
    evening, other = {"from": "16:00", "to": "20:00", "import_price": 0.3}, {"import_price": 0.1}
    assert small_site(grid={"tariff": {"periods": [evening, other, other]}})
    with pytest.raises(InputError, match=r"grid.tariff.periods\[1\]: never counts"):
        small_site(grid={"tariff": {"periods": [other, evening]}})


def test_a_burst_within_an_interval_is_billed_as_the_intervals_mean():
    grid = {"import_price": 0.2, "demand_charge": {"price_per_kw": 10, "peak_so_far_kw": 100, "interval_minutes": 15}}
    plan = solve(small_problem([40, 190, 40, 40, 250, 40], step_minutes=5, grid=grid))
    assert plan.cost_breakdown["demand_charge"] == approx(100) and not plan.series["town.shed_kw"].any()


def test_a_plan_shaves_the_peak_that_a_ratchet_would_bill_again():
    """A kW costs 1 in May and 0.8 more in June, and 1.5 to make for the hour: worth it only down to June's own peak."""
    series = Series.regular(START_S - 3600, 60, {"town.demand_kw": [100, 48]})
    for ratchet, may_kw in (({"ratchet": {"share": 0.8}}, 60), ({}, 100)):
        grid = {"import_price": 0, "tariff": {"demand_charges": [{"price_per_kw": 1, **ratchet}]}}
        plan = solve(make_problem(small_site(grid=grid, generators=[DIESEL | {"cost_per_kwh": 1.5}]), series))
        assert plan.series["grid.kw"] == approx([may_kw, 48])


@pytest.mark.parametrize(("first", "later", "bought_kwh"), [(0.2, 0.5, 100), (0.5, 0.05, 240), (0.5, 0.2, 0)])
def test_a_plan_buys_as_far_as_the_tiers_pay(first, later, bought_kwh):
    periods = [{"import_price": first, "tiers": [{"above_kwh": 100, "import_price": later}]}]
    plan = solve(small_problem([80] * 3, grid={"tariff": {"periods": periods}}, generators=[DIESEL]))
    assert plan.series["grid.kw"].sum() == approx(bought_kwh)
