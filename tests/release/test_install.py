"""The package as users install it, in an environment and a folder that have nothing of the checkout."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from tests.gateway.bench import holding, on, write_file
from tests.gateway.peers import libmodbus_server
from tests.service.rig import ok
from tests.service.servers import ADMIN_KEY, eventually, free_port
from tests.support import require

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = ("gateway", "notify", "postgres", "cluster")


class Install:
    def __init__(self, folder):
        self.folder = folder
        self.variables = {name: value for name, value in os.environ.items() if not name.startswith(("EMS_", "PYTHON"))}
        subprocess.run([sys.executable, "-m", "venv", folder / "own"], check=True)

    def _start(self, program, *arguments, **variables):
        command, variables = [self.folder / "own/bin" / program, *arguments], self.variables | variables
        return subprocess.Popen(command, cwd=self.folder, env=variables, text=True, stdout=subprocess.PIPE)

    def run(self, *command):
        with self._start(*command) as process:
            printed = process.stdout.read()
        assert process.returncode == 0, command
        return printed

    def add(self, *requirements):
        self.run("pip", "install", "--quiet", "--no-compile", *requirements)

    @contextmanager
    def running(self, *arguments, **variables):
        with self._start("ems", *arguments, **variables) as process:
            try:
                yield process
            finally:
                process.send_signal(signal.SIGINT)
        assert process.returncode == 0, arguments


def lowest_allowed():
    wanted = PROJECT["dependencies"] + [each for extra in EXTRAS for each in PROJECT["optional-dependencies"][extra]]
    return ["{}=={}".format(*re.match(r"(.+?)>=([\d.]+)", each).groups()) for each in wanted]


def client_of(url, key):
    return httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, trust_env=False, timeout=60)


def check_the_demo(install):
    with install.running("demo", "--port", "0") as demo:
        link = next(link for line in demo.stdout if (link := re.search(r"(http\S+)/#key=(\S+)", line)))
        assert next(line for line in demo.stdout if line.strip()).startswith("Waiting for the solvers")
        assert any(line.startswith("The first dispatch") for line in demo.stdout)
        with client_of(*link.groups()) as http:
            assert ok(http.get("/v1/sites/island-34/setpoints"))["source"] == "optimizer"
            files = re.findall(r'(?:src|href)="([^"#:]+)"', http.get("/").text)
            assert files and all(http.get(file).is_success for file in files)


def check_plans_and_a_simulation(install):
    assert "--solver" in install.run("ems", "plan", "--help")
    install.run("ems", "examples", "market-4")
    market = install.run("ems", "plan", "market-4/site.yaml", "market-4/day.csv", "--solver", "milp", "--json")
    assert json.loads(market)["cost"] == pytest.approx(8485.59, rel=2e-4)

    install.run("ems", "examples", "island-34", ".")
    window = ("site.yaml", "actual.csv", "--hours", "2", "--json")
    plan = json.loads(install.run("ems", "plan", *window, "--report", "plan.html"))
    lived = json.loads(install.run("ems", "simulate", *window, "--forecast", "forecast-6h.csv"))
    assert (plan["violations"], lived["unserved_kwh"], lived["fallback_steps"]) == ([], 0, 0)
    # The plan ends on the charge that it began with, while live control is already charging for the morning.
    charged_kwh = (lived["final_soc"]["battery"] - 0.72) * 4000 / 0.92
    assert lived["cost"] - 0.15 * charged_kwh == pytest.approx(plan["cost"], rel=0.1)


def check_the_service_drives_a_device(install, database_url):
    """With one diesel and one load, the diesel's register must come to hold what the load's does."""
    templates = [path.stem for path in ROOT.glob("app/gateway/templates/*.yaml")]
    listed = install.run("ems", "gateway", "templates")
    assert templates and [name for name in templates if name not in listed] == []

    site = {"generators": [{"id": "diesel", "max_kw": 300, "initial": {"running": True}}], "loads": [{"id": "town"}]}
    port = free_port()
    url, settings = f"http://127.0.0.1:{port}", {"EMS_ADMIN_KEY": ADMIN_KEY, "EMS_DATABASE_URL": database_url}
    with (
        libmodbus_server(install.folder) as device,
        install.running("serve", "--port", str(port), **settings, EMS_WORKERS="1") as service,
        client_of(url, ADMIN_KEY) as http,
    ):
        assert url in service.stdout.readline()
        eventually(lambda: http.get("/readyz").is_success, 300)
        ok(http.put("/v1/sites/harbour", json=site), 201)
        device.set("holding", 0, [137])
        rows = {"read": {"town.demand_kw": holding(0)}, "write": {"diesel.kw": holding(1)}}
        file = write_file(install.folder, [{"id": "plc", "modbus": on(device), **rows}], url, writes=True)
        with install.running("gateway", "run", file, EMS_GATEWAY_KEY=ADMIN_KEY):
            eventually(lambda: device.get("holding", 1, 1) == [137], 120)
        assert ok(http.get("/v1/sites/harbour/setpoints"))["source"] == "optimizer"


def repository_of_the_checkout(folder):
    """As it would be committed now, so with nothing that git ignores."""
    require(shutil.which("git"), "needs git")
    git = ["git", f"--git-dir={folder}", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    subprocess.run([*git, "init", "--quiet", "--bare"], check=True)
    for command in (["add", "--all"], ["commit", "--quiet", "--message", "The checkout"]):
        subprocess.run([*git, f"--work-tree={ROOT}", *command], cwd=ROOT, check=True)
    return folder


def test_from_a_git_url_with_the_newest_libraries(tmp_path):
    install = Install(tmp_path)
    install.add(f"git+{repository_of_the_checkout(tmp_path / 'remote').as_uri()}")
    check_the_demo(install)
    check_plans_and_a_simulation(install)
    install.add(*PROJECT["optional-dependencies"]["gateway"])
    check_the_service_drives_a_device(install, "sqlite:///ems.db")


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the oldest libraries have wheels for the oldest Python")
def test_from_the_wheel_with_the_lowest_allowed_libraries(tmp_path, postgres):
    install = Install(tmp_path)
    install.run("pip", "wheel", "--quiet", "--no-deps", ROOT)
    install.add(f"{next(tmp_path.glob('*.whl'))}[{','.join(EXTRAS)}]", *lowest_allowed())
    check_the_demo(install)
    check_plans_and_a_simulation(install)
    check_the_service_drives_a_device(install, postgres.new_database())
