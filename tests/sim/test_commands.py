"""`ems simulate`, `ems study compare` and `ems demo`, as a user runs them."""

import csv
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time

import httpx
import psutil
import pytest
import yaml
from pytest import approx
from typer.testing import CliRunner

from app.cli.main import build_cli
from app.model.errors import InputError
from tests.support import ems

SITE = {
    "id": "hamlet",
    "generators": [{"id": "=diesel", "min_kw": 20, "max_kw": 150, "cost_per_hour": 9, "cost_per_kwh": 0.3}],
    "batteries": [
        {"id": "battery", "capacity_kwh": 100, "max_charge_kw": 99, "max_discharge_kw": 99, "initial_soc": 0.5}
    ],
    "renewables": [{"id": "wind", "rated_kw": 120, "cut_in_m_s": 3, "rated_m_s": 12}],
    "loads": [{"id": "town"}],
    "control": {"step_minutes": 15},
}
HOURS = [(60, 12), (50, 11), (70, 4), (90, 5), (80, 9), (60, 12)]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(SITE))
    rows = [f"2026-03-02T{hour:02}:00,{kw},{m_s}" for hour, (kw, m_s) in enumerate(HOURS)]
    (tmp_path / "actual.csv").write_text("\n".join(["time,town.demand_kw,wind.wind_speed_m_s", *rows]))
    return tmp_path / "site.yaml", tmp_path / "actual.csv"


def simulate_here(*arguments):
    words = ["simulate", *map(str, arguments)]
    return CliRunner().invoke(build_cli(), words, env={"EMS_ADMIN_KEY": None}, catch_exceptions=False)


def answer(*arguments, **options):
    done = ems(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_simulate_runs_on_a_given_service_and_writes_its_files(files, service, tmp_path):
    outputs = ("--csv", tmp_path / "run.csv", "--report", tmp_path / "run.html")
    arguments = ("simulate", *files, "--from", "2026-03-02T02:00", "--url", service.url, *outputs)
    run = answer(*arguments, env=os.environ | {"EMS_ADMIN_KEY": service.key})
    series = run["series"]
    assert (run["times"][0], run["step_minutes"], len(run["times"])) == ("2026-03-02T02:00:00+00:00", 15, 16)
    assert series["town.kw"] == approx([kw for kw, _ in HOURS[2:] for _ in range(4)])
    assert run["cost"] == approx((9 * sum(series["=diesel.running"]) + 0.3 * sum(series["=diesel.kw"])) / 4)
    assert run["final_soc"]["battery"] == approx(0.5 - sum(series["battery.kw"]) / 400)
    assert run["offline_steps"] == 0  # the hours before --from were its history
    header, *rows = csv.reader((tmp_path / "run.csv").read_text().splitlines())
    assert "'=diesel.kw" in header and len(rows) == 16
    assert "hamlet" in (tmp_path / "run.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--strategy", "best"], "split-horizon"),
        (["--url", "http://127.0.0.1:1"], "needs an admin key"),
        (["--in-process", "--url", "http://127.0.0.1:1", "--key", "k"], "cannot go with --url"),
        (["--url", "nowhere", "--key", "k"], "is not an address"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(files, options, message):
    with pytest.raises(InputError, match=message):
        simulate_here(*files, *options)


def test_a_service_that_does_not_answer_is_named(files):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = simulate_here(*files, "--url", f"http://127.0.0.1:{unheard.getsockname()[1]}", "--key", "k")
    assert done.exit_code == 1
    assert "cannot reach the service" in done.output


@pytest.mark.slow
def test_compare_finds_no_strategy_better_than_perfect_foresight(files):
    study = answer("study", "compare", *files, "--forecast", files[1], "--workers", 2)
    assert study == answer("study", "compare", *files, "--forecast", files[1], "--workers", 1)
    runs = study["runs"]
    assert [row[0] for row in study["table"]["rows"]] == list(runs) and len(runs) == 6
    assert study["stored_value_per_kwh"] == {"battery": approx(0.36)}
    for run in runs.values():
        assert run["corrected_cost"] == approx(run["cost"] - 36 * (run["final_soc"].get("battery", 0.5) - 0.5))
        assert run["unserved_kwh"] == approx(0, abs=1e-6)
        assert run["over_foresight"] > -0.02


@pytest.mark.slow
def test_the_windy_week_loses_no_load_and_costs_less_than_load_following(data_dir):
    site, actual, forecast = (data_dir / "windy-island" / name for name in ("site.yaml", "actual.csv", "forecast.csv"))
    ours, rule = (
        answer("simulate", site, actual, "--forecast", forecast, "--strategy", strategy)
        for strategy in ("split-horizon", "load-following")
    )
    assert ours["unserved_kwh"] == 0
    assert ours["cost"] - 420 * ours["final_soc"]["battery"] < rule["cost"] - 420 * rule["final_soc"]["battery"]


def eventually(look, seconds=240):
    give_up = time.monotonic() + seconds
    while not (seen := look()):
        assert time.monotonic() < give_up
        time.sleep(0.2)
    return seen


@pytest.mark.slow
def test_compare_ends_at_once_on_ctrl_c_and_leaves_nothing_behind(files):
    rows = [f"2026-03-{day:02}T{hour:02}:00,{60 + hour},{day % 12}" for day in range(1, 29) for hour in range(24)]
    files[1].write_text("\n".join(["time,town.demand_kw,wind.wind_speed_m_s", *rows]))
    command = [sys.executable, "-m", "app.cli", "study", "compare", *map(str, files), "--workers", "2"]
    # A test run that a shell has put in the background would hand on its deafness to Ctrl-C.
    hearing = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **hearing) as study:
        try:
            parent = psutil.Process(study.pid)
            eventually(lambda: sum(child.cpu_times().user > 2.5 for child in parent.children()) == 2, 60)
            children = parent.children(recursive=True)
            os.killpg(study.pid, signal.SIGINT)  # as a terminal does
            _, errors = study.communicate(timeout=5)
        finally:
            study.kill()
    assert study.returncode and "Traceback" not in errors and "leaked" not in errors
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 5)


@pytest.mark.slow
def test_the_demo_runs_answers_a_trip_and_leaves_nothing_behind():
    command = [sys.executable, "-m", "app.cli", "demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url, key = next(
                found for line in demo.stdout if (found := re.search(r"(http\S+)/#key=(\S+)", line))
            ).groups()
            with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, trust_env=False) as http:
                check_demo(http)
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGINT)
    assert children
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 20)


def check_demo(http):
    def setpoints():
        return http.get("/v1/sites/island-34/setpoints").json().get("values", {})

    assert http.get("/").is_success
    assert http.put("/demo/trips/mt1", headers={"Authorization": ""}).status_code == 401
    assert http.put("/demo/trips/nothing").status_code == 404
    assert http.put("/demo/deratings/town").status_code == http.put("/demo/frozen-meters/mt1").status_code == 404
    assert http.put("/demo/frozen-meters/mt1.kw", headers={"Authorization": ""}).status_code == 401
    assert http.patch("/demo", json={"speed": 0}).status_code == 422
    eventually(lambda: http.get("/demo").json()["time"])
    assert http.patch("/demo", json={"paused": True}).json()["paused"]
    assert setpoints()["mt1.running"] == 1
    http.put("/demo/trips/mt1").raise_for_status()
    eventually(lambda: setpoints()["mt1.running"] == 0)
    assert setpoints()["mt2.running"] == 1


def test_simulate_takes_a_plant_file_and_prints_the_alarms(files, tmp_path):
    (plant := tmp_path / "plant.yaml").write_text("assets: {'=diesel': {max_kw: 30}, battery: {initial_soc: 0}}")
    options = ("--from", "2026-03-02T02:00", "--hours", 1, "--in-process", "--plant", plant, "--sample-seconds", 60)
    done = simulate_here(*files, *options)
    assert float(re.search(r"Load lost\s+(\S+)", done.stdout)[1]) > 35  # of 70 kW, with 30 from diesel and little wind
    assert re.search(r"(Warning|Critical) alarm \(", done.stdout)


@pytest.mark.slow
def test_compare_runs_every_strategy_on_the_true_plant(files, tmp_path):
    text = "assets: {'=diesel': {cost_per_hour: 0, cost_per_kwh: 0}, battery: {capacity_kwh: 80}}\n"
    (tmp_path / "plant.yaml").write_text(text + "meters: [{points: [battery.soc, town.kw], round_to: 0.01}]")
    options = ("--from", "2026-03-02T02:00", "--hours", 1, "--plant", tmp_path / "plant.yaml", "--workers", 1)
    runs = answer("study", "compare", *files, *options, "--sample-seconds", 300)["runs"]
    assert {"no-storage", "perfect-foresight"} < runs.keys()
    assert not any("running" in run["cost_breakdown"] for run in runs.values())
