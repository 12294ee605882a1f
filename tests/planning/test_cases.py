"""The examples' optima, which were computed apart from the product."""

import json

import pytest

from app.examples import example_path
from app.formats.documents.document import read_document
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.parsing import parse_site
from app.studies.planning import plan_site
from tests.support import ems

SERIES = {"market-4": "day.csv", "low-voltage": "day.csv", "acdc-14": "high-load.csv"}
WEIGHTED = {"weight": 0.1, "reference_cost": 8971.2, "reference_cycles": 350}


def planned(name, solver="auto", window=None, **changes):
    """A list in `changes` replaces the site's; a mapping is merged into each of its parts."""
    document = read_document(example_path(name).read_bytes(), name)
    for field, change in changes.items():
        parts = document.get(field)
        merges = isinstance(parts, list) and isinstance(change, dict)
        document[field] = [part | change for part in parts] if merges else change
    site = parse_site(document)
    series = load_series(site, [example_path(name, SERIES.get(name, "actual.csv"))], **(window or {})).series
    plan = plan_site(site, series, solver, use_network=False)
    assert not plan.violations
    return plan


@pytest.mark.parametrize(
    ("name", "changes", "optimum"),
    [
        ("market-4", {}, 8485.59),
        ("market-4", {"batteries": []}, 8900.84),
        ("market-4", {"batteries": {"min_kw": 1500}}, 8605.01),
        (
            "market-4",
            {"batteries": {"capacity_kwh": 10000, "initial_soc": 0.1, "min_soc": 0.02, "final_soc": 0.02}},
            8215.40,
        ),
        ("market-4", {"loads": {"shift_share": 0.15}}, 7381.25),
        ("market-4", {"batteries": {"max_depth": 0.6}}, 8645.46),
        ("market-4", {"batteries": {"max_depth": 0.7}}, 8597.97),
        ("market-4", {"batteries": {"max_depth": 0.8}}, 8554.75),
        ("market-4", {"batteries": {"max_depth": 0.9}}, 8511.53),
        ("low-voltage", {}, 269.796),
        ("low-voltage", {"renewables": {"curtailable": True}}, 154.985),
        ("low-voltage", {"renewables": {"curtailable": True}, "grid": {}}, 68.141),
        ("island-34", {}, 13446.83),
        ("island-69", {}, 14389.35),
        ("acdc-14", {}, 40843.10),
        ("acdc-14", {"loads": {"shift_share": 0}}, 52412.05),
    ],
)
def test_the_optimum_is_reached(name, changes, optimum):
    assert planned(name, **changes).cost == pytest.approx(optimum, rel=5e-4)


@pytest.mark.parametrize("solver", ["dp", "milp"])
@pytest.mark.parametrize(("hour", "optimum"), [(0, 2346.99), (6, 4072.49), (12, 3460.96), (18, 3587.90)])
def test_each_quarter_alone(solver, hour, optimum):
    plan = planned("island-34", solver, {"start": f"2026-06-01T{hour:02}:00", "hours": 6})
    assert plan.cost == pytest.approx(optimum, rel=5e-4)
    assert plan.cost * (1 - plan.solver.gap) <= optimum + 0.01


def test_the_weighted_objective_of_cost_and_life():
    plan = planned("market-4", batteries={"wear": {"cycle_life": "lead-acid", "life_objective": WEIGHTED}})
    assert plan.figures["battery.weighted_objective"] == pytest.approx(0.9266, rel=5e-4)
    assert plan.figures["battery.life_cycles"] == 590


def test_a_robust_plan_is_costed_at_the_worst_corner():
    bands = {"method": "robust", "load_band": 0.03, "renewable_band": 0.1, "price_band": 0.03}
    assert planned("market-4", uncertainty=bands).cost == pytest.approx(9205.15, rel=5e-4)


def test_auto_says_which_solver_it_took():
    assert planned("island-69").solver.name == "dp"
    assert planned("market-4").solver.name == "milp"


def test_the_command_prints_one_document_and_writes_the_table(tmp_path):
    files = example_path("market-4"), example_path("market-4", "day.csv")
    done = ems("plan", *files, "--json", "--csv", tmp_path / "plan.csv")
    plan = json.loads(done.stdout)
    assert plan["cost"] == pytest.approx(8485.59, abs=0.01) == sum(plan["cost_breakdown"].values())
    assert (len(plan["times"]), plan["step_minutes"], plan["violations"]) == (24, 60, [])
    assert len((tmp_path / "plan.csv").read_text().splitlines()) == 25
    assert "8,485.59" in ems("plan", *files).stdout


@pytest.mark.parametrize(
    ("option", "named"),
    [(("--solver", "dp"), "ramp limit of dg1"), (("--solver", "x"), "milp"), (("--gap", "nan"), "--gap")],
)
def test_the_command_refuses_with_the_reason(option, named):
    done = ems("plan", example_path("market-4"), example_path("market-4", "day.csv"), *option)
    assert done.returncode == 2
    assert named in done.stderr


def test_examples_are_copied_out_and_never_overwrite_a_change(tmp_path):
    assert ems("examples", "market-4", cwd=tmp_path).returncode == 0
    site = tmp_path / "market-4" / "site.yaml"
    assert load_site(site).id == "market-4"
    site.write_text("mine")
    assert ems("examples", "market-4", cwd=tmp_path).returncode == 2
    assert site.read_text() == "mine"


@pytest.mark.parametrize(
    ("start", "low", "high"),
    [("2020-05-04", 30.677, 30.679), pytest.param("2020-11-23", 943.24, 943.33, marks=pytest.mark.slow)],
)
def test_a_week_at_rye(data_dir, start, low, high):
    site = load_site(data_dir / "rye" / "site.yaml")
    series = load_series(site, [data_dir / "rye" / "rye_generation_and_load.csv"], start=start, hours=168).series
    assert low <= plan_site(site, series).cost <= high
