"""Each unit's limits step by step, worked back from the holds, stops and charge targets that lie ahead."""

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.series import Flags, Floats
from app.planning.problem import Problem
from app.planning.searches.records import Records
from app.planning.timers import elapsed_minutes, held_kw


def fill_duties(
    problem: Problem, generator: Generator, forced: tuple[Flags, Flags], duties: Records, source: Records
) -> None:
    """Fill in a generator's column of the duties, and its power limits in its column of the sources."""
    step_minutes, held = problem.inputs.hours * 60, held_kw(problem, generator.id)
    duties["must_on"], duties["must_off"] = forced
    duties["available"] = problem.inputs[generator.points.available] > 0.5
    duties["up_kw"] = (generator.ramp_up_kw_per_minute or np.inf) * step_minutes
    duties["down_kw"] = (generator.ramp_down_kw_per_minute or np.inf) * step_minutes
    duties["departure_price"] = problem.departure_prices.get(generator.id, 0.0)
    source["low_kw"] = np.where(np.isnan(held), generator.min_kw, held)
    source["high_kw"] = np.where(np.isnan(held), generator.max_kw, held)
    _ramp_ahead(generator, duties, source["low_kw"], source["high_kw"])
    minutes = elapsed_minutes(problem)
    next_duty = np.minimum.accumulate(np.where(duties["must_on"], minutes, np.inf)[::-1])[::-1]
    duties["minutes_to_duty"] = next_duty - minutes


def _ramp_ahead(generator: Generator, duties: Records, low_kw: Floats, high_kw: Floats) -> None:
    """Narrow each step so that the next one's limits stay in reach, starting the unit early if a hold needs that."""
    for step in range(len(duties) - 1, 0, -1):
        duty, before = duties[step], step - 1
        if not duty["must_off"]:
            low_kw[before] = min(max(low_kw[before], low_kw[step] - duty["up_kw"]), high_kw[before])
            high_kw[before] = max(min(high_kw[before], high_kw[step] + duty["down_kw"]), low_kw[before])
            if duty["must_on"] and low_kw[step] > max(generator.min_kw, duty["up_kw"]):
                duties["must_on"][before] = not duties["must_off"][before]
        elif duty["available"]:
            high_kw[before] = max(min(high_kw[before], max(generator.min_kw, duty["down_kw"])), low_kw[before])


def fill_course(problem: Problem, battery: Battery, spare_kw: Floats, course: Records, source: Records) -> None:
    """Fill in a battery's column of the courses and its power limits. `spare_kw` is what it could charge with."""
    available, held = problem.inputs[battery.points.available] > 0.5, held_kw(problem, battery.id)
    course["held"] = available & ~np.isnan(held)
    source["low_kw"] = np.where(course["held"], held, -battery.max_charge_kw * available)
    source["high_kw"] = np.where(course["held"], held, battery.max_discharge_kw * available)
    for target in problem.charge_targets:
        if target.battery_id == battery.id:
            course["target_kwh"][target.step] = target.soc * battery.capacity_kwh

    charge_kw = np.minimum(-source["low_kw"], np.maximum(spare_kw, 0))
    fastest_in = np.where(course["held"], held, -charge_kw * (charge_kw >= battery.min_kw))
    most_gain_kwh, least_gain_kwh = (_gain_kwh(problem, battery, kw) for kw in (fastest_in, source["high_kw"]))
    floor_kwh, top_kwh = battery.floor_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh
    least_kwh, most_kwh = -np.inf, np.inf
    for step in reversed(range(problem.steps)):
        least_kwh = max(least_kwh, course["target_kwh"][step])
        if course["held"][step]:
            least_kwh, most_kwh = max(least_kwh, floor_kwh), min(most_kwh, top_kwh)
        course["least_kwh"][step], course["most_kwh"][step] = least_kwh, most_kwh
        least_kwh, most_kwh = least_kwh - most_gain_kwh[step], most_kwh - least_gain_kwh[step]


def _gain_kwh(problem: Problem, battery: Battery, kw: Floats) -> Floats:
    return -problem.inputs.hours * np.where(kw > 0, kw / battery.discharge_efficiency, kw * battery.charge_efficiency)
