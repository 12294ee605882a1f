"""Small problems, written in a line or two."""

from app.model.parsing import parse_site
from app.model.series import Series
from app.planning.setup import make_problem

START_S = 1_780_272_000
DIESEL = {"id": "diesel", "max_kw": 100, "cost_per_kwh": 0.3}
BATTERY = {"id": "battery", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "initial_soc": 0.5}
SOLAR = {"id": "solar", "kind": "solar", "rated_kw": 200}


def small_site(**parts):
    return parse_site({"id": "small", "loads": [{"id": "town"}], **parts})


def small_problem(demand_kw, series=None, step_minutes=60, **parts):
    values = {"town.demand_kw": demand_kw, **(series or {})}
    return make_problem(small_site(**parts), Series.regular(START_S, step_minutes, values))
