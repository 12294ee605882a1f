import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from app.examples import example_path
from app.formats.documents.document import load_model
from app.formats.documents.sites import load_site
from app.model.errors import InputError
from app.studies.processes import local_workers
from app.studies.run import KINDS, options_model, prepare_study
from tests.studies.helpers import example
from tests.support import ems

SMALL = {
    "risk": ("low-voltage", "day.csv", {"method": "monte-carlo", "samples": 70}),
    "tradeoff": ("low-voltage", "day.csv", {"points": 3, "depths": [0.5], "capacities_kwh": [0, 100]}),
    "dump-load": ("droop-69", "night.csv", {"evaluations": 1900, "scenarios": 50, "keep": 1}),
    "hot-water": ("droop-69", "night.csv", {}),
    "opf": ("acdc-14", "low-load.csv", {"evaluations": 60, "rounds": 1, "objectives": ["loss"]}),
    "tariff": ("low-voltage", "day.csv", {}),
}
KINDS_OF_A_DAY = [kind for kind in KINDS if kind != "savings"]
BAD_OPTIONS = [
    ("risk", {"sample": 5}, "samples"),
    ("risk", {"std": {"lod.demand_kw": 0.1}}, "the nearest is 'load.demand_kw'"),
    ("risk", {"std": {"load.demand_kw": -0.1}}, "std.load.demand_kw"),
    ("risk", {"std": {"load.demand_kw": 0}}, "nothing is uncertain"),
    ("risk", {"distributions": {"grid.price": "weibull"}}, "has no entry in std"),
    ("risk", ["monte-carlo"], "must be"),
    ("tradeoff", {"battery": "other"}, "no battery 'other'"),
    ("dump-load", {"decision": {"bus": "700", "kw": 5, "hz_per_kw": 0.001}}, "decision.bus: the network has no AC bus"),
    ("dump-load", {"min_hz_per_kw": 0.1, "max_hz_per_kw": 0.01}, "is above max_hz_per_kw"),
    ("dump-load", {"scenarios": 1_000_000}, "scenarios: at most"),
    ("dump-load", {"evaluations": 0}, "where a decision is given"),
    ("hot-water", {"outlet_c": 5}, "must be above inlet_c"),
    ("opf", {"search": "newton"}, "gndo"),
    ("tariff", {"levels": [0.5, 2]}, "must include 1"),
]


def small_study(kind):
    name, file, options = SMALL[kind]
    site, series = example(name, file)
    return prepare_study(kind, site, series.steps(0, 4), options)


@pytest.fixture(scope="module")
def two_processes():
    with local_workers(2) as map_tasks:
        yield map_tasks


@pytest.mark.parametrize("kind", KINDS_OF_A_DAY)
def test_a_result_is_json_and_the_same_on_any_number_of_workers(kind, two_processes):
    shares = []
    alone = small_study(kind).run(map, shares.append)
    assert small_study(kind).run(two_processes) == json.loads(json.dumps(alone, allow_nan=False))
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert {len(row) for row in alone["table"]["rows"]} == {len(alone["table"]["columns"])}
    assert all(len(trace["x"]) == len(trace["y"]) for chart in alone["charts"] for trace in chart["traces"])


def test_raising_from_progress_stops_the_work():
    done = []

    def counting_map(function, items):
        for item in items:
            done.append(item)
            yield function(item)

    def cancel(share):
        if share > 0:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        small_study("risk").run(counting_map, cancel)
    assert len(done) == 1


@pytest.mark.parametrize(("kind", "options", "message"), BAD_OPTIONS)
def test_a_bad_option_is_refused_before_any_work(kind, options, message):
    with pytest.raises(InputError) as refusal:
        prepare_study(kind, *example(*SMALL[kind][:2]), options)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("kind", "message"), [("opf", "needs a network"), ("dump-load", "needs a network"), ("chance", "choose from risk")]
)
def test_a_study_that_does_not_fit_the_site_is_refused(kind, message):
    with pytest.raises(InputError, match=message):
        prepare_study(kind, *example("low-voltage", "day.csv"))


def test_a_study_of_a_day_needs_its_series():
    with pytest.raises(InputError, match="series: the risk study needs one"):
        prepare_study("risk", load_site(example_path("low-voltage")), None)


def test_every_kind_has_an_example_of_its_options_that_fits_its_site():
    folder = example_path("low-voltage").parent.parent
    for kind in KINDS_OF_A_DAY:
        paths = list(folder.glob(f"*/{kind}.yaml"))
        assert paths, kind
        for path in paths:
            options = load_model(options_model(kind), path)
            prepare_study(kind, *example(path.parent.name, min(path.parent.glob("*.csv")).name), options)


def test_checking_options_loads_no_compiler():
    script = (
        "import sys; from tests.studies.test_running import KINDS_OF_A_DAY, small_study;"
        "[small_study(kind) for kind in KINDS_OF_A_DAY]; import sim.savings.analysis; sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=False).returncode == 0


def test_the_command_prints_json_and_writes_its_table_report_and_site(tmp_path):
    options, table, page, copy = (tmp_path / name for name in ("options.yaml", "table.csv", "page.html", "site.yaml"))
    options.write_text("evaluations: 0\nscenarios: 30\ndecision: {bus: 30, kw: 642, kvar: 200, hz_per_kw: 0.00014}\n")
    inputs = example_path("droop-69"), example_path("droop-69", "night.csv"), "--options", options, "--workers", 1
    done = ems("study", "dump-load", *inputs, "--json", "--csv", table, "--report", page, "--write-site", copy)
    assert done.returncode == 0, done.stderr
    best, site = json.loads(done.stdout)["best"], load_site(copy)
    assert (site.dump_loads[0].bus, site.dump_loads[0].max_kw) == (best["bus"], best["kw"]) == ("30", 642)
    assert [unit.droop.pu_per_kvar for unit in site.generators] == pytest.approx([2.8e-5] * 3)
    assert next(csv.DictReader(table.read_text().splitlines()))["Cost (USD)"] == str(best["objectives"]["cost"])
    assert "Dump load and droop" in page.read_text(encoding="utf-8")


def test_the_command_names_the_file_and_line_of_an_option_that_does_not_fit(tmp_path):
    options = tmp_path / "options.yaml"
    options.write_text("std:\n  load.demand_kw: 0.1\n  sun.available_kw: 0.1\n")
    done = ems(
        "study", "risk", example_path("low-voltage"), example_path("low-voltage", "day.csv"), "--options", options
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert f"{options}, line 3, std.sun.available_kw" in done.stderr
