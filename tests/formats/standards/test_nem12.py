import re
from math import nan

import numpy as np
import pytest

from app.formats.uploads.reading import read_forecast, read_measurements
from tests.formats.standards.writers import nem12, nem12_block, zipped
from tests.formats.support import LOAD, epoch, make_site, read, refusal

START, DAY_S = epoch("2026-10-03T00:00+10:00"), 86_400  # Sydney's clocks change the next night
ENERGIES = [(7 * step % 11 + 1) / 8 for step in range(96)]
POWERS = [2 * kwh for kwh in ENERGIES]
TEXT = nem12(START, 30, {"E1": ENERGIES, "B1": [0.125] * 96}).decode()


def site_with(tags):
    return make_site(tags=tags, timezone="Australia/Sydney")


SITE = site_with({"E1": LOAD})


def joined(*blocks):
    return "\n".join(["100,NEM12,202601010000,MDP,RETAILER", *(line for block in blocks for line in block), "900"])


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.partition("\n")[2].removesuffix("900\r\n"),
        TEXT.replace("\r\n", ",,,,\r\n,,,\r\n"),
        TEXT.replace(",", ";").replace(".", ","),
        re.sub("[^,\r\n]+", r'"\g<0>"', TEXT),
        TEXT.replace("kWh", "KWH").replace("900\r", "500,O,S01,20261005,\r\n900\r"),
        TEXT.replace("300,20261003,", "300,20261003,\r\n"),
        "Your meter data\n" + TEXT + TEXT,
        zipped(data=TEXT),
    ],
    ids=["plain", "bare", "padded", "semicolons", "quoted", "500", "wrapped", "twice", "zip"],
)
def test_days_are_in_market_time(content):
    loaded = read(content, SITE, decimal="comma")  # an option that is meant for the site's other files
    assert (loaded.series.edges_s[0], loaded.series[LOAD].tolist()) == (START, POWERS)
    report = loaded.reports[0]
    assert (report.format, len(report.ignored), report.warnings) == ("nem12", 1, [])


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("tables.file_types.MAX_STANDARD_BYTES", "MB for EPW, NEM12"),
        ("standards.intervals.MAX_RECORDS", "limit of 1 lines"),
        ("standards.nem12.MAX_COLUMNS", "limit of 1 channels"),
        ("standards.nem12.MAX_INTERVALS", "limit of 1 intervals"),
    ],
)
def test_limits(limit, message, monkeypatch):
    monkeypatch.setattr(f"app.formats.{limit}", 1)
    assert message in refusal(TEXT.encode("utf-16"), SITE)


def test_uploads():
    assert read_forecast(SITE, TEXT.encode()).series[LOAD].tolist() == POWERS
    assert read_measurements(SITE, TEXT.encode()).readings[LOAD].values.tolist() == POWERS


def test_a_day_that_only_rises_is_no_running_total():
    energies = [1 + step / 8 for step in range(48)]
    assert read(nem12(START, 30, {"E1": energies}), SITE).series[LOAD].tolist() == [2 * kwh for kwh in energies]


@pytest.mark.parametrize(("unit", "kw"), [("WH", 0.0005), ("mwh", 500), ("kW", 0.25)])
def test_units(unit, kw):
    assert read(nem12(START, 30, {"E1": [0.25] * 48}, unit), SITE).series[LOAD][0] == kw


def test_a_new_meter_may_change_the_interval_and_the_unit():
    text = joined(nem12_block(START, 30, [1.0] * 48), nem12_block(START + DAY_S, 5, [250] * 288, unit="Wh"))
    assert read(text, SITE).series[LOAD] == pytest.approx([2] * 288 + [3] * 288)


def test_channels_add_up():
    site = site_with({"E1": {"point": LOAD, "add": True}, "B1": {"point": LOAD, "add": True, "scale": -1}})
    assert read(TEXT, site).series[LOAD].tolist() == [kw - 0.25 for kw in POWERS]


def test_two_meters_are_never_mixed():
    text = joined(nem12_block(START, 30, [1] * 48, nmi="NMI1"), nem12_block(START + DAY_S, 30, [2] * 48, nmi="NMI2"))
    assert "'E1' could be any of 'NMI1 E1', 'NMI2 E1'" in refusal(text, SITE)
    assert "it has 'NMI1 E1 [kWh]', 'NMI2 E1 [kWh]'" in refusal(text, site_with({}))
    assert read(text, site_with({"nmi2 e1": LOAD})).series[LOAD].tolist() == [4] * 48


def test_null_data_is_no_value_and_estimates_are_told():
    text = nem12(START, 30, {"E1": [1] * 10 + [nan] * 10 + [1] * 124}).decode().replace("400,21,48,A", "400,21,48,S14")
    loaded = read(re.sub(",A,,,20261004", ",N,,,20261004", text), SITE, allow_gaps=True)
    assert np.flatnonzero(np.isnan(loaded.series[LOAD])).tolist() == [*range(10, 20), *range(48, 96)]
    assert "28 substituted or estimated values, the first on line 3" in loaded.warnings[0]


@pytest.mark.parametrize("order", [1, -1])
def test_the_later_update_of_a_day_counts(order):
    old, new = nem12_block(START, 30, [1] * 48), nem12_block(START, 15, [2] * 96)
    loaded = read(joined(*[old, [new[0], new[1].replace("20261003235900", "20261101080000")]][::order]), SITE)
    assert (loaded.series[LOAD].tolist(), "later update replaces" in loaded.warnings[0]) == ([8] * 96, True)
    assert "given twice" in refusal(joined(old, nem12_block(START, 30, [2] * 48)), SITE)


def test_a_damaged_day_stops_only_the_plans_that_need_it():
    text = TEXT.replace(f"300,20261004,{ENERGIES[48]},", "300,20261004,")
    assert re.search("file, line 4.*the 300 record has 47 values, but .* needs 48", refusal(text, SITE))
    assert read(text, SITE, hours=24).series[LOAD].tolist() == POWERS[:48]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("100,NEM13,202601010000,MDP,RETAILER\n250,4000000001,11,1,11\n900\n", "is NEM13.*ask for NEM12"),
        ("100,NEM12,202601010000,MDP,RETAILER\n900\n", "has no 300 record"),
        (TEXT.replace("kWh,30", "kWh,7"), "line 2: a 200 record needs"),
        (TEXT.replace("kWh", ""), "line 3.*gives no unit"),
        (TEXT.replace("200,4000000001,B1", "2O0,4000000001,B1"), "line 5: starts with '2O0'"),
        (re.sub("200,.*\n", "", TEXT), "line 2: a 300 record needs a 200 record"),
        (TEXT.replace("300,20261004", "300,20261304"), "line 4: '20261304' is not a date"),
        (TEXT.replace("\n300,20261004", "\n400,1,49,A\n300,20261004"), "line 3.*from 1 to 48"),
        (zipped(a=TEXT, b=TEXT), "holds 'a', 'b'; unpack it"),
        (zipped(a=TEXT)[:40] + b"damage" + zipped(a=TEXT)[46:], "damaged.*unpack it"),
    ],
    ids=range(10),
)
def test_faults_are_named_with_their_line(content, message):
    assert re.search(message, refusal(content, SITE))
