"""A real service, a real SMTP server and a webhook."""

import json
import logging
import re
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from app.service.logs import JsonFormatter
from tests.alerts.receivers import PASSWORD, TOKEN, Webhook, address_file
from tests.service.rig import MIDNIGHT_S, Rig, ok
from tests.service.servers import ServerProcess, eventually, free_port
from tests.support import ems

TRIP = {"big.available": 0, "big.running": 0, "big.kw": 0}


def about(receiver, words):
    return [each for each in receiver.got if words in each.body]


def trips(receiver):
    return about(receiver, "big has tripped")


def metric(client, name):
    return sum(map(float, re.findall(rf"^{re.escape(name)}.* (\S+)$", client.get("/metrics").text, re.M)))


def on_the_wall(client):
    rig = Rig(client, int(time.time()) - 1, clock="wall")
    rig.forecast(start_s=rig.time_s // 3600 * 3600)
    rig.report()
    eventually(lambda: client.get(f"{rig.path}/setpoints").status_code == 200)
    rig.time_s = int(time.time())
    return rig


@pytest.mark.slow
def test_a_trip_arrives_within_10_s_and_once_past_an_address_that_hangs(start, sqlite_url, tmp_path, mailbox, webhook):
    with closing(Webhook().up()) as hanging:
        hanging.answering.clear()
        with start(sqlite_url, notify=address_file(tmp_path, hanging.url, mailbox.url, webhook.url)) as client:
            rig = on_the_wall(client)
            began = time.monotonic()
            rig.report(TRIP)
            eventually(lambda: trips(mailbox) and trips(webhook) and hanging.tries)
            assert max(trips(mailbox)[0].at, trips(webhook)[0].at) - began < 10
            time.sleep(1)
            rig.report({"big.available": 1}, int(time.time()))
            ok(rig.post("schedule"))
            eventually(lambda: "Cleared" in trips(mailbox)[-1].body and "Cleared" in trips(webhook)[-1].body)
        assert hanging.got == [], "the service stopped without it"
    assert len(trips(mailbox)) == len(trips(webhook)) == 2


@pytest.mark.slow
def test_a_trip_outlasts_an_outage_and_a_kill_and_no_secret_gets_out(tmp_path, mailbox, webhook):
    path = address_file(tmp_path, {"url": mailbox.url, "name": "mail"}, webhook.url)
    mailbox.close()
    webhook.status = 500  # and its answer repeats the token
    with ServerProcess(tmp_path, notify=path, log_level="debug") as server:
        rig = Rig(server.client)
        rig.begin()
        rig.report(TRIP)
        eventually(lambda: metric(server.client, 'ems_alerts_failing_seconds{address="mail"}') and webhook.tries)
        server.stop(signal.SIGKILL)
        server.start("/healthz")
        eventually(lambda: metric(server.client, 'ems_alerts_total{address="mail",outcome="failed"}'))
        mailbox.up()
        webhook.status = 200
        eventually(lambda: trips(mailbox) and trips(webhook))
        time.sleep(2.5)  # a retry would have come
        assert metric(server.client, "ems_alerts_failing_seconds") == 0
        routes = ("/metrics", "/openapi.json", "/v1/sites", rig.path, f"{rig.path}/status", f"{rig.path}/events")
        shown = "".join(server.client.get(route).text for route in routes)
    assert len(trips(mailbox)) == len(trips(webhook)) == 1
    log, stored = server.log_path.read_text(), b"".join(file.read_bytes() for file in tmp_path.glob("ems.db*"))
    assert "the connection was refused" in log and "HTTP status 500" in log
    for secret in (PASSWORD, TOKEN, "ops@example.org", f":{webhook.port}/"):
        assert secret not in log + shown and secret.encode() not in stored


@pytest.mark.slow
def test_replicas_tell_each_trip_once(start, postgres, tmp_path, mailbox, webhook):
    url, path = postgres.new_database(), address_file(tmp_path, mailbox.url, webhook.url)
    with start(url, notify=path) as first, start(url, notify=path) as second:
        rigs = [Rig(client) for client in (first, second) * 2]
        for rig in rigs:
            rig.begin()
            # With no word of its availability, a unit that stops has tripped too.
            rig.step({"big.running": 0, "big.kw": 0}) if rig.client is second else rig.report(TRIP)
        eventually(lambda: all(about(each, rig.id) for each in (mailbox, webhook) for rig in rigs))
        time.sleep(2.5)
    for receiver in (mailbox, webhook):
        assert sum(each.body.count("big has tripped") for each in receiver.got) == len(rigs)


@pytest.mark.slow
def test_setpoints_that_expired_while_the_service_was_down_are_told_of(start, sqlite_url, tmp_path, webhook):
    path = address_file(tmp_path, {"url": webhook.url, "severity": "critical"})
    with start(sqlite_url, notify=path) as client:
        ok(
            client.put(
                (rig := on_the_wall(client)).path, json={**rig.document, "loads": [{"id": "town"}, {"id": "new"}]}
            )
        )
    with start(sqlite_url, lambda: time.time() + 600, notify=path) as client:
        eventually(lambda: about(webhook, "the set-points have expired"))
        ok(client.put(rig.path, json=rig.document))
        eventually(lambda: about(webhook, "set-points are being made again"))


@pytest.mark.slow
def test_the_summary_has_yesterdays_totals(start, sqlite_url, tmp_path, webhook):
    path = address_file(tmp_path, {"url": webhook.url, "severity": "critical", "daily_summary": "00:05"})
    with start(sqlite_url, notify=path) as client:
        rig = Rig(client, MIDNIGHT_S - 35 * 60, currency="EUR")
        rig.begin()
        with client.service.database.read() as connection:
            eventually(lambda: connection.exec_driver_sql("SELECT count(*) FROM alert_notices").scalar())
        cost = 0
        for _ in range(6):
            rig.step()
            cost += (8 + 0.25 * rig.readings["big.kw"]) * rig.readings["big.running"] / 12
        rig.step()
        rig.step(TRIP)
        (summary,) = eventually(lambda: webhook.got)
    assert f"2026-05-31, up to 23:55: running cost {cost:.2f} EUR, 50 kWh served" in summary.body
    assert "Warning: big has tripped" in summary.body


@pytest.mark.slow
def test_the_command_tries_each_address_and_says_why_one_failed(tmp_path, mailbox, webhook):
    dead = f"json://127.0.0.1:{free_port()}/{TOKEN}"
    urls = (webhook.url, mailbox.url_for("a@example.org,nobody@example.org"), mailbox.url_for("b@example.org", TOKEN))
    done = ems("notify", "test", address_file(tmp_path, *urls, dead))
    outcomes = [line.partition("): ")[2] for line in done.stdout.splitlines()]
    refusals = [f"failed: it answered with SMTP status {status}" for status in (550, 535)]
    assert outcomes == ["sent", "sent", *refusals, "failed: the connection was refused"]
    assert (done.returncode, done.stderr, len(webhook.got), len(mailbox.got)) == (1, "", 1, 1)
    assert PASSWORD not in done.stdout and TOKEN not in done.stdout
    done = ems("notify", "test", "--json", env={"EMS_NOTIFY": address_file(tmp_path, webhook.url)})
    assert done.returncode == 0 and [each["sent"] for each in json.loads(done.stdout)] == [True]


@pytest.mark.slow
def test_a_bad_file_stops_the_service_and_no_file_needs_no_apprise(tmp_path, sqlite_url):
    env = {"EMS_DATABASE_URL": sqlite_url}
    path = address_file(tmp_path, {"url": f"json://127.0.0.1/{TOKEN}", "severity": "loud"})
    done = ems("serve", "--port", 0, env={**env, "EMS_NOTIFY": path})
    assert (done.returncode, done.stderr) == (2, f"error: {path}, line 2: severity must be info, warning or critical\n")
    look = (
        "import sys; from app.service.service import *; Service(ServiceSettings()).alerter.start(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", look], env=env, capture_output=True, text=True, check=True).stdout
    assert "alerts.alerter" in loaded and "apprise" not in loaded


def test_the_log_blanks_a_key_in_a_url_too():
    record = logging.makeLogRecord({"msg": "GET /?apikey=weather%2Fkey+1", "key": "weather/key 1"})
    line = json.loads(JsonFormatter("an admin key", "weather/key 1").format(record))
    assert (line["message"], line["key"]) == ("GET /?apikey=[key]", "[key]")
