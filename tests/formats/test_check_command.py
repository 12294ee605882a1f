import json

from app.examples import example_path
from tests.support import ems

SITE = example_path("low-voltage")


def test_it_says_how_a_file_was_read_and_what_a_plan_lacks(tmp_path):
    rows = [f"15.06.2026 0{hour}:00;{mw};x" for hour, mw in enumerate(["0,05", "", "0,07"])]
    (path := tmp_path / "load.csv").write_text("\n".join(["Zeit;load.demand_kw [MW];Notiz", *rows]), "utf-16")
    document = json.loads(ems("check", SITE, path, "--json").stdout)
    (file,) = document["files"]
    assert (file["encoding"], file["timezone"], file["step_minutes"], file["ignored"]) == (
        "utf-16",
        "UTC",
        60,
        ["Notiz"],
    )
    assert [(column["point"], column["unit"], column["max"]) for column in file["columns"]] == [
        ("load.demand_kw", "MW", 70)
    ]
    assert file["gaps"][0]["start"] == "2026-06-15T01:00:00+00:00"
    assert [lack.partition(":")[0] for lack in document["lacks"]] == ["solar.available_kw", "wind.available_kw"]
    assert not document["ready_to_plan"]


def test_an_example_is_ready_to_plan():
    done = ems("check", SITE, example_path("low-voltage", "day.csv"))
    assert done.returncode == 0
    assert "Ready to plan 24 steps of 60 minutes" in done.stdout


def test_bad_input_ends_with_status_2_and_no_traceback(tmp_path):
    done = ems("check", SITE, tmp_path / "absent.csv", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {tmp_path / 'absent.csv'}: cannot be read: there is no such file\n"
