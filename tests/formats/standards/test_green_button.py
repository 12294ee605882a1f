import re

import pytest

from app.formats.standards import espi
from app.formats.uploads.reading import read_forecast, read_measurements
from tests.formats.standards.writers import entry, feed, green_button, meter_reading, usage_point
from tests.formats.support import LOAD, epoch, make_site, read, refusal

START = epoch("2026-10-25T00:00Z")  # the site's clocks change an hour later
WH, KW = [500, 250, 1000, 750], [2, 1, 4, 3]
TEXT = feed(usage_point(), *meter_reading(START, 15, WH, title="Quarter hours")).decode()
SITE = make_site(tags={"delivered": LOAD})
SUMMARY = entry(
    "<UsageSummary><billingPeriod><duration>900</duration><start>1</start></billingPeriod>"
    "<overallConsumptionLastPeriod><powerOfTenMultiplier>3</powerOfTenMultiplier><uom>72</uom><value>9</value>"
    "</overallConsumptionLastPeriod></UsageSummary>",
    "UsagePoint/1/UsageSummary/1",
)


def load(content, tag="delivered"):
    return read(content, make_site(tags={tag: LOAD})).series[LOAD].tolist()


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "\n\n" + re.sub(' xmlns="[^"]*"', "", TEXT),
        re.sub(r"<(/?)(?=\w)", r"<\1ns0:", TEXT),
        re.sub("<link[^>]*>", "", TEXT),
        TEXT.replace("ReadingType/11", "ReadingType/broken", 1),
        TEXT.replace("</feed>", SUMMARY + "</feed>"),
        TEXT.replace("<duration>900</duration>", "").replace("</start>", ".0</start>"),
        re.sub("<timePeriod>.*</timePeriod>", "", TEXT).replace(
            "\n<IntervalReading>", f"<interval><start>{START}</start></interval><IntervalReading>", 1
        ),
        feed(*meter_reading(START, 15, WH)[::-1], usage_point()).decode(),
    ],
    ids=[
        "plain",
        "no namespace",
        "prefixes",
        "no links",
        "broken link",
        "summary",
        "no duration",
        "no period",
        "order",
    ],
)
def test_the_forms_that_utilities_write(text):
    loaded = read(text, SITE)
    assert (loaded.series.edges_s[0], loaded.series[LOAD].tolist(), loaded.warnings) == (START, KW, ())
    assert loaded.reports[0].format == "green-button"


def test_uploads():
    assert read_forecast(SITE, TEXT.encode()).series[LOAD].tolist() == KW
    assert read_measurements(SITE, TEXT.encode()).readings[LOAD].values.tolist() == KW


@pytest.mark.parametrize("tag", ["Usage", "Consumption [kWh]", "value", "IntervalReading", "Quarter hours", "Home"])
def test_likely_tags(tag):
    assert load(TEXT, tag) == KW


@pytest.mark.parametrize(
    ("tag", "kind", "kw"),
    [
        ("delivered", {"powerOfTenMultiplier": -3}, 0.02),
        ("delivered", {"powerOfTenMultiplier": 1}, 200),
        ("delivered demand", {"uom": 38}, 5),
        ("net", {"flowDirection": 4}, 20),
    ],
)
def test_the_reading_type_gives_the_unit(tag, kind, kw):
    assert load(feed(*meter_reading(START, 15, [5000], **kind)), tag) == [kw]


def test_directions_are_kept_apart():
    data = green_button(START, 60, {"received": [1, 0], "delivered": [0, 2]})
    assert (load(data, "received"), load(data, "Usage")) == ([1, 0], [0, 2])
    assert "'value' could be any of 'received', 'delivered'" in refusal(data, make_site(tags={"value": LOAD}))
    assert "it has 'received [Wh]', 'delivered [Wh]'" in refusal(data)
    assert "no link leads from this IntervalBlock to one ReadingType" in refusal(
        re.sub(b"<link[^>]*>", b"", data), SITE
    )


def test_usage_points_are_kept_apart_and_gas_is_ignored():
    home = [usage_point(), *meter_reading(START, 15, WH)]
    barn = [usage_point(2, "Barn"), *meter_reading(START + 3600, 15, [250], point=2)]
    gas = [usage_point(3, "Gas", kind=1), *meter_reading(START, 15, [9], point=3)]
    assert load(feed(*gas, *home, *meter_reading(START, 15, [9], 2, commodity=7))) == KW
    assert (load(feed(*home, *barn), "Barn delivered"), load(feed(*home, *barn), "Home")) == ([1], KW)
    assert "could be any of 'Home delivered', 'Barn delivered'" in refusal(feed(*home, *barn), SITE)
    assert "could be any of '1 delivered', '2 delivered'" in refusal(feed(*home, *barn).replace(b"Barn", b"Home"), SITE)
    assert "no IntervalReading of electric" in refusal(feed(*gas), SITE)


@pytest.mark.parametrize("minutes", [60, 1440, 43_200])
def test_totals_beside_their_parts_are_left_out(minutes):
    assert load(feed(*meter_reading(START, minutes, [2500], 2), *meter_reading(START, 15, WH))) == KW


def test_a_day_of_25_hours_keeps_its_energy():
    loaded = read(feed(*meter_reading(START, 1500, [50_000]), *meter_reading(START + 90_000, 1440, [24_000], 2)), SITE)
    assert (loaded.series[LOAD].tolist(), "spread evenly" in loaded.warnings[0]) == ([2] * 25 + [1] * 24, True)


def test_a_register_is_a_running_total():
    data = feed(*meter_reading(START - 900, 15, [9000, 9500, 9750, 10_750, 11_500], accumulationBehaviour=1))
    series = read(data, SITE).series
    assert (series.edges_s[0], series[LOAD].tolist()[:4]) == (START, KW)


def test_what_often_falls_is_no_register_whatever_its_mark():
    loaded = read(TEXT.replace("Behaviour>4", "Behaviour>1"), SITE)
    assert (loaded.series[LOAD].tolist(), "not as a register" in loaded.warnings[0]) == (KW, True)


def test_estimates_are_told():
    text = TEXT.replace("<value>250", "<ReadingQuality><quality>8</quality></ReadingQuality><value>250")
    assert "1 estimated or doubtful values, the first on line 12" in read(text, SITE).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:-60], "file, line 14: ends before its XML does"),
        (TEXT.replace("Home", "Home & barn"), "line 3: has a tag or a character that XML does not allow"),
        (TEXT.replace("Home", "&home;"), "line 3: has a tag or a character"),
        (TEXT.replace("<feed", '<!DOCTYPE feed [<!ENTITY home "Home">]><feed'), "line 2: has a DOCTYPE"),
        (TEXT.replace("Home", "<a>" * 40), "limit of 32 levels"),
        (TEXT.replace("<uom>72</uom>", ""), "line 8: the ReadingType has no uom"),
        (TEXT.replace("<uom>", "<powerOfTenMultiplier>k</powerOfTenMultiplier><uom>"), "line 8: powerOfTen"),
        (TEXT.replace(">250<", ">many<"), "line 12.*'many' is not a number"),
        (TEXT.replace(f">{START}<", ">noon<"), "line 11: .*noon.* is not a date"),
        ("<?xml version='1.0'?><prices/>", "is XML or a web page, but not Green Button"),
        ("<!DOCTYPE html><html><a href='http://naesb.org/espi'>", "is XML or a web page"),
    ],
    ids=range(11),
)
def test_faults_are_named_with_their_line(text, message):
    assert re.search(message, refusal(text, SITE))


def test_elements_are_counted_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(espi, "MAX_XML_PARTS", 20)
    assert "limit of 20 elements" in refusal(TEXT[:-60], SITE)
