"""`ems keys`, `ems backup` and `ems replay`, beside a service that is running."""

import json
import subprocess

import pytest
from typer.testing import CliRunner

from app.cli.main import build_cli
from app.model.errors import InputError
from tests.service.rig import Rig, iso, ok, refused
from tests.service.servers import postgres_program


def command(client_or_url, *arguments):
    url = client_or_url if isinstance(client_or_url, str) else client_or_url.service.settings.database_url
    result = CliRunner().invoke(
        build_cli(), list(map(str, arguments)), env={"EMS_DATABASE_URL": url}, catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_key_from_the_command_works_at_once_and_fails_once_revoked(client):
    headers = {"Authorization": f"Bearer {command(client, 'keys', 'add', 'desk', '--site', 'a').strip()}"}
    assert ok(client.get("/v1/me", headers=headers)) == {"name": "desk", "role": "viewer", "sites": ["a"]}
    assert "desk" in command(client, "keys", "list")
    command(client, "keys", "revoke", "desk")
    refused(client.get("/v1/me", headers=headers), 401)
    assert json.loads(command(client, "keys", "list", "--json")) == ok(client.get("/v1/keys"))
    for wrong in (["add", "desk"], ["add", "x", "--role", "root"], ["revoke", "desk"]):
        with pytest.raises(InputError):
            command(client, "keys", *wrong)


def test_a_backup_of_a_running_service_goes_on_from_there(client, start, new_database, tmp_path):
    rig, copy = Rig(client), tmp_path / "copy"
    rig.begin()
    for times_s in (range(1, 17_000), [5]):  # enough to be sealed, then a correction that stays in the journal
        rows = "".join(f"{iso(rig.time_s - time_s)},{time_s / len(times_s)}\n" for time_s in times_s)
        ok(rig.post("measurements", content=f"time,small.kvar\n{rows}"))
    look_ahead, history = rig.get("look-ahead"), rig.get("history", step_minutes=5)
    command(client, "backup", copy)
    with pytest.raises(InputError, match="already exists"):
        command(client, "backup", copy)
    url = f"sqlite:///{copy}" if client.service.database.is_sqlite else new_database()
    if url.startswith("postgresql"):
        subprocess.run([postgres_program("pg_restore"), "--dbname", url, copy], check=True, timeout=60)
    rig.time_s += 300
    expected = rig.decide()
    with start(url) as rig.client:
        assert (rig.get("setpoints")["sequence"], rig.get("look-ahead")) == (1, look_ahead)
        assert rig.get("history", step_minutes=5) == history
        assert rig.decide() == expected


def test_a_backup_of_no_database_is_refused(sqlite_url, tmp_path):
    with pytest.raises(InputError, match="no such database"):
        command(sqlite_url, "backup", tmp_path / "copy")
    assert list(tmp_path.iterdir()) == []


def test_each_decision_replays_as_it_was_served_whatever_came_later(client):
    rig = Rig(client)
    served = [rig.begin(), rig.step({"town.demand_kw": 140})]
    ok(rig.post("overrides", {"asset": "small", "mode": "on", "until": iso(rig.time_s + 600)}), 201)
    served += [rig.get("setpoints"), rig.step({"big.available": 0, "big.running": 0, "big.kw": 0})]
    rig.forecast([50] * 48)
    ok(client.put(rig.path, json={**rig.document, "reserve": {"kw": 50}}))
    for setpoints in served:
        replayed = json.loads(command(client, "replay", rig.id, setpoints["sequence"], "--json"))
        assert (replayed["replayed"], replayed["reasons"]) == (setpoints["values"], setpoints["reasons"])
    assert "The replay is the same." in command(client, "replay", rig.id, 4, "--schedule")
    with pytest.raises(InputError, match="none is number 9"):
        command(client, "replay", rig.id, 9)
