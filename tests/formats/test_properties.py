"""One series in many forms reads back the same, and damaged bytes give a result or a refusal."""

import csv
import io
import json
import random
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime

import numpy as np
import pytest

from app.formats.documents.sites import dump_site, read_site
from app.formats.uploads.reading import read_forecast, read_measurements
from app.model.errors import InputError
from app.model.files import ReadOptions
from tests.formats.exports.writers import EXPORT_FORMS, SUN, WORKBOOKS, write_export, write_number
from tests.formats.support import LOAD, PRICE, SITE, epoch, read

STARTS = ["2026-03-28T22:00+01:00", "2026-10-24T22:00+02:00", "2026-01-01T22:00+01:00", "2026-12-31T22:00+01:00"]
TIME_FORMS = [
    (["time"], lambda t: [t.isoformat()]),
    (["Timestamp"], lambda t: [f"{t:%Y-%m-%d %H:%M:%S}"]),
    (["Zeit"], lambda t: [f"{t:%d.%m.%Y %H:%M}"]),
    (["when"], lambda t: [f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"]),
    (["Date", "Time"], lambda t: [f"{t:%d/%m/%Y}", f"{t:%H:%M}"]),
    (["time"], lambda t: [f"{t:%Y-%m-%d %H:%M %Z%z}"]),
    (["epoch"], lambda t: [int(t.timestamp())]),
    (["time"], lambda t: [int(t.timestamp()) * 1000]),
]
LOAD_UNITS = {"": 1, " [kW]": 1, " (W)": 1000, " [MW]": 0.001}


def write_text(pick, rows):
    marks = pick([("", "."), ("", ","), (".", ","), (",", "."), (" ", ",")])
    titled = [["Export für Süd"], [], *rows[:3], [], *rows[3:], ["End of report"]]
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=pick(",;\t|"),
        lineterminator=pick(["\n", "\r\n"]),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows(
        [write_number(cell, marks) if isinstance(cell, float) else cell for cell in row] for row in pick([rows, titled])
    )
    return text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))


def write_series(seed):
    """A random series, and its bytes in a random form."""
    chance = random.Random(seed)
    pick, step_s = chance.choice, chance.choice([900, 1800, 3600])
    times_s = epoch(pick(STARTS)) + step_s * np.arange(8 * 3600 // step_s)
    values = {
        LOAD: [chance.randrange(30_000) / 10 for _ in times_s],
        PRICE: [chance.randrange(-50, 400) / 1000 for _ in times_s],
    }
    (time_names, write_time), unit, spell = (
        pick(TIME_FORMS),
        pick(list(LOAD_UNITS)),
        pick([str, str.upper, " {} ".format]),
    )
    names = [spell(pick(["Load", LOAD])) + unit, spell("Price") + " [€/MWh]"]
    rows = [
        [*write_time(datetime.fromtimestamp(time_s, SITE.zone)), kw * LOAD_UNITS[unit], price * 1000]
        for time_s, kw, price in zip(times_s, *values.values(), strict=True)
    ][:: pick([1, -1])]
    if pick([True, False]):
        rows = [[*time_names, *names], *rows]
    else:
        tagged = [[name, *row[:-2], cell, "Good"] for row in rows for name, cell in zip(names, row[-2:], strict=True)]
        rows = [["Tag", *time_names, "Value", "Quality"], *tagged]
    form = pick(["text"] * 8 + ["json", "json", *WORKBOOKS])
    if form == "json":
        return times_s, values, json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]).encode()
    return times_s, values, WORKBOOKS[form](Data=rows) if form in WORKBOOKS else write_text(pick, rows)


@pytest.mark.parametrize("seed", range(200))
def test_a_series_reads_back_the_same_from_any_form(seed):
    times_s, values, data = write_series(seed)
    for series in (read(data).series, read_forecast(SITE, data).series):
        assert series.times_s.tolist() == times_s.tolist()
        assert {point: pytest.approx(column.tolist()) for point, column in series.values.items()} == values
    samples = read_measurements(SITE, data).readings[LOAD]
    assert (samples.times_s.tolist(), samples.values.tolist()) == (times_s.tolist(), pytest.approx(values[LOAD]))


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("form", EXPORT_FORMS)
def test_a_series_reads_back_the_same_from_any_export(form, seed):
    export, data, site, options = write_export(form, seed)
    series = read(data, site, **options).series
    assert series.edges_s.tolist() == export.edges_s.tolist()
    ((point, values),) = series.values.items()
    assert values == pytest.approx(export.sunlight if point == SUN else export.kw, abs=1e-3)
    assert read_forecast(site, data, options=ReadOptions(**options)).series[point].tolist() == values.tolist()


SPLINTERS = [
    *(bytes([byte]) for byte in b"\0\xff\n\"',;:-.{}[]&*9"),
    b"NaN",
    b"1e999",
    b"null",
    b"9" * 30,
    "²٣".encode(),
]


def damage(data, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1) if chance.random() < 0.6 else chance.randrange(120)
        patch = chance.choice([b"", chance.randbytes(1), chance.choice(SPLINTERS), data[at // 2 : at // 2 + 20]])
        data = data[:at] + patch + data[at + chance.choice([0, 0, 1, 1, 3, 20, len(data)]) :]
    return data


def read_with_each(data, site=SITE, **options):
    """Any error but InputError fails the test, and so does a result that could not be sent or planned on."""
    with suppress(InputError):
        series = read(data, site, **options).series
        assert np.isfinite(series.get(LOAD, 0) + series.get(PRICE, 0)).all()
    with suppress(InputError):
        json.dumps(
            asdict(read_forecast(site, data, options=ReadOptions(**options)).report),
            allow_nan=False,
            ensure_ascii=False,
        ).encode()
    with suppress(InputError):
        result = read_measurements(site, data, options=ReadOptions(**options), now_s=epoch("2026-10-25T00:00Z"))
        json.dumps(asdict(result) | {"readings": None}, allow_nan=False, ensure_ascii=False).encode()
        assert all(
            np.isfinite(values).all() and (np.diff(times_s) > 0).all() for times_s, values in result.readings.values()
        )


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_gives_a_result_or_a_refusal(seed):
    chance, data = random.Random(seed), write_series(seed)[2]
    for _ in range(5):
        read_with_each(damage(data, chance))


@pytest.mark.parametrize("form", EXPORT_FORMS)
def test_a_damaged_export_gives_a_result_or_a_refusal(form):
    for seed in range(4):
        export, data, site, options = write_export(form, seed)
        for _ in range(3):
            read_with_each(damage(data, export.chance), site, **options)


@pytest.mark.parametrize(
    "body",
    [
        {
            "start": STARTS[0],
            "step_minutes": 60,
            "issued_at": 1780000000,
            "series": {"Load": [1, 2.5], PRICE: [None, 1]},
        },
        [
            {
                "time": STARTS[0],
                "values": {"Load": 1.5, "diesel.running": True, "bank.soc": {"value": 1, "quality": 192}},
            }
        ],
    ],
)
def test_a_damaged_body_gives_a_result_or_a_refusal(body):
    chance = random.Random(0)
    for _ in range(400):
        read_with_each(damage(json.dumps(body).encode(), chance))


@pytest.mark.parametrize("text", [dump_site(SITE), json.dumps(SITE.document())], ids=["yaml", "json"])
def test_a_damaged_site_gives_a_site_or_a_refusal(text):
    chance, refusals = random.Random(0), []
    for _ in range(400):
        try:
            read_site(damage(text.encode(), chance), "site")
        except InputError as error:
            refusals += error.faults
    assert refusals
    assert all(fault.place.startswith("site") and fault.cause for fault in refusals)
