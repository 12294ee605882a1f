"""What `ems study compare` runs and shows, against arithmetic done by hand."""

import os
import time
from functools import partial

import pytest
from pytest import approx

from app.formats.csv_out import series_csv
from app.model.errors import InputError
from app.model.site import Site
from sim.commands import rivals
from sim.commands.comparison import CompareOptions, run_comparison
from sim.commands.side_by_side import side_by_side
from tests.sim.bench import battery, generator
from tests.sim.runs import columns, scenario_of

RELEASED = {"split-horizon", "day-ahead", "load-following", "cycle-charging", "perfect-foresight"}
SMALL = battery(capacity_kwh=20, initial_soc=0)


def compared(folder, values, stored_value=None, **parts):
    """Four hours, with a forecast that is right."""
    site = Site(id="site", loads=[{"id": "town"}], control={"step_minutes": 60}, **parts)
    (path := folder / "actual.csv").write_text(series_csv(columns(site, 4, values, "2026-03-31T20:00"), site.zone))
    shares = []
    options = CompareOptions(forecast=path, stored_value_per_kwh=stored_value)
    study = run_comparison(site, path, options, shares.append, workers=1)
    assert shares == sorted(shares) and shares[-1] == 1 and set(study["runs"]) >= RELEASED
    return study


def shown(study):
    return [row[0] for row in study["table"]["rows"]]


def of_runs(study, key):
    return {name: run[key] for name, run in study["runs"].items()}


def test_shares_of_the_saving_on_a_grid_by_hand(tmp_path, monkeypatch):
    ran, run_live = [], rivals.run_live
    monkeypatch.setattr(rivals, "run_live", lambda site, *rest: ran.append(site) or run_live(site, *rest))
    values = {"town.demand_kw": 10, "sun.available_kw": [15, 0, 0, 0], "grid.import_price": [0.1, 0.1, 0.5, 0.5]}
    parts = {"batteries": [SMALL], "renewables": [{"id": "sun", "rated_kw": 20}], "grid": {"max_export_kw": 0}}
    study = compared(tmp_path, values | {"battery.available": 1}, 0, tags={"SOC": "battery.soc"}, **parts)
    costs, shares = of_runs(study, "corrected_cost"), of_runs(study, "share_of_saving")
    # With no battery, 10 kWh at 0.1 and 20 at 0.5. The rule saves 5 kWh of sun, and foresight buys only at 0.1.
    names = ("no-storage", "self-consumption", "load-following", "cycle-charging", "perfect-foresight")
    assert [costs[name] for name in names] == approx([11, 10.5, 10.5, 10.5, 2.5])
    assert [shares[name] for name in names] == approx([0, 0.5 / 8.5, 0.5 / 8.5, 0.5 / 8.5, 1])
    assert shown(study) == ["split-horizon", "day-ahead", "self-consumption", "no-storage", "perfect-foresight"]
    assert study["charts"][0]["traces"][0]["x"] == shown(study)
    assert [row[-1] for row in study["table"]["rows"]] == approx([100 * shares[name] for name in shown(study)])
    assert study["summary"][-1]["value"] == approx(100 * shares[study["summary"][0]["value"]])
    assert study["runs"]["self-consumption"]["strategy"] == "self-consumption"
    assert [site.control.strategy for site in ran] == ["split-horizon", "day-ahead", "load-following", "split-horizon"]


def test_a_demand_charge_brings_peak_shaving_and_no_saving_brings_no_shares(tmp_path):
    grid = {"import_price": 0.1, "demand_charge": {"price_per_kw": 5}}
    study = compared(tmp_path, {"town.demand_kw": 10}, batteries=[SMALL], grid=grid)
    assert shown(study)[2:4] == ["self-consumption", "peak-shaving"]
    assert study["runs"]["no-storage"]["cost"] == approx(4 + 50)
    assert set(of_runs(study, "share_of_saving").values()) == {None}


def test_a_site_with_no_battery_has_no_run_without_one(tmp_path):
    study = compared(tmp_path, {"town.demand_kw": 10}, grid={"import_price": 0.1, "export_price": 0})
    assert set(study["runs"]) == RELEASED and "cycle-charging" not in shown(study)
    assert set(of_runs(study, "share_of_saving").values()) == {None} and study["warnings"] == []


@pytest.mark.parametrize(
    ("generators", "why"),
    [
        ([], "nothing else can form its grid"),
        ([generator("a", 12, cost_per_kwh=0.3)], "it would lose 8.0 kWh"),
        ([generator("a", 30, min_kw=15, cost_per_kwh=0.3, must_run=True)], "it would make 15.0 kWh"),
    ],
)
def test_an_island_that_needs_its_battery_says_so_and_has_no_shares(tmp_path, generators, why):
    study = compared(tmp_path, {"town.demand_kw": [10, 10, 20, 10]}, generators=generators, batteries=[battery()])
    assert f"cannot run without its storage: {why}" in study["warnings"][-1]
    assert set(of_runs(study, "share_of_saving").values()) == {None}
    assert "no-storage" not in study["charts"][0]["traces"][0]["x"]


def test_taking_the_batteries_out_leaves_the_rest_of_a_tag_and_the_network():
    site = Site(
        id="wired",
        generators=[generator("a", 50, bus="one")],
        batteries=[battery(bus="two")],
        loads=[{"id": "town", "bus": "one"}],
        network={"base_kv": 0.4, "lines": [{"from": "one", "to": "two", "r_ohm": 0.1}]},
        tags={"OK": ["a.available", "battery.available"], "SOC": "battery.soc"},
    )
    day = columns(site, 2, {"town.demand_kw": 10, "battery.available": 1})
    bare, scenario = rivals.without_storage(site, scenario_of(site, day, day))
    assert Site(**bare.document()).document()["tags"] == {"OK": ["a.available"]}
    assert bare.network == site.network and not bare.batteries
    assert not any("battery.available" in each for each in (scenario.conditions, *scenario.known_ahead))


@pytest.mark.parametrize(("connected", "same"), [(1, "load-following"), ([1, 0], "cycle-charging")])
def test_cycle_charging_has_a_run_of_its_own_only_where_the_grid_is_lost(connected, same):
    site = Site(id="s", batteries=[battery()], loads=[{"id": "town"}], grid={"import_price": 0.1})
    day = columns(site, 2, {"town.demand_kw": 10, "grid.connected": connected})
    assert rivals.runs_as("cycle-charging", site, scenario_of(site, day, None)) == same


def halfway(seconds, progress):
    progress(0.5)
    time.sleep(seconds)
    return seconds


def refusing(_progress):
    raise InputError.at("series", f"refused in {os.getpid()}")


@pytest.mark.slow
def test_runs_in_processes_report_as_they_go_and_come_back_in_order():
    shares = []
    assert list(side_by_side([partial(halfway, 2), partial(halfway, 0)], 2, shares.append)) == [2, 0]
    assert 0.75 in shares


@pytest.mark.slow
def test_a_run_that_fails_ends_the_others():
    began = time.monotonic()
    with pytest.raises(InputError, match="series: refused in") as refused:
        list(side_by_side([partial(halfway, 100), refusing], 2))
    assert time.monotonic() - began < 60 and not str(refused.value).endswith(f" {os.getpid()}")
