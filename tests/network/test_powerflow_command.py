"""`ems powerflow`: who supplies what, and what it refuses."""

import json

import pytest

from app.examples import example_path
from app.model.errors import InputError
from app.model.parsing import parse_site
from app.studies.power_flow import power_flow
from tests.network.cases import example
from tests.support import ems


def test_the_grid_supplies_at_its_own_voltage_what_is_not_set():
    flow = power_flow(example("acdc-14"), {"diesel.kw": 1000, "load-dc.demand_kw": 9.7})
    assert flow["voltage_pu"]["utility"] == 1.02
    assert flow["values"]["link.kw"] == pytest.approx(-10)
    assert flow["values"]["grid.kw"] == pytest.approx(3306.5 + 9.7 - 1000 + flow["loss_kw"])


def test_units_with_no_droop_share_by_rating_and_a_battery_stays_where_it_is_set():
    flow = power_flow(example("island-34"), {"battery.kw": 500}, load_scale=0.9)
    assert flow["values"]["battery.kw"] == 500
    assert flow["values"]["mt1.kw"] / flow["values"]["mt2.kw"] == pytest.approx(2600 / 1400)
    assert "min_droop" in flow["warnings"][0]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"deisel.kw": 1}, {}, "the nearest is 'diesel.kw'"),
        ({"diesel.kw": float("nan")}, {}, "not a usable number"),
        ({"diesel.kw": 9000}, {}, "outside 500 to 3000"),
        ({"diesel.hz_per_kw": 0}, {}, "must be above 0"),
        ({"grid.connected": 2}, {}, "must be 0 or 1"),
        ({"link.kw": 5}, {}, "is a result"),
        ({"battery-dc.soc": 0.5}, {}, "does not use it"),
        ({}, {"slack": "99"}, "no bus '99'"),
        ({}, {"load_scale": -1}, "--load-scale"),
    ],
)
def test_bad_settings_are_refused(given, options, message):
    with pytest.raises(InputError, match=message):
        power_flow(example("acdc-14"), given, **options)


def test_a_flow_with_no_solution_exits_1_with_no_numbers():
    result = ems("powerflow", example_path("droop-69"), "--slack", "1", "--load-scale", "20", "--json")
    document = json.loads(result.stdout)
    assert (result.returncode, document["loss_kw"], document["voltage_pu"]) == (1, None, {})
    assert "did not converge" in result.stderr


def test_the_summary_names_the_lowest_bus():
    result = ems("powerflow", example_path("droop-69"), "--slack", "1", "--set", "wind-30.kw=0")
    assert "0.90919 pu at bus 65" in result.stdout


def test_a_setting_with_no_value_exits_2():
    result = ems("powerflow", example_path("droop-69"), "--set", "wind-30.kw")
    assert (result.returncode, "POINT=VALUE" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("load_kw", "violations"), [(70, []), (100, ["hybrid passes 120.0 kW, above its rating of 100 kW"])]
)
def test_the_units_make_up_a_shared_inverters_loss_and_its_overload_is_named(load_kw, violations):
    battery = {"id": "battery", "capacity_kwh": 200, "max_charge_kw": 150, "max_discharge_kw": 150, "initial_soc": 0.5}
    inverter = {"id": "hybrid", "rated_kw": 100, "efficiency": 0.9, "assets": ["pv", "battery"]}
    parts = {"batteries": [battery], "renewables": [{"id": "pv", "rated_kw": 80}], "inverters": [inverter]}
    site = parse_site(
        {"id": "camp", "loads": [{"id": "town"}], "deferrable_loads": [{"id": "pump", "max_kw": 20}], **parts}
    )
    flow = power_flow(site, {"town.kw": load_kw, "pump.kw": 20, "pv.kw": 30})
    assert flow["values"]["hybrid.kw"] == pytest.approx(load_kw + 20)
    assert flow["values"]["battery.kw"] == pytest.approx((load_kw + 20) / 0.9 - 30)
    assert (flow["loss_kw"], flow["violations"]) == (pytest.approx((load_kw + 20) / 9), violations)
    for point, said in (("hybrid.kw", "is a result"), ("pump.running", "set pump.kw")):
        with pytest.raises(InputError, match=said):
            power_flow(site, {point: 1})
