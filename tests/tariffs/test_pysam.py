"""Bills against NREL's PySAM, which is given each rate by its own converter."""

import json
from copy import deepcopy

import numpy as np
import pytest
from pytest import approx

from app.formats.csv_out import series_csv
from app.model.series import Series
from app.model.tariffs.bill import monthly_bills
from tests.support import ems
from tests.tariffs.rates import FLAT, FLAT_DEMAND, TIMED_DEMAND, energy, is_summer, site_on

pytestmark = pytest.mark.slow

Utilityrate5 = pytest.importorskip("PySAM.Utilityrate5")
rate_tools = pytest.importorskip("PySAM.UtilityRateTools")

START_S = 1_514_764_800
"""1 January 2018 in UTC. PySAM's year begins on a Monday, and has no leap day and no clock change."""
PUBLISHED = ["seasonal", "tiered-demand", "tiered-energy"]
AGREEMENT = 1e-4
NET_BILLING = 2


def year_kw(minutes=15):
    """Months that lie on both sides of the rates' tiers, and solar that exceeds the load on many days."""
    hours, random = np.arange(0, 8760, minutes / 60), np.random.default_rng(5)
    season, day = (1 - np.cos(2 * np.pi * hours / 8760)) / 2, np.maximum(-np.cos(2 * np.pi * hours / 24), 0)
    load_kw = (15 + 60 * season**2) * (0.6 + 0.9 * day) * random.uniform(0.8, 1.3, len(hours))
    return load_kw.round(3), (90 * day * np.repeat(random.uniform(0, 1, 365), len(hours) // 365)).round(3)


def with_like_tiers(rate):
    """PySAM refuses demand periods with unlike thresholds, so a period with one price gets that in each tier."""
    rate = deepcopy(rate)
    structure = rate.get("demandratestructure", [])
    most = max(structure, key=len, default=[])
    structure[:] = [
        [tier | {"adj": 0} | each[0] for tier in most] if len(each) < len(most) else each for each in structure
    ]
    return rate


def by_pysam(rate, load_kw, solar_kw=None, **changes):
    """Each month's bill. Its converter passes over the older form of the fixed charge."""
    model, rates = Utilityrate5.new(), rate_tools.URDBv8_to_ElectricityRates(with_like_tiers(rate))
    rates = {"ur_monthly_fixed_charge": rate.get("fixedmonthlycharge", 0), "rate_escalation": [0]} | rates | changes
    made_kw = np.zeros(len(load_kw)) if solar_kw is None else solar_kw
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": made_kw.tolist(), "degradation": [0]},
            "Load": {"load": load_kw.tolist()},
            "ElectricityRates": rates,
        }
    )
    model.execute()
    costs = np.array(model.Outputs.year1_monthly_utility_bill_w_sys)
    if rate.get("fixedchargeunits") == "$/day":  # it spreads the year's days evenly over the months
        costs += rate["fixedchargefirstmeter"] * (np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) - 365 / 12)
    return costs


def check(rate, kw, expected, minutes=15):
    ours = np.array([b.total for b in monthly_bills(site_on(rate), Series.regular(START_S, minutes, {"grid.kw": kw}))])
    print(f"worst month off by {np.abs(ours / expected - 1).max():.1e}, of {expected.sum():,.2f} in the year")
    assert ours == approx(expected, rel=AGREEMENT)


@pytest.fixture(params=PUBLISHED)
def rate_path(request, data_dir):
    return data_dir / "tariffs" / f"{request.param}.json"


@pytest.mark.parametrize("minutes", [15, 60])
def test_each_month_of_a_published_rate_agrees(rate_path, minutes):
    rate, (load_kw, _) = json.loads(rate_path.read_text("utf-8")), year_kw(minutes)
    check(rate, load_kw, by_pysam(rate, load_kw), minutes)


def test_export_at_sell_prices_agrees(data_dir):
    rate, (load_kw, solar_kw) = json.loads((data_dir / "tariffs/seasonal.json").read_text("utf-8")), year_kw()
    assert (solar_kw > load_kw).mean() > 0.1
    check(rate, load_kw - solar_kw, by_pysam(rate, load_kw, solar_kw, ur_metering_option=NET_BILLING))


def test_tiers_by_time_of_use_agree():
    """PySAM needs the same thresholds in all of a month's periods."""
    prices = [(0.08, 0.1, 0.07), (0.15, 0.21, 0.25), (0.3, 0.26, 0.4)]
    structure = [
        [{"rate": a, "adj": 0.01, "max": 12_000}, {"rate": b, "max": 40_000}, {"rate": c}] for a, b, c in prices
    ]
    rate = energy(*structure, weekdays=lambda month, hour: (1 + is_summer(month)) * (12 <= hour < 19)) | TIMED_DEMAND
    check(rate, year_kw()[0], by_pysam(rate, year_kw()[0]))


@pytest.mark.parametrize("months", [3, 11])
def test_a_ratchet_agrees(months):
    """The converter would bill even a month that sets a new peak on only 80% of it. A 1 counts the month's own.

    PySAM has one ratchet for the whole rate, so those of single charges are worked by hand in `test_bills.py`.
    """
    flat = {"flatdemandstructure": [[{"rate": 10, "max": 80}, {"rate": 7}]]}
    rate, load_kw = FLAT | FLAT_DEMAND | flat | {"lookbackpercent": 0.8, "lookbackrange": months}, year_kw()[0]
    expected = by_pysam(
        rate, load_kw, ur_yearzero_usage_peaks=[0] * 12, ur_billing_demand_lookback_percentages=[[80, 1]] * 12
    )
    assert expected.sum() > by_pysam(FLAT | FLAT_DEMAND | flat, load_kw).sum() + 100
    check(rate, load_kw, expected)


def test_from_a_rate_to_a_years_plan_in_two_commands_whose_cost_is_the_bill(rate_path, tmp_path):
    site_path, load_path, (load_kw, _) = tmp_path / "site.yaml", tmp_path / "load.csv", year_kw(60)
    assert ems("import", rate_path, "--timezone", "UTC", "--output", site_path).returncode == 0
    load_path.write_text(series_csv(Series.regular(START_S, 60, {"load.demand_kw": load_kw}), site_on(FLAT).zone))
    planned = ems("plan", site_path, load_path, "--json")
    assert planned.returncode == 0, planned.stderr
    plan, expected = json.loads(planned.stdout), by_pysam(json.loads(rate_path.read_text("utf-8")), load_kw).sum()
    print(f"off by {plan['cost'] / expected - 1:.1e}")
    assert (plan["cost"], plan["violations"]) == (approx(expected, rel=AGREEMENT), [])
