"""A seeded site with one seeded fault, of a meter or of a unit, whose other units can always carry the load."""

from typing import NamedTuple

import numpy as np

from tests.estimation.plants import PlantRun, battery, diesel, site_of
from tests.forecasting.metered import lasting_noise

STEPS, STEPS_AN_HOUR = 42, 12
METER_ERRORS = {
    "frozen": {"frozen": True},
    "reversed": {"reversed": True},
    "low": {"scale": 0.6},
    "high": {"scale": 1.4},
    "absent": {"absent": True},
    "late": {"late_seconds": 1500},
    "spike": {"spike": {"factor": 1.45, "every_hours": 1}},
}
# A fault has an effect once it makes this much difference: of the mean load, or of a battery's charge.
MATERIAL_SHARE, MATERIAL_SOC = 0.25, 0.1


class Case(NamedTuple):
    run: PlantRun
    asset: str
    fault: dict
    effect: int | None
    """The first step in which the fault makes a material difference."""
    onset: int


def drawn_site(random, strategy):
    load_kw = float(random.choice([8, 150, 3000]))
    sizes = random.uniform(0.85, 1.1, 3) * load_kw
    units = [diesel(f"diesel-{n}", round(kw, 1), cost_per_kwh=0.28 + 0.02 * n) for n, kw in enumerate(sizes, 1)]
    units[0]["initial"] = {"running": True}
    parts = {"generators": units, "renewables": [{"id": "wind", "kind": "wind", "rated_kw": 1.2 * load_kw}]}
    if random.random() < 0.8:
        parts["batteries"] = [
            battery(random.uniform(1, 2) * load_kw, 0.8 * load_kw, initial_soc=random.uniform(0.3, 0.9))
        ]
    if random.random() < 0.35:
        parts["grid"] = {"max_import_kw": 0.5 * load_kw, "max_export_kw": 0.2 * load_kw, "import_price": 0.15}
        for each in parts.get("batteries", ()):
            each["follows_grid_meter"] = bool(random.random() < 0.5)
    return site_of(
        **parts, reserve={"load_share": 0.25, "renewable_share": 0.4}, control={"strategy": strategy}
    ), load_kw


def drawn_series(random, load_kw):
    hours, seeds = np.arange(STEPS + 12) / STEPS_AN_HOUR, random.integers(2**31, size=2)
    swing = [np.sin(2 * np.pi * (hours / random.uniform(3, 6) + random.random())) for _ in range(2)]
    forecast = {
        "town.demand_kw": load_kw * (1 + 0.3 * swing[0]),
        "wind.available_kw": load_kw * (0.45 + 0.3 * swing[1]),
    }
    errors = (1 + lasting_noise(seed, len(hours), 0.9, size) for seed, size in zip(seeds, (0.02, 0.06), strict=True))
    actual = {point: kw * error for (point, kw), error in zip(forecast.items(), errors, strict=True)}
    return {point: kw[:STEPS] for point, kw in actual.items()}, {point: kw[:STEPS] for point, kw in forecast.items()}


def drawn_unit_fault(random, site):
    unit = site.units[random.choice([0, 0, 1, -1, -1])]
    kinds = [{"kind": "derated", "share": random.uniform(0.1, 0.7)}]
    kinds += [{"kind": "manual", "reports": bool(random.random() < 0.4)}]
    kinds += [{"kind": "manual", "reports": False, "kw": random.choice([0, 0.3, 0.5]) * unit.rating_kw}]
    if unit in site.generators:
        kinds += [{"kind": "fails-to-start"}, {"kind": "slow", "start_minutes": 5}]
        kinds += [{"kind": "slow", "ramp_kw_per_minute": 0.02 * unit.rating_kw}]
    return {"asset": unit.id, **kinds[random.integers(len(kinds))]}


def drawn_meter_fault(random, site, only_flows):
    points = [site.units[0].points.kw, site.units[-1].points.kw, "town.kw", "wind.kw", "diesel-1.running"]
    points += ["battery.soc"] * bool(site.batteries) + ["grid.kw" if site.grid else "site.frequency_hz"]
    points += [] if only_flows else ["town.demand_kw", "wind.available_kw"]
    point, error = str(random.choice(points)), METER_ERRORS[random.choice(list(METER_ERRORS))]
    if point.endswith("running"):
        error = METER_ERRORS["frozen"]
    elif point.endswith("hz") and "scale" in error:
        error = {"offset": 2.5 * (error["scale"] - 1)}
    elif point.endswith("soc") and "reversed" in error:
        error = {"scale": -1, "offset": 1}
    return {"points": point, **error}


def one_fault(seed, is_sound=False, strategy="split-horizon"):
    random = np.random.default_rng(seed)
    site, load_kw = drawn_site(random, strategy)
    (actual, forecast), onset = drawn_series(random, load_kw), int(random.integers(6, 14))
    only_flows, sample_seconds = bool(random.random() < 0.5), [None, 30][random.integers(2)]
    truth = {"seed": seed, "only_flows": only_flows, "meters": [{"points": "*.kw", "noise_share": 0.01}], "faults": []}
    is_meter = random.random() < 0.6
    fault = drawn_meter_fault(random, site, only_flows) if is_meter else drawn_unit_fault(random, site)
    fault["from_hours"] = onset / STEPS_AN_HOUR
    truth["meters" if is_meter else "faults"] += [] if is_sound else [fault]
    run = PlantRun(site, STEPS, actual, forecast, sample_seconds, **truth)
    asset = fault["points"].split(".")[0] if is_meter else fault["asset"]
    differs = _misread(run, fault["points"], load_kw) if is_meter else _disobeyed(run, asset, load_kw)
    steps = np.flatnonzero(differs[onset:]) + onset
    return Case(run, asset, fault, int(steps[0]) if len(steps) else None, onset)


def _misread(run, point, load_kw):
    true, shown = run.series[point], np.nan_to_num(run.shown(point))
    if point.endswith("running"):  # an engine may idle for 20 minutes after a stop, so that is no fault yet
        return np.convolve(shown != true, np.ones(5))[: len(true)] == 5
    material = {"soc": MATERIAL_SOC, "frequency_hz": 0.1}.get(point.split(".")[1])
    # While wind is curtailed, nothing rests on how much more there was, and nothing can show it.
    is_used = not point.endswith("available_kw") or (run.series["wind.kw"] == true) & (
        run.told("wind.limit_kw") > shown
    )
    return (np.abs(shown - true) > (material or MATERIAL_SHARE * load_kw)) & is_used


def _disobeyed(run, asset, load_kw):
    """It is further from its set-point than the forecast's error can explain."""
    net_kw = run.series["town.demand_kw"] - run.series["wind.available_kw"]
    error_kw = np.abs(net_kw - run.expected("town.demand_kw") + run.expected("wind.available_kw"))
    return np.abs(run.told(f"{asset}.kw") - run.series[f"{asset}.kw"]) - error_kw > MATERIAL_SHARE * load_kw
