"""Programs that were written against a release go on working, and what it stored opens whole."""

import json
import re
import tomllib
from itertools import product
from pathlib import Path

import pytest

from app.service.runs.replay import replay_dispatch, replay_schedule
from tests.release import interface
from tests.release.interface import broken_promises
from tests.service import released
from tests.service.rig import ok

KEPT = {file.stem: set(file.read_text("utf-8").splitlines()) for file in Path(__file__).parent.glob("kept/*.txt")}
RELEASES = sorted(KEPT)


def is_printed(fact):
    return bool(re.match(r"ems:\S+>", fact))


def test_this_release_is_kept_too():
    version = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["version"]
    assert {"1.0", version.rpartition(".")[0]} <= set(RELEASES)


def test_every_route_field_flag_setting_and_python_name_is_still_there():
    now = set(interface.stated_facts())
    for release, kept in KEPT.items():
        assert broken_promises({fact for fact in kept if not is_printed(fact)}, now) == [], release


@pytest.mark.slow
def test_the_commands_still_print_every_key(tmp_path):
    now = set(interface.printed_facts(tmp_path))
    for release, kept in KEPT.items():
        assert broken_promises(set(filter(is_printed, kept)), now) == [], release


def test_only_a_change_that_would_break_a_program_counts():
    def facts(function):
        return set(interface.call_facts("f", function))

    kept = facts(lambda a, b=1: 0)
    assert broken_promises(kept, facts(lambda a=0, b=1, c=2, *, d=3: 0)) == []
    for broken in (lambda a: 0, lambda a, b: 0, lambda a, *, b=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0):
        assert broken_promises(kept, facts(broken))


def lacking(old, new, place=""):
    """Where `new` does not say what `old` said. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [found for key in old for found in lacking(old[key], new.get(key, "gone"), f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [found for pair in zip(old, new, strict=True) for found in lacking(*pair, f"{place}[]")]
    return [] if new == (pytest.approx(old) if isinstance(old, float) else old) else [(place, old, new)]


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_releases_database_gives_the_answers_that_it_gave_and_goes_on(start, new_database, tmp_path, release):
    with start(released.restored(new_database(), tmp_path, release)) as client:
        assert lacking(json.loads(released.answers_path(release).read_text("utf-8")), released.answers(client)) == []
        assert ok(client.get("/v1/me", headers={"Authorization": f"Bearer {released.KEY}"}))["role"] == "plant"
        rig = released.rig_for(client)
        sequence = rig.get("setpoints")["sequence"]
        for number, replay in product(range(1, sequence + 1), (replay_dispatch, replay_schedule)):
            again = replay(client.service.database, "island", number)
            assert again.replayed == pytest.approx(again.stored, rel=0.01, abs=0.5)
        steps = [(step["sequence"] - sequence, step["source"]) for step in (rig.step(), rig.step())]
        assert steps == [(1, "override"), (2, "optimizer")]
        metrics = client.get("/metrics").text
    named = [fact.split()[0].removeprefix("metric:") for fact in KEPT[release] if fact.startswith("metric:")]
    assert named and [name for name in named if name not in metrics] == []


def test_release_1_1_is_kept_with_a_row_in_every_table_that_it_writes_to():
    sql = released.sql_path("1.1").read_text("utf-8")
    made, filled = (set(re.findall(rf'^{words} "?(\w+)', sql, re.M)) for words in ("CREATE TABLE", "INSERT INTO"))
    assert len(made) > 20 and made - filled == {"measurements"}
