"""What is told, to whom and how often, on both databases."""

from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import func, select

from app.model.times import DAY_S, HOUR_S
from app.service.sites.summary import Summary
from app.store import retention, tables
from app.store.database import Database
from app.store.migrate import migrate
from app.store.queries import alarms
from tests.alerts.office import Office, alarm
from tests.alerts.receivers import Webhook, address_file

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared_url(new_database):
    with closing(Database(url := new_database())) as database:
        migrate(database)
    return url


@pytest.fixture
def database(shared_url):
    with closing(Database(shared_url, synced=False)) as opened:
        with opened.write() as connection:
            for table in ("sites", "alert_addresses"):
                connection.exec_driver_sql(f"DELETE FROM {table}")
        yield opened


@pytest.fixture
def office(database, webhook, tmp_path):
    return Office(database, address_file(tmp_path, {"url": webhook.url, "name": "hook"}))


def tones(hook):
    return [each.raw["type"] for each in hook.got]


def count(database, table):
    with database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_a_runs_alarms_are_one_message_and_so_are_their_closings(office, webhook):
    key = office.site("north quay", name="Harbour", timezone="Europe/Oslo")
    office.hold(key, alarm(), alarm("town", "critical", "shedding"), alarm("pv", "info", "own-forecast"))
    office.run(60, 10)
    office.hold(key)
    office.run(10)
    opened, closed = webhook.got
    assert opened.title == "Critical at Harbour: town is out (+1 more)"
    assert opened.body.splitlines() == [
        "Site Harbour (north quay)",
        "Critical since 2026-06-01 02:00 CEST: town is out (shedding, town).",
        "Warning since 2026-06-01 02:00 CEST: big is out (unit-unavailable, big).",
        "https://ems.example.org/#/sites/north%20quay",
    ]
    assert closed.body.count("Cleared at 2026-06-01 02:01 CEST") == 2 and tones(webhook) == ["failure", "success"]


def test_each_address_gets_its_sites_and_severities_and_only_their_closings(database, webhook, tmp_path):
    with closing(Webhook().up()) as pager:
        entries = [{"url": pager.url, "severity": "critical"}, {"url": pager.url, "sites": ["b"], "severity": "info"}]
        office = Office(database, address_file(tmp_path, {"url": webhook.url, "sites": ["a"]}, *entries))
        a, b = office.site("a"), office.site("b")
        for key, holding in ((a, [alarm()]), (a, []), (b, [alarm(severity="critical")]), (b, [])):
            office.hold(key, *holding)
            office.run(20, 5)
    assert [each.title for each in webhook.got] == ["Warning at a: big is out", "Cleared at a: big is out"]
    assert [each.title for each in pager.got] == ["Critical at b: big is out", "Cleared at b: big is out"]


def test_a_new_site_that_gets_its_inputs_at_once_wakes_nobody(office, webhook):
    fed, starved = office.site("fed"), office.site("starved")
    for key in (fed, starved):
        office.hold(key, alarm("town", "critical", "missing-input"))
    office.run(4, 2)
    office.hold(fed)
    office.run(30, 5)
    assert [each.title for each in webhook.got] == ["Critical at starved: town is out"]


def test_a_rise_is_told_once_and_a_fall_is_no_closing(office, webhook):
    key = office.site()
    for severity in ("info", "warning", "critical", "warning", "critical", "info"):
        office.hold(key, alarm(severity=severity))
        office.run(20, 10)
    assert tones(webhook) == ["warning", "failure"] and "Now critical" in webhook.got[1].body
    office.run(HOUR_S, HOUR_S)
    office.hold(key, alarm(severity="critical"))
    office.run()
    assert tones(webhook) == ["warning", "failure", "failure"]


@pytest.mark.parametrize(("period_s", "expected"), [(1, 2), (300, 4)])
def test_flapping_is_folded_and_counted_and_never_left_as_cleared_while_open(office, webhook, period_s, expected):
    key = office.site()
    for _ in range(12):
        office.hold(key, alarm())
        office.run(period_s, max(period_s // 2, 1))
        assert tones(webhook)[-1] == "warning"
        office.hold(key)
        office.run(period_s, max(period_s // 2, 1))
    office.run(HOUR_S, 600)
    assert tones(webhook) == ["warning", "success"] * (expected // 2)
    assert f"It opened {12 - (expected > 2)} times" in webhook.got[-1].body


def test_an_alarm_that_returns_while_its_closing_is_on_its_way_is_told_again(office, webhook):
    key = office.site()
    office.hold(key, alarm())
    office.run()
    office.hold(key)
    office.run(10, 10)
    office.set_out()
    office.hold(key, alarm())
    office.collector.take_changes()
    office.finish()
    office.run(5)
    assert tones(webhook) == ["warning", "success", "warning"]


def test_a_storm_over_a_fleet_is_few_messages_that_name_every_site(office, webhook):
    for number in range(100):
        office.hold(office.site(f"site-{number:03}"), alarm())
        office.set_out()
        office.finish()
        office.now_s += 1
        assert webhook.got, "the first does not wait"
    office.run(120, 60)
    said = "".join(each.body for each in webhook.got)
    assert len(webhook.got) <= 25 and [said.count(f"Site site-{number:03}") for number in range(100)] == [1] * 100


def test_a_backlog_is_one_message_soon_after_the_outage(office, webhook):
    key, webhook.status = office.site(), 503
    for number in range(30):
        office.hold(key, alarm(f"unit-{number}"))
        office.run(2, 2)
    webhook.status = 200
    office.run(7)
    first = webhook.got[0]
    assert first.body.count("(unit-unavailable") == 30 and "cleared at" in first.body and "unit-29" in first.title
    assert len(webhook.got) <= 2  # the last to close may settle only now


def test_switching_on_replays_nothing_and_off_writes_nothing(office, webhook, shared_url):
    key = office.site()
    office.hold(key, alarm("told"))
    office.run()
    with closing(Database(shared_url)) as without_alerts, without_alerts.write() as connection:
        alarms.reconcile(connection, key, [alarm("untold")], office.now_s, lambda _: True)
    assert count(office.database, tables.alarm_changes) == 0
    office.collector.tidy()
    office.hold(key)
    office.run(20, 5)
    assert [each.title for each in webhook.got] == [f"{a} at harbour: told is out" for a in ("Warning", "Cleared")]


def test_a_change_that_commits_after_a_later_one_is_not_missed(office, webhook):
    if office.database.is_sqlite:
        pytest.skip("SQLite has one writer")
    slow, quick = office.site("slow"), office.site("quick")
    with office.database.write() as connection:
        alarms.reconcile(connection, slow, [alarm()], office.now_s, lambda _: True)
        office.hold(quick, alarm())
        office.run(2)
    office.run(2)
    assert [each.title for each in webhook.got] == ["Warning at quick: big is out", "Warning at slow: big is out"]


def test_a_replica_takes_over_only_from_one_that_has_gone_silent(office, webhook, tmp_path):
    other = Office(office.database, str(tmp_path / "notify.yaml"))
    office.hold(office.site(), alarm())
    webhook.status = 503
    office.set_out()
    office.couriers[0].finished.wait(60)  # and there it freezes
    webhook.status = 200
    other.run(10, 2)
    assert webhook.got == []
    other.run(10, 2)
    office.finish()
    office.now_s = other.now_s
    office.run(20, 5)
    assert len(webhook.got) == 1


def test_a_clock_that_is_set_back_holds_nothing_up(office, webhook):
    key = office.site()
    office.hold(key, alarm())
    office.run()
    office.hold(key)
    office.run()
    office.now_s -= 365 * DAY_S
    office.run(3)
    assert tones(webhook) == ["warning", "success"]


def test_a_deleted_site_is_not_spoken_of_and_old_rows_go(office, webhook, tmp_path):
    gone, kept = office.site("gone"), office.site("kept")
    office.hold(gone, alarm())
    office.collector.take_changes()
    office.hold(gone, alarm("small"))
    office.change(gone, id=None)
    office.site("gone")
    office.hold(kept, alarm())
    office.run(10, 5)
    office.hold(kept)
    office.run(10, 5)
    assert len(webhook.got) == 2 and "gone" not in str(webhook.got)
    retention.clear_deleted_sites(office.database)
    office.now_s += HOUR_S
    office.collector.tidy()
    assert count(office.database, tables.alert_notices) == count(office.database, tables.alarm_changes) == 0
    Office(office.database, address_file(tmp_path, webhook.url), office.now_s + 8 * DAY_S)
    assert count(office.database, tables.alert_addresses) == 1


def test_what_waits_for_an_address_is_dropped_with_its_right_to_the_site(office, webhook, tmp_path):
    office.hold(office.site(), alarm())
    office.collector.take_changes()
    Office(office.database, address_file(tmp_path, {"url": webhook.url, "name": "hook", "sites": ["other"]})).run(3)
    assert webhook.got == []


@pytest.mark.parametrize(("mode", "tone", "word"), [("live", "failure", "set-points"), ("shadow", "warning", "advice")])
def test_expired_setpoints_are_told_and_so_is_their_return(office, webhook, mode, tone, word):
    key, simulated = office.site(control={"mode": mode}), office.site("simulated", clock="simulated")
    never_ran = office.site("new")
    office.change(never_ran, summary=Summary(blocked=True).model_dump_json())
    for each in (key, simulated):
        office.change(each, summary=Summary(valid_until_s=office.now_s).model_dump_json())
    office.run(60, 10)
    assert webhook.got == [], "a run may be a minute late"
    office.run(600, 100)
    office.change(key, ran_s=office.now_s, summary=Summary(valid_until_s=office.now_s + 300).model_dump_json())
    office.run(20, 5)
    expired, back = webhook.got
    assert tones(webhook) == [tone, "success"] and f"the {word} ha" in expired.title and "made again" in back.title
    assert all(
        ("shadow" in each.title) == ("in shadow mode" in each.body) == (mode == "shadow") for each in webhook.got
    )


def test_a_site_that_is_blocked_after_having_run_has_expired(office, webhook):
    office.change(office.site(), summary=Summary(blocked=True, valid_until_s=office.now_s + 20).model_dump_json())
    office.run(20, 10)
    assert webhook.got == []
    office.run()
    assert "set-points have expired" in webhook.got[0].body


@pytest.mark.parametrize("first_day", ["2026-03-28", "2026-10-24"])
def test_the_summary_goes_once_a_day_through_a_clock_change_with_two_replicas(database, webhook, tmp_path, first_day):
    zone, path = ZoneInfo("Europe/Oslo"), address_file(tmp_path, {"url": webhook.url, "daily_summary": "02:30"})
    start_s = int(datetime.fromisoformat(f"{first_day}T23:00").replace(tzinfo=zone).timestamp())
    replicas, sent_at = [Office(database, path, start_s) for _ in range(2)], []
    replicas[0].site(timezone=zone.key)
    for half_hours in (*range(12), *range(48, 60)):
        for replica in replicas:
            replica.now_s = start_s + half_hours * 1800
            replica.run()
        sent_at += [f"{datetime.fromtimestamp(replica.now_s, zone):%H:%M}"] * (len(webhook.got) - len(sent_at))
    assert sent_at == ["03:30" if "-03-" in first_day else "02:30", "02:30"]
    assert webhook.got[0].title == "Daily summary: harbour" and first_day in webhook.got[0].body
