"""Deadlines and demand charges in the closed loop."""

import numpy as np
import pytest
from pytest import approx

from app.model.site import Site
from app.model.times import HOUR_S
from sim.plant.deliveries import deliveries
from tests.examples.trials import (
    Week,
    as_soon_as_it_may,
    changed,
    days_of,
    example,
    fair_cost,
    in_process,
    through_a_restart,
)
from tests.sim.runs import columns

pytestmark = pytest.mark.slow


def test_a_week_meets_every_deadline_through_a_restart_for_less_than_not_waiting(tmp_path):
    week = Week.commercial(60)
    log, listed = through_a_restart(week, tmp_path)
    counted, totals = deliveries(week.site, log.series, [week.task]), log.totals()
    assert 0 < listed["delivered_kwh"] < week.task.kwh
    for name, kwh in (("vans", 7 * 320 + week.task.kwh), ("cars", 5 * 150)):
        assert counted[name]["missed"] == []
        assert counted[name]["drawn_kwh"] == approx(kwh, rel=0.01)  # so nothing was forgotten and given again
    assert totals["unserved_kwh"] == totals["fallback_steps"] == 0
    assert [alarm for alarm in totals["alarms"] if alarm["code"] == "deadline"] == []
    rival = as_soon_as_it_may(week)
    assert rival.totals()["served_kwh"] == approx(totals["served_kwh"] + 7 * 320 + week.task.kwh + 5 * 150)
    assert fair_cost(log) < fair_cost(rival)


@pytest.mark.parametrize("strategy", ["split-horizon", "self-consumption"])
@pytest.mark.parametrize("tie_kw", [500, 130], ids=["the chargers", "the tie"])
def test_a_deadline_beyond_reach_gets_all_it_can_and_an_alarm_ahead_and_sheds_nothing(strategy, tie_kw):
    vans = {"id": "vans", "max_kw": 88, "daily": [{"from": "01:00", "to": "04:00", "energy_kwh": 300}]}
    parts = {"deferrable_loads": [vans], "batteries": [], "inverters": [], "grid": {"max_import_kw": tie_kw}}
    site = changed(example("commercial", 15, strategy=strategy), **parts)
    actual = days_of(site, 1)[0]
    log = in_process(site, actual.steps(0, 20), actual)
    totals, could_kwh = log.totals(), np.minimum(tie_kw - actual["building.demand_kw"][4:16], 88).sum() / 4
    assert totals["deferrable_loads"]["vans"]["delivered_kwh"] == approx(could_kwh, rel=0.02)
    assert totals["unserved_kwh"] == 0
    assert min(alarm.opened_s for alarm in log.alarms if alarm.code == "deadline") <= actual.start_s + HOUR_S


def burst_peak_kw(grid, forecast_hours):
    """The highest 15-minute mean, where an empty battery cannot shave a burst and is then worth filling fast."""
    battery = {"id": "battery", "capacity_kwh": 300, "max_charge_kw": 150, "max_discharge_kw": 150, "initial_soc": 0}
    site = Site(id="burst", loads=[{"id": "town"}], batteries=[battery], grid={"export_price": 0, **grid})
    demand_kw, prices = [190, *[40] * 23, *[95] * 48, *[40] * 792], [*[0.1] * 24, *[0.5] * 48, *[0.1] * 792]
    day = columns(site, 864, {"town.demand_kw": demand_kw, "grid.import_price": prices}).steps(0, 12 * forecast_hours)
    series = in_process(site, day.steps(0, 30), day).series
    assert series["battery.soc"].max() > 0.3 and not series["town.shed_kw"].any()
    return series["grid.kw"].clip(0).reshape(-1, 3).mean(axis=1).max()


CHARGE = {"price_per_kw": 15, "peak_so_far_kw": 100}


@pytest.mark.parametrize(
    "grid",
    [{"demand_charge": CHARGE | {"interval_minutes": 15}}, {"tariff": {"demand_charges": [CHARGE]}}],
    ids=["demand_charge", "tariff"],
)
@pytest.mark.parametrize("forecast_hours", [6, 24, 72])
def test_a_burst_that_leaves_its_intervals_mean_under_the_peak_does_not_raise_it(grid, forecast_hours):
    assert burst_peak_kw(grid, forecast_hours) <= 100 + 1e-3


def test_without_an_interval_the_burst_is_the_peak():
    assert burst_peak_kw({"demand_charge": CHARGE}, 72) > 150
