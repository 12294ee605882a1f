import pytest

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.parsing import parse_site
from tests.studies.helpers import example_options, run_study

# Kreishan and Zobaa (2023), table 7: the dump load, lithium-ion and nickel-cadmium.
TABLE_7 = {
    "droop-69": {
        "cost_per_day": [3175, 6774.07, 6940.61],
        "cost_per_year": [1_159_667.99, 2_474_229.79, 2_535_058.14],
        "saving_per_year": [0, 1_314_561.79, 1_375_390.14],
        "storage_cost_per_day": [0, 3380.5, 3547.1],
        "electric_boiler_kw": [5358.4, 0, 0],
        "gas_boiler_kw": [0, 7425.1, 7425.1],
    },
    "droop-118": {
        "cost_per_day": [5065.90, 10_028.1, 10_257.4],
        "cost_per_year": [1_850_319.83, 3_662_771.75, 3_746_532.52],
        "saving_per_year": [0, 1_812_452.0, 1_896_212.69],
        "storage_cost_per_day": [0, 4655.1, 4884.4],
        "electric_boiler_kw": [8616.5, 0, 0],
        "gas_boiler_kw": [0, 11_756.3, 11_756.3],
    },
}


@pytest.mark.parametrize("name", TABLE_7)
def test_it_gives_the_papers_table(name):
    result = run_study("hot-water", load_site(example_path(name)), None, **example_options(name, "hot-water.yaml"))
    for key, published in TABLE_7[name].items():
        assert [choice[key] for choice in result["choices"]] == pytest.approx(published, rel=1e-3)
    assert result["warnings"] == []


def test_by_default_the_sites_own_dump_load_heats_all_the_water():
    site = parse_site({"id": "s", "currency": "NOK", "dump_loads": [{"id": "boiler", "max_kw": 50}]})
    result = run_study("hot-water", site, None)
    assert result["volume_m3_per_day"] == pytest.approx(50e3 * 0.99 * 8 * 3600 / (4200 * 997 * 50))
    assert result["choices"][0]["electric_boiler_kw"] == pytest.approx(0)
    assert "in USD and not NOK" in result["warnings"][0]


def test_a_dump_load_larger_than_the_need_earns_nothing_from_the_rest():
    result = run_study("hot-water", parse_site({"id": "s"}), None, dump_load_kw=1000, volume_m3_per_day=1)
    assert result["choices"][0]["cost_per_day"] == pytest.approx(1000 * 8 * 0.03342)
    assert "wasted" in result["warnings"][0]


def test_assumed_sizes_are_pointed_out():
    assert "published example" in run_study("hot-water", parse_site({"id": "s"}), None)["warnings"][0]
