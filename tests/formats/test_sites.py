"""Site files as people type them."""

import json

import pytest

from app.examples import example_names, example_path
from app.formats.csv_out import table_csv
from app.formats.documents.sites import dump_site, load_site, read_site
from app.model.errors import InputError

TYPED = """\
id: 007
name: Værøy
generators:
  - &set {id: no, bus: 1, max_kw: 1e3, cost_per_kw2h: 1e-4, must_run: yes}
  - {<<: *set, id: 2, bus: 2, must_run: No}
network:
  base_kv: 11
  lines: [{from: 1, to: 2, r_ohm: 0.1, x_ohm: .1}]
"""


def faults(text):
    with pytest.raises(InputError) as caught:
        read_site(text.encode(), "site")
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_site_reads_as_it_was_meant(encoding):
    site = read_site(TYPED.replace("\n", "\r\n").encode(encoding), "site")
    assert (site.id, site.name) == ("007", "Værøy")
    units = [(unit.id, unit.bus, unit.max_kw, unit.cost_per_kw2h, unit.must_run) for unit in site.generators]
    assert units == [("no", "1", 1000, 1e-4, True), ("2", "2", 1000, 1e-4, False)]


@pytest.mark.parametrize("name", example_names())
def test_a_site_survives_being_written_as_yaml_and_as_json(name):
    site = load_site(example_path(name))
    assert (
        read_site(dump_site(site).encode(), "site") == read_site(json.dumps(site.document()).encode(), "site") == site
    )


def test_every_fault_is_given_at_once_with_its_line():
    found = faults(
        "id: x\ngenerators:\n"
        "  - {id: a, max_kw: 5, max_kw: 6}\n"
        "  - {id: a, max_kw: -5}\n"
        "  - {id: b, max_kww: 5}\n"
        "  - 7\n"
        "loads: [{id: grid, shift_share: 3}]\n"
        "tags: {P: {point: a.kw, unit: m/s}}\n"
    )
    for expected in (
        "line 3: the key 'max_kw' is given twice",
        "line 4, generators[a].max_kw: must be greater than 0",
        "line 4, generators[a].id: the id 'a' is used twice",
        "line 5, generators[b].max_kww: unknown field; the nearest known one is max_kw",
        "line 6, generators[3]: must be a mapping",
        "line 7, loads[grid].id: 'grid' is a reserved id",
        "line 8, tags.P.unit: the unit 'm/s' does not suit kw",
    ):
        assert expected in found


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"id": "x",\n"id": "y"}', "line 3: the key 'id' is given twice"),
        ('{"id": "x",\n"loads": [{"idd": 1}]}', "line 2, loads[0].idd: unknown field"),
        ("id: x\nloads:\n\t- id: a\n", "line 3: is indented with a tab"),
        ("id: x\ntimezone: Mars/Olympus\n", "line 2, timezone: 'Mars/Olympus' is not a time zone"),
        ("id: x\nfrequency_hz: .nan\n", "line 2, frequency_hz"),
        ("id: !!python/name:os.getcwd x\n", "is not allowed"),
        ("id: x\n---\nid: y\n", "second document"),
        ("# nothing\n", "is empty"),
        ("id: " + "[" * 99 + "]" * 99, "limit of 32 levels"),
        ('{"id": ' + "[" * 9999 + "]" * 9999 + "}", "limit of 32 levels"),
        (ALIASES, "counting what aliases repeat"),
        (json.dumps({"id": "x", "loads": [{"id": n} for n in range(501)]}), "limit of 500"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_names_its_cause(text, cause):
    assert cause in faults(text)


def test_text_written_to_csv_is_no_formula():
    assert table_csv(["=cmd", "kw"], [["@x", -1.5]]) == "'=cmd,kw\r\n'@x,-1.5\r\n"


def test_a_list_of_names_is_read_as_it_was_typed():
    text = """\
id: works
renewables: [{id: off, rated_kw: 10}, {id: 1.10, rated_kw: 10}]
inverters: [{id: hybrid, rated_kw: 10, assets: [off, 1.10]}]
grid: {tariff: {periods: [{name: on, import_price: 1}], demand_charges: [{price_per_kw: 1, during: [on]}]}}
"""
    site = read_site(text.encode(), "site")
    assert (site.inverters[0].assets, site.grid.tariff.demand_charges[0].during) == (("off", "1.10"), ("on",))
