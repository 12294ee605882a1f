"""Seeded random plants of many generators, with a day of demand and wind."""

import numpy as np

from app.model.parsing import parse_site
from app.model.series import Series
from app.planning.setup import make_problem

START_S = 1_780_272_000
FEATURES = ("ramps", "slow_ramps", "cold", "quadratic", "wear", "grid", "peak", "largest_unit", "shift", "outages")


def large_problem(seed, steps=36, generators=8, **features):
    """Each feature is drawn, unless it is given as True or False. `batteries` is a count."""
    random = np.random.default_rng(seed)
    has = {name: bool(random.random() < 0.3) for name in FEATURES} | {"batteries": random.integers(4)} | features
    step_minutes = int(random.choice([10, 15, 30, 60]))
    kinds = [_kind(random, has) for _ in range(random.integers(2, generators + 1))]
    units = [{**kinds[index % len(kinds)], "id": f"diesel-{index}"} for index in range(generators)]
    rated_kw = sum(unit["max_kw"] for unit in units)
    for unit in units[: round(0.6 * generators)]:
        unit["initial"] = {"running": True, "kw": 0.7 * unit["max_kw"], "for_minutes": random.choice([20, 600])}
    day = np.sin(2 * np.pi * (np.arange(steps) * step_minutes / 1440 + random.random()))
    values = {
        "town.demand_kw": rated_kw * (0.42 + 0.12 * day + random.normal(0, 0.01, steps)),
        "wind.available_kw": rated_kw * np.clip(0.12 + np.cumsum(random.normal(0, 0.03, steps)), 0, 0.6),
    }
    document = {
        "id": f"large-{seed}",
        "generators": units,
        "batteries": [_battery(random, index, rated_kw, has) for index in range(has["batteries"])],
        "renewables": [{"id": "wind", "rated_kw": rated_kw}],
        "loads": [{"id": "town", "shift_share": 0.1 * has["shift"]}],
        "reserve": {"load_share": 0.08, "renewable_share": 0.2, "largest_unit": has["largest_unit"]},
    }
    if has["grid"] or has["peak"]:
        document["grid"] = {"max_import_kw": 0.15 * rated_kw, "max_export_kw": 0.05 * rated_kw}
        document["grid"] |= {"demand_charge": {"price_per_kw": 1.0}} if has["peak"] else {}
        values |= {"grid.import_price": 0.24 + 0.1 * day, "grid.export_price": np.full(steps, 0.05)}
    for unit in units[::3] if has["outages"] else ():
        values[f"{unit['id']}.available"] = 1.0 * (np.abs(np.arange(steps) - random.integers(steps)) > 2)
    for unit in units if has.get("start_stop") else ():
        unit["accepts"] = "start-stop"
    return make_problem(parse_site(document), Series.regular(START_S, step_minutes, values))


def _kind(random, has):
    max_kw = float(random.integers(4, 25) * 100)
    kind = {
        "min_kw": max_kw * random.uniform(0.25, 0.45),
        "max_kw": max_kw,
        "cost_per_hour": max_kw * random.uniform(0.02, 0.05),
        "cost_per_kwh": random.uniform(0.2, 0.26),
        "cost_per_kw2h": has["quadratic"] * 0.02 / max_kw,
        "start_cost": max_kw * random.uniform(0.01, 0.08),
        "min_up_minutes": float(random.choice([0, 60, 180])),
        "min_down_minutes": float(random.choice([0, 30, 120])),
    }
    if has["ramps"] or has["slow_ramps"]:
        rate = max_kw * (0.015 if has["slow_ramps"] else 0.06)
        kind |= {"ramp_up_kw_per_minute": rate, "ramp_down_kw_per_minute": rate}
    return kind | ({"cold_start_cost": 3 * kind["start_cost"], "cold_after_minutes": 180} if has["cold"] else {})


def _battery(random, index, rated_kw, has):
    power_kw, efficiency = rated_kw * random.uniform(0.03, 0.15), random.uniform(0.78, 0.97)
    capacity_kwh = power_kw * random.choice([0.5, 2, 10])
    battery = {
        "id": f"store-{index}",
        "capacity_kwh": capacity_kwh,
        **{"max_charge_kw": power_kw, "max_discharge_kw": power_kw},
        **{"charge_efficiency": efficiency, "discharge_efficiency": efficiency},
        **{"min_soc": 0.1, "initial_soc": random.uniform(0.2, 0.9), "discharge_cost_per_kwh": random.choice([0, 0.02])},
    }
    return battery | ({"wear": {"replacement_cost": 80 * capacity_kwh, "cycle_life": "nas"}} if has["wear"] else {})
