import json
import logging
import secrets

from app.service.logs import JsonFormatter
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok, refused
from tests.service.servers import ADMIN_KEY


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def new_key(client, role, sites=None):
    made = ok(
        client.post("/v1/keys", json={"name": f"{role}-{secrets.token_hex(3)}", "role": role, "sites": sites}), 201
    )
    return made["name"], bearer(made["key"])


def test_a_key_works_within_its_role_and_sites_until_it_is_revoked(client):
    mine, other = Rig(client), Rig(client)
    name, headers = new_key(client, "plant", [mine.id])
    reading = {"time": iso(MIDNIGHT_S), "values": {"town.kw": 1}}
    assert ok(client.get("/v1/me", headers=headers)) == {"name": name, "role": "plant", "sites": [mine.id]}
    assert [site["id"] for site in ok(client.get("/v1/sites", headers=headers))] == [mine.id]
    ok(mine.post("measurements", reading, headers=headers))
    refused(other.post("measurements", reading, headers=headers), 403)
    refused(mine.post("schedule", headers=headers), 403)
    ok(client.delete(f"/v1/keys/{name}"), 204)
    refused(mine.post("measurements", reading, headers=headers), 401)
    refused(client.post("/v1/keys", json={"name": name, "role": "viewer"}), 409)
    assert [(event["subject"], event["actor"]) for event in ok(client.get("/v1/events"))[:2]] == [
        (name, "EMS_ADMIN_KEY")
    ] * 2


def test_an_admin_of_one_site_cannot_make_keys(sqlite_client):
    _, headers = new_key(sqlite_client, "admin", ["one"])
    refused(sqlite_client.post("/v1/keys", json={"name": "wider", "role": "admin"}, headers=headers), 403)


def test_there_is_no_default_key(start, sqlite_url):
    with start(sqlite_url, admin_key=None) as client:
        assert not client.service.has_keys()
        for secret in ("None", "admin", ADMIN_KEY):
            refused(client.get("/v1/sites", headers=bearer(secret)), 401)
        assert "ems keys add" in refused(client.get("/v1/sites", headers={"Authorization": ""}), 401)


def test_guessing_is_slowed_without_locking_out_the_keys_in_use(start, sqlite_url):
    with start(sqlite_url, max_failed_sign_ins=3) as client:
        _, plant = new_key(client, "plant")
        answers = [client.get("/v1/me", headers=bearer(f"guess-{number}")) for number in range(5)]
        assert [answer.status_code for answer in answers] == [401, 401, 401, 429, 429]
        assert 0 < int(answers[-1].headers["Retry-After"]) <= 60
        ok(client.get("/v1/me", headers=plant))
        ok(client.get("/v1/me"))
    with start(sqlite_url, max_failed_sign_ins=1) as client:
        refused(client.get("/v1/me", headers=bearer("guess")), 401)
        refused(client.get("/v1/me"), 429)  # or a right guess would show itself


def test_metrics_name_a_site_only_to_its_keys(sqlite_client):
    mine, other = Rig(sqlite_client), Rig(sqlite_client)
    _, headers = new_key(sqlite_client, "viewer", [mine.id])
    public, private = (sqlite_client.get("/metrics", headers=given).text for given in ({"Authorization": ""}, headers))
    assert "ems_sites" in public and mine.id not in public
    assert mine.id in private and other.id not in private


def test_every_answer_carries_the_content_policy(sqlite_client):
    for path in ("/", "/docs", "/healthz", "/v1/sites", "/no-such-page"):
        assert "script-src 'self';" in sqlite_client.get(path).headers["content-security-policy"]


def test_a_log_line_is_json_and_never_holds_a_key(sqlite_client):
    secret = new_key(sqlite_client, "viewer")[1]["Authorization"].split()[1]
    record = logging.makeLogRecord({"msg": f"no site {secret}\nforged line", "site": ADMIN_KEY})
    line = JsonFormatter(ADMIN_KEY).format(record)
    assert "\n" not in line
    assert (json.loads(line)["message"], json.loads(line)["site"]) == ("no site [key]\nforged line", "[key]")
