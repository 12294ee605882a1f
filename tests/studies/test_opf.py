import numpy as np
import pytest

from app.model.parsing import parse_site
from app.model.series import Series
from app.studies.planning import plan_site
from tests.studies.helpers import example, example_options, run_study
from tests.studies.opf_reference import broken_limits, lost_comparisons, slsqp_loss_kw

QUICK = {"evaluations": 120, "rounds": 1}
SEARCH_ALONE = {"refine": False, "evaluations": 6000}
FEEDER = {"base_kv": 0.4, "lines": [{"from": "a", "to": "b", "r_ohm": 0.05, "x_ohm": 0.02}]}


@pytest.fixture(scope="module")
def evening():
    site, series = example("acdc-14", "high-load.csv")
    return site, series.steps(18, 22), run_study("opf", site, series.steps(18, 22), **QUICK)["runs"]


def test_all_eight_runs_hold_every_limit_at_the_peak(evening):
    site, series, runs = evening
    assert [broken_limits(site, series, run) for run in runs] == [[]] * 8


def test_each_objective_is_lowest_in_its_own_run_and_shifting_pays(evening):
    *_, runs = evening
    assert lost_comparisons(runs) == []
    assert runs[4]["cost"] < 0.99 * runs[0]["cost"]
    assert runs[2]["loss_kwh"] < 0.99 * runs[0]["loss_kwh"]


def test_the_cost_run_is_no_dearer_than_the_planners_day(evening):
    site, series, runs = evening
    assert runs[4]["cost"] <= plan_site(site, series).cost + 0.5


@pytest.mark.slow
@pytest.mark.parametrize("day", ["high-load.csv", "low-load.csv"])
def test_whole_days_hold_every_limit_and_comparison(day):
    site, series = example("acdc-14", day)
    runs = run_study("opf", site, series, **example_options("acdc-14", "opf.yaml") | QUICK)["runs"]
    assert [broken_limits(site, series, run) for run in runs] == [[]] * 8
    assert lost_comparisons(runs) == []


@pytest.mark.parametrize(("day", "hour"), [("high-load.csv", 20), ("low-load.csv", 12)])
@pytest.mark.parametrize("method", [QUICK, pytest.param(SEARCH_ALONE, marks=pytest.mark.slow)])
def test_one_hours_loss_is_within_a_percent_of_slsqp(day, hour, method):
    site, series = example("acdc-14", day)
    options = {"objectives": ["loss"], "shifting": False, "continuous_taps": True, **method}
    [run] = run_study("opf", site, series.steps(hour, hour + 1), **options)["runs"]
    assert run["within_limits"]
    assert run["loss_kwh"] == pytest.approx(slsqp_loss_kw(site, series.row(hour)), rel=0.01)


def test_shifting_flattens_a_feeders_load_to_cut_its_loss():
    loads = [{"id": "town", "bus": "b", "shift_share": 0.5}]
    site = parse_site({"id": "s", "network": FEEDER, "grid": {"bus": "a", "import_price": 0.1}, "loads": loads})
    series = Series.regular(0, 60, {"town.demand_kw": [60, 100]})
    [run] = run_study("opf", site, series, objectives=["loss"], shifting=True, **QUICK)["runs"]
    assert run["series"]["town.kw"] == pytest.approx([80, 80], abs=0.1)


def test_an_island_raises_its_voltage_to_cut_its_loss():
    units = [{"id": "diesel", "bus": "a", "max_kw": 200, "cost_per_kwh": 0.3}]
    site = parse_site({"id": "s", "network": FEEDER, "generators": units, "loads": [{"id": "town", "bus": "b"}]})
    series = Series.regular(0, 60, {"town.demand_kw": [100]})
    [run] = run_study("opf", site, series, objectives=["loss"], search="eo", **QUICK)["runs"]
    assert run["series"]["diesel.voltage_pu"] == pytest.approx([1.05], abs=1e-4)
    assert broken_limits(site, series, run) == []


def test_a_load_that_cannot_be_served_within_the_limits_is_reported_and_not_shed():
    site = parse_site({"id": "s", "network": FEEDER, "grid": {"bus": "a"}, "loads": [{"id": "town", "bus": "b"}]})
    result = run_study("opf", site, Series.regular(0, 60, {"town.demand_kw": [250]}), objectives=["loss"], **QUICK)
    [run] = result["runs"]
    assert (run["within_limits"], run["series"]["town.kw"]) == (False, [250])
    assert np.min(run["voltage_pu"]["b"]) < 0.95
    assert "without shedding" in result["warnings"][-1]
