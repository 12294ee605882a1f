import numpy as np
import pytest
from scipy import stats

from app.model.parsing import parse, parse_site
from app.physics.flow.site_flow import SiteFlow
from app.physics.scatter import weibull_shape
from app.physics.weather import wind_kw
from app.studies.dump_load.island import describe_island
from app.studies.dump_load.options import DumpLoadOptions
from app.studies.dump_load.scenarios import Scenarios, draw
from app.studies.dump_load.scoring import DumpLoadChoice, Scorer
from tests.studies.helpers import example, example_options, run_study

PAPERS = {"bus": "30", "kw": 642, "kvar": 200, "hz_per_kw": 0.00014}
OPTIONS = example_options("droop-69", "dump-load.yaml")
SPEED = stats.weibull_min(weibull_shape(3.7282 / 10.5473))
SPEED = stats.weibull_min(SPEED.args[0], scale=10.5473 / SPEED.mean())


def island(**options):
    return describe_island(*example("droop-69", "night.csv"), parse(DumpLoadOptions, OPTIONS | options))


def values_of(decisions):
    return np.array([list(decision["objectives"].values()) for decision in decisions])


@pytest.fixture(scope="module")
def result():
    options = OPTIONS | {"evaluations": 600, "scenarios": 1000, "decision": PAPERS}
    return run_study("dump-load", *example("droop-69", "night.csv"), **options)


def test_objectives_agree_with_a_root_finder_on_six_bands_of_wind():
    studied = island()
    kw = wind_kw(studied.site.renewables[0], SPEED.ppf((np.arange(6) + 0.5) / 6))
    bands = Scenarios(np.full(6, 1 / 6), np.ones((6, 48)), np.broadcast_to(kw[:, None, None], (6, 2, 7)))
    choices = [
        DumpLoadChoice("30", 642, 200, 1.4e-4, 2.8e-5),
        DumpLoadChoice(None, 0, 0, 1.4e-4, 2.8e-5),
        DumpLoadChoice(None, 0, 0, 5e-5, 1e-5),
    ]
    known = [[1242, 0.0327, 0.00183, 298], [935, 0.0296, 0.00243, 276], [883, 0.0360, 0.00087, 278]]
    assert Scorer(studied, bands).score(choices).objectives == pytest.approx(np.array(known), rel=4e-3)


def test_each_bus_and_each_turbine_is_drawn_apart():
    every, _ = draw(island())
    columns = np.column_stack([every.load_factors, every.renewable_kw[:, :, 0]])
    assert np.abs(np.corrcoef(columns.T) - np.eye(50)).max() < 0.05
    assert every.load_factors.std(axis=0) == pytest.approx(0.05, rel=0.04)


def test_the_default_reduction_keeps_the_calm_hours_that_the_papers_drops():
    turbine = island().site.renewables[0]
    true_kw = wind_kw(turbine, SPEED.ppf((np.arange(5000) + 0.5) / 5000)).mean()
    kept, likeliest = (draw(island(reduction=name))[1] for name in ("distribution", "most-probable"))
    assert kept.weights @ kept.renewable_kw[:, :, 0] == pytest.approx(true_kw, rel=0.02)
    calm, calm_in_likeliest = (own.weights @ (own.renewable_kw[:, :, 0].sum(axis=1) < 50) for own in (kept, likeliest))
    assert calm > 0.03 > calm_in_likeliest


def test_the_front_beats_the_papers_decision_on_all_four_objectives(result):
    assert (values_of(result["front"]) < values_of([result["given"]])).all(axis=1).any()


def test_the_front_is_within_the_limits_and_none_of_it_is_dominated(result):
    values = values_of(result["front"])
    no_worse, better = (values[:, None] <= values).all(axis=2), (values[:, None] < values).any(axis=2)
    assert not (no_worse & better).any()
    assert all(decision["within_limits"] for decision in result["front"])
    assert np.isclose(values, values_of([result["best"]]), rtol=1e-5).all(axis=1).any()


def test_the_site_as_it_stands_and_the_best_without_a_dump_load_are_shown(result):
    assert result["as_it_stands"]["check"]["broken_share_by_limit"]["frequency"] == 1
    assert (result["no_dump_load"]["kw"], result["no_dump_load"]["within_limits"]) == (0, True)
    assert result["check"]["scenarios"] == 1000
    assert values_of([result["check"]]) == pytest.approx(values_of([result["best"]]), rel=0.02)


def test_the_written_site_gives_the_scored_flow_and_breaks_a_limit_as_often_as_reported():
    site, series = example("droop-69", "night.csv")
    decision, hour = PAPERS | {"kw": 100, "kvar": 50, "hz_per_kw": 0.00026}, series.steps(0, 1)
    options = OPTIONS | {"evaluations": 0, "scenarios": 60, "load_std": 0, "decision": decision}
    result = run_study("dump-load", site, hour, **options)
    flow = SiteFlow(parse_site(result["site"]))
    every, _ = draw(describe_island(site, hour, parse(DumpLoadOptions, options)))
    fixed = {"load.kw": hour["load.demand_kw"][0], "dump.kw": 100}
    states = [flow.solve(fixed | {"wind-30.kw": a, "wind-55.kw": b}) for a, b in every.renewable_kw[:, :, 0]]
    too_fast = np.mean([state.frequency_hz > 50.2 for state in states])
    assert 0 < too_fast < 1
    assert result["check"]["broken_share_by_limit"]["frequency"] == pytest.approx(too_fast)
    assert result["check"]["objectives"]["loss_kwh"] == pytest.approx(np.mean([s.loss_kw for s in states]), rel=1e-4)


def test_where_no_decision_holds_the_limits_the_nearest_are_given_and_marked():
    options = OPTIONS | {"evaluations": 40, "scenarios": 20, "keep": 4, "min_hz_per_kw": 0.004, "max_kw": 100}
    result = run_study("dump-load", *example("droop-69", "night.csv"), **options)
    assert {decision["within_limits"] for decision in result["front"]} == {False}
    assert "No decision was found that holds every limit" in result["warnings"][0]
