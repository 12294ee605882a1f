"""Under a tariff that prices only import, export earns what a series gives, and otherwise nothing."""

import numpy as np
import pytest
from pytest import approx

from app.model.series import Series
from app.planning.setup import make_problem
from tests.estimation.plants import PlantRun, site_of
from tests.tariffs.tied import tied_site

PRICED, UNPRICED = {"periods": [{"import_price": 0.1}]}, {"periods": [{"name": "all"}]}


def test_a_plan_warns_only_where_no_period_has_a_price():
    series = Series.regular(0, 60, {"town.demand_kw": [5, 5], "grid.import_price": [0.1, 0.1]})
    assert [len(make_problem(tied_site(tariff), series).notes) for tariff in (PRICED, UNPRICED)] == [0, 1]
    partly = series.with_values({"grid.export_price": np.array([0.07, np.nan])})
    assert make_problem(tied_site(PRICED), partly).inputs["grid.export_price"] == approx([0.07, 0])


@pytest.mark.slow
@pytest.mark.parametrize("prices", [None, [0.07, 0.05] + [np.nan] * 3])
def test_live_control_raises_no_alarm_and_holds_no_price(prices):
    solar, control = {"id": "pv", "rated_kw": 50}, {"step_minutes": 60, "strategy": "load-following"}
    site, powers = site_of(grid={"tariff": PRICED}, renewables=[solar], control=control), {"town.demand_kw": 10}
    powers |= {"pv.available_kw": 30}
    run = PlantRun(site, 5, powers, powers | ({"grid.export_price": prices} if prices else {}))
    assert not [x for each in run.controller.decisions.values() for x in each.alarms if x.subject.startswith("grid")]
    assert run.expected("grid.export_price") == approx(np.nan_to_num(prices or [0] * 5))
    earned = sum(abs(line.money) for line in run.memory().month.exports.values())
    assert earned == approx(20 * 0.12 if prices else 0)
