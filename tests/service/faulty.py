"""The real stages, which go wrong as a site's name says: "dispatch raises 600 900" fails from 00:10 to 00:15 UTC.

A few names change a dispatch's answer and leave it sound, to give it what a test needs to see.
"""

import math
import os
import time
from dataclasses import replace

import numpy as np

from app.model.series import Series
from app.model.times import DAY_S
from app.service.runs import tasks


def _fault(stage, snapshot):
    match (snapshot.site.name or "").split():
        case [named, fault, first_s, stop_s] if named == stage and int(first_s) <= snapshot.time_s % DAY_S < int(
            stop_s
        ):
            return fault
    return None


def _strike(fault):
    if fault == "raises":
        raise ArithmeticError("a fault made for the test")
    if fault == "dies":
        os._exit(9)
    time.sleep({"hangs": 3600, "dawdles": 1.5}.get(fault, 0))


def _with_spread(ahead):
    """It also differs from any schedule: from step 2 to step 4 `small` runs, and a third of the town is shed."""
    steps, demand_kw = np.arange(len(ahead)), ahead["town.demand_kw"]
    strained, known = (steps >= 2) & (steps < 4), np.where(steps == 5, np.nan, 1)
    values = {"small.running": 1.0 * strained, "town.shed_kw": strained * demand_kw / 3}
    values |= {"town.demand_p10_kw": known * demand_kw - 10, "town.demand_p90_kw": known * demand_kw + 20}
    values |= {"site.net_demand_p10_kw": demand_kw - 15, "site.net_demand_p90_kw": demand_kw + 25}
    return ahead.with_values(values | {"site.reserve_kw": np.where(steps < 2, np.inf, np.nan)})


def _none_and_then_no_shedding(ahead):
    return ahead.with_values({"town.shed_kw": np.zeros(len(ahead))}) if ahead.start_s % DAY_S else None


_LOOK_AHEADS = {
    "spreads": _with_spread,
    "glances": lambda ahead: _with_spread(ahead).steps(0, 7),
    "forgets": lambda _: None,
    "relents": _none_and_then_no_shedding,
    "lags": lambda ahead: Series(ahead.edges_s - 300, ahead.values),
    "leads": lambda ahead: ahead.steps(1, len(ahead)),
    "frays": lambda ahead: ahead.with_values({"big.kw": np.zeros(1)}),
}


def _with_band(setpoints, snapshot):
    """The band's top is the tie's limit less 100 kW."""
    band = {"grid.lower_kw": 0.0, "grid.upper_kw": snapshot.site.grid.max_import_kw - 100}
    band |= {"battery.lower_kw": -40.0, "battery.upper_kw": 30.0}
    if snapshot.is_down("grid.connected"):
        return setpoints
    later = tuple(step.model_copy(update={"values": step.values | band}) for step in setpoints.next_steps)
    return setpoints.model_copy(update={"values": setpoints.values | band, "next_steps": later})


def dispatch(snapshot):
    _strike(fault := _fault("dispatch", snapshot))
    decision = tasks.dispatch(snapshot)
    if fault in _LOOK_AHEADS:
        return replace(decision, look_ahead=_LOOK_AHEADS[fault](decision.look_ahead))
    if fault == "follows":
        return replace(decision, setpoints=_with_band(decision.setpoints, snapshot))
    wrong = {"overloads": {"big.kw": 1e6}, "nans": {"battery.kw": math.nan}, "invents": {"ghost.kw": 1.0}}.get(
        fault, {}
    )
    setpoints = decision.setpoints.model_copy(update={"values": {**decision.setpoints.values, **wrong}})
    return None if fault == "shrugs" else replace(decision, setpoints=setpoints)


def schedule(snapshot, cause):
    _strike(fault := _fault("schedule", snapshot))
    made = tasks.make_schedule(snapshot, cause)
    if fault != "overloads":
        return made
    series = made.plan.series.with_values({"big.kw": made.plan.series["big.kw"] + 1e6})
    return replace(made, plan=replace(made.plan, series=series))


WORK = tasks.StageFunctions(schedule=schedule, dispatch=dispatch)
