"""A site on which all that the controller learns takes part, and three weeks of its history."""

import numpy as np

from app.formats.csv_out import series_csv
from app.model.site import Site
from sim.plant.conditions import load_scenario
from tests.sim.bench import battery
from tests.sim.runs import columns

FARM = Site(
    id="farm",
    timezone="Europe/Berlin",
    latitude=52,
    longitude=13,
    batteries=[battery(capacity_kwh=200, charge_efficiency=0.9, follows_grid_meter=True)],
    renewables=[
        {"id": "wind", "kind": "wind", "rated_kw": 60, "cut_in_m_s": 3, "rated_m_s": 12},
        {"id": "solar", "kind": "solar", "rated_kw": 50},
    ],
    loads=[{"id": "town"}],
    grid={"export_price": 0.02, "demand_charge": {"price_per_kw": 5}},
    control={"step_minutes": 30},
)
FARM_START = "2026-06-29T08:00"


def farm_weeks():
    """What happened, and the weather that was forecast. The plant yields less than its file's curves say."""
    random, steps = np.random.default_rng(5), 25 * 48
    hour = np.arange(steps) / 2 % 24
    sun = np.maximum(np.sin((hour - 5) * np.pi / 16), 0) * np.repeat(random.uniform(0.3, 1, steps // 48), 48)
    wind_m_s = 7 + 4 * np.sin(np.arange(steps) / 17)
    actual = {
        "town.demand_kw": (80 + 30 * np.sin((hour - 9) * np.pi / 12)) * random.uniform(0.8, 1.2, steps),
        "wind.available_kw": 40 * (wind_m_s / 12) ** 2 * random.uniform(0.7, 1.3, steps),
        "solar.available_kw": 35 * sun * random.uniform(0.8, 1.2, steps),
        "grid.import_price": np.where((hour >= 12) & (hour < 20), 0.3, 0.1),
    }
    weather = {"wind.wind_speed_m_s": wind_m_s, "solar.irradiance_w_m2": 900 * sun}
    return tuple(columns(FARM, steps, values, "2026-06-07T00:00") for values in (actual, weather))


def farm_scenario(folder, actual, weather, hours):
    for name, series in (("actual.csv", actual), ("weather.csv", weather)):
        (folder / name).write_text(series_csv(series, FARM.zone))
    return load_scenario(FARM, folder / "actual.csv", folder / "weather.csv", FARM_START, hours)
