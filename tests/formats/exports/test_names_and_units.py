"""Which column holds the values, and in which unit."""

import pytest

from tests.formats.support import LOAD, PRICE, make_site, read, refusal, stamps, table

TIMES = stamps(2, 15)


def named(name, point=LOAD, cell=100):
    return read(table(f'time,"{name}"', TIMES, [cell] * 2), make_site(tags={name: point}))


@pytest.mark.parametrize(
    ("name", "kw"),
    [
        *((name, 400) for name in ("kWh", "kWh_import", "Import kWh T1", "usageKwh", "KWH/hh (per half hour)")),
        *((name, 400) for name in ("T1kWh", "Meter 1 kWh import", "Net kWh (avg)", "Energy (kWh per interval)")),
        *((name, 0.4) for name in ("Wh", "Metering.TotWhOut", "SumWh", "Energy_Wh_15min", "watt_hours_period")),
        *((name, 0.1) for name in ("W", "watts")),
        *((name, 400) for name in ("Use (kW-hr)", "Use kW·h", "Расход, кВт·ч")),
        ("Active energy Wh (1)", 0.4),
        *((name, 100) for name in ("W Feeder", "Building W Load", "DB1.MW100", "GW load", "Zone J", "kWh/h avg")),
        ("Heat [MJ]", 400 / 3.6),
    ],
)
def test_a_unit_counts_anywhere_in_a_name_but_initials_and_addresses_do_not(name, kw):
    loaded = named(name)
    assert (loaded.series[LOAD].tolist(), loaded.warnings) == (pytest.approx([kw] * 2), ())


@pytest.mark.parametrize(
    ("name", "point", "cell", "meant"),
    [
        ("load_mw_actual", LOAD, 0.5, 500),
        ("temp_f", "wind.temperature_c", 50, 10),
        ("price_eur_mwh_da", PRICE, 85, 0.085),
        ("price_ct_kWh", PRICE, 30, 0.3),
        ("temp_degF_avg", "wind.temperature_c", 50, 10),
        ("wind_kmh_10m", "wind.wind_speed_m_s", 36, 10),
        ("FH (0.1 m/s)", "wind.wind_speed_m_s", 45, 4.5),
        ("Bank 200 kWh charge", "bank.soc", 0.5, 0.5),
        ("Bank 200 kWh power", "bank.kw", 50, 50),
    ],
)
def test_only_a_unit_that_suits_the_point_is_taken(name, point, cell, meant):
    assert named(name, point, cell).series[point] == pytest.approx([meant] * 2)


@pytest.mark.parametrize(
    "name",
    [
        "Energy",
        "Wirkenergie Bezug",
        "Consumption",
        "kWh/day",
        "WH Load",
        "Set 2 MW output",
        "MW-12 pump",
        "Import kW/h",
    ],
)
def test_a_name_that_may_mean_another_unit_is_not_read_as_kw_in_silence(name):
    loaded = named(name)
    assert (loaded.series[LOAD][0], "give its tag" in loaded.warnings[0]) == (100, True)


@pytest.mark.parametrize("name", ["P_W_avg", "GridMs.TotW (Avg)", "PeakW"])
def test_a_letter_within_a_name_is_taken_for_its_unit_with_a_warning(name):
    loaded = named(name)
    assert (loaded.series[LOAD][0], "the W in its name is taken" in loaded.warnings[0]) == (0.1, True)


def test_a_unit_in_the_tag_ends_the_doubt():
    assert named("Energy", {"point": LOAD, "unit": "kW"}).warnings == ()


@pytest.mark.parametrize(
    ("header", "row", "kw"),
    [
        ("time,Load,Eenheid", "{},3,kWh", 12),
        ("time,Load,Gas,Gas unit", "{},3,7,kWh", 3),
        ("time,tag,value,Day type", "{},Load,3,WE", 3),
        ("time,Load,Gas,Einh", "{},3,7,kWh", 3),
        ("time,Load,Status", "{},3,W", 3),
        ("time,Load,Maß,Status", "{},3,kWh,W", 12),
        ("time,Other,Unit,Load,Unit", "{},7,kWh,3,MW", 3000),
        ("time,Unit,Other,Unit,Load", "{},kWh,7,MW,3", 3000),
        ("time,Load,Other,Other unit,Load unit", "{},3,7,kWh,W", 0.003),
        ("time,Register,value,Yksikkö", "{},Load,3,kWh", 12),
        ("time,Register,kWh used", "{},Load,3", 12),
        ("Load: the feeder's power (MW)\nOther: its energy (kWh)\ntime,Load,Other", "{},3,7", 3000),
        ("# Other in MW, Load in W\ntime,Load,Other", "{},3,7", 0.003),
        ("Load, rated 2 MW\ntime,Load", "{},3", 3),
    ],
)
def test_a_unit_in_a_column_or_a_legend_goes_with_its_own_values(header, row, kw):
    assert read(table(header, map(row.format, TIMES))).series[LOAD] == pytest.approx([kw] * 2)


def test_a_legend_may_stand_in_the_footer():
    assert read(table("time,Load", TIMES, [3000] * 2) + "\nLoad: power (W)\n").series[LOAD].tolist() == [3, 3]


@pytest.mark.parametrize(
    "name", ["Grid.Import Price", "grid.import-price", "Grid.ImportPrice", "GRID.Import Price [€/kWh]"]
)
def test_a_point_may_be_written_in_words(name):
    assert read(table(f"time,{name}", TIMES, [0.2] * 2)).series[PRICE].tolist() == [0.2, 0.2]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,MPRN,Serial,Read Value,Read Type", "{},10012345678,31774820,{},Load"),
        ("time,Anlage,Register,Volume", "{},540000000001,Load,{}"),
        ("time,sensor,Cost,Quantity,Interval", "{},Load,0.31,{},15"),
        ("time,meter,tag,x", "{},4711,Load,{}"),
        (",time,name,state", "1,{},Load,{}"),
    ],
)
def test_a_long_tables_values_are_told_from_its_other_numbers(header, row):
    assert read(table(header, map(row.format, TIMES, [5, 7]))).series[LOAD].tolist() == [5, 7]


def test_the_option_names_the_column_of_values():
    text = table("tag,time,low,high", ["Load"] * 2, TIMES, [1, 2], [3, 4])
    assert "set value_column" in refusal(text)
    assert [read(text, value_column=choice).series[LOAD][0] for choice in ("HIGH", 3)] == [3, 1]
    assert "has no column 'mean' of values" in refusal(text, value_column="mean")


def test_a_tag_is_found_however_late_it_comes_in_a_long_table():
    times = stamps(400, 15)
    text = table("time,Register,value", times * 2, ["Other"] * 400 + ["Load"] * 400, [1] * 400 + [2] * 400)
    assert read(text).series[LOAD].tolist() == [2] * 400


def test_columns_of_one_name_are_chosen_by_number_unless_they_agree():
    text = table("time,Load,Price,Load,Price", TIMES, [1, 2], [0.1] * 2, [3, 4], [0.3] * 2)
    assert "is the name of columns 2 and 4, which differ; set value_column" in refusal(text)
    assert {point: column[0] for point, column in read(text, value_column=4).series.values.items()} == {
        LOAD: 3,
        PRICE: 0.3,
    }
    assert read(table("time,Load,Load", TIMES, [1, 20], ["1.0", "20.00"])).series[LOAD].tolist() == [1, 20]
