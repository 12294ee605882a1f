"""What the plant really cost, from histories that are worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from app.model.errors import InputError
from app.model.series import Series
from app.model.times import parse_time
from app.studies.run import prepare_study
from sim.savings.books import daily_books, total
from sim.savings.charge import fit_charge
from sim.savings.days import to_be_met
from tests.estimation.plants import battery, site_of
from tests.savings.island import FUEL, START, with_hole, without

DIESEL = {"id": "diesel", "min_kw": 30, "max_kw": 120, "fuel": FUEL, "start_cost": 4}
HOURS = np.arange(48) % 24
IS_DAY = (HOURS >= 8) & (HOURS < 16)
LITRES_PER_HOUR = 4.5 + 0.25 * 50
STORED_WORTH = 1.1 * 34.5 / 120 * 0.95


def island(**parts):
    own = {
        "generators": [DIESEL | {"emissions_kg_per_kwh": {"co2": 0.7}, "initial": {"running": True}}],
        "batteries": [battery(400, initial_soc=0.9)],
        "renewables": [{"id": "pv", "kind": "solar", "rated_kw": 100}],
    }
    return site_of(**own | parts)


def history(site, minutes=60, start=START, **columns):
    values = {name.replace("_", ".", 1): np.asarray(column, float) for name, column in columns.items()}
    return Series.regular(parse_time(start, site.zone), minutes, values)


def two_days(site):
    """50 kW throughout: by night from the diesel, and by day from the sun, which also charges with 10 kW."""
    battery_kw = -10.0 * IS_DAY
    return history(
        site,
        town_kw=np.full(48, 50),
        diesel_kw=50 * ~IS_DAY,
        pv_kw=60 * IS_DAY,
        battery_kw=battery_kw,
        battery_soc=0.3 - np.cumsum(battery_kw) * 0.95 / 400,
    )


def study_of(site, series):
    return prepare_study("savings", site, series).analysis


def books_of(site, series):
    study = study_of(site, series)
    return daily_books(study.real, study.real, study.prices)


def test_each_day_has_its_fuel_starts_and_hours_and_is_corrected_for_its_charge():
    cash = 1.1 * 16 * LITRES_PER_HOUR + 4
    by_hand = (cash - 76 * STORED_WORTH, cash, 16 * LITRES_PER_HOUR, 0.7 * 800, 1, 16, 0, 0)
    assert books_of(island(), two_days(island())) == [approx(by_hand)] * 2


@pytest.mark.parametrize("lacking", ["town.kw", "diesel.kw", "pv.kw", "battery.kw", "battery.soc"])
def test_any_one_meter_can_be_missing(lacking):
    site = island()
    assert books_of(site, without(two_days(site), lacking)) == [approx(book) for book in books_of(site, two_days(site))]


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_charge_of_a_rows_middle_or_start_gives_the_same_days(share):
    site, series = island(), two_days(island()).steps(10, 38)  # it begins and ends while the battery charges
    earlier = series.with_values({"battery.soc": series["battery.soc"] + share * series["battery.kw"] * 0.95 / 400})
    assert books_of(site, earlier) == [approx(book) for book in books_of(site, series)]
    assert study_of(site, earlier).days[0].site.batteries[0].initial_soc == approx(0.3 + 2 * 9.5 / 400)


def test_finer_rows_count_the_minutes_that_a_generator_ran_and_coarser_ones_its_part_hours():
    site = site_of(generators=[DIESEL], control={"step_minutes": 15})
    kw = 50.0 * (np.arange(120) < 67)
    assert books_of(site, history(site, 1, diesel_kw=kw, town_kw=kw))[0].run_hours == approx(67 / 60)
    (book,) = books_of(site, history(site, diesel_kw=[50, 10, 0], town_kw=[50, 10, 0]))
    assert (book.starts, book.run_hours) == (1, approx(1 + 10 / 30))


def test_noise_between_two_meters_is_no_lost_load_but_shedding_is():
    site, series = island(), two_days(island())
    demand_kw = 50 * np.random.default_rng(0).normal(1.02, 0.01, 48)
    assert total(books_of(site, series.with_values({"town.demand_kw": demand_kw}))).unserved_kwh == 0
    higher = series.with_values({"town.demand_kw": 50 * np.where(IS_DAY, 1.03, 1)})
    dropped = series.with_values({"town.demand_kw": np.full(48, 50.0), "town.kw": 50.0 * (HOURS != 3)})
    assert [total(books_of(site, each)).unserved_kwh for each in (higher, dropped)] == [0, 0]
    demand_kw[30] = 70
    first, second = books_of(site, series.with_values({"town.demand_kw": demand_kw}))
    assert (first.unserved_kwh, second.unserved_kwh, second.unserved_cost) == (0, approx(20), approx(200))


def test_energy_that_no_meter_accounts_for_is_demand_for_the_replays_too():
    site = island()
    day = study_of(site, two_days(site).with_values({"town.kw": np.where(HOURS == 19, 5.0, 48.0)})).days[0]
    assert to_be_met(site, day.series)["town.demand_kw"] == approx(np.full(24, 50))
    bare = site_of(loads=[], renewables=[{"id": "pv", "rated_kw": 100}], grid={"import_price": 0.2})
    with pytest.raises(InputError, match="that the site has all its assets"):
        study_of(bare, history(bare, pv_kw=60 * IS_DAY, grid_kw=-55 * IS_DAY))


@pytest.mark.parametrize("flag", [{}, {"diesel.running": 1.0 * ~IS_DAY}, {"diesel.running": np.ones(48)}])
def test_noise_on_a_stopped_generators_meter_and_a_stuck_flag_are_no_runs(flag):
    site, series = island(), two_days(island())
    noisy_kw = series["diesel.kw"] + 2.0 * np.isin(HOURS, (10, 11, 13))
    book = total(books_of(site, series.with_values({"diesel.kw": noisy_kw, **flag})))
    # A stuck flag cannot be told from cooling down in the hour at either end of a run.
    assert (book.starts, book.run_hours) == (2, 36 if all(flag.get("diesel.running", [0])) else 32)


def test_a_flag_whose_stop_fell_in_a_gap_is_not_believed_afterwards():
    site = site_of(generators=[DIESEL | {"min_kw": 0}], grid={"import_price": 0.1})
    kw = np.repeat([50, np.nan, 0], 24)
    series = history(site, diesel_kw=kw, diesel_running=np.ones(72), grid_kw=50 - kw)
    assert [book.run_hours for book in books_of(site, series)] == [24, 0]


def test_a_last_charge_that_leaps_changes_nothing():
    site, series = island(), two_days(island())
    wrong = series.with_values({"battery.soc": series["battery.soc"] * (np.arange(48) < 47)})
    assert books_of(site, wrong) == [approx(book) for book in books_of(site, series)]


def test_weather_counts_only_where_the_plant_may_have_curtailed_and_at_the_yield_that_it_showed():
    site, sun = island(), np.array([500, 500, 1000, 1000])
    soc = [0.99 - 9.5 / 400, 0.99, 0.99, 0.99]
    series = history(
        site,
        town_kw=[30] * 4,
        diesel_kw=[0] * 4,
        pv_kw=[40, 40, 30, 30],
        pv_irradiance_w_m2=sun,
        battery_kw=[-10, -10, 0, 0],
        battery_soc=soc,
    )
    assert study_of(site, series).record["pv.available_kw"] == approx([40, 40, 80, 80])


def test_a_month_pays_for_its_peak_once_across_a_day_that_is_left_out():
    grid = {"import_price": 0.2, "demand_charge": {"price_per_kw": 10}, "tariff": {"import_adder_per_kwh": 0.05}}
    site, kw = site_of(grid=grid), np.repeat([10.0, 99, 30, 20], 24)
    series = with_hole(history(site, start="2026-03-29T00:00", grid_kw=kw), "grid.kw", 30, 33)
    by_hand = [240 * 0.25 + 150, 720 * 0.25 + 150, 480 * 0.25 + 200]
    for price in ({}, {"grid.import_price": np.full(96, 0.2)}, {"grid.import_price": np.full(96, 0.25)}):
        assert [book.cost for book in books_of(site, series.with_values(price))] == approx(by_hand)
    assert study_of(site, series).left_out == [("2026-03-30", "no values of town.kw, grid.kw for 3 hours")]


def test_days_are_local_ones_through_a_change_of_the_clocks():
    site = site_of(grid={"import_price": 1}, timezone="Europe/Oslo")
    books = books_of(site, history(site, start="2026-03-28T12:00", grid_kw=np.ones(12 + 23 + 24)))
    assert [book.cost for book in books] == approx([12, 23, 24])


def test_a_battery_whose_charging_counts_as_positive_is_refused_by_name():
    site, series = island(), two_days(island())
    with pytest.raises(InputError, match=r"battery\.kw: is positive while battery\.soc rises.*scale: -1"):
        study_of(site, with_hole(series.with_values({"battery.kw": -series["battery.kw"]}), "battery.soc", 9, 11))
    noise = 0.9 + np.random.default_rng(1).normal(0, 0.01, 48)
    assert study_of(site, series.with_values({"battery.soc": noise})).days


def test_a_day_with_a_reversed_meter_or_no_price_is_left_out_with_its_reason():
    site, series = island(), two_days(island())
    wrong = series.with_values({"pv.kw": series["pv.kw"] * np.repeat([1, -1], 24)})
    ((date, reason),) = study_of(site, wrong).left_out
    assert date == "2026-03-03" and reason.startswith("its meters do not add up")
    tied = site_of(grid={})
    priced = with_hole(history(tied, grid_kw=np.ones(48), grid_import_price=np.ones(48)), "grid.import_price", 5, 7)
    assert study_of(tied, priced).left_out == [("2026-03-02", "no values of grid.import_price for 2 hours")]
    short = with_hole(
        priced.with_values({"grid.import_price": np.ones(48), "grid.export_price": np.ones(48)}),
        "grid.export_price",
        40,
        48,
    )
    assert study_of(tied, short).left_out == [("2026-03-03", "no values of grid.export_price for 8 hours")]


def test_meters_that_begin_and_end_at_different_moments_cost_no_day():
    site = island()
    study = study_of(site, with_hole(with_hole(two_days(site), "battery.soc", 0, 1), "battery.soc", 47, 48))
    assert ([len(day.series) for day in study.days], study.left_out) == ([23, 23], [])


def test_a_history_of_inputs_alone_is_refused_with_what_it_lacks():
    site = island()
    with pytest.raises(InputError, match=r"(?s)has no day that can be compared.*no values of diesel.kw, battery.kw"):
        study_of(site, history(site, town_demand_kw=np.full(48, 50), pv_available_kw=60 * IS_DAY))


def test_a_battery_smaller_than_its_file_shows_in_the_fit_of_its_charge():
    site, series = island(), two_days(island())
    assert fit_charge(0, study_of(site, series).days).max_error == approx(0, abs=1e-9)
    fit = fit_charge(0, study_of(island(batteries=[battery(800)]), series).days)
    assert (fit.max_error, fit.is_good) == (approx(76 / 800, rel=0.07), False)
