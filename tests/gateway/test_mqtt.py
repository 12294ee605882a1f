"""MQTT, through Mosquitto."""

import asyncio
import itertools
import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from app.gateway.config.topics import ReadTopic
from app.gateway.mqtt.payloads import decoded, reading_in
from app.model.errors import InputError
from tests.gateway.bench import START_S, stepped, until
from tests.gateway.peers import mosquitto

MARKERS = itertools.count(1)


@contextmanager
def peer(broker, password=None):
    """It hears all that is sent under set/."""
    client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
    client.heard = []
    client.on_message = lambda _client, _data, message: client.heard.append((message.topic, message.payload.decode()))
    client.on_subscribe = lambda *_: subscribed.set()
    client.say = lambda topic, text, retain=False: client.publish(topic, text, 1, retain).wait_for_publish(30)
    if password:
        client.username_pw_set("plant", password)
        client.tls_set(str(broker.ca_file))
    client.connect("127.0.0.1", broker.port)
    client.subscribe("set/#")
    client.loop_start()
    try:
        assert subscribed.wait(30)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def listening(gateway, client):
    """Everything that is reported, from now until a message sent now has come through."""
    reported, marker = {}, next(MARKERS)

    def has_arrived():
        client.say("marker", marker)
        gateway.run(asyncio.sleep(0.02))
        reported.update(gateway.poll())
        return reported.pop("diesel.kw", None) == marker

    until(has_arrived)
    return reported


def meter(broker, read=None, write=None, **link):
    read = {"diesel.kw": {"topic": "marker"}, **(read or {})}
    return [{"id": "meter", "mqtt": {"host": "127.0.0.1", "port": broker.port, **link}, "read": read, "write": write}]


@pytest.mark.parametrize(
    ("payload", "fields", "wanted"),
    [
        (b" 12.5\n", {}, 12.5),
        (b'"-979"', {"scale": 0.001}, -0.979),
        (b"ON", {}, 1),
        (b'{"a": {"b.c": [0, 1]}}', {"path": "a.b.c.1"}, 1),
        (b'{"a": {"b": [1, 7]}}', {"path": "a.b.1"}, 7),
        (b'{"em:0.power": 3}', {"path": "em:0.power"}, 3),
        (b'{"state": "Running"}', {"path": "state", "states": {"running": 1, "other": 0}}, 1),
        (b"3.0", {"states": {"3": 1}}, 1),
        (b"4", {"states": {"3": 1}}, None),
        (b'{"value": null}', {"path": "value"}, None),
        (b"NaN", {}, None),
        (b"Unavailable", {}, None),
        (b"unavailable", {"states": {"on": 1, "other": 0}}, None),
        (b"255", {"states": {"1": 1, "other": 0}, "no_value": [255]}, None),
        (b"-9999", {"no_value": [-9999], "scale": 0.1}, None),
    ],
)
def test_a_reading_is_a_number_or_a_path_into_json(payload, fields, wanted):
    assert reading_in(decoded(payload), ReadTopic(topic="t", **fields), is_flag=payload == b"ON") == wanted


@pytest.mark.slow
def test_readings_and_set_points_pass_through_a_broker_with_tls_and_a_password(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("BROKER_PASSWORD", "s3cret word")
    read = {"grid.kw": {"topic": "tie", "path": "power.0", "scale": 0.001}, "battery.soc": {"topic": "soc"}}
    write = {"battery.kw": {"topic": "set/kw", "safe": 0}, "pv.limit_kw": {"topic": "set/pv", "format": "number"}}
    with mosquitto(tmp_path, "s3cret word", tls=True) as broker, peer(broker, "s3cret word") as client:
        link = {"tls": True, "ca_file": str(broker.ca_file), "username": "plant", "password_env": "BROKER_PASSWORD"}
        with stepped(tmp_path, meter(broker, read, write, **link)) as gateway:
            listening(gateway, client)
            for topic, text in (("tie", '{"power": [-979]}'), ("soc", "half"), ("tie", b"\xff{")):
                client.say(topic, text)
            assert listening(gateway, client) == {"grid.kw": -0.979}
            assert "'half' is not a number" in caplog.text
            gateway.tell({"battery.kw": 400, "pv.limit_kw": 12.5})
            ends = datetime.fromtimestamp(gateway.clock.time_s + 300, UTC).isoformat()
            gateway.poll()
            gateway.leave()
        until(lambda: len(client.heard) == 3)
        assert [(topic, json.loads(text)) for topic, text in client.heard] == [
            ("set/kw", {"value": 100, "valid_until": ends}),
            ("set/pv", 12.5),
            ("set/kw", {"value": 0, "valid_until": None}),
        ]
        with peer(broker, "s3cret word") as late:
            late.say("set/last", "1")
            assert until(lambda: late.heard) == [("set/last", "1")]


@pytest.mark.slow
def test_a_retained_message_is_no_fresh_reading_unless_its_own_time_says_so(tmp_path):
    timed = {"path": "kw", "time_path": "at"}
    read = {"grid.kw": {"topic": "a"}, "pv.kw": {"topic": "b", **timed}, "town.kw": {"topic": "c", **timed}}
    with mosquitto(tmp_path) as broker, peer(broker) as client:
        client.say("a", "11", retain=True)
        client.say("b", json.dumps({"kw": 22, "at": "2026-01-01T00:00:00Z"}), retain=True)
        client.say("c", json.dumps({"kw": 33, "at": START_S * 1000}), retain=True)
        with stepped(tmp_path, meter(broker, read)) as gateway:
            assert until(lambda: gateway.run(asyncio.sleep(0.02)) or gateway.poll(0)) == {"town.kw": 33}
            assert listening(gateway, client) == {}
            client.say("a", "12", retain=True)
            assert listening(gateway, client) == {"grid.kw": 12}


@pytest.mark.slow
def test_a_broker_that_cannot_be_trusted_or_refuses_is_offline_with_the_cause(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "wrong")
    with mosquitto(tmp_path, "right", tls=True) as broker:
        login = {"tls": True, "username": "plant", "password_env": "BROKER_PASSWORD"}
        for more, cause in (({}, "certificate"), ({"ca_file": str(broker.ca_file)}, "not authorized")):
            with stepped(tmp_path, meter(broker, **login, **more)) as gateway:
                assert cause in until(lambda: gateway.poll() or gateway.alarms())["device-offline", "diesel"]
        with (
            pytest.raises(InputError, match=r"line \d+.*\(lost.pem\) cannot be loaded: No such file"),
            stepped(tmp_path, meter(broker, **login, ca_file="lost.pem")),
        ):
            pass
        monkeypatch.delenv("BROKER_PASSWORD")
        with (
            pytest.raises(InputError, match=r"line \d+.*no BROKER_PASSWORD"),
            stepped(tmp_path, meter(broker, **login)),
        ):
            pass


@pytest.mark.slow
def test_a_device_that_falls_silent_is_offline(tmp_path):
    with (
        mosquitto(tmp_path) as broker,
        peer(broker) as client,
        stepped(tmp_path, meter(broker, silent_seconds=0.3)) as gateway,
    ):
        listening(gateway, client)
        assert gateway.alarms() == {}
        until(lambda: not gateway.poll() and gateway.alarms())
        assert gateway.alarms() == {
            ("device-offline", "diesel"): "meter is offline: no fresh reading has come for 0.3 s"
        }
