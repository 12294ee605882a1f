"""A plant that moves and reports within a step, and its meters."""

from random import Random

import numpy as np
import pytest
from pytest import approx

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.errors import InputError
from app.model.site import Site
from sim.plant.closed_loop import ClosedLoop
from sim.plant.conditions import load_scenario
from sim.plant.plant import Plant
from sim.plant.swings import Swing, Swings, Turbulence
from sim.plant.truth import AS_FILED
from tests.sim.bench import Script, battery, generator, imbalance_kw, line, scripted

WIND = {"id": "wind", "kind": "wind", "rated_kw": 200}
GRID = {"grid": {"import_price": 0.3, "export_price": 0.1}}
RAMP = [100.0 + 10 * step for step in range(13)]


def kw_of(script, point):
    """Without the reading at the start, which stands for no span."""
    return np.array([kw for time_s, kw in script.sent(point).items() if time_s])


def test_swings_keep_each_steps_mean_and_stay_between_0_and_the_rating():
    random = Random(1)
    swing = Swing(Turbulence(0.9, 30), 200, 10, random)
    for mean_kw in [0, 1e-9, 199.999, 200, *(random.uniform(0, 200) for _ in range(300))]:
        kw = swing.around(mean_kw, 30)
        assert kw.mean() == approx(mean_kw, abs=1e-10) and 0 <= kw.min() <= kw.max() <= 200


@pytest.mark.parametrize(
    ("point", "least", "most"),
    [("town.demand_kw", 0.02, 0.03), ("wind.available_kw", 0.08, 0.12), ("river.available_kw", 0.002, 0.01)],
)
def test_swings_have_a_realistic_size_and_a_memory(point, least, most):
    site = Site(id="s", loads=[{"id": "town"}], renewables=[WIND, {"id": "river", "kind": "hydro", "rated_kw": 200}])
    swings, means = Swings(site, 30, 0, 1), dict.fromkeys(["town.demand_kw", "wind.available_kw"], 100)
    rows = [row for _ in range(100) for row in swings.within(means | {"river.available_kw": 100})]
    shares = np.array([row[point] for row in rows]) / 100 - 1
    assert least < shares.std() < most
    assert 0.5 < np.corrcoef(shares[1:], shares[:-1])[0, 1] < 0.9


def test_a_seed_repeats_a_run_and_variability_scales_it():
    def swings_kw(**truth):
        return kw_of(scripted(GRID, {}, 100, 3, truth, 30)[1], "town.kw") - 100

    assert (swings_kw(seed=1) == swings_kw(seed=1)).all() and (swings_kw(seed=1) != swings_kw(seed=2)).all()
    assert swings_kw(seed=1, variability=2) == approx(2 * swings_kw(seed=1))
    assert not swings_kw(variability=0).any()


def test_a_steps_samples_go_in_one_batch_stamped_at_their_ends_and_a_trip_goes_at_once():
    actual = {"town.demand_kw": 100, "a.available": [1, 0, 0]}
    _, script = scripted({"generators": [generator("a", 200), generator("b", 200)]}, {}, actual, sample_seconds=100)
    told = [batch if isinstance(batch, int) else [time_s for time_s, _ in batch] for batch in script.batches]
    assert told == [[0], 0, [100, 200, 300], 300, [301], 301, [400, 500, 600], 600]
    assert script.sent("a.available") == {0: 1, 100: 1, 200: 1, 300: 1, 301: 0, 400: 0, 500: 0, 600: 0}


@pytest.mark.parametrize("seconds", [0, -10, 7, 600, 2.5])
def test_a_sample_must_divide_the_step(seconds):
    with pytest.raises(InputError, match="divides the control step of 300 s"):
        scripted(GRID, {}, 100, 1, None, seconds)


def test_import_and_export_within_a_step_do_not_net_out_and_the_peak_is_a_steps_mean():
    grid = GRID["grid"] | {"demand_charge": {"price_per_kw": 2}, "emissions_kg_per_kwh": {"co2": 0.5}}
    actual = {"town.demand_kw": [100, 103, 0], "wind.available_kw": [100, 100, 0]}
    log, script = scripted({"grid": grid, "renewables": [WIND]}, {}, actual, sample_seconds=10)
    kwh, totals = kw_of(script, "grid.kw") / 360, log.totals()
    assert log.series["grid.kw"] == approx([0, 3, 0]) and kwh[kwh < 0].sum() < -0.2
    expected = {"import": 0.3 * kwh[kwh > 0].sum(), "export": 0.1 * kwh[kwh < 0].sum(), "demand_charge": 6}
    assert totals["cost_breakdown"] == approx(expected)
    assert totals["emissions_kg"]["co2"] == approx(0.5 * kwh[kwh > 0].sum())


def test_a_battery_follows_the_meter_in_each_sample_and_pays_for_both_ways():
    costs = {"charge_cost_per_kwh": 1, "discharge_cost_per_kwh": 2, "charge_efficiency": 0.9}
    parts = GRID | {"renewables": [WIND], "batteries": [battery(follows_grid_meter=True, **costs)]}
    band = {"grid.lower_kw": 0, "grid.upper_kw": 0, "battery.lower_kw": -60, "battery.upper_kw": 60}
    log, script = scripted(parts, band, {"town.demand_kw": [100, 0], "wind.available_kw": [100, 0]}, sample_seconds=10)
    out_kwh = np.maximum(kw_of(script, "battery.kw"), 0).sum() / 360
    assert out_kwh > 0.1 and kw_of(script, "grid.kw") == approx(0)
    assert log.totals()["cost"] == approx(3 * out_kwh)
    assert log.totals()["final_soc"]["battery"] == approx(0.5 - 0.1 * out_kwh / 100)


def test_a_gust_of_load_beyond_a_rating_is_lost_though_the_mean_fits():
    parts = {"generators": [generator("a", 100, cost_per_kw2h=0.01)]}
    log, script = scripted(parts, line("a", 100), [100, 0], sample_seconds=10)
    demand_kw, totals = kw_of(script, "town.demand_kw"), log.totals()
    assert totals["unserved_kwh"] == approx(np.maximum(demand_kw - 100, 0).sum() / 360) and totals["unserved_kwh"] > 0
    assert totals["cost_breakdown"]["running"] == approx(0.01 * (np.minimum(demand_kw, 100) ** 2).sum() / 360)


def test_the_extremes_see_samples_and_a_filed_ramp_goes_by_the_last_steps_mean():
    log, script = scripted({"generators": [generator("a", 200)]}, line("a", 100), [100, 100, 100], sample_seconds=10)
    assert log.series["site.frequency_hz"] == approx(50)
    assert log.totals()["min_frequency_hz"] <= 50 - 0.001 * (kw_of(script, "town.kw").max() - 100) + 1e-9 < 49.999
    unit = generator("a", 200, ramp_up_kw_per_minute=4)
    assert scripted(GRID | {"generators": [unit]}, line("a", 200), 9, 3, None, 10)[0].series["a.kw"] == approx(
        [20, 40, 60]
    )


def test_a_battery_gives_full_power_until_it_is_empty_and_a_trip_drops_load_for_a_minute():
    parts = GRID | {"batteries": [battery(initial_soc=0.02)]}
    assert kw_of(scripted(parts, line("battery", 60), 9, 2, None, 60)[1], "battery.kw") == approx([60, 60, 0, 0, 0])
    parts = {"generators": [generator("a", 200), generator("b", 60), {"id": "c", "max_kw": 200}]}
    site = Site(id="s", loads=[{"id": "town"}], **parts)
    script = Script({})
    loop = ClosedLoop(Plant(site, site.shed_costs(), AS_FILED.model_copy(update={"variability": 0}), 10), script, 0)
    conditions = {"town.demand_kw": 100, "site.link_up": 1, "a.available": 1, "b.available": 1, "c.available": 1}
    loop.step(0, conditions)
    script.send_readings = lambda readings: script.setpoints.append({"c.running": readings[-1][0] % 300}) or []
    script.move_clock = lambda _time_s, move=script.move_clock: move(10**6)
    samples = loop.step(300, conditions | {"a.available": 0}).samples
    assert [sample["town.shed_kw"] for sample in samples] == approx([40, 40] + [0] * 8)


def test_every_sample_balances_on_a_network():
    site = load_site(example_path("island-34"))
    day = load_scenario(site, example_path("island-34", "actual.csv")).conditions
    script = Script(line("mt1", 2000, 2e-4) | line("battery", 0, 2e-4))
    result = ClosedLoop(Plant(site, site.shed_costs(), AS_FILED, 10), script, 0).step(0, day.row(0))
    assert [imbalance_kw(site, sample) for sample in result.samples] == approx([0] * 10, abs=0.01)
    assert result.values["town.kw"] == approx(day["town.demand_kw"][0])
    assert result.values["site.min_voltage_pu"] == min(sample["site.min_voltage_pu"] for sample in result.samples)
    assert np.std([sample["mt1.kw"] for sample in result.samples]) > 10


def metered(*rows, **truth):
    """`town.kw` is 100 in the first step, and rises by 10 in each."""
    return scripted(GRID, {}, RAMP, truth={"meters": [{"points": "town.kw", **row} for row in rows], **truth})[1]


HALF_HOUR = {"from_hours": 0.25, "until_hours": 0.75}


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"scale": 0.5, "offset": 1}, [66, 71, 76, 81, 86, 91]),
        ({"reversed": True}, [-130, -140, -150, -160, -170, -180]),
        ({"frozen": True}, [120] * 6),
        ({"round_to": 25}, [125, 150, 150, 150, 175, 175]),
        ({"absent": True}, []),
        ({"lag_seconds": 600}, [110, 120, 130, 140, 150, 160]),
        ({"spike": {"value": 655.35}}, [655.35, 140, 150, 160, 170, 180]),
        ({"spike": {"factor": 10, "every_hours": 0.25}}, [1300, 140, 150, 1600, 170, 180]),
    ],
)
def test_each_error_of_a_meter_holds_for_its_hours_and_its_points_only(row, expected):
    script = metered(row | HALF_HOUR)
    assert list(script.sent("town.kw").values()) == approx([*RAMP[:3], *expected, *RAMP[9:12]])
    assert list(script.sent("grid.kw").values()) == approx(RAMP[:12])


def test_rows_apply_in_order_and_a_late_reading_keeps_its_stamp():
    assert metered({"offset": 5}, {"scale": 2}).sent("town.kw")[300] == 210
    script = metered({"late_seconds": 400})
    assert script.sent("town.kw") == {300 * (step + 1): kw for step, kw in enumerate(RAMP[:10])}
    batch = script.batches[script.batches.index(900) - 1]
    assert [(time_s, "town.kw" in values) for time_s, values in batch] == [(300, True), (900, False)]


def test_noise_has_its_size_differs_between_points_and_spares_flags():
    rows = [{"points": ["town.kw", "grid.*"], "noise_share": 0.01}, {"points": "*.frequency_hz", "noise": 0.1}]
    _, script = scripted(GRID, {}, 100, 11, {"meters": rows, "variability": 0}, 5)
    town_kw, grid_kw = kw_of(script, "town.kw"), kw_of(script, "grid.kw")
    assert [town_kw.std(), grid_kw.std(), 10 * kw_of(script, "site.frequency_hz").std()] == approx([1] * 3, rel=0.1)
    assert town_kw.mean() == approx(100, abs=0.15) and abs(np.corrcoef(town_kw, grid_kw)[0, 1]) < 0.15
    assert set(script.sent("grid.connected").values()) == {1}


def test_only_what_flows_is_reported_and_otherwise_the_usual_points():
    parts = GRID | {"renewables": [WIND | {"cut_in_m_s": 3, "rated_m_s": 12}], "batteries": [battery()]}
    actual = {"town.demand_kw": [50, 50], "wind.wind_speed_m_s": 8}
    flows = {"town.kw", "wind.kw", "grid.kw", "grid.connected", "site.frequency_hz"}
    flows |= {"battery.kw", "battery.soc", "battery.available"}
    assert scripted(parts, {}, actual, truth={"only_flows": True})[1].points() == flows
    assert scripted(parts, {}, actual)[1].points() == flows | {*actual, "wind.available_kw"}


def test_running_totals_count_each_way_roll_over_and_reset():
    totals = ["grid", {"asset": "town", "start_kwh": 95, "rollover_kwh": 100}, {"asset": "battery", "reset_hours": 0.2}]
    truth = {"running_totals": totals, "meters": [{"points": "town.*", "scale": 2}]}
    orders = [line("battery", kw) for kw in (60, -12, 60, 0)]
    _, script = scripted(GRID | {"batteries": [battery()]}, orders, 24, 4, truth)
    assert not {"grid.kw", "town.kw", "battery.kw"} & script.points()
    assert script.sent("town.total_kwh") == approx({300: 99, 600: 3, 900: 7})
    assert script.sent("grid.import_total_kwh") == approx({300: 0, 600: 3, 900: 3})
    assert script.sent("grid.export_total_kwh") == approx({300: 3, 600: 3, 900: 6})
    assert script.sent("battery.charge_total_kwh") == approx({300: 0, 600: 1, 900: 0})
    assert script.sent("battery.discharge_total_kwh") == approx({300: 5, 600: 5, 900: 5})


def test_samples_wait_for_the_link():
    _, script = scripted(GRID, {}, {"town.demand_kw": 9, "site.link_up": [1, 0, 0, 1]}, sample_seconds=150)
    assert script.batches[1:4] == [0, 300, 600] and [t for t, _ in script.batches[4]] == list(range(150, 901, 150))
