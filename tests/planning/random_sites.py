"""Seeded random sites and series, small enough to solve in a moment."""

import numpy as np

from app.model.parsing import parse_site
from app.model.points import LIMITS
from app.model.series import Series
from app.planning.setup import make_problem

START_S = 1_780_272_000
FEATURES = ("grid", "ramps", "cold", "quadratic", "batteries", "min_kw", "reserve", "dump", "shift", "wear", "outages")
LIMIT_FEATURES = ("limits", "local", "fading", "start_stop")
DP_FEATURES = dict.fromkeys(("grid", "ramps", "cold", "batteries", "shift", "wear", "start_stop"), False)


def random_problem(seed, steps=12, **features):
    """Each feature is drawn, unless it is given as True or False. `batteries` means more than one.

    LIMIT_FEATURES are drawn only with `limited`.
    """
    document, series = random_case(seed, steps, **features)
    return make_problem(parse_site(document), series)


def random_case(seed, steps=12, **features):
    random = np.random.default_rng(seed)
    has = {name: bool(random.random() < 0.4) for name in FEATURES} | features
    step_minutes = int(random.choice([15, 30, 60]))
    document = {
        "id": f"random-{seed}",
        "generators": [_generator(random, index, has) for index in range(random.integers(1, 4))],
        "batteries": [_battery(random, index, has) for index in range(2 if has["batteries"] else random.integers(2))],
        "renewables": [{"id": "wind", "rated_kw": 300, "curtailable": bool(random.random() < 0.8)}],
        "loads": [
            {"id": "town", "shed_cost_per_kwh": 8, "shift_share": 0.2 * has["shift"]},
            {"id": "pumps", "shed_cost_per_kwh": 3},
        ],
    }
    values = {
        "town.demand_kw": np.clip(150 + np.cumsum(random.normal(0, 30, steps)), 0, None),
        "pumps.demand_kw": random.uniform(0, 60, steps),
        "wind.available_kw": np.clip(80 + np.cumsum(random.normal(0, 50, steps)), 0, 300),
    }
    if has["grid"]:
        document["grid"] = {"max_import_kw": random.uniform(20, 200), "max_export_kw": random.uniform(0, 100)}
        values["grid.import_price"] = random.uniform(0.05, 0.5, steps)
        values["grid.export_price"] = random.uniform(-0.05, 0.15, steps)
        values["grid.connected"] = 1.0 * (random.random(steps) > 0.15 * has["outages"])
    if has["reserve"]:
        document["reserve"] = {"kw": 10, "load_share": 0.1, "renewable_share": 0.2}
    if has["dump"]:
        document["dump_loads"] = [{"id": "boiler", "max_kw": 50, "value_per_kwh": random.choice([0, 0.02])}]
    for unit in (document["generators"] + document["batteries"]) if has["outages"] else ():
        values[f"{unit['id']}.available"] = 1.0 * (random.random(steps) > 0.12)
    random = np.random.default_rng([seed, 1])
    has = {name: bool(random.random() < 0.6) and features.get("limited") for name in LIMIT_FEATURES} | features
    values |= _limit_points(random, document, steps) if has["limits"] else {}
    for unit in (document["generators"] + document["batteries"])[-2:] if has["local"] else ():
        values[f"{unit['id']}.remote"] = np.repeat(1.0 * (random.random(steps) > 0.3), 3)[:steps]
    for battery in document["batteries"] if has["fading"] else ():
        battery["limits_by_soc"] = _limits_by_soc(random, battery)
    for unit in document["generators"][: random.integers(2, 4)] if has["start_stop"] else ():
        unit["accepts"] = "start-stop"
    return document, Series.regular(START_S, step_minutes, values)


def _limit_points(random, document, steps):
    """Each is blank, 0, below the file's limit or above it."""
    parts = [*document["generators"], *document["batteries"], {"id": "grid", **document.get("grid", {})}]
    shares = [np.nan, np.nan, np.nan, 0, 0.2, 0.4, 0.6, 0.8, 1.5]
    return {
        f"{part['id']}.{name}": kw * np.repeat(random.choice(shares, steps), 2)[:steps]
        for part in parts
        for name, kw in part.items()
        if name in LIMITS
    }


def _limits_by_soc(random, battery):
    """Either a fade at each end, or rows of any shape."""
    if random.random() < 0.5:
        rows = [(0.15, 1, 0), (0.35, 1, 1), (0.75, 1, 1), (0.95, random.choice([0, 0.2]), 1)]
    else:
        rows = [(soc, *random.uniform(0.1, 1.3, 2)) for soc in random.random(4)]
    sides = ("max_charge_kw", "max_discharge_kw")
    return [{"soc": soc} | {side: battery[side] * x for side, x in zip(sides, row, strict=True)} for soc, *row in rows]


def _generator(random, index, has):
    max_kw, running = random.uniform(80, 250), bool(random.random() < 0.5)
    min_kw = max_kw * random.choice([0, 0.3, 0.5])
    unit = {
        "id": f"g{index}",
        "min_kw": min_kw,
        "max_kw": max_kw,
        "cost_per_hour": random.uniform(0, 12),
        "cost_per_kwh": random.uniform(0.15, 0.4),
        "cost_per_kw2h": random.uniform(0, 5e-4) * has["quadratic"],
        "start_cost": random.uniform(0, 15),
        "stop_cost": random.choice([0, 2]),
        "min_up_minutes": random.choice([0, 50, 120]),
        "min_down_minutes": random.choice([0, 40, 120]),
        "must_run": bool(random.random() < 0.1),
        "emissions_kg_per_kwh": {"co2": random.uniform(0.3, 0.9), "nox": random.uniform(0, 0.01)},
        "initial": {"running": running, "kw": random.uniform(min_kw, max_kw) * running, "for_minutes": 30},
    }
    if has["ramps"]:
        unit |= {"ramp_up_kw_per_minute": random.uniform(0.5, 4), "ramp_down_kw_per_minute": random.uniform(0.5, 4)}
    if has["cold"]:
        unit |= {"cold_start_cost": unit["start_cost"] + 10, "cold_after_minutes": 90}
    return unit


def _battery(random, index, has):
    battery = {
        "id": f"b{index}",
        "capacity_kwh": random.uniform(50, 400),
        "max_charge_kw": random.uniform(40, 120),
        "max_discharge_kw": random.uniform(40, 120),
        "min_kw": 20 * has["min_kw"],
        "min_soc": 0.15,
        "max_soc": 0.95,
        "initial_soc": random.choice([0.1, 0.3, 0.5, 0.8, 0.98]),
        "charge_efficiency": random.choice([0.85, 0.95, 1]),
        "discharge_efficiency": random.choice([0.9, 1]),
        "discharge_cost_per_kwh": random.choice([0, 0.03]),
    }
    if has["wear"]:
        battery["wear"] = {"cycle_life": "lead-acid", "replacement_cost": battery["capacity_kwh"] * 60}
    return battery
