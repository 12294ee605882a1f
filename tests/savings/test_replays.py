"""The replays, beside live runs and the simulated plant's own books."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

from app.examples import example_path
from app.formats.csv_out import series_csv
from app.formats.documents.sites import dump_site, load_site
from app.model.parsing import parse_site
from app.model.series import Series
from app.studies.history import ForecastIssue, PlantHistory
from app.studies.run import prepare_study
from sim.commands import rivals
from sim.commands.in_process import InProcessController
from sim.plant.conditions import load_scenario
from sim.plant.simulation import simulate
from tests.estimation.plants import site_of
from tests.savings.island import island, run_under, weather, with_hole
from tests.support import ems

pytestmark = pytest.mark.slow

SITE = island()
WEATHER = weather(SITE, 3)


@pytest.fixture(scope="module")
def own_run():
    return run_under(SITE, WEATHER, "load-following")


@pytest.fixture(scope="module")
def blind(own_run):
    return savings(own_run.series, issues=())


def savings(series, site=SITE, **history):
    return prepare_study("savings", site, PlantHistory(series.edges_s, series.values, **history)).run()


def by_day(report, run):
    return [day[run]["cost"] for day in report["days"]]


def corrected(site, log, report):
    return rivals.corrected_cost(site, log.totals(), report["stored_value_per_kwh"])


def test_the_command_agrees_with_the_plants_books_and_with_live_runs(own_run, tmp_path):
    site, export, page, table = (tmp_path / name for name in ("site.yaml", "export.csv", "page.html", "days.csv"))
    site.write_text(dump_site(SITE))
    export.write_text(series_csv(own_run.series, SITE.zone))
    done = ems("study", "savings", site, export, "--json", "--report", page, "--csv", table)
    assert done.returncode == 0, done.stderr
    report, books = json.loads(done.stdout), own_run.totals()
    actual = report["totals"]["actual"]
    assert report["actual_cost"] == approx(corrected(SITE, own_run, report))
    assert (actual["cash_cost"], actual["co2_kg"]) == approx((books["cost"], books["emissions_kg"]["co2"]))
    assert actual["fuel_litres"] == approx(books["figures"]["big.fuel_litres"])
    assert (actual["starts"], actual["run_hours"]) == approx((books["starts"], sum(books["run_hours"].values())))
    assert report["ems_cost"] == approx(corrected(SITE, run_under(SITE, WEATHER, "split-horizon"), report))
    cycling = corrected(SITE, run_under(SITE, WEATHER, "cycle-charging"), report)
    assert report["foresight_cost"] < report["rules_cost"] <= min(cycling, report["actual_cost"]) + 1e-6
    assert report["foresight_cost"] < report["ems_cost"]
    for run in report["totals"]:
        assert sum(by_day(report, run)) == approx(report[f"{run}_cost"])
    assert report["verdict"] in page.read_text(encoding="utf-8")
    assert len(list(csv.DictReader(table.read_text().splitlines()))) == 4 * (1 + 3)


@pytest.mark.parametrize("capacity_share", [1, 2])
def test_the_command_tells_once_how_well_the_charge_fits(own_run, tmp_path, capacity_share):
    site, export = tmp_path / "site.yaml", tmp_path / "export.csv"
    (battery,) = SITE.batteries
    stated = battery.model_copy(update={"capacity_kwh": capacity_share * battery.capacity_kwh})
    site.write_text(dump_site(SITE.model_copy(update={"batteries": (stated,)})))
    export.write_text(series_csv(own_run.series, SITE.zone))
    done = ems("study", "savings", site, export, "--hours", 24)
    assert done.returncode == 0, done.stderr
    told = [text.count("Counted from its power") for text in (done.stdout, done.stderr)]
    assert told == ([1, 0] if capacity_share == 1 else [0, 1])


def test_the_controller_knows_nothing_of_later_days_nor_of_a_forecast_before_its_issue(own_run, blind):
    series, noon_s = own_run.series, int(WEATHER.edges_s[36])
    darker = series.with_values(
        {"pv.available_kw": np.where(np.arange(72) < 48, series["pv.available_kw"], series["pv.kw"])}
    )
    false = WEATHER.with_values({"town.demand_kw": WEATHER["town.demand_kw"] + 90})
    late = savings(darker, issues=(ForecastIssue(noon_s, false),))
    assert by_day(late, "ems")[0] == by_day(blind, "ems")[0] and by_day(late, "ems")[1] != by_day(blind, "ems")[1]
    told = savings(series, issues=(ForecastIssue(0, WEATHER),))
    assert told["ems_cost"] == approx(corrected(SITE, run_under(SITE, WEATHER, "split-horizon", WEATHER), told))
    assert told["ems_cost"] < blind["ems_cost"]


def test_a_day_with_a_hole_is_listed_and_costs_no_run_anything(own_run, blind):
    holed = with_hole(own_run.series, "battery.soc", 30, 34)
    report, whole = savings(holed), blind
    assert [day["date"] for day in report["left_out"]] == ["2026-03-03"]
    assert [day["date"] for day in report["days"]] == ["2026-03-02", "2026-03-04"]
    assert by_day(report, "actual") == approx(by_day(whole, "actual")[::2])
    assert by_day(report, "ems")[0] == by_day(whole, "ems")[0] and "1 of 3 days is left out." in report["warnings"]
    assert not [warning for warning in report["warnings"] if "failed" in warning]
    assert report["totals"]["ems"]["unserved_kwh"] == 0 and report["foresight_cost"] < report["ems_cost"]


def test_a_site_with_nothing_to_control_saves_nothing_whatever_its_meters_miss():
    site = site_of(grid={"import_price": 0.2, "demand_charge": {"price_per_kw": 10}}, control={"step_minutes": 60})
    kw = WEATHER["town.demand_kw"]
    report = savings(Series(WEATHER.edges_s, {"town.kw": kw, "grid.kw": kw + 80 * (np.arange(72) % 24 == 19)}), site)
    assert (report["outcome"], report["saving"]) == ("same", approx(0, abs=1e-3))
    assert any("out of balance by 5%" in warning for warning in report["warnings"])


def test_a_loss_is_called_a_loss():
    """The plant is run by a controller that is told the weather, and the replay is not."""
    report = savings(run_under(SITE, WEATHER, "split-horizon", WEATHER).series)
    loss = report["ems_cost"] - report["actual_cost"]
    assert loss > 1 and (report["outcome"], report["saving"]) == ("loss", approx(-loss))
    assert f"would have cost {loss:.2f} USD" in report["verdict"] and "more than the plant did" in report["verdict"]
    assert (report["summary"][0]["label"], report["summary"][0]["value"]) == ("Loss", approx(loss))


@pytest.mark.parametrize(
    ("name", "actual", "hours"),
    [("commercial", "actual.csv", 24), ("island-34", "actual.csv", 3), ("low-voltage", "day.csv", 24)],
)
def test_a_plant_under_this_controller_would_have_saved_nothing(name, actual, hours):
    """With a tariff, deferrable loads and an inverter; on a network, from its weather; and with wear and prices."""
    document = load_site(example_path(name)).document()
    site = parse_site(document | {"control": document.get("control", {}) | {"step_minutes": 30}})
    scenario = load_scenario(site, *[example_path(name, actual)] * 2, hours=hours)
    log = simulate(site, scenario, InProcessController(site))
    report = savings(
        log.series, site, issues=tuple(ForecastIssue(0, Series(s.edges_s, s.values)) for s in scenario.known_ahead)
    )
    assert report["actual_cost"] == approx(corrected(site, log, report), rel=1e-6)
    assert report["ems_cost"] == approx(report["actual_cost"], rel=1e-3)
