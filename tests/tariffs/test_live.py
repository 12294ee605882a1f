"""The peaks and the bill that live control keeps, against sums over each minute."""

import numpy as np
import pytest
from pytest import approx

from app.control.interface import observe
from app.estimation.billing import bill_so_far
from app.forecasting.memory import Memory
from app.model.series import Samples, Series
from app.model.tariffs.bill import monthly_bills
from app.store import codec
from tests.estimation.plants import PlantRun, battery, site_of
from tests.forecasting.metered import TURBINE, Metered
from tests.tariffs.tied import ZONE, at, costs, quantities

DIVISORS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
PEAK = {"name": "peak", "from": "16:00", "to": "21:00", "import_price": 0.3, "export_price": 0.08}
OTHER = {"name": "other", "import_price": 0.1}


class Tie(Metered):
    """Only the tie has a meter."""

    def __init__(self, start, step_minutes=5, **tariff):
        super().__init__(timezone=ZONE.key, step_minutes=step_minutes, grid={"tariff": tariff}, renewables=[TURBINE])
        self.wait(at(start))

    def draw(self, *kw, every_minutes=None):
        """A run after each reading, on a memory that has been stored."""
        for each in kw:
            self.read(self.time_s + 60 * (every_minutes or self.site.control.step_minutes), {"grid.kw": each})
            self.memory = codec.unpack(Memory, codec.pack(self.memory))
        return self

    def backfill(self, *kw):
        step_s = 60 * self.site.control.step_minutes
        return self.read(self.time_s + step_s * np.arange(1, len(kw) + 1), {"grid.kw": np.array(kw, float)})

    def correct(self, local, kw):
        corrected = {"grid.kw": Samples(np.array([at(local)]), np.array([float(kw)]))}
        self.memory = observe(self.site, self.memory, {}, Series(np.array([0]), {}), None, self.time_s, corrected)
        return self

    @property
    def peak(self):
        return self.memory.peaks["demand"]

    @property
    def bill(self):
        return bill_so_far(self.site, self.memory, self.time_s, {})


def check_ratio(step, intervals):
    kw = np.random.default_rng(step).uniform(60, 140, 120 // step)
    by_minute = np.repeat(kw, step)
    hours = [{"from": "15:00", "to": "16:30"}]
    charges = [{"name": f"{each}", "price_per_kw": 1, "interval_minutes": each, "hours": hours} for each in intervals]
    tie = Tie("2026-07-01T15:00", step, demand_charges=charges)
    for minute, each in zip(range(step, 121, step), kw, strict=True):
        peaks = tie.read(tie.time_s + 60 * step, {"grid.kw": each}).memory.peaks
        for interval in intervals:
            means_kw = [by_minute[a : a + interval].mean() for a in range(0, 90, interval) if a + interval <= minute]
            opened = by_minute[minute - minute % interval : minute]
            assert peaks[f"{interval}"].kw == approx(max(means_kw, default=0))
            assert peaks[f"{interval}"].open_kw == (approx(opened.mean()) if len(opened) else None)


@pytest.mark.parametrize(("step", "interval"), [(5, 15), (10, 15), (15, 15), (60, 15), (20, 30)])
def test_the_peak_is_the_highest_mean_of_a_whole_interval_within_the_charges_hours(step, interval):
    check_ratio(step, [interval])


@pytest.mark.slow
@pytest.mark.parametrize("step", DIVISORS)
def test_that_holds_for_every_ratio_of_step_to_interval(step):
    check_ratio(step, DIVISORS)


def test_a_burst_sets_a_peak_only_for_a_charge_with_no_interval():
    tie = Tie("2026-07-01", demand_charges=[{"price_per_kw": 1}, {"price_per_kw": 1, "interval_minutes": None}])
    assert [peak.kw for peak in tie.draw(80, 190, 90).memory.peaks.values()] == approx([120, 190])


def test_export_offsets_import_neither_within_an_interval_nor_within_a_step():
    tie = Tie("2026-07-01", periods=[OTHER], demand_charges=[{"price_per_kw": 1}]).draw(90, -90)
    tie.read(tie.time_s + 60 * np.arange(1, 6), {"grid.kw": np.array([50, 50, 50, -25, -50])})
    assert quantities(tie.bill) == approx({"import other": 10, "export other": 8.75, "demand demand": 40})


def test_samples_that_come_late_complete_their_step_and_their_interval():
    tie = Tie("2026-07-01", periods=[OTHER], demand_charges=[{"price_per_kw": 1}])
    tie.read(tie.time_s + 30 * np.arange(1, 26), {"grid.kw": 120}, at_s=tie.time_s + 900)
    tie.read(tie.time_s - 30 * np.arange(5)[::-1], {"grid.kw": 180}, at_s=tie.time_s + 20)
    assert quantities(tie.bill) == approx({"import other": 32.5, "demand demand": 130})


def test_a_gap_is_not_filled_in_and_the_bill_says_how_much_was_measured():
    tie = Tie("2026-07-01", periods=[OTHER], demand_charges=[{"price_per_kw": 1}]).draw(60, 60, 60, 120)
    tie.draw(120, every_minutes=10).wait(at("2026-07-01T01:00"))
    assert quantities(tie.bill) == approx({"import other": 35, "demand demand": 80})
    assert tie.bill.document(ZONE)["measured_share"] == approx(25 / 60)


def test_a_meter_that_is_slower_than_the_step_speaks_for_its_whole_interval():
    tie = Tie("2026-07-01", periods=[OTHER], demand_charges=[{"price_per_kw": 1}]).draw(60, 60, every_minutes=15)
    had_kwh = tie.memory.month.import_kwh
    assert tie.draw(100, 120, 80, every_minutes=15).memory.month.import_kwh - had_kwh == approx(75)
    assert tie.peak.kw == approx(120)


def test_a_correction_brings_down_the_peak_and_the_energy_at_the_price_that_it_had():
    tie = Tie("2026-07-01T20:30", periods=[PEAK, OTHER], demand_charges=[{"price_per_kw": 1}])
    tie.supply({"grid.import_price": [0.5]}, tie.time_s, 30).draw(100, 220, 100, 110, 110, 110).backfill(*[90] * 48)
    assert costs(tie.bill) == approx({"import peak": 31.25, "import other": 36, "demand demand": 140})
    tie.correct("2026-07-01T20:40", 100)
    assert costs(tie.bill) == approx({"import peak": 26.25, "import other": 36, "demand demand": 110})


def test_a_ratchet_remembers_as_far_as_it_looks_and_takes_corrections_of_the_month_before():
    ratchet = {"share": 0.5, "months": 2, "past_peaks_kw": {"2026-05": 500}}
    tie = Tie("2026-06-30T23:00", 15, demand_charges=[{"price_per_kw": 2, "peak_so_far_kw": 150, "ratchet": ratchet}])
    tie.draw(100, 180, 200, 240, 100)  # the highest is the month's last, and is read in the next
    assert (tie.peak.period, tie.peak.kw, tie.peak.past_kw) == ("2026-07", 100, {"2026-06": 240})
    assert costs(tie.bill)["demand demand"] == 500
    assert tie.correct("2026-07-01T00:00", 100).peak.past_kw == {"2026-06": 200}
    assert costs(tie.wait(at("2026-08-01")).bill) == {"demand demand": 200}
    assert tie.wait(at("2026-09-01")).peak.past_kw == {"2026-07": 100, "2026-08": 0}


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2026-03-07T12:00", "2026-10-30T12:00"])
@pytest.mark.parametrize("step", [20, 60])
def test_the_live_bill_is_that_of_the_same_series_across_a_clock_change_and_a_months_end(start, step):
    periods = [PEAK | {"from": "16:30"}, OTHER | {"tiers": [{"above_kwh": 1500, "import_price": 0.2}]}]
    charges = [
        {"price_per_kw": 9, "ratchet": {"share": 0.99}, "tiers": [{"above_kw": 100, "price_per_kw": 12}]},
        {"price_per_kw": 1, "during": ["peak"], "period": "day", "interval_minutes": 30, "peak_so_far_kw": 150},
    ]
    more = {"import_adder_per_kwh": 0.02, "fixed_per_day": 2, "fixed_per_month": 40, "import_so_far_kwh": 700}
    tie = Tie(start, step, periods=periods, demand_charges=charges, **more)
    kw = 50 + 90 * np.sin(np.arange(72 * 60 // step) * step / 200) + np.random.default_rng(0).uniform(0, 10)
    spot = Series.regular(at(start), step, {"grid.kw": kw, "grid.import_price": np.where(kw > 120, 0.7, np.nan)})
    tie.supply({"grid.import_price": spot["grid.import_price"]}, at(start), step)
    for count in range(6, len(kw) + 1, 6):
        tie.draw(*kw[count - 6 : count])
        series = spot.steps(0, count)
        expected = monthly_bills(tie.site, series.with_values(tie.site.grid.paid_prices(series, ZONE)))[-1]
        if expected.period == tie.bill.period:
            assert costs(tie.bill) == approx(costs(expected)) and quantities(tie.bill) == approx(quantities(expected))
            assert (tie.bill.from_s, tie.bill.measured_s) == (expected.from_s, approx(expected.measured_s))


def test_a_revision_leaves_what_has_been_billed_at_its_prices():
    tiered = OTHER | {"tiers": [{"above_kwh": 100, "import_price": 0.2}]}
    daily = {"name": "daily", "price_per_kw": 1, "period": "day"}
    tie = Tie("2026-07-01T22:00", 60, periods=[tiered], demand_charges=[daily], fixed_per_day=24).draw(100, 140, 60)
    charges = [{"price_per_kw": 10}, daily | {"name": "new daily", "price_per_kw": 2}]
    revised = {"periods": [OTHER | {"import_price": 0.5}], "demand_charges": charges, "fixed_per_day": 48}
    assert costs(tie.change(grid={"tariff": revised}).draw(100).bill) == approx(
        {
            "import other": 30 + 50,
            "tiers energy tiers": 0.1 * 300 * 300 / 400,
            "demand daily": 140,
            "demand new daily": 200,
            "demand demand": 1400,
            "fixed per day": 3 + 2,
        }
    )


def test_a_revision_of_a_charges_hours_and_of_the_step_keeps_the_peak_that_still_counts():
    tie = Tie("2026-07-01T15:45", periods=[PEAK, OTHER], demand_charges=[{"price_per_kw": 1}])
    assert tie.draw(150, 150, 150, 90, 120, 120).peak.kw == 150
    charge = {"name": "demand", "price_per_kw": 1, "during": ["peak"]}
    tie.change(15, grid={"tariff": {"periods": [PEAK, OTHER], "demand_charges": [charge]}})
    assert tie.draw(100).peak.kw == approx(110)


@pytest.mark.parametrize(("so_far_kwh", "expected_kwh"), [(0, 300), (5000, 5100)])
def test_history_from_before_control_began_is_billed_and_is_part_of_the_import_so_far(so_far_kwh, expected_kwh):
    tie = Tie("2026-07-01T02:00", 60, periods=[OTHER], import_so_far_kwh=so_far_kwh, fixed_per_day=24)
    tie.read(tie.time_s - 3600 * np.arange(5)[::-1], {"grid.kw": 100}).draw(100)
    assert tie.memory.month.import_kwh == approx(expected_kwh)
    assert costs(tie.bill) == approx({"import other": 30, "fixed per day": 3})


def test_the_import_so_far_makes_the_months_energy_known_from_its_start_but_is_not_on_the_bill():
    given, bare = (Tie("2026-07-10", 60, periods=[OTHER], import_so_far_kwh=kwh).draw(100) for kwh in (900, 0))
    assert (given.memory.month.known_from_s, given.memory.month.import_kwh) == (at("2026-07-01"), 1000)
    assert (bare.memory.month.known_from_s, bare.memory.month.import_kwh) == (at("2026-07-10"), 100)
    assert given.bill == bare.bill and given.bill.from_s == at("2026-07-10")


@pytest.mark.slow
@pytest.mark.parametrize("sample_seconds", [None, 30])
def test_the_live_bill_is_that_of_what_the_plant_did(sample_seconds):
    charges = [{"price_per_kw": 9}, {"price_per_kw": 5, "during": ["peak"], "interval_minutes": 30}]
    tariff = {"periods": [PEAK, OTHER], "demand_charges": charges, "import_adder_per_kwh": 0.02, "fixed_per_day": 9}
    site = site_of(grid={"tariff": tariff}, batteries=[battery()])
    demand = {"town.demand_kw": 200 + 40 * np.sin(np.arange(25) / 2)}
    run = PlantRun(site, 25, demand, sample_seconds=sample_seconds, start="2026-03-02T15:00")
    live = bill_so_far(site, run.memory(), int(run.series.times_s[-1]), {})
    assert costs(live) == approx(costs(monthly_bills(site, run.series.steps(0, 24))[0]), rel=1e-3)


def test_the_last_supplied_price_holds_where_the_file_has_none():
    tie = Tie("2026-07-01", 60, import_adder_per_kwh=0.1)
    tie.supply({"grid.import_price": [0.2, 0.4]}, tie.time_s).draw(*[10] * 7)
    assert tie.bill.total == approx(3 + 6 * 5)


def test_what_is_stored_does_not_grow_with_the_month():
    tie = Tie("2026-07-01", periods=[PEAK, OTHER], demand_charges=[{"price_per_kw": 1}])
    tie.backfill(*np.random.default_rng(0).uniform(60, 140, 28 * 288))
    assert len(codec.pack((tie.memory.peaks, tie.memory.month))) < 2000


def test_a_site_that_loses_its_grid_keeps_nothing_of_it():
    tie = Tie("2026-07-01", demand_charges=[{"price_per_kw": 1}]).draw(50, 50, 50)
    memory = tie.change(grid=None, generators=[{"id": "diesel", "max_kw": 90}]).wait(tie.time_s + 300).memory
    assert (memory.peaks, memory.month) == ({}, Memory().month)


def test_a_peak_from_release_1_0_stands_until_it_is_passed():
    tie = Tie("2026-07-09").change(grid={"import_price": 0.1, "demand_charge": {"price_per_kw": 1}})
    tie.memory = codec.typed(Memory, {"time_s": tie.time_s, "peaks": {"demand": ["2026-07", 140.0]}})
    assert [tie.draw(kw).peak.kw for kw in (100, 150)] == [140, 150]
