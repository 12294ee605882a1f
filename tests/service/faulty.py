"""The real stages, which go wrong as a site's name says: "dispatch raises 600 900" fails from 00:10 to 00:15 UTC."""

import math
import os
import time
from dataclasses import replace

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


def dispatch(snapshot):
    _strike(fault := _fault("dispatch", snapshot))
    decision = tasks.dispatch(snapshot)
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
