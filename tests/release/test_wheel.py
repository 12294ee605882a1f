"""The built wheel, in an environment and a folder that have nothing of the checkout."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.service.servers import eventually

pytestmark = pytest.mark.slow


def test_the_wheel_alone_runs_the_demo_a_plan_and_a_simulation(tmp_path):
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("EMS_", "PYTHON"))}
    options = {"cwd": tmp_path, "env": variables, "text": True, "stdout": subprocess.PIPE}

    def run(*command):
        return subprocess.run(command, check=True, timeout=900, **options).stdout

    run(sys.executable, "-m", "venv", "own")
    pip, ems = tmp_path / "own/bin/pip", tmp_path / "own/bin/ems"
    run(pip, "wheel", "--quiet", "--no-deps", Path(__file__).parents[2])
    run(pip, "install", "--quiet", "--no-compile", *tmp_path.glob("*.whl"))

    templates = [path.stem for path in Path(__file__).parents[2].glob("app/gateway/templates/*.yaml")]
    listed = run(ems, "gateway", "templates")
    assert templates and [name for name in templates if name not in listed] == []

    with subprocess.Popen([ems, "demo", "--port", "0"], **options) as demo:
        try:
            url, key = next(link for line in demo.stdout if (link := re.search(r"(http\S+)/#key=(\S+)", line))).groups()
            with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, trust_env=False) as http:
                files = re.findall(r'(?:src|href)="([^"#:]+)"', http.get("/").text)
                assert files and all(http.get(file).is_success for file in files)
                eventually(lambda: http.get("/v1/sites/island-34/setpoints").json().get("source") == "optimizer", 240)
        finally:
            demo.send_signal(signal.SIGINT)

    run(ems, "examples", "island-34", ".")
    window = ("site.yaml", "actual.csv", "--hours", "2", "--json")
    plan = json.loads(run(ems, "plan", *window, "--report", "plan.html"))
    lived = json.loads(run(ems, "simulate", *window, "--forecast", "forecast-6h.csv"))
    assert (plan["violations"], lived["unserved_kwh"], lived["fallback_steps"]) == ([], 0, 0)
    # The plan ends on the charge that it began with, while live control is already charging for the morning.
    charged_kwh = (lived["final_soc"]["battery"] - 0.72) * 4000 / 0.92
    assert lived["cost"] - 0.15 * charged_kwh == pytest.approx(plan["cost"], rel=0.1)
