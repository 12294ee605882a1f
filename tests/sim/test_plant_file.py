"""A plant that differs from its site file, or takes fewer orders than it is sent."""

import numpy as np
import pytest
from pytest import approx

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.errors import InputError
from app.model.site import Site
from sim.commands.in_process import InProcessController
from sim.plant.client import SiteClient
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile, load_plant_file
from tests.sim.bench import Bench, battery, generator, imbalance_kw, line, scripted
from tests.sim.runs import columns, flag_down, fresh, scenario_of

SOLAR = {"id": "solar", "kind": "solar", "rated_kw": 100}
TIED = {"grid": {"import_price": 0.3}, "generators": [generator("a", 100)], "batteries": [battery()]}
STOPPED = {"grid": {}, "generators": [{"id": "a", "min_kw": 20, "max_kw": 100}]}
SUNNY = {"town.demand_kw": [20] * 3, "solar.available_kw": 100}
SECOND_STEP = {"from_hours": 5 / 60, "until_hours": 10 / 60}
WIRED = {"base_kv": 0.4, "lines": [{"from": "1", "to": "2", "r_ohm": 0.02, "x_ohm": 0.02}]}


def faulty(parts, setpoints, actual, steps=None, sample_seconds=None, **fault):
    return scripted(parts, setpoints, actual, steps, {"faults": [fault]}, sample_seconds)


def test_the_plant_and_its_accounts_go_by_the_true_fields():
    assets = {"battery": {"capacity_kwh": 50, "charge_efficiency": 0.8}, "a": {"max_kw": 60, "cost_per_kwh": 1}}
    assets |= {"grid": {"import_price": 0.5}}
    log, _ = scripted(TIED, line("a", 100) | line("battery", -60), 120, 1, {"assets": assets})
    assert log.totals()["final_soc"] == approx({"battery": 0.5 + 0.8 * 5 / 50})
    assert log.totals()["cost_breakdown"] == approx({"running": 5, "import": 5})


@pytest.mark.parametrize(
    ("asset", "told_kw", "expected"),
    [
        ("a", 90, [90, 50, 90]),
        ("battery", 60, [60, 30, 60]),
        ("battery", -60, [-60, -30, -60]),
        ("solar", 0, [100, 50, 100]),
    ],
)
def test_a_derating_holds_for_its_hours_and_is_not_reported(asset, told_kw, expected):
    parts = TIED | {"renewables": [SOLAR]}
    log, script = faulty(parts, line(asset, told_kw), SUNNY, asset=asset, kind="derated", share=0.5, **SECOND_STEP)
    assert log.series[f"{asset}.kw"] == approx(expected)
    assert script.points() == scripted(parts, {}, SUNNY)[1].points()
    assert set(script.sent("solar.available_kw").values()) == {100}


@pytest.mark.parametrize(
    ("asset", "kw", "held_kw"),
    [("a", 70, 70), ("a", None, 30), ("a", 0, 0), ("battery", -9, -9), ("battery", None, 30)],
)
@pytest.mark.parametrize("reports", [True, False])
def test_a_unit_in_manual_holds_its_power(asset, kw, held_kw, reports):
    orders = [line(asset, 30) | {"a.running": 1}, line(asset, 40) | {"a.running": int(kw == 0)}]
    orders += [line(asset, 50) | {"a.running": 1}]
    log, script = faulty(TIED, orders, 100, 3, asset=asset, kind="manual", kw=kw, reports=reports, **SECOND_STEP)
    assert log.series[f"{asset}.kw"] == approx([30, held_kw, 50])
    assert log.series["a.running"][1] == (asset == "a" and kw != 0)
    assert script.sent(f"{asset}.remote") == ({0: 1, 300: 0, 600: 1} if reports else {})


def test_a_unit_in_manual_leaves_the_droop_to_the_others():
    parts = {"generators": [generator("a", 100), generator("b", 100)]}
    log, _ = faulty(parts, line("a", 50) | line("b", 50), [100, 120], asset="a", kind="manual", kw=30)
    assert log.series["b.kw"] == approx([70, 90]) and log.totals()["mean_reserve_kw"] == approx(20)


def test_a_grid_following_battery_in_manual_goes_on_charging_in_a_shortage():
    parts = {"generators": [generator("a", 100)], "batteries": [battery(grid_forming=False)]}
    log, _ = faulty(parts, line("a", 100), [90], asset="battery", kind="manual", kw=-40)
    assert [log.series["battery.kw"][0], log.series["town.shed_kw"][0]] == approx([-40, 30])


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_share_of_starts_fails(share):
    orders = [{"a.running": step % 2} for step in range(400)]
    log, _ = faulty(STOPPED, orders, 50, 400, asset="a", kind="fails-to-start", share=share)
    assert log.totals()["starts"] == approx(200 * (1 - share), abs=20 if 0 < share < 1 else 0)


def test_a_slow_unit_starts_late_and_ramps_from_sample_to_sample():
    slow = {"asset": "a", "kind": "slow", "start_minutes": 10, "ramp_kw_per_minute": 25}
    _, script = faulty(STOPPED, line("a", 90) | {"a.running": 1}, 100, 4, 60, **slow)
    assert list(script.sent("a.kw").values()) == approx([0] * 10 + [25, 50, 75, 90, 90])
    log, _ = faulty(TIED, line("battery", -50), 100, 3, asset="battery", kind="slow", ramp_kw_per_minute=4)
    assert log.series["battery.kw"] == approx([-20, -40, -50])


def test_an_inverters_limiter_acts_before_a_battery_droops_and_one_may_ignore_its_limit():
    parts = {"grid": {"max_export_kw": 0}, "batteries": [battery()], "renewables": [SOLAR]}
    orders = [line("battery", kw) for kw in (0, -30, 0)]
    limited = faulty(parts, orders, SUNNY, asset="solar", kind="export-limiter", kw=0, until_hours=1 / 6)[0].series
    assert limited["solar.kw"] == approx([20, 50, 80]) and limited["battery.kw"] == approx([0, -30, -60])
    parts = {"grid": {}, "renewables": [SOLAR]}
    log, _ = faulty(parts, {"solar.limit_kw": 10}, SUNNY, asset="solar", kind="ignores-limit", **SECOND_STEP)
    assert log.series["solar.kw"] == approx([10, 100, 10])


@pytest.mark.parametrize("network", [None, WIRED])
def test_frequency_sags_only_while_an_island_is_short_and_only_with_a_plant_file(network):
    parts = {"generators": [generator("a", 100, bus="1")], "loads": [{"id": "town", "bus": "2"}], "network": network}
    orders = [line("a", 100), line("a", 100) | {"town.limit_kw": 90}]
    assert scripted(parts, orders, 150, 2, {})[0].series["site.frequency_hz"] == approx([49, 50.01], abs=0.002)
    for truth in (None, {"sagging_frequency": False}):
        assert scripted(parts, orders, 150, 2, truth)[0].series["site.frequency_hz"][0] == approx(50, abs=0.002)


@pytest.mark.parametrize(("soc", "told_kw", "kw"), [(0.05, 60, 10), (0.2, 60, 30), (0.5, 60, 50), (0.9, -60, -30)])
def test_a_batterys_power_fades_with_its_charge(soc, told_kw, kw):
    rows = [{"soc": 0.3, "max_discharge_kw": 50}, {"soc": 0.1, "max_discharge_kw": 10}]
    rows += [{"soc": 0.8, "max_charge_kw": 60}, {"soc": 1, "max_charge_kw": 0}]
    bench = Bench(grid={}, batteries=[battery(initial_soc=soc, limits_by_soc=rows)])
    assert bench.step(line("battery", told_kw), 100)["battery.kw"] == approx(kw)


def test_a_unit_that_accepts_only_power_keeps_its_filed_gain():
    bench = Bench(generators=[generator("a", 100, accepts="power", droop={"hz_per_kw": 0.003}), generator("b", 100)])
    result = bench.step(line("a", 30) | line("b", 30), 100)
    assert [result["a.kw"], result["b.kw"]] == approx([40, 60])


@pytest.mark.parametrize("network", [None, WIRED])
@pytest.mark.parametrize(
    ("load_kw", "expected"), [(160, [50, 100, 10]), (85, [30, 45, 10]), (330, [100, 200, 30]), (45, [30, 20, -5])]
)
def test_start_stop_generators_share_an_island_by_rating_until_their_limits(load_kw, expected, network):
    fields = {"accepts": "start-stop", "bus": "1"}
    generators = [generator("a", 100, min_kw=30, **fields), generator("b", 200, min_kw=20, **fields)]
    loads = [{"id": "town", "bus": "1"}]
    bench = Bench(generators=generators, batteries=[battery(bus="1")], loads=loads, network=network)
    result = bench.step(line("a", 99) | line("b", 21, 0.1) | line("battery", 10), load_kw)
    assert [result["a.kw"], result["b.kw"], result["battery.kw"]] == approx(expected, abs=0.01)
    assert result["site.frequency_hz"] == approx(50 - 0.001 * (expected[2] - 10))


def test_a_start_stop_generator_takes_the_losses_too_and_runs_flat_out_on_a_grid():
    unit, loads = generator("a", 200, accepts="start-stop", bus="1"), [{"id": "town", "bus": "2"}]
    bench = Bench(generators=[unit], batteries=[battery(bus="1")], loads=loads, network=WIRED)
    result = bench.step(line("battery", 10), 150)
    assert result["site.loss_kw"] > 2 and result["battery.kw"] == approx(10, abs=0.01)
    assert Bench(generators=[unit], grid={}).step(line("a", 5), 50)["grid.kw"] == -150


@pytest.mark.parametrize(
    ("point", "told", "asset", "filed_kw", "expected"),
    [
        ("a.max_kw", line("a", 90), "a", 100, [90, 40, 90]),
        ("battery.max_charge_kw", line("battery", -50), "battery", 60, [-50, -40, -50]),
        ("battery.max_discharge_kw", line("battery", 50), "battery", 60, [50, 40, 50]),
        ("grid.max_import_kw", {}, "grid", 100, [50, 40, 50]),
        ("grid.max_export_kw", line("a", 100), "grid", 100, [-50, -40, -50]),
    ],
)
def test_limit_points_are_obeyed_and_reported_before_the_step(point, told, asset, filed_kw, expected):
    parts = TIED | {"grid": {"max_import_kw": 100, "max_export_kw": 100}}
    log, script = scripted(parts, told, {"town.demand_kw": 50, point: [np.nan, 40, np.nan]})
    assert log.series[f"{asset}.kw"] == approx(expected)
    assert script.sent(point) == {0: filed_kw, 300: 40, 600: filed_kw}


def test_remote_at_0_keeps_a_unit_as_it_was():
    orders = [line("a", 30), line("a", 0) | {"a.running": 0}]
    log, script = scripted(TIED, orders, {"town.demand_kw": 50, "a.remote": [1, 0, 0, np.nan]})
    assert log.series["a.kw"] == approx([30, 30, 30, 0]) and list(script.sent("a.remote").values()) == [1, 0, 0, 1]


def hybrid(soc=0.5, **more):
    """Solar, a battery and a pump behind one 5 kW converter."""
    converter = {"id": "inverter", "ac_bus": "ac", "dc_bus": "dc", "rated_kva": 5, "efficiency": 0.96}
    return {
        "network": {"base_kv": 0.4, "buses": [{"id": "dc", "dc": True}], "converters": [converter]},
        "renewables": [{"id": "solar", "rated_kw": 20, "bus": "dc", "curtailable": False}],
        "batteries": [battery(bus="dc", max_charge_kw=8, max_discharge_kw=5, initial_soc=soc)],
        "loads": [{"id": "town", "bus": "ac"}, {"id": "pump", "bus": "dc"}],
        **(more or {"grid": {"bus": "ac"}}),
    }


@pytest.mark.parametrize(
    ("told_kw", "sun_kw", "pump_kw", "expected"),
    [
        (5, 8, 0, [5, 0, 5 / 0.96, 0]),
        (5, 2, 0, [5, 5 / 0.96 - 2, 2, 0]),
        (-2, 12, 0, [5, -2, 2 + 5 / 0.96, 0]),
        (-8, 1, 0, [-5, -5.8, 1, 0]),
        (-8, 0, 12, [-5, 5, 0, 9.8]),
        (1, 2, 0, [2.88, 1, 2, 0]),
    ],
)
def test_what_stands_behind_a_converter_gives_way_to_its_rating(told_kw, sun_kw, pump_kw, expected):
    actual = {"town.demand_kw": 10, "solar.available_kw": sun_kw, "pump.demand_kw": pump_kw}
    result = Bench(**hybrid()).step(line("battery", told_kw), actual)
    assert [result[f"{name}.kw"] for name in ("inverter", "battery", "solar", "pump")] == approx(expected, abs=1e-4)
    assert result["grid.kw"] == approx(10 - expected[0], abs=1e-3)


def test_no_orders_overload_a_converter_on_a_grid_or_in_an_island():
    random = np.random.default_rng(0)
    for case in range(60):
        diesel = {"generators": [generator("a", 12, bus="ac")]}
        more = [{}, diesel, diesel | {"grid": {"bus": "ac", "max_import_kw": 2, "max_export_kw": 2}}][case % 3]
        bench = Bench(**hybrid(random.choice([0, 0.5, 1]), **more))
        actual = dict(zip(("town.demand_kw", "solar.available_kw"), random.uniform(1, 20, 2), strict=True))
        actual["pump.demand_kw"] = random.choice([0, 14]) * random.random()
        result = bench.step(line("battery", random.uniform(-8, 5), 0.01) | line("a", 6, 0.01), actual)
        assert abs(result["inverter.kw"]) < 5.001 and imbalance_kw(bench.site, result) == approx(0, abs=0.01), case
        assert result["site.frequency_hz"] > 0 and result["site.surplus_kw"] < actual["solar.available_kw"] + 1e-6


def test_a_converter_holds_its_rating_on_stored_set_points_and_after_they_run_out():
    actual = {"town.demand_kw": 13, "pump.demand_kw": 0, "solar.available_kw": 8, "site.link_up": flag_down(6, 1, 6)}
    log, _ = scripted(hybrid(), line("battery", 5), actual, sample_seconds=100)
    assert log.totals()["offline_steps"] == 5
    assert log.series["inverter.kw"] == approx(5, abs=1e-4) and log.series["site.max_loading"] == approx(1, abs=1e-4)


def test_the_result_lists_the_same_alarms_over_http_and_in_process(http):
    site = fresh(Site(id="s", generators=[generator("a", 100), generator("b", 100)], loads=[{"id": "town"}]))
    forecast = columns(site, 5, {"town.demand_kw": 50})
    scenario = scenario_of(site, forecast.with_values({"a.available": flag_down(5, 1, 3)}), forecast)
    truth = PlantFile(meters=[{"points": "*.kw", "noise_share": 0.01}])
    served, direct = (
        simulate(site, scenario, client, truth=truth, sample_seconds=60).document()
        for client in (SiteClient(http, site), InProcessController(site))
    )
    assert (served["alarms"], served["series"]) == (direct["alarms"], direct["series"])
    times = [(alarm["opened"][11:19], alarm["cleared"][11:19]) for alarm in served["alarms"] if alarm["subject"] == "a"]
    assert times == [("00:05:01", "00:15:00")]


def test_a_row_that_has_no_effect_is_pointed_out():
    truth = {"only_flows": True, "meters": [{"points": "town.demand_kw", "frozen": True}]}
    truth["faults"] = [{"asset": "a", "kind": "manual", "from_hours": 5}]
    warnings = scripted(TIED, {}, 50, 2, truth)[0].warnings
    assert [warning.split()[3] for warning in warnings] == ["meters[0]", "faults[0]"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("assets:\n  batery: {capacity_kwh: 1}", r"line 3, assets.batery: .*the nearest is 'battery'"),
        ("assets:\n  mt1:\n    max_kww: 1", r"line 4, assets.mt1.max_kww: unknown field.*max_kw"),
        ("assets:\n  mt2: {max_kw: 100}", r"line 3, assets.mt2.min_kw: 600 is above max_kw \(100\)"),
        ("assets:\n  mt2: {id: mt3}", r"assets.mt2.id: .*cannot differ"),
        ("faults:\n- {asset: DISEL, kind: manual}", r"line 3, faults\[0\].asset: .*the nearest is 'diesel'"),
        ("faults:\n- {asset: town, kind: derated, share: 0.5}", r"kind: derated is a fault of a generator, a"),
        ("faults:\n- {asset: mt1, kind: derated, share: 80}", r"share: must be less than or equal to 1"),
        ("faults:\n- {asset: mt1, kind: derated, kw: 80}", r"kw: is no field of derated, which takes share"),
        ("faults:\n- {asset: mt1, kind: manual, kw: 80}", r"kw: 80 is outside the range of mt1, 1200 to 2600"),
        ("faults:\n- {asset: solar, kind: export-limiter}", r"the site has no grid"),
        ("faults:\n- {asset: mt1, kind: manual, from_hours: 3, until_hours: 2}", r"must be after from_hours \(3\)"),
        ("meters:\n- {points: batery.soc, frozen: true}", r"line 3, meters\[0\].points: .*nearest is 'battery.soc'"),
        ("meters:\n- {points: mt1.running, noise: 1}", r"noise: cannot apply to mt1.running"),
        ("meters:\n- {points: wind.limit_kw, noise: 1}", r"wind.limit_kw is not measured"),
        ("meters:\n- {points: mt1.kw}", r"says nothing of what is wrong"),
        ("meters:\n- {points: mt1.kw, spike: {every_hours: 1}}", r"give either value or factor"),
        ("running_totals: [twon]", r"line 2, running_totals\[0\]: .*the nearest is 'town'"),
        ("only_flow: true", r"line 2, only_flow: unknown field.*only_flows"),
    ],
)
def test_a_bad_plant_file_is_refused_with_its_line_and_cause(tmp_path, text, message, island):
    (path := tmp_path / "plant.yaml").write_text(f"seed: 1\n{text}\n")
    with pytest.raises(InputError, match=message):
        load_plant_file(path, island)


def test_an_empty_plant_file_is_not_taken_for_a_sound_plant(tmp_path, island):
    (path := tmp_path / "plant.yaml").touch()
    with pytest.raises(InputError, match="is empty"):
        load_plant_file(path, island)


@pytest.fixture(scope="module")
def island():
    return load_site(example_path("island-34"))


def test_the_examples_plant_file_fits_its_site(island):
    truth = load_plant_file(example_path("island-34", "plant.yaml"), island)
    assert truth.true_site(island).batteries[0].capacity_kwh < island.batteries[0].capacity_kwh
