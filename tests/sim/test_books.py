"""The plant's accounts, and what it keeps from the service."""

import numpy as np
import pytest
from pytest import approx

from app.model.errors import InputError
from app.model.series import Series
from app.model.site import Site
from app.planning.solve import solve
from sim.plant.accounts import account
from sim.plant.conditions import conditions_of, known_ahead, load_scenario
from tests.planning.random_sites import random_problem
from tests.sim.bench import scripted

WEAR = {"cycle_life": [{"depth": 1, "cycles": 1000}], "replacement_cost": 20_000}
SITE = Site(
    id="books",
    generators=[
        {
            "id": "diesel",
            "max_kw": 100,
            "cost_per_hour": 5,
            "cost_per_kwh": 0.2,
            "cost_per_kw2h": 0.001,
            "start_cost": 3,
            "cold_start_cost": 7,
            "cold_after_minutes": 90,
            "stop_cost": 1,
            "emissions_kg_per_kwh": {"co2": 0.7},
        }
    ],
    batteries=[
        {
            "id": "battery",
            "capacity_kwh": 100,
            "max_charge_kw": 50,
            "max_discharge_kw": 50,
            "initial_soc": 0.5,
            "wear": WEAR,
        }
    ],
    loads=[{"id": "town", "shed_cost_per_kwh": 4}],
    grid={"demand_charge": {"price_per_kw": 2, "period": "day", "peak_so_far_kw": 30}, "export_price": 0.05},
)


def test_three_hours_over_midnight_are_counted_as_by_hand():
    did = {
        "diesel.running": [1, 0, 1],
        "diesel.kw": [100, 0, 50],
        "battery.kw": [-20, 20, 0],
        "battery.soc": [0.7, 0.5, 0.5],
        "town.kw": [70, 60, 60],
        "town.shed_kw": [0, 5, 0],
        "grid.kw": [-10, 40, 10],
        "grid.connected": [1, 1, 1],
        "grid.import_price": [0.1, 0.2, 0.3],
        "grid.export_price": [0.05] * 3,
        "site.surplus_kw": [0] * 3,
    }
    books = account(SITE, Series.regular(22 * 3600, 60, did))
    manual_setpoints = [35 + 17.5, 7 + 3, 1, 20_000 / 1000 * 0.2, 20, 8 + 3, -0.5, 2 * (10 + 10)]
    assert list(books["cost_breakdown"].values()) == approx(manual_setpoints)
    assert (books["starts"], books["unserved_kwh"], books["emissions_kg"]["co2"]) == approx((2, 5, 105))
    assert books["figures"] == {"battery.life_used": approx(0.2 / 1000)}
    assert books["mean_reserve_kw"] == approx((70 + 30 + 100) / 3)


def test_only_prices_are_known_ahead_and_history_ends_at_the_start(tmp_path):
    rows = [f"2026-03-{1 + hour // 24:02}T{hour % 24:02}:00,{hour},0.2,1,1" for hour in range(20 * 24)]
    header = "time,town.demand_kw,grid.import_price,diesel.available,grid.connected"
    (path := tmp_path / "actual.csv").write_text("\n".join([header, *rows]))
    scenario = load_scenario(SITE, path, start="2026-03-18T00:00", hours=2)
    assert [list(series.values) for series in scenario.known_ahead] == [["grid.import_price"]]
    assert list(scenario.history.values) == ["town.demand_kw"]
    assert (len(scenario.history), scenario.history.end_s) == (17 * 288, scenario.conditions.start_s)
    assert scenario.history["town.demand_kw"].max() == 17 * 24 - 1
    assert scenario.conditions["town.demand_kw"] == approx(np.repeat([17 * 24, 17 * 24 + 1], 12))


def test_a_run_may_start_and_end_inside_a_row(tmp_path):
    rows = [f"2026-03-01T0{hour}:00,{10 * hour}" for hour in range(4)]
    (path := tmp_path / "actual.csv").write_text("\n".join(["time,town.demand_kw", *rows]))
    scenario = load_scenario(SITE, path, start="2026-03-01T01:50", hours=0.25)
    assert scenario.conditions["town.demand_kw"].tolist() == [10, 10, 20]
    with pytest.raises(InputError, match="no whole control step"):
        load_scenario(SITE, path, hours=0.01)


def test_a_missing_demand_is_refused_and_not_invented():
    with pytest.raises(InputError, match=r"actual\.csv: has no column for town\.demand_kw"):
        conditions_of(SITE, Series.regular(0, 60, {"grid.import_price": [0.1]}), "actual.csv")


@pytest.mark.parametrize("seed", range(12))
def test_the_books_price_a_plan_as_the_referee_does(seed):
    problem = random_problem(seed)
    plan = solve(problem, "rules")
    books = account(problem.site, plan.series)
    assert books["cost_breakdown"] == approx({kind: cost for kind, cost in plan.cost_breakdown.items() if cost})


def test_a_tariff_is_billed_as_by_hand_and_the_service_gets_raw_prices():
    tariff = {
        "periods": [{"name": "peak", "from": "00:15", "to": "00:30", "import_price": 0.3}, {"import_price": 0.1}],
        "import_adder_per_kwh": 0.05,
        "fixed_per_day": 48,
        "demand_charges": [{"price_per_kw": 2, "peak_so_far_kw": 50}, {"price_per_kw": 3, "during": ["peak"]}],
    }
    actual = {"town.demand_kw": [30, 180, 30, 60, 60, 60], "grid.import_price": [1, *[np.nan] * 5]}
    log, _ = scripted({"grid": {"tariff": tariff}}, {}, actual)
    totals, energy = log.totals(), (30 * 1.05 + 210 * 0.15 + 180 * 0.35) / 12
    assert totals["cost_breakdown"] == approx({"import": energy, "demand_charge": 2 * 30 + 3 * 60, "fixed_charges": 1})
    assert [bill["total"] for bill in totals["bills"]] == approx([energy + 2 * 80 + 3 * 60 + 1])
    (told,) = known_ahead(log.site, Series.regular(0, 5, actual), None)
    assert told["grid.import_price"] == approx(actual["grid.import_price"], nan_ok=True)


@pytest.mark.parametrize(("minutes", "samples"), [(None, 5), (1, 1)])
def test_a_demand_charge_sees_samples_only_through_a_short_interval(minutes, samples):
    grid = {"demand_charge": {"price_per_kw": 1, "interval_minutes": minutes}}
    log, script = scripted({"grid": grid}, {}, [100, 50], sample_seconds=60)
    peak_kw = np.reshape(list(script.sent("grid.kw").values())[:5], (-1, samples)).mean(axis=1).max()
    assert log.totals()["cost"] == approx(peak_kw) and (peak_kw > 100.1) == (minutes == 1)


@pytest.mark.parametrize("balanced", [False, True])
def test_hour_meters_are_reported_only_where_run_hours_are_balanced(balanced):
    diesel = {"id": "diesel", "max_kw": 100, "initial": {"running": True, "run_hours": 7}}
    parts = {"generators": [diesel], "grid": {}, "control": {"balance_run_hours": balanced}}
    log, script = scripted(parts, [{"diesel.running": on} for on in (1, 0, 1)], [50] * 3)
    assert script.sent("diesel.run_hours") == approx({0: 7, 300: 7 + 1 / 12, 600: 7 + 1 / 12} if balanced else {})
    assert log.totals()["run_hours"] == approx({"diesel": 1 / 6})
