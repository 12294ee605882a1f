"""A service behind TLS, logging all that it can, whose clients put their keys in every wrong place."""

import secrets
import shutil
import ssl
import subprocess

import httpx
import pytest

from tests.service.api.test_keys import bearer
from tests.service.rig import Rig, iso, ok, refused
from tests.service.servers import ADMIN_KEY, ServerProcess
from tests.support import ems, require

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    require(shutil.which("openssl"), "needs openssl to make a certificate")
    folder = tmp_path_factory.mktemp("tls")
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    subprocess.run(
        [*request, "-subj", "/CN=ems", "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True
    )
    server = ServerProcess(folder, tls_certificate=certificate, tls_key=key, log_level="debug")
    trust = ssl.create_default_context(cafile=certificate)
    server.client = httpx.Client(
        base_url=f"https://127.0.0.1:{server.port}", headers=bearer(ADMIN_KEY), verify=trust, timeout=180
    )
    with server:
        yield server


def test_it_answers_only_over_tls_and_with_the_given_certificate(server):
    assert Rig(server.client).begin()["source"] == "optimizer"
    with pytest.raises(httpx.ConnectError, match="CERTIFICATE_VERIFY_FAILED"):
        httpx.get(server.client.base_url.join("/healthz"), trust_env=False, timeout=60)
    with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
        httpx.get(f"{server.url}/healthz", trust_env=False, timeout=60)


def misplace(rig, secret):
    client = rig.client
    for headers in (bearer(secret), bearer(f"{secret}x"), {"Authorization": secret}, {"Cookie": f"key={secret}"}):
        client.get(f"{rig.path}/setpoints", headers=headers)
    client.get(f"{rig.path}/history", params={"key": secret, "points": secret})
    client.get(f"/v1/sites/{secret}/status")
    client.get(f"/{secret}")
    client.delete(f"/v1/keys/{secret}")
    client.put(rig.path, json={**rig.document, "key": secret})
    rig.post("measurements", {"time": iso(rig.time_s), "values": {secret: 1}})
    client.post(f"{rig.path}/forecasts", files={"file": (secret, f"time,{secret}\n{secret},1")})
    rig.post("studies", {"kind": secret})


def test_no_key_reaches_the_log_the_metrics_the_events_or_the_database(server):
    rig = Rig(server.client)
    rig.begin()
    by_api = ok(server.client.post("/v1/keys", json={"name": "by-api", "role": "operator"}), 201)["key"]
    printed = ems("keys", "add", "by-command", "--role", "operator", env=server.env).stdout
    by_command = next(word for word in printed.split() if word.startswith("ems_"))
    keys = (ADMIN_KEY, by_api, by_command, f"ems_{secrets.token_urlsafe(32)}")
    for secret in keys[:3]:
        ok(rig.post("schedule", headers=bearer(secret)))
    ok(server.client.delete("/v1/keys/by-api"), 204)
    refused(rig.post("schedule", headers=bearer(by_api)), 401)
    for secret in keys:
        misplace(rig, secret)

    written = {path.name: path.read_bytes() for path in (server.log_path, *server.folder.glob("ems.db*"))}
    written |= {
        path: server.client.get(path).content for path in ("/metrics", "/v1/keys", "/v1/events", f"{rig.path}/events")
    }
    assert b"dispatched" in written[server.log_path.name] and b"by-command" in written[f"{rig.path}/events"]
    assert [place for place, data in written.items() if any(secret.encode() in data for secret in keys)] == []
