import numpy as np
import pytest
from pytest import approx

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.physics.flow.site_flow import SiteFlow
from sim.plant.setpoints import ReceivedSetpoints
from tests.sim.bench import Bench, battery, generator, imbalance_kw, line

WIND = {"id": "wind", "rated_kw": 300}
RANKED = [{"id": "clinic", "shed_cost_per_kwh": 50}, {"id": "pumps", "shed_cost_per_kwh": 5}]


def test_units_share_a_surprise_in_inverse_proportion_to_their_gains():
    bench = Bench(generators=[generator("a", 200), generator("b", 200)])
    result = bench.step(line("a", 100, 0.001) | line("b", 50, 0.003), 190)
    assert (result["a.kw"], result["b.kw"], result["site.frequency_hz"]) == approx((130, 60, 49.97))


def test_a_unit_at_its_limit_leaves_the_rest_to_the_others():
    bench = Bench(generators=[generator("a", 110), generator("b", 200)])
    result = bench.step(line("a", 100, 0.001) | line("b", 50, 0.003), 190)
    assert (result["a.kw"], result["b.kw"], result["site.frequency_hz"]) == approx((110, 80, 49.91))


def test_ramps_bind_the_droop_response_and_the_first_step():
    slow = {"id": "slow", "min_kw": 10, "max_kw": 200, "ramp_up_kw_per_minute": 6, "ramp_down_kw_per_minute": 4}
    bench = Bench(generators=[slow], batteries=[battery(capacity_kwh=1000)])
    outputs = [bench.step(line("slow", kw) | {"slow.running": 1}, kw)["slow.kw"] for kw in (80, 80, 5)]
    assert outputs == approx([30, 60, 40])


def test_a_battery_gives_only_what_it_holds_and_the_rest_is_lost():
    bench = Bench(batteries=[battery(initial_soc=0.12, min_soc=0.1, discharge_efficiency=0.9)])
    result = bench.step(line("battery", 50), 50)
    assert (result["battery.kw"], result["battery.soc"], result["town.shed_kw"]) == approx((21.6, 0.1, 28.4))


def test_a_surplus_fills_the_battery_then_the_dump_load_and_only_then_is_curtailed():
    parts = {"batteries": [battery()], "renewables": [WIND], "dump_loads": [{"id": "boiler", "max_kw": 40}]}
    result = [Bench(**parts).step({}, {"town.demand_kw": 100, "wind.available_kw": kw}) for kw in (150, 180, 300)]
    taken = [(step["battery.kw"], step["boiler.kw"], step["wind.kw"]) for step in result]
    assert taken == [approx((-50, 0, 150)), approx((-60, 20, 180)), approx((-60, 40, 200))]
    assert 50 < result[0]["site.frequency_hz"] < result[1]["site.frequency_hz"] < result[2]["site.frequency_hz"] < 50.2


def test_a_surplus_that_nothing_can_take_is_counted():
    result = Bench(generators=[generator("a", 200, min_kw=80)]).step(line("a", 80), 50)
    assert (result["a.kw"], result["site.surplus_kw"]) == approx((80, 30))


def test_dump_loads_and_charging_give_way_before_any_load():
    stores = [battery(grid_forming=False)]
    bench = Bench(generators=[generator("a", 100)], batteries=stores, dump_loads=[{"id": "boiler", "max_kw": 40}])
    result = bench.step(line("a", 100) | {"battery.kw": -30, "boiler.kw": 20}, 90)
    assert (result["town.shed_kw"], result["boiler.kw"], result["battery.kw"]) == approx((0, 0, -10))


@pytest.mark.parametrize(("first", "shed_kw"), [((), (10, 40)), (["clinic"], (50, 0))])
def test_only_as_much_as_is_needed_is_shed_by_rank_or_in_the_served_order(first, shed_kw):
    bench = Bench(generators=[generator("a", 100)], loads=RANKED)
    result = bench.step(line("a", 90), {"clinic.demand_kw": 110, "pumps.demand_kw": 40}, shed_first=first)
    assert (result["clinic.shed_kw"], result["pumps.shed_kw"]) == approx(shed_kw)


def test_relays_shed_on_under_frequency_although_a_unit_has_room():
    result = Bench(generators=[generator("a", 500)]).step(line("a", 100, hz_per_kw=0.02), 200)
    assert (result["site.frequency_hz"], result["town.shed_kw"]) == approx((49, 50))


@pytest.mark.parametrize(("demand_kw", "shed_kw"), [(100, 30), (80, 10), (60, 0)])
def test_a_loads_limit_sheds_less_when_demand_falls(demand_kw, shed_kw):
    result = Bench(grid={}).step({"town.limit_kw": 70, "town.shed_kw": 30}, demand_kw)
    assert result["town.shed_kw"] == approx(shed_kw)


def test_shifting_stays_within_its_share_of_the_true_demand():
    result = Bench(grid={}, loads=[{"id": "town", "shift_share": 0.1}]).step({"town.shifted_kw": 15}, 100)
    assert (result["town.shifted_kw"], result["grid.kw"]) == approx((10, 110))


def test_the_grid_takes_the_surprise_up_to_its_limit():
    parts = {"grid": {"max_import_kw": 100}, "batteries": [battery()]}
    result = [Bench(**parts).step(line("battery", 10), demand_kw) for demand_kw in (90, 150, 200)]
    shares = [(step["grid.kw"], step["battery.kw"], step["town.shed_kw"], step["site.frequency_hz"]) for step in result]
    assert shares == [approx((80, 10, 0, 50)), approx((100, 50, 0, 50)), approx((100, 60, 40, 50))]


def test_an_island_with_no_grid_forming_unit_is_dark_until_one_has_started():
    engines = [{"id": "a", "max_kw": 200, "start_minutes": 10}, generator("follower", 50, grid_forming=False)]
    bench = Bench(generators=engines, renewables=[WIND])
    result = [bench.step({"a.running": 1}, {"town.demand_kw": 100, "wind.available_kw": 80}) for _ in range(3)]
    assert [step["town.shed_kw"] for step in result] == approx([100, 100, 0])
    assert (result[0]["site.frequency_hz"], result[0]["wind.kw"], result[0]["follower.running"]) == (0, 0, 0)


def test_a_start_that_is_called_off_begins_again():
    bench = Bench(grid={}, generators=[{"id": "a", "max_kw": 200, "start_minutes": 7}])
    assert [bench.step({"a.running": run}, 50)["a.running"] for run in (1, 1, 0, 1, 1, 1)] == [0, 0, 0, 0, 0, 1]


def test_stored_setpoints_run_out_into_the_last_droop_lines():
    def step(minute, values):
        return {"valid_until": f"1970-01-01T00:{minute:02}:00+00:00", "values": values}

    now = step(5, line("a", 10) | {"town.limit_kw": 5})
    orders = ReceivedSetpoints.served(
        now | {"source": "optimizer", "next_steps": [step(10, {"a.kw": 20, "wind.limit_kw": 1})]}
    )
    assert orders.values_at(0) == now["values"]
    assert orders.values_at(300) == line("a", 20) | {"wind.limit_kw": 1}
    assert orders.values_at(600) == line("a", 20)
    assert [orders.is_for(time_s) for time_s in (0, 300)] == [True, False]


def example_row(name, file, step):
    site = load_site(example_path(name))
    return site, load_series(site, [example_path(name, file)]).series.row(step)


def test_on_a_network_the_plant_stands_where_the_droop_flow_does():
    site, actual = example_row("island-34", "actual.csv", 0)
    setpoints = line("mt1", 1900, 1e-4) | line("battery", 0, 3e-4) | {"mt1.voltage_pu": 1.02}
    setpoints |= {"mt1.pu_per_kvar": 1e-5, "battery.pu_per_kvar": 4e-5}
    result = Bench(site).step(setpoints, actual)
    flow = SiteFlow(site).solve({p: v for p, v in result.items() if p.endswith((".kw", ".running"))} | setpoints)
    assert result["site.loss_kw"] == approx(flow.loss_kw) and flow.loss_kw > 10
    assert result["site.frequency_hz"] == approx(flow.frequency_hz, abs=1e-6)
    assert result["mt1.kw"] - 1900 == approx(3 * result["battery.kw"], abs=1e-3)


def test_on_a_network_shedding_covers_the_losses_and_no_more():
    site, actual = example_row("island-34", "actual.csv", 0)
    result = Bench(site).step(line("mt1", 2000, 1e-4), actual | {"wind.available_kw": 1000})
    assert result["mt1.kw"] + result["battery.kw"] == approx(3600, abs=0.01)
    assert result["town.shed_kw"] == 0 < result["feeder-ends.shed_kw"]


def test_a_line_that_cannot_carry_the_load_has_it_shed():
    network = {"base_kv": 0.4, "lines": [{"from": "a", "to": "b", "r_ohm": 1}]}
    result = Bench(network=network, grid={"bus": "a"}, loads=[{"id": "town", "bus": "b"}]).step({}, 100)
    assert 35 < result["town.kw"] <= 400**2 / 4 / 1000  # the most that a resistance can pass


@pytest.mark.parametrize(("name", "file"), [("island-34", "actual.csv"), ("acdc-14", "high-load.csv")])
def test_power_balances_within_limits_whatever_the_setpoints(name, file):
    site, usual = example_row(name, file, 12)
    bench, random = Bench(site), np.random.default_rng(5)
    live_steps = 0
    for _ in range(150):
        actual = {point: value * random.uniform(0, 1.3) for point, value in usual.items()}
        actual |= {"grid.connected": random.integers(2)} if site.grid else {}
        setpoints = {f"{unit.id}.running": float(random.random() < 0.8) for unit in site.generators}
        for unit in site.units:
            setpoints |= line(unit.id, random.uniform(-1, 1) * unit.rating_kw, random.uniform(0.1, 1) / unit.rating_kw)
        result = bench.step(setpoints, actual)
        live_steps += result["site.frequency_hz"] > 0
        assert imbalance_kw(site, result) == approx(0, abs=0.01)
        for unit in site.generators:
            running = result[f"{unit.id}.running"]
            assert unit.min_kw * running - 1e-6 <= result[f"{unit.id}.kw"] <= unit.max_kw * running + 1e-6
        for unit in site.batteries:
            assert unit.floor_soc - 1e-9 <= result[f"{unit.id}.soc"] <= unit.max_soc + 1e-9
    assert live_steps > 130
