"""Invented files in the shapes of real exports. Each folder has a site, a file, and the right values of one point."""

import json
from pathlib import Path

import pytest

from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.formats.uploads.reading import read_forecast
from app.model.errors import InputError
from app.model.files import ReadOptions
from tests.formats.support import epoch

FILES = Path(__file__).parent / "files"
NEEDS = {"no-year": {"year": 2026}, "two-columns-of-one-name": {"value_column": 6}}


def paths(name):
    return load_site(FILES / name / "site.yaml"), next((FILES / name).glob("data.*"))


@pytest.mark.parametrize("name", sorted(folder.name for folder in FILES.iterdir()))
def test_each_file_gives_its_values_as_a_series_and_as_an_upload(name):
    (site, path), options = paths(name), ReadOptions(**NEEDS.get(name, {}))
    expected = json.loads((FILES / name / "expected.json").read_text())
    upload = read_forecast(site, path.read_bytes(), options=options)
    for series in (load_series(site, [path], options=options).series, upload.series):
        assert (series.start_s, series.step_minutes) == (epoch(expected["start"]), expected["step_minutes"])
        assert series[expected["point"]] == pytest.approx(expected["values"], rel=1e-4)


@pytest.mark.parametrize("name", NEEDS)
def test_a_file_that_needs_an_option_names_it(name):
    site, path = paths(name)
    with pytest.raises(InputError, match=f"set {next(iter(NEEDS[name]))} "):
        load_series(site, [path])
