"""A shop with solar and a battery, written out at any size without the study's help."""

import json

import numpy as np

from app.formats.csv_out import series_csv
from app.model.parsing import parse_site
from app.model.series import Series
from app.model.times import parse_time

FROM = "2026-03-31T18:00"
HOURS = 30
PRICE_PER_KW = 9
OPTIONS = {"replay": True, "capacities_kwh": [0, 60], "solar_sizes_kw": [0, 75], "stored_value_per_kwh": 0.15}


def shop(kwh=40, kw=50):
    cell = {"id": "cell", "capacity_kwh": kwh, "max_charge_kw": kwh / 2, "max_discharge_kw": kwh / 2}
    cell |= {"initial_soc": 0.8, "charge_efficiency": 0.9, "limits_by_soc": [{"soc": 1, "max_charge_kw": kwh / 4}]}
    cell |= {"wear": {"cycle_life": "lead-acid", "replacement_cost": 10 * kwh}}
    behind = ["cell"] * bool(kwh) + ["pv"] * bool(kw)
    tariff = {"import_adder_per_kwh": 0.02, "demand_charges": [{"price_per_kw": PRICE_PER_KW, "interval_minutes": 60}]}
    return {
        "id": "shop",
        "currency": "EUR",
        "timezone": "Europe/Berlin",
        "batteries": [cell] * bool(kwh),
        "renewables": [{"id": "pv", "kind": "solar", "rated_kw": kw}] * bool(kw),
        "inverters": [{"id": "hybrid", "rated_kw": 45, "efficiency": 0.97, "assets": behind}] * bool(behind),
        "loads": [{"id": "shop"}],
        "deferrable_loads": [{"id": "van", "max_kw": 7, "daily": [{"from": "19:00", "to": "06:00", "energy_kwh": 20}]}],
        "grid": {"export_price": 0.03, "tariff": tariff},
        "tags": {"Roof": {"point": "pv.available_kw", "unit": "W"}} if kw else {},
        "control": {"step_minutes": 60},
    }


def days(kw=50, seed=1):
    """Five, of which nearly three come before `FROM`."""
    hours, random = np.arange(120), np.random.default_rng(seed)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * random.uniform(0.4, 1, 120)
    values = {
        "shop.demand_kw": (20 + 15 * np.exp(-(((hours % 24 - 12) / 4) ** 2)) + random.normal(0, 2, 120)).round(1),
        "grid.import_price": np.where(hours % 24 < 7, 0.1, 0.3),
    }
    values |= {"pv.available_kw": kw * sun.round(2)} if kw else {}
    return Series.regular(parse_time("2026-03-29T00:00Z", parse_site(shop()).zone), 60, values)


def as_csv(series):
    return series_csv(series, parse_site(shop()).zone)


def write_shop(folder, kwh=40, kw=50):
    """The arguments of a command."""
    site, actual, forecast = (folder / f"{kwh}-{kw}-{name}" for name in ("site.json", "actual.csv", "forecast.csv"))
    site.write_text(json.dumps(shop(kwh, kw)))
    actual.write_text(as_csv(days(kw)))
    forecast.write_text(as_csv(days(kw, seed=2)))
    return [site, actual, "--from", FROM, "--hours", HOURS, "--json", "--forecast", forecast]
