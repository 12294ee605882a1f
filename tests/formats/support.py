import io
from datetime import datetime

import openpyxl
import pytest

from app.formats.series.loading import read_series
from app.model.errors import InputError
from app.model.files import ReadOptions
from app.model.parsing import parse_site
from app.model.times import to_iso

LOAD = "town.demand_kw"
PRICE = "grid.import_price"
TAGS = {"Load": LOAD, "Wind": "wind.available_kw", "Price": PRICE}


def make_site(**fields):
    return parse_site(
        {
            "id": "test",
            "timezone": "Europe/Berlin",
            "currency": "EUR",
            "generators": [{"id": "diesel", "max_kw": 500}],
            "batteries": [
                {"id": "bank", "capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100, "initial_soc": 0.5}
            ],
            "renewables": [{"id": "wind", "rated_kw": 225}],
            "loads": [{"id": "town"}],
            "grid": {"max_import_kw": 200},
            "tags": TAGS,
            **fields,
        }
    )


SITE = make_site()


def epoch(text):
    return int(datetime.fromisoformat(text).timestamp())


def read(content, site=SITE, *, start=None, hours=None, allow_gaps=False, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_series(
        site, data, "file", start=start, hours=hours, allow_gaps=allow_gaps, options=ReadOptions(**options)
    )


def refusal(content, site=SITE, **options):
    with pytest.raises(InputError) as caught:
        read(content, site, **options)
    return str(caught.value)


def table(header, times, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(times, *columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def stamps(count, minutes=60, start="2026-06-15T00:00+02:00"):
    return [to_iso(epoch(start) + 60 * minutes * step, SITE.zone) for step in range(count)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()
