import random
from contextlib import suppress

import pytest

from app.formats.series.loading import read_series
from app.formats.uploads.reading import read_measurements
from app.model.errors import InputError
from tests.formats.standards.writers import epw, green_button, nem12, tmy3, zipped
from tests.formats.support import LOAD, epoch, make_site

START = epoch("2026-06-15T00:00Z")
SITE = make_site(
    renewables=[{"id": "pv", "rated_kw": 10}], tags={"GHI": "pv.irradiance_w_m2", "E1": LOAD, "delivered": LOAD}
)
FILES = {
    "epw": epw(START, 30, {"GHI": [1, 5, 3, 4]}),
    "tmy3": tmy3(START, {"GHI": [1, 5, 3, 4]}),
    "nem12": nem12(START, 30, {"E1": [1, 5, 3, 4], "B1": [1]}),
    "green-button": green_button(START, 15, {"delivered": [1, 5, 3], "received": [1]}),
    "zip": zipped(data=nem12(START, 30, {"E1": [1, 5, 3, 4]})),
}
PIECES = [b"", b",", b"\n", b'"', b"-", b"0", b"9" * 12, b"1e308", b"nan", b"<", b"\xff", "²".encode(), b".5", b" "]


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice([*PIECES, data[chance.randrange(at + 1) :][:40]])
        data = data[:at] + piece + data[at + chance.choice([0, 1, 1, 2, 4, 30, 9999, len(piece)]) :]
    return data


@pytest.mark.parametrize("count", [25, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", FILES)
def test_damaged_bytes_give_a_result_or_a_refusal(kind, count):
    chance = random.Random(count)
    for index in range(count):
        with suppress(InputError):
            (read_series if index % 2 else read_measurements)(SITE, damaged(FILES[kind], chance), "file")
