"""What is dispatched within a step, and what waits for the next."""

import pytest

from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, iso, ok

PRICES = {"grid.import_price": [9.1] + [0.2] * 11, "grid.export_price": [9] + [0.1] * 11}
CORRECTED = {"grid.import_price": [-0.5], "grid.export_price": [-0.6]}
TIED = {"generators": [], "grid": {"max_import_kw": 300, "max_export_kw": 999_999_999}, "reserve": {"kw": 0}}


def issue(rig, series, start_s=MIDNIGHT_S, step_minutes=60):
    ok(rig.post("forecasts", {"start": iso(start_s), "step_minutes": step_minutes, "series": series}))
    return rig.get("setpoints")


def tell(rig, seconds, values):
    """Moves the clock first, so that only the report can bring a dispatch."""
    rig.time_s += seconds
    ok(rig.post("clock", {"time": iso(rig.time_s)}))
    ok(rig.post("measurements", {"time": iso(rig.time_s), "values": values}))
    return rig.get("setpoints")


def exporting(client, **changes):
    """A site that gives its battery's 40 kW to a 10 kW load and to the grid."""
    rig = Rig(client, **TIED, renewables=[{"id": "sun", "kind": "solar", "rated_kw": 50}], **changes)
    series = PRICES | {"town.demand_kw": [10] * 12, "sun.irradiance_w_m2": [0] * 12}
    ok(rig.post("forecasts", {"start": iso(MIDNIGHT_S), "step_minutes": 60, "series": series}))
    rig.readings = {"town.demand_kw": 10, "battery.soc": 0.5, "sun.available_kw": 0}
    rig.report()
    return rig


@pytest.fixture
def rig(sqlite_client):
    rig = exporting(sqlite_client)
    assert rig.decide()["values"]["grid.kw"] == pytest.approx(-30)
    assert tell(rig, 30, {"town.demand_kw": 10})["sequence"] == 1
    return rig


@pytest.mark.parametrize("start_s", [MIDNIGHT_S, MIDNIGHT_S + 30], ids=["from the hour", "from now"])
def test_a_corrected_price_is_dispatched_before_the_answer_and_only_once(rig, start_s):
    setpoints = issue(rig, CORRECTED, start_s)
    assert (setpoints["sequence"], setpoints["cause"]) == (2, "a new forecast of grid.import_price")
    assert setpoints["values"]["battery.kw"] == pytest.approx(-40)
    assert issue(rig, CORRECTED, start_s) == tell(rig, 30, {"town.demand_kw": 10}) == setpoints


@pytest.mark.parametrize(
    ("series", "ahead_s", "is_news"),
    [
        ({"grid.max_export_kw": [5]}, 0, True),
        ({"battery.remote": [0]}, 600, True),
        ({"grid.connected": [0]}, 1800, True),
        ({"town.demand_kw": [30]}, 0, True),
        ({"sun.irradiance_w_m2": [800]}, 0, True),
        ({"town.demand_kw": [10.2], "battery.max_charge_kw": [1e6], "battery.available": [1]}, 0, False),
        (CORRECTED, 5 * 3600, False),
    ],
)
def test_an_issue_is_news_if_it_changes_the_near_future(rig, series, ahead_s, is_news):
    assert issue(rig, series, MIDNIGHT_S + ahead_s)["sequence"] == 1 + is_news


def test_the_passing_of_a_fine_forecast_is_no_news(rig):
    issue(rig, {"grid.export_price": [9, 8, 7, 6, 5]}, step_minutes=1)
    assert [tell(rig, 60, {"town.demand_kw": 10})["sequence"] for _ in range(4)] == [2] * 4


def test_news_is_told_from_a_repeat_by_another_replica_and_after_a_restart(start, new_database):
    url = new_database()
    with start(url, lambda: MIDNIGHT_S + 30) as first:
        rig = exporting(first, clock="wall")
        ok(rig.post("schedule"))
        before = rig.get("setpoints")
    with start(url, lambda: MIDNIGHT_S + 40) as one, start(url, lambda: MIDNIGHT_S + 40) as other:
        rig.client = one
        assert issue(rig, PRICES) == before
        after = issue(rig, CORRECTED)
        assert after["values"]["grid.kw"] > 0 > before["values"]["grid.kw"]
        rig.client = other
        assert issue(rig, CORRECTED) == after


def test_local_control_and_its_end_are_dispatched_once_each(rig):
    found = [tell(rig, 5, {"battery.remote": word}) for word in ("auto", "manual", "manual", "auto")]
    assert [each["sequence"] for each in found] == [1, 2, 2, 3]
    assert found[1]["cause"] == "battery is in local control"


def test_a_limit_is_news_when_it_cuts_into_the_set_point_or_frees_it(rig):
    assert tell(rig, 5, {"battery.max_charge_kw": 0, "grid.max_export_kw": 35})["sequence"] == 1
    drifting = [tell(rig, 5, {"battery.max_discharge_kw": 40 - 0.3 * n})["sequence"] for n in range(1, 21)]
    assert drifting == [1] * 13 + [2] * 7
    assert tell(rig, 5, {"battery.max_discharge_kw": 10})["cause"] == "battery.max_discharge_kw fell"
    repeat, freed = (tell(rig, 5, {"battery.max_discharge_kw": kw}) for kw in (10, 500))
    assert (repeat["sequence"], repeat["values"]["battery.kw"]) == (3, pytest.approx(10))
    assert (freed["cause"], freed["values"]["battery.kw"]) == ("battery.max_discharge_kw rose", pytest.approx(40))


def test_a_frequency_that_stays_low_is_dispatched_once_a_step(sqlite_client):
    rig = Rig(sqlite_client)
    rig.begin()

    def sequences(*frequencies_hz):
        return [tell(rig, 10, {"site.frequency_hz": hz})["sequence"] for hz in frequencies_hz]

    assert sequences(49, 49, 50, 49, 49, 49, 49, 49, 49, 49) == [1] * 5 + [2] * 5
    assert rig.get("setpoints")["cause"] == "the frequency is low"
    rig.time_s = MIDNIGHT_S + STEP_S
    assert sequences(49, 49, 49, 49) == [3, 3, 3, 4]


def test_the_grids_own_frequency_is_no_news(rig):
    assert [tell(rig, 10, {"site.frequency_hz": 49.5})["sequence"] for _ in range(4)] == [1] * 4


@pytest.mark.parametrize("point", ["town.demand_kw", "town.kw"])
def test_a_load_whose_meters_add_up_to_just_below_zero_counts_as_none(sqlite_client, point):
    tags = {name: {"point": point, "add": True} for name in "ABC"}
    rig = Rig(sqlite_client, **TIED | {"grid": {"import_price": 0.2}}, tags=tags)
    rig.readings = {"A": 1, "B": 1, "C": 1, "battery.soc": 0.5}
    rig.decide()
    for _ in range(8):
        rig.time_s += STEP_S
        assert rig.report({"C": -2.05})["rejected"] == []
        values = rig.decide()["values"]
    assert values["grid.kw"] + values["battery.kw"] == pytest.approx(0, abs=0.3)
