"""Every step that is served holds the network's limits, by the optimizer and on the fallback."""

import numpy as np
import pytest

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch
from app.physics.flow.batch import solve_slack
from app.physics.flow.layout import Layout
from app.planning.solve import solve
from tests.control.bench import Bench
from tests.planning.small import BATTERY, DIESEL, SOLAR, small_problem

BOTH = pytest.mark.parametrize("dispatch", [dispatch_stage, lambda snapshot: fallback_dispatch(snapshot, "a test")])
GRID = {"bus": "ac", "import_price": 0.5, "export_price": 0.4}


def hybrid(sun_kw, converters=(5,), efficiency=1, grid=GRID, **battery):
    """Solar and a battery behind converters of 5 kW in all."""
    parts = [
        {"id": f"c{index}", "ac_bus": "ac", "dc_bus": "dc", "rated_kva": kva, "efficiency": efficiency}
        for index, kva in enumerate(converters)
    ]
    return Bench(
        {"town.demand_kw": 13, "solar.available_kw": sun_kw},
        network={"base_kv": 0.4, "buses": [{"id": "dc", "dc": True}], "converters": parts},
        batteries=[BATTERY | {"bus": "dc", "max_charge_kw": 5, "max_discharge_kw": 5, "initial_soc": 0.9} | battery],
        renewables=[SOLAR | {"bus": "dc", "rated_kw": 8}],
        loads=[{"id": "town", "bus": "ac"}],
        grid=grid,
        control={"step_minutes": 60},
    )


def served(bench):
    """Each point by step, with the powers that follow if the forecast holds."""
    steps = (bench.setpoints, *bench.setpoints.next_steps)
    values = {point: np.array([step.values.get(point, np.nan) for step in steps]) for point in steps[0].values}
    forecast = bench.forecast.steps(0, len(steps))
    for source in bench.site.renewables:
        values[source.points.kw] = np.minimum(values[source.points.limit_kw], forecast[source.points.available_kw])
    for load in bench.site.loads:
        values[load.points.kw] = forecast[load.points.demand_kw] - values[load.points.shed_kw]
    return values


def loading(bench):
    """[branch, step], by an AC power flow of the set-points alone."""
    layout, values = Layout(bench.site), served(bench)
    kw, kvar, settings = layout.flow_inputs(values, 7)
    return solve_slack(layout.circuit, kw, kvar, np.ones(7), settings).loading[layout.circuit.limited]


@BOTH
@pytest.mark.parametrize(("converters", "efficiency"), [((5,), 1), ((3, 2), 0.9)])
def test_a_shared_converter_is_held_in_every_step_and_has_each_steps_own_power(dispatch, converters, efficiency):
    bench = hybrid([8, 8, 6, 3, 0, 8, 1], converters, efficiency, max_discharge_kw=3)
    bench.step(dispatch=dispatch)
    values = served(bench)
    assert 0.98 < loading(bench).max() < 1.001 and not values["town.shed_kw"].any()
    through_kw = sum(values[f"c{index}.kw"] for index in range(len(converters)))
    assert through_kw == pytest.approx((values["solar.kw"] + values["battery.kw"]) * efficiency, abs=0.02)
    assert through_kw + values["grid.kw"] == pytest.approx(13, abs=0.6 * (efficiency < 1) + 0.02)


@BOTH
def test_a_following_battery_has_only_the_room_that_the_sun_leaves_it(dispatch):
    bench = hybrid(3, grid=GRID | {"export_price": 0}, follows_grid_meter=True, max_charge_kw=20, initial_soc=0.5)
    bench.step(dispatch=dispatch)
    values = served(bench)
    assert (values["battery.upper_kw"] + values["solar.kw"]).max() == pytest.approx(5, abs=0.03)
    assert (values["battery.lower_kw"] + values["solar.kw"]).min() > -5.001


def feeder(**line):
    return {"base_kv": 0.4, "lines": [{"from": "ac", "to": "far", "r_ohm": 0.005, "x_ohm": 0.002, **line}]}


@BOTH
@pytest.mark.parametrize("helped", [False, True])
def test_a_line_is_relieved_by_a_unit_beyond_it_and_else_by_shedding(dispatch, helped):
    town = {"id": "town", "bus": "far", "kvar_per_kw": 0.5 * (not helped)}
    units = [DIESEL | {"bus": "far", "cost_per_kwh": 0.9, "cost_per_hour": 5}] * helped
    parts = {"loads": [town], "generators": units, "grid": GRID, "control": {"step_minutes": 60}}
    bench = Bench({"town.demand_kw": [90, 40, 100, 40]}, network=feeder(max_a=100), **parts)
    bench.step(dispatch=dispatch)
    assert 0.97 < loading(bench).max() < 1.001
    assert (served(bench)["town.shed_kw"] > 0).tolist() == [step % 2 == 0 and not helped for step in range(7)]


@pytest.mark.parametrize("rating_kw", [100, 1e12])
def test_start_stop_units_supply_the_losses_and_relieve_a_line_at_one_share(rating_kw):
    units = [DIESEL | {"id": bus, "bus": bus, "accepts": "start-stop", "must_run": True} for bus in ("ac", "far")]
    parts = {"generators": [*units, DIESEL | {"bus": "ac", "cost_per_kwh": 0.9, "must_run": True, "max_kw": rating_kw}]}
    problem = small_problem([60, 180], network=feeder(max_a=100), loads=[{"id": "town", "bus": "ac"}], **parts)
    plan = solve(problem, "rules")
    assert plan.violations == () and not plan.series["town.shed_kw"].max() > 1e-3
    assert plan.series["ac.kw"] == pytest.approx([30, 3**0.5 * 0.4 * 100 * 1.05], abs=0.5)
