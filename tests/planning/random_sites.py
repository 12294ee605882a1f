"""Seeded random sites and series, small enough to solve in a moment."""

import numpy as np

from app.model.parsing import parse_site
from app.model.points import LIMITS
from app.model.series import Series
from app.planning.setup import make_problem

START_S = 1_780_272_000
FEATURES = ("grid", "ramps", "cold", "quadratic", "batteries", "min_kw", "reserve", "dump", "shift", "wear", "outages")
LIMIT_FEATURES = ("limits", "local", "fading", "start_stop")
RULE_FEATURES = ("tariff", "deadlines", "inverter", "grid_rules", "largest_unit", "twins")
DP_FEATURES = dict.fromkeys(("grid", "ramps", "cold", "batteries", "shift", "wear", "start_stop"), False)


def random_problem(seed, steps=12, **features):
    """Each feature is drawn, unless it is given as True or False. `batteries` means more than one.

    LIMIT_FEATURES are drawn only with `limited`, and RULE_FEATURES with `ruled`.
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
    random = np.random.default_rng([seed, 2])
    has = {name: bool(random.random() < 0.55) and features.get("ruled") for name in RULE_FEATURES} | features
    _add_rules(random, document, values, has, steps * step_minutes)
    return document, Series.regular(START_S, step_minutes, values)


def _add_rules(random, document, values, has, minutes):
    if has["tariff"] and "grid" in document:
        document["grid"]["tariff"] = _tariff(random, minutes)
        values["grid.import_price"] = np.where(random.random(len(values["grid.connected"])) < 0.7, np.nan, 0.3)
    if has["deadlines"]:
        document["deferrable_loads"] = [
            _deferrable_load(random, index, minutes) for index in range(random.integers(1, 3))
        ]
    if has["inverter"]:
        document["renewables"][0]["curtailable"] = True
        behind = ["wind"] * (random.random() < 0.8) + [b["id"] for b in document["batteries"][: random.integers(1, 3)]]
        rating = {"rated_kw": random.uniform(30, 150), "efficiency": random.choice([0.9, 0.97, 1])}
        document["inverters"] = [{"id": "hybrid", "assets": behind or ["wind"], **rating}]
    for battery in document["batteries"] if has["grid_rules"] else ():
        battery |= {rule: bool(random.random() < 0.4) for rule in ("charge_from_grid", "discharge_to_grid")}
    if has["largest_unit"]:
        document["reserve"] = document.get("reserve", {}) | {"largest_unit": True}
        document["generators"][0]["min_droop"] = random.choice([0.002, 0.01])
    if has["twins"]:
        initial = {"run_hours": random.uniform(0, 3), "for_minutes": random.choice([30, 300])}
        document["generators"].append(document["generators"][0] | {"id": "twin", "initial": initial})
        document["generators"][0]["initial"] = document["generators"][0]["initial"] | {"run_hours": 1.5}
        document["control"] = {"balance_run_hours": True}


def _hours(random, minutes):
    """They begin within the series, which starts at midnight, and may be off its steps or end after it."""
    first = 15 * random.integers(0, minutes // 20)
    marks = (first, first + 15 * random.integers(2, 3 + minutes // 15))
    return {side: f"{mark // 60 % 24:02}:{mark % 60:02}" for side, mark in zip(("from", "to"), marks, strict=True)}


def _tariff(random, minutes):
    """The tiers add the same to both periods, where a plan prices them exactly."""
    added = random.choice([-0.05, 0.1])
    periods = [
        {"name": "peak", **_hours(random, minutes), "import_price": 0.4},
        {"name": "other", "import_price": 0.15},
    ]
    for period in periods if random.random() < 0.5 else ():
        period["tiers"] = [{"above_kwh": minutes, "import_price": period["import_price"] + added}]
    charges = [
        {
            "price_per_kw": 0.3,
            "interval_minutes": int(random.choice([15, 20, 60])),
            "peak_so_far_kw": random.choice([0, 40]),
        },
        {"price_per_kw": 0.5, "during": ["peak"], "tiers": [{"above_kw": 50, "price_per_kw": random.choice([0.1, 2])}]},
    ]
    charges[random.integers(2)]["ratchet"] = {"share": 0.8, "past_peaks_kw": {"2026-02": random.uniform(0, 100)}}
    return {"periods": periods, "demand_charges": charges, "import_adder_per_kwh": 0.02, "fixed_per_day": 10}


def _deferrable_load(random, index, minutes):
    min_kw = random.choice([0, 15, 40])
    needs = [
        _hours(random, minutes) | {"energy_kwh": random.uniform(5, minutes / 3)} for _ in range(random.integers(1, 3))
    ]
    least_run = random.choice([0, 45, 90]) * bool(min_kw)
    return {"id": f"tank{index}", "min_kw": min_kw, "max_kw": 40, "min_up_minutes": least_run, "daily": needs}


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
