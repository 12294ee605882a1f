"""Bills against cases that are worked by hand."""

from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from app.model.series import Series
from app.model.tariffs.bill import monthly_bills
from tests.tariffs.tied import ZONE, at, costs, quantities, tied_site

PEAK = {"name": "peak", "days": "weekdays", "from": "16:00", "to": "21:00", "import_price": 0.3, "export_price": 0.08}
OTHER = {"name": "other", "import_price": 0.1}
NIGHT = {"name": "night", "from": "22:00", "to": "06:00", "import_price": 0.05}


def bills(tariff, start, kw, minutes=60, prices=None, **grid):
    site = tied_site(tariff, **grid)
    series = Series.regular(at(start), minutes, {"grid.kw": kw, **(prices or {})})
    return monthly_bills(site, series.with_values(site.grid.paid_prices(series, ZONE)))


def test_a_bill_has_a_line_for_each_thing_that_is_charged():
    charges = [{"price_per_kw": 9}, {"price_per_kw": 14, "during": ["peak"]}]
    tariff = {"periods": [PEAK, OTHER], "import_adder_per_kwh": 0.02, "demand_charges": charges, "fixed_per_day": 3}
    kw = [100] * 12 + [-30] * 4 + [40, 60, -50, 0, 0] + [100] * 3
    [bill] = bills(tariff | {"fixed_per_month": 62}, "2026-07-01", kw)
    document = bill.document(ZONE)
    assert [tuple(line.values()) for line in document.pop("lines")] == [
        ("import", "peak", 100, "kWh", approx(0.32), approx(32)),
        ("import", "other", 1500, "kWh", approx(0.12), approx(180)),
        ("export", "peak", 50, "kWh", approx(0.08), approx(-4)),
        ("export", "other", 120, "kWh", 0, 0),
        ("demand", "demand", 100, "kW", 9, 900),
        ("demand", "peak demand", 60, "kW", 14, 840),
        ("fixed", "per day", 1, "day", 3, 3),
        ("fixed", "per month", approx(1 / 31), "month", approx(62), approx(2)),
    ]
    assert document == {
        "period": "2026-07",
        "from": "2026-07-01T00:00:00-04:00",
        "until": "2026-07-02T00:00:00-04:00",
        "total": approx(1953),
        "measured_share": 1,
        "peaks": [
            {"name": name, "interval_minutes": 15, "reached_kw": kw, "floor_kw": 0, "defended_kw": None}
            for name, kw in (("demand", 100), ("peak demand", 60))
        ],
    }


@pytest.mark.parametrize(("day", "hours", "night_hours"), [("2026-03-08", 23, 7), ("2026-11-01", 25, 9)])
def test_a_day_on_which_the_clock_changes_has_an_hour_more_or_less_of_night(day, hours, night_hours):
    tariff = {"periods": [NIGHT, OTHER], "fixed_per_day": 5, "demand_charges": [{"price_per_kw": 2, "period": "day"}]}
    [bill] = bills(tariff, day, [10] * hours)
    assert datetime.fromtimestamp(bill.until_s, ZONE).hour == 0
    assert costs(bill) == approx(
        {"import night": night_hours * 0.5, "import other": 16, "demand demand": 20, "fixed per day": 5}
    )


def test_the_hour_that_comes_twice_is_two_intervals_and_both_count():
    charge = {"price_per_kw": 1, "interval_minutes": 60, "hours": [{"from": "01:00", "to": "02:00"}]}
    for kw in ([90, 50, 70, 90], [90, 70, 50, 90]):
        assert bills({"demand_charges": [charge]}, "2026-11-01", kw)[0].total == 70


def test_the_hour_that_is_skipped_is_not_billed():
    charge = {"price_per_kw": 1, "hours": [{"from": "02:00", "to": "03:00"}]}
    assert bills({"demand_charges": [charge]}, "2026-03-08", [90] * 23)[0].total == 0


def test_a_holiday_is_a_weekend_day_for_energy_and_for_demand():
    tariff = {"periods": [PEAK, OTHER], "demand_charges": [{"price_per_kw": 10, "during": ["peak"]}]}
    kw = [20] * 24 + [50] * 24  # a Thursday and a Friday
    [usual], [holiday] = (bills(tariff | {"holidays": days}, "2026-07-02", kw) for days in ([], ["2026-07-03"]))
    assert costs(usual) == approx({"import peak": 105, "import other": 133, "demand peak demand": 500})
    assert costs(holiday) == approx({"import peak": 30, "import other": 158, "demand peak demand": 200})


def test_a_month_ends_at_local_midnight_even_within_a_step():
    periods = [{"name": "summer", "months": [6], "import_price": 0.4}, OTHER]
    tariff = {"periods": periods, "demand_charges": [{"price_per_kw": 10, "peak_so_far_kw": 70}]}
    may, june = bills(tariff, "2026-05-31T21:00", [60, 30, 20], minutes=120)
    assert (may.period, june.period, may.until_s, june.from_s) == ("2026-05", "2026-06", *[at("2026-06-01")] * 2)
    assert costs(may) == approx({"import other": 15, "demand demand": 700})
    assert costs(june) == approx({"import summer": 28, "demand demand": 300})
    assert [bill.document(ZONE)["measured_share"] for bill in (may, june)] == approx([3 / 744, 1])


def test_a_ratchet_looks_back_on_peaks_and_not_on_what_was_billed():
    ratchet = {"share": 0.8, "months": 2, "past_peaks_kw": {"2025-10": 900, "2025-11": 150}}
    site = tied_site({"demand_charges": [{"price_per_kw": 10, "ratchet": ratchet}]})
    edges_s = np.array([at(f"2026-{month:02}-01") for month in range(1, 8)])
    found = monthly_bills(site, Series(edges_s, {"grid.kw": np.array([100.0, 200, 50, 170, 50, 50])}))
    assert [bill.total for bill in found] == approx([1200, 2000, 1600, 1700, 1360, 1360])
    assert [bill.peaks[0].floor_kw for bill in found] == approx([120, 80, 160, 160, 136, 136])


def test_a_burst_counts_by_its_share_of_the_interval_and_export_does_not_offset_it():
    kw, charges = [40, 190, 40, 240, -300, 0], [{"price_per_kw": 1}, {"price_per_kw": 1, "interval_minutes": 30}]
    [bill] = bills({"demand_charges": charges}, "2026-07-01", kw, 5, demand_charge={"price_per_kw": 1})
    assert [peak.reached_kw for peak in bill.peaks] == approx([240, 90, 85])


def test_daily_charges_are_summed_each_through_its_own_tiers():
    charge = {"price_per_kw": 1, "period": "day", "tiers": [{"above_kw": 50, "price_per_kw": 3}]}
    [bill] = bills({"demand_charges": [charge]}, "2026-07-01", [40, 10, 20, 70, 30, 5], minutes=720)
    assert bill.lines[-1][2:] == (140, "kW-day", approx(180 / 140), 180) and bill.peaks[0].reached_kw == 30


def test_tiers_start_from_what_the_month_has_had_and_start_again_with_the_next():
    period = OTHER | {"tiers": [{"above_kwh": 1000, "import_price": 0.15}, {"above_kwh": 1200, "import_price": 0.08}]}
    july, august = bills({"periods": [period], "import_so_far_kwh": 900}, "2026-07-31T22:00", [200, 200, 500, 600])
    assert july.total == approx(100 * 0.1 + 200 * 0.15 + 100 * 0.08)
    assert costs(august) == approx({"import other": 110, "tiers energy tiers": 5})


def test_a_step_across_two_periods_is_split_at_each_ones_price_unless_a_series_gives_one():
    tariff = {"periods": [PEAK | {"from": "16:30"}, OTHER], "import_adder_per_kwh": 0.01}
    [filed] = bills(tariff, "2026-07-01T16:00", [100])
    [spot] = bills(tariff, "2026-07-01T16:00", [100], prices={"grid.import_price": [0.5]})
    assert costs(filed) == approx({"import peak": 15.5, "import other": 5.5})
    assert costs(spot) == approx({"import peak": 25.5, "import other": 25.5})


def test_what_is_not_known_is_not_billed():
    [bill] = bills({"demand_charges": [{"price_per_kw": 1}]}, "2026-07-01", [10, np.nan, 30, np.nan], import_price=0.2)
    assert quantities(bill) == {"import all hours": 40, "demand demand": 30}
    assert bill.document(ZONE)["measured_share"] == 0.5
