"""`ems serve` as a process of its own."""

import json
import re
import shutil
import signal
import ssl
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest

from tests.service.rig import Rig, ok
from tests.service.servers import ADMIN_KEY, ServerProcess, eventually, is_gone
from tests.support import ems, require

pytestmark = pytest.mark.slow


def documented_client(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / page).read_text(), re.S)[1], names)
    return names["Link"]


@pytest.mark.parametrize("page", ["docs/scada.md", "tests/release/kept/1.0-scada-client.md"])
def test_the_documented_client_is_served_by_the_scheduler_through_a_stop_and_a_restart(tmp_path, page):
    with ServerProcess(tmp_path) as server:
        rig = Rig(server.client, int(time.time()) // 3600 * 3600, clock="wall")
        rig.forecast()
        link = documented_client(page)(server.url, rig.id, ADMIN_KEY)
        values = eventually(lambda: link.exchange(datetime.now(UTC), rig.readings))
        assert values["big.kw"] + values["small.kw"] + values["battery.kw"] == pytest.approx(100, abs=1)
        sequence, workers = rig.get("setpoints")["sequence"], server.descendants()
        assert not any("llvmlite" in mapped.path for mapped in psutil.Process(server.process.pid).memory_maps())

        assert server.stop() == 0
        eventually(lambda: all(map(is_gone, workers)), 5)
        offline = datetime.now(UTC) + timedelta(seconds=1)
        assert link.exchange(offline, {"town.kw": 77}) is not None

        server.start(until="/healthz")
        link.exchange(offline + timedelta(seconds=1), rig.readings)
        assert rig.get("setpoints")["sequence"] >= sequence
        assert rig.get("history", points="town.kw")["series"] == {"town.kw": [77]}
        log, workers = server.log_path.read_text(), server.descendants()
        server.stop(signal.SIGKILL)
        eventually(lambda: all(map(is_gone, workers)))
    assert ADMIN_KEY not in log and "Traceback" not in log
    assert any(json.loads(line)["message"] == "dispatched" for line in log.splitlines() if line.startswith("{"))


def test_it_serves_tls_and_says_how_to_make_a_key(tmp_path):
    require(shutil.which("openssl"), "needs openssl to make a certificate")
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    subject = ["-subj", "/CN=ems", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    subprocess.run([*request, *subject], check=True, capture_output=True)
    server = ServerProcess(tmp_path, arguments=["--tls-certificate", certificate, "--tls-key", key], admin_key="")
    server.client = httpx.Client(
        base_url=f"https://127.0.0.1:{server.port}", verify=ssl.create_default_context(cafile=certificate)
    )
    with server:
        ok(server.client.get("/healthz"))
    assert "ems keys add" in server.log_path.read_text()


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ({"EMS_WORKERS": "many"}, 2, "EMS_WORKERS"),
        ({"EMS_TLS_CERTIFICATE": "no-such.pem"}, 2, "certificate"),
        ({"EMS_DATABASE_URL": "sqlite:///junk"}, 1, "not a database"),
    ],
)
def test_a_service_that_cannot_start_says_why(tmp_path, setting, status, words):
    (tmp_path / "junk").write_text("This is no database. " * 20)
    done = ems("serve", "--port", 0, env=ServerProcess(tmp_path).env | setting, cwd=tmp_path, timeout=120)
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (status, True, False)
