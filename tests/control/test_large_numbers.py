"""No size of number changes a decision: a rating far above any use is as good as one that is merely ample."""

import copy

import pytest

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch
from app.model.parsing import parse_site
from app.model.series import Series
from app.planning.solution import Options
from app.studies.planning import plan_site
from tests.control.bench import Bench
from tests.planning.random_sites import FEATURES, random_case
from tests.planning.small import BATTERY, START_S

RATINGS = (
    {"grid": ("max_import_kw", "max_export_kw")},
    {"dump_loads": ("max_kw",)},
    {"batteries": ("max_charge_kw", "max_discharge_kw")},
    {"generators": ("max_kw",)},
    {"grid": ("max_import_kw",), "dump_loads": ("max_kw",), "batteries": ("max_charge_kw", "max_discharge_kw")},
)


def outcomes(document, series):
    """The plans' costs, and the first step's cost and shedding live and on the fallback."""
    found = [plan_site(parse_site(document), series, solver, Options(1e-6)).cost for solver in ("auto", "rules")]
    for dispatch in (dispatch_stage, lambda snapshot: fallback_dispatch(snapshot, "a test")):
        bench = Bench(series.values, control={"step_minutes": 60}, **document)
        values = bench.step(dispatch=dispatch)
        found += [bench.setpoints.expected["site.cost_per_hour"], values["town.shed_kw"]]
    return found


@pytest.mark.parametrize(
    ("limit_kw", "batteries"),
    [(999_999_999, []), pytest.param(1e12, [BATTERY | {"follows_grid_meter": True}], marks=pytest.mark.slow)],
)
def test_huge_grid_limits_are_as_none(limit_kw, batteries):
    prices = {"grid.import_price": [0.1] * 4, "grid.export_price": [0.11, 0.05, 0.05, 0.05]}
    series, grid = (
        Series.regular(START_S, 60, prices | {"town.demand_kw": [80] * 4}),
        {"demand_charge": {"price_per_kw": 9}},
    )
    document = {"id": "shop", "loads": [{"id": "town"}], "batteries": batteries}
    found = outcomes(document | {"grid": grid | {"max_import_kw": limit_kw, "max_export_kw": limit_kw}}, series)
    assert found == outcomes(document | {"grid": grid}, series)
    assert found[3] == found[5] == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_any_rating_may_be_huge(seed):
    ratings = RATINGS[seed % len(RATINGS)]
    features = dict.fromkeys(FEATURES[1:], False) | {"dump": True, "reserve": seed % 3 == 0}
    document, series = random_case(seed, 8, **features, grid="grid" in ratings or seed % 2)
    for unit in document["generators"]:
        unit |= {"min_up_minutes": 0, "min_down_minutes": 0}  # these only slow the solver
    document["generators"] = document["generators"][:2]
    if "grid" in document:
        document["grid"]["demand_charge"] = {"price_per_kw": 5}

    def with_rating(kw):
        changed = copy.deepcopy(document)
        for kind, fields in ratings.items():
            for part in [changed[kind]] if kind == "grid" else changed[kind][:1]:
                part.update(dict.fromkeys(fields, kw))
        return outcomes(changed, series)

    assert with_rating([999_999_999, 1e12][seed % 2]) == pytest.approx(with_rating(9000), rel=2e-3, abs=1e-3)
