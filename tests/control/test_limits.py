"""Set-points keep to what each unit, the tie and the network can do, by the optimizer and on the fallback."""

import numpy as np
import pytest

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch
from app.model.points import LIMITS, asset_of, quantity_of
from app.model.setpoints import Override
from tests.control.bench import Bench
from tests.planning.random_sites import DP_FEATURES, random_case
from tests.planning.small import BATTERY, DIESEL, SOLAR, START_S

NAN = np.nan
BOTH = pytest.mark.parametrize("dispatch", [dispatch_stage, lambda snapshot: fallback_dispatch(snapshot, "a test")])
HOURLY = {"step_minutes": 60}


def served(bench, point):
    return [step.values[point] for step in (bench.setpoints, *bench.setpoints.next_steps)]


@BOTH
def test_an_export_limit_from_11_to_15_is_kept_in_those_hours_only(dispatch):
    limit_kw = [NAN, 20, 20, 20, 20, *[NAN] * 91]
    forecast = {"town.demand_kw": 10, "solar.available_kw": 150, "grid.max_export_kw": limit_kw}
    grid = {"max_export_kw": 100, "export_price": 0.1, "import_price": 0.2}
    bench = Bench(forecast, START_S + 10 * 3600, renewables=[SOLAR], grid=grid, control=HOURLY)
    bench.step(dispatch=dispatch)
    assert served(bench, "grid.kw") == pytest.approx([-100, -20, -20, -20, -20, -100, -100])
    assert bench.step(dispatch=dispatch)["solar.limit_kw"] == pytest.approx(30)
    assert "max_export_kw is down to 20 kW" in bench.setpoints.reasons["grid"]


@BOTH
def test_the_band_keeps_to_the_limit_points(dispatch):
    limits = {"battery.max_charge_kw": 5, "battery.max_discharge_kw": 8, "grid.max_import_kw": 45}
    battery = BATTERY | {"follows_grid_meter": True}
    bench = Bench({"town.demand_kw": 50} | limits, batteries=[battery], grid={"import_price": 0.2})
    assert bench.step(dispatch=dispatch)["town.shed_kw"] == 0
    assert min(served(bench, "battery.lower_kw")) >= -5 and max(served(bench, "battery.upper_kw")) <= 8 + 1e-9
    assert max(served(bench, "grid.upper_kw")) <= 45 + 1e-9


@BOTH
def test_a_derated_unit_is_helped_and_counts_for_less_in_the_shed_order(dispatch):
    running = {"min_kw": 10, "cost_per_hour": 5, "initial": {"running": True}}
    units = [DIESEL | running, DIESEL | running | {"id": "hot", "cost_per_kwh": 0.4}]
    bench = Bench({"town.demand_kw": 90, "diesel.max_kw": 70, "hot.max_kw": 50}, generators=units)
    values = bench.step(dispatch=dispatch)
    assert (values["diesel.kw"], values["hot.kw"]) == pytest.approx((70, 20))
    assert bench.setpoints.shed_order[0].shed[0].kw == pytest.approx(40)


@BOTH
@pytest.mark.parametrize("held", [False, True])
def test_a_battery_is_told_no_more_than_it_takes_as_it_fills(dispatch, held):
    rows = [{"soc": 0.5, "max_charge_kw": 50}, {"soc": 1, "max_charge_kw": 0}]
    battery = BATTERY | {"limits_by_soc": rows, "follows_grid_meter": True}
    parts = {"renewables": [SOLAR], "grid": {"max_export_kw": 0, "import_price": 0.2}, "control": HOURLY}
    bench = Bench({"town.demand_kw": 10, "solar.available_kw": 150}, batteries=[battery], **parts)
    bench.overrides = (Override(asset="battery", mode="power", kw=-50, until_s=START_S + 86400),) * held
    bench.step(dispatch=dispatch)
    assert served(bench, "battery.lower_kw")[0] >= -25 - 1e-6
    if held or dispatch is not dispatch_stage:  # the optimizer sees that the rest of the sun will fill it anyway
        assert served(bench, "battery.lower_kw")[:3] == pytest.approx([-25, -12.5, -6.25])
        assert "all that it can do at this charge" in bench.setpoints.reasons["battery"]


@BOTH
def test_units_that_take_no_gains_are_served_their_own_and_start_stop_ones_equal_shares(dispatch):
    own = {"accepts": "power", "droop": {"hz_per_kw": 0.03, "pu_per_kvar": 0.001}}
    units = [
        DIESEL | {"accepts": "start-stop"},
        {"id": "small", "max_kw": 50, "cost_per_kwh": 0.4, "accepts": "start-stop"},
    ]
    bench = Bench({"town.demand_kw": 140}, generators=units, batteries=[BATTERY | own | {"initial_soc": 0}])
    values = bench.step(dispatch=dispatch)
    assert (values["battery.hz_per_kw"], values["battery.pu_per_kvar"]) == (0.03, 0.001)
    assert values["small.hz_per_kw"] == pytest.approx(0.002 * bench.site.frequency_hz / 50)
    assert served(bench, "diesel.kw") == pytest.approx(2 * np.array(served(bench, "small.kw")))


def test_the_other_gains_make_up_for_a_soft_one_that_cannot_be_changed():
    def gain(**fields):
        units = [DIESEL | {"must_run": True, "max_kw": 500} | fields, DIESEL | {"id": "other", "must_run": True}]
        forecast = {"town.demand_kw": 200, "solar.available_kw": 100}
        return Bench(forecast, generators=units, renewables=[SOLAR]).step()["other.hz_per_kw"]

    assert gain(accepts="power", droop={"hz_per_kw": 1}) < 0.95 * gain()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_limits_are_kept_in_every_step_that_is_served(seed):
    document, series = random_case(seed, 8, **DP_FEATURES | {"grid": seed % 2, "limits": True, "fading": True})
    for dispatch in (dispatch_stage, lambda snapshot: fallback_dispatch(snapshot, "a test")):
        bench = Bench(series.values, control=HOURLY, **document)
        bench.step(dispatch=dispatch)
        for point in (point for point in series.values if quantity_of(point) in LIMITS):
            sign = -1 if point.endswith(("max_charge_kw", "max_export_kw")) else 1
            assert not (sign * np.array(served(bench, f"{asset_of(point)}.kw")) > series[point][:7] + 1e-3).any()
