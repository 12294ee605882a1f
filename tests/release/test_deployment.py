"""The gateway's systemd unit, its place in the image and the Compose file, and its example file."""

import re
import shutil
import subprocess
import sys
import tomllib
from configparser import ConfigParser
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from app.cli.main import build_cli
from app.gateway import runtime
from app.gateway.config.loading import load_gateway
from app.gateway.rest import KEY_VARIABLE
from app.model.parsing import parse_site
from tests.gateway.bench import HARBOUR

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "deploy/ems-gateway.service"
DOCKERFILE = (ROOT / "Dockerfile").read_text()
LONGEST_EXIT_S = runtime._RELEASE_S + runtime._LAST_REPORT_S


def file_run_by(command):
    program, group, name, file = command
    assert Path(program).name == "ems" and name in get_command(build_cli()).commands[group].commands
    return file


def test_the_example_file_fits_a_site_and_writes_nothing():
    loaded = load_gateway(ROOT / "deploy/gateway.yaml")
    assert loaded.faults_on(parse_site(HARBOUR)) == [] and not loaded.file.writes


def test_the_image_has_the_gateways_libraries():
    extras = set(re.search(r'pip install .*"\.\[(.*)\]"', DOCKERFILE)[1].split(","))
    assert "gateway" in extras
    assert extras <= tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"].keys()


def test_compose_builds_its_image_once_and_never_asks_a_registry_for_it():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    (built,) = (service["image"] for service in services.values() if "build" in service)
    assert {service.get("pull_policy") for service in services.values() if service["image"] == built} == {"never"}


def test_compose_keeps_the_gateways_state_and_lets_it_reach_its_safe_state(monkeypatch):
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    gateway = compose["services"]["gateway"]
    mounts = {target: (source, *mode) for source, target, *mode in (each.split(":") for each in gateway["volumes"])}
    source, mode = mounts[file_run_by(gateway["command"])]
    monkeypatch.setenv("STATE_DIRECTORY", gateway["environment"]["STATE_DIRECTORY"])
    folder = str(load_gateway(ROOT / source).state_path.parent)

    assert mode == "ro" and mounts[folder][0] in compose["volumes"]
    assert folder in re.search(r"install -d -o ems (.*)", DOCKERFILE)[1].split(), "a new volume would be root's"
    assert int(gateway["stop_grace_period"].removesuffix("s")) >= 2 * LONGEST_EXIT_S
    assert gateway["profiles"] and "?" not in gateway["environment"][KEY_VARIABLE], "all users would need a key"
    assert gateway["healthcheck"] == {"disable": True}, "the image's check asks for the service"


def test_the_unit_is_unprivileged_yet_reaches_serial_ports_and_port_502():
    unit = ConfigParser(interpolation=None)
    unit.optionxform = str
    unit.read(UNIT)
    service, manual = unit["Service"], (ROOT / "docs/production.md").read_text("utf-8")

    assert service["User"] != "root" and service["StateDirectory"] and "Environment" not in service
    for named in (file_run_by(service["ExecStart"].split()), service["EnvironmentFile"], service["User"]):
        assert named in manual
    assert (service["Restart"], service["RestartPreventExitStatus"]) == ("always", "2")
    assert int(service["TimeoutStopSec"]) >= 2 * LONGEST_EXIT_S
    assert service["AmbientCapabilities"] == service["CapabilityBoundingSet"] == "CAP_NET_BIND_SERVICE"
    assert service["SupplementaryGroups"] == "dialout"
    assert not service.keys() & {"PrivateDevices", "ProtectClock", "ProtectKernelLogs", "DeviceAllow", "PrivateUsers"}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="this system has no systemd")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace("/opt/ems/bin/ems", sys.executable))  # it looks for the program
    done = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True, check=False)
    assert done.returncode == 0 and UNIT.name not in done.stdout + done.stderr, done.stderr
