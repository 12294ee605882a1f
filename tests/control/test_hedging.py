"""Dispatches that allow for the forecast's spread, and the band for batteries that follow the grid meter."""

from dataclasses import replace

import numpy as np
import pytest

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch
from app.model.setpoints import Override
from tests.control.bench import Bench
from tests.planning.random_sites import random_case
from tests.planning.small import BATTERY, DIESEL, SOLAR, START_S

HOURLY = {"step_minutes": 60}
FIXED = BATTERY | {"charge_efficiency": 0.9}
FOLLOWER = FIXED | {"follows_grid_meter": True}
TIE = {"import_price": 0.3, "export_price": 0.05, "max_import_kw": 200, "max_export_kw": 100}
CHARGED = TIE | {"demand_charge": {"price_per_kw": 15, "peak_so_far_kw": 100}}
TOWN = {"town.demand_kw": 40}
BAND = {"grid.lower_kw", "grid.upper_kw", "battery.lower_kw", "battery.upper_kw"}
SUN_KW = [0] * 6 + [5, 30, 70, 120, 160, 180, 180, 160, 120, 70, 30, 5] + [0] * 6
# The month's last day but two keeps the valuation to the billing period's end short.
LATE_S = START_S + 27 * 86400


def tied(forecast=TOWN, start_s=LATE_S, **parts):
    return Bench(forecast, start_s, **{"batteries": [FOLLOWER], "grid": TIE, "control": HOURLY} | parts)


def on_the_fallback(snapshot):
    return fallback_dispatch(snapshot, "a test")


def with_no_schedule(snapshot):
    return on_the_fallback(replace(snapshot, schedule=None))


DISPATCHES = (dispatch_stage, on_the_fallback, with_no_schedule)


def served(bench):
    return [bench.setpoints.values, *(step.values for step in bench.setpoints.next_steps)]


def band_keys(values):
    return {point for point in values if point.endswith((".lower_kw", ".upper_kw"))}


def assert_sound_band(site, values):
    followers = [battery for battery in site.batteries if battery.follows_grid_meter]
    names = ["grid", *(battery.id for battery in followers)]
    assert band_keys(values) == {f"{name}.{edge}_kw" for name in names for edge in ("lower", "upper")}
    assert np.isfinite(list(values.values())).all()
    most_in, most_out = (np.inf if kw is None else kw for kw in (site.grid.max_import_kw, site.grid.max_export_kw))
    assert -most_out - 1e-6 <= values["grid.lower_kw"] <= values["grid.upper_kw"] <= most_in + 1e-6
    for battery in followers:
        lower_kw, kw, upper_kw = (values[f"{battery.id}.{name}"] for name in ("lower_kw", "kw", "upper_kw"))
        assert np.diff([-battery.max_charge_kw, lower_kw, kw, upper_kw, battery.max_discharge_kw]).min() >= -1e-6
        assert not 1e-6 < abs(kw) < battery.min_kw - 1e-6


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_only_a_site_that_follows_the_meter_gets_more_set_points(dispatch):
    fixed, following = tied(batteries=[FIXED]), tied()
    fixed.step(dispatch=dispatch)
    following.step(dispatch=dispatch)
    keys = {f"battery.{name}" for name in ("kw", "kvar", "hz_per_kw", "voltage_pu", "pu_per_kvar")}
    keys |= {"grid.kw", "town.shed_kw", "town.shifted_kw"}
    assert len(served(fixed)) == len(served(following)) > 1
    assert all(set(values) == keys for values in served(fixed))
    assert all(set(values) == keys | BAND for values in served(following))


AWKWARD = {
    "plain": {},
    "a demand charge": {"grid": CHARGED},
    "a dead band": {"batteries": [FOLLOWER | {"min_kw": 45}]},
    "one of two follows": {"batteries": [FIXED | {"id": "other", "charge_efficiency": 1}, FOLLOWER]},
    "no tie limits": {"grid": {"import_price": 0.3, "export_price": 0.05}},
    "zero tie limits": {"grid": TIE | {"max_import_kw": 0, "max_export_kw": 0}},
    "no charging": {"batteries": [FOLLOWER | {"max_charge_kw": 0}]},
    "negative prices": {"grid": CHARGED | {"import_price": -0.1, "export_price": -0.2}},
    "free power": {"grid": TIE | {"import_price": 0, "export_price": 0}},
    "peak-shaving": {"grid": CHARGED, "control": HOURLY | {"strategy": "peak-shaving"}},
    "load-following": {"control": HOURLY | {"strategy": "load-following"}},
}


@pytest.mark.parametrize("case", AWKWARD)
def test_every_step_has_a_sound_band(case):
    bench = tied(**AWKWARD[case])
    for dispatch in DISPATCHES:
        bench.step(dispatch=dispatch)
        for values in served(bench):
            assert_sound_band(bench.site, values)


@pytest.mark.parametrize("dispatch", DISPATCHES)
@pytest.mark.parametrize(("mode", "kw"), [("power", -10), ("off", 0), ("tripped", 0)])
def test_a_held_or_unavailable_battery_may_not_move(mode, kw, dispatch):
    bench = tied()
    if mode != "tripped":
        bench.overrides = (Override(asset="battery", mode=mode, kw=kw or None, until_s=LATE_S + 86400),)
    values = bench.step({"battery.available": mode != "tripped"}, dispatch)
    assert_sound_band(bench.site, values)
    assert [values[f"battery.{name}"] for name in ("lower_kw", "kw", "upper_kw")] == pytest.approx([kw] * 3)


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_an_island_has_no_band(dispatch):
    lost = tied(generators=[DIESEL])
    assert not band_keys(lost.step({"grid.connected": 0}, dispatch))
    planned = tied(TOWN | {"grid.connected": [1, 1] + [0] * 6 + [1] * 88}, generators=[DIESEL])
    planned.step(dispatch=dispatch)
    now, before_opening, *later = served(planned)
    assert band_keys(now) == BAND
    assert (before_opening["grid.lower_kw"], before_opening["grid.upper_kw"]) == (0, 0)
    assert not any(map(band_keys, later))


def test_charge_worth_less_than_import_and_more_than_export_holds_the_tie_at_zero():
    # Later hours are a little cheaper, and would use all the charge.
    bench = tied({"town.demand_kw": 20, "grid.import_price": [0.3] + [0.2] * 95})
    values = bench.step()
    assert (values["grid.lower_kw"], values["grid.upper_kw"]) == (0, 0)
    assert values["battery.lower_kw"] < 0 < 30 < values["battery.upper_kw"]
    assert "keeps the tie at 0 kW" in bench.setpoints.reasons["battery"]


def test_charge_that_is_saved_for_dearer_hours_guards_the_peak():
    # Buying now would not pay for the losses, and using the charge now would forgo the better price.
    bench = tied({"town.demand_kw": 60, "grid.import_price": [0.3] + [0.32] * 95}, grid=CHARGED)
    values = bench.step()
    assert [values[point] for point in ("grid.lower_kw", "grid.upper_kw", "battery.kw")] == pytest.approx([0, 100, 0])
    assert values["battery.lower_kw"] < 0 < values["battery.upper_kw"]
    assert "keeps the tie between 0 kW and 100 kW" in bench.setpoints.reasons["battery"]
    assert "peak stands at 100 kW" in bench.setpoints.reasons["grid"]


def test_a_fixed_power_keeps_a_margin_below_the_peak_and_a_following_one_needs_none():
    forecast = {"town.demand_kw": [80] + [40] * 95, "grid.import_price": [0.05] + [0.3] * 95}
    fixed, following = (tied(forecast, batteries=[battery], grid=CHARGED) for battery in (FIXED, FOLLOWER))
    assert 70 < fixed.step()["grid.kw"] < 98
    assert following.step()["grid.upper_kw"] == pytest.approx(100)
    assert following.setpoints.expected["grid.kw"] == pytest.approx(100, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("battery", [FIXED, FOLLOWER], ids=["fixed", "following"])
def test_a_planned_outage_is_charged_for(battery):
    forecast = {"town.demand_kw": 20, "grid.connected": [1] * 3 + [0] * 3 + [1] * 90}
    bench = tied(forecast, batteries=[battery | {"initial_soc": 0}])
    steps = bench.run(6)
    assert sum(values["battery.kw"] for values in steps[:3]) <= -60 / 0.9
    assert [values["town.shed_kw"] for values in steps] == pytest.approx([0] * 6, abs=1e-6)


@pytest.mark.parametrize(("soc", "running"), [(0.6, 0), (0.02, 1)])
def test_a_diesel_is_started_at_a_dim_dawn_only_with_no_charge_in_hand(soc, running):
    battery = FIXED | {"capacity_kwh": 400, "max_charge_kw": 150, "max_discharge_kw": 150, "initial_soc": soc}
    parts = {"generators": [DIESEL | {"min_kw": 30, "cost_per_hour": 4, "start_cost": 2}], "renewables": [SOLAR]}
    forecast = TOWN | {"solar.available_kw": np.roll(SUN_KW, -6)}
    bench = Bench(forecast, START_S + 6 * 3600, batteries=[battery], control=HOURLY, **parts)
    assert bench.step({"solar.available_kw": 0.5})["diesel.running"] == running


@pytest.mark.parametrize("batteries", [[FIXED], [FOLLOWER, FIXED | {"id": "other", "charge_efficiency": 0.6}]], ids=len)
def test_the_look_ahead_covers_a_day_and_balances(batteries):
    forecast = TOWN | {"solar.available_kw": SUN_KW, "grid.import_price": [0.1] * 17 + [0.5] * 7}
    bench = tied(forecast, batteries=batteries, renewables=[SOLAR], generators=[DIESEL | {"min_kw": 20}])
    bench.step()
    ahead = dispatch_stage(bench.snapshot()).look_ahead
    assert ahead.edges_s[0] == bench.time_s
    assert ahead.edges_s[-1] >= bench.time_s + 86400
    supply_kw = sum(ahead[f"{name}.kw"] for name in ("grid", "solar", "diesel", *(each["id"] for each in batteries)))
    assert supply_kw == pytest.approx(ahead["town.demand_kw"], abs=1e-4)
    for battery in batteries:
        kw, soc = ahead[f"{battery['id']}.kw"], ahead[f"{battery['id']}.soc"]
        gain_kwh = -kw * np.where(kw < 0, battery["charge_efficiency"], 1) * ahead.hours
        assert 100 * np.diff(soc) == pytest.approx(gain_kwh[1:], abs=1e-4)
        assert -1e-6 <= soc.min() <= soc.max() <= 1 + 1e-6
    lows = [point for point in ahead.values if "p10" in point]
    assert len(lows) == 3
    for point in lows:
        width_kw = ahead[point.replace("p10", "p90")] - ahead[point]
        assert width_kw.min() >= 0
        assert width_kw.max() > 1


def assert_the_optimizer_answers(bench, steps=2):
    for _ in range(steps):
        values = bench.step()
        assert bench.setpoints.source == "optimizer"
        assert "least expected cost" in bench.setpoints.reasons["site"]
        assert not any("nan" in reason.split() for reason in bench.setpoints.reasons.values())
        assert band_keys(values) or not bench.setpoints.expected["grid.connected"]
        for values in filter(band_keys, served(bench)):
            assert_sound_band(bench.site, values)


FEATURES = {
    "shifting": {"loads": [{"id": "town", "shift_share": 0.3}]},
    "wear": {"batteries": [FOLLOWER | {"wear": {"cycle_life": "lead-acid", "replacement_cost": 6000}}]},
    "an emission cap": {
        "generators": [DIESEL | {"cost_per_kwh": 0.1, "emissions_kg_per_kwh": {"co2": 0.7}}],
        "emission_caps_kg_per_day": {"co2": 200},
    },
    "below its range": {"batteries": [FOLLOWER | {"min_soc": 0.3, "initial_soc": 0.05}]},
    "above its range": {"batteries": [FOLLOWER | {"max_soc": 0.7, "initial_soc": 1}]},
    "a daily charge": {"grid": TIE | {"demand_charge": {"price_per_kw": 1, "period": "day"}}},
    "a network": {
        "network": {"base_kv": 0.4, "lines": [{"from": "a", "to": "b", "r_ohm": 0.03}]},
        "grid": CHARGED | {"bus": "a"},
        "loads": [{"id": "town", "bus": "b"}],
        "batteries": [FOLLOWER | {"bus": "b"}],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_the_optimizer_answers_across_midnight_with(feature):
    assert_the_optimizer_answers(tied(start_s=LATE_S + 23 * 3600, **{"grid": CHARGED} | FEATURES[feature]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_the_optimizer_answers_on_random_sites(seed):
    document, series = random_case(seed, 24, grid=True, batteries=True)
    random = np.random.default_rng([seed, 1])
    document["batteries"] = document["batteries"][: random.integers(1, 3)]
    for index, battery in enumerate(document["batteries"]):
        battery["follows_grid_meter"] = bool(index == 0 or random.random() < 0.5)
    document["grid"]["demand_charge"] = {
        "price_per_kw": random.uniform(0.5, 15),
        "period": str(random.choice(["day", "month"])),
        "peak_so_far_kw": float(random.choice([0, 50, 300])),
    }
    start_s = LATE_S + 3600 * int(random.integers(72))
    assert_the_optimizer_answers(Bench(series.values, start_s, control=HOURLY, **document), steps=1)
