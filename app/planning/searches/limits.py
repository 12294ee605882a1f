"""Each unit's and store's limits step by step, worked back from the holds, stops and targets that lie ahead."""

import numpy as np

from app.model.series import Floats
from app.planning.primitives import CommittedUnit, Store
from app.planning.searches.records import Records


def fill_duties(unit: CommittedUnit, minutes: Floats, duties: Records, source: Records) -> None:
    """Narrows each step so that the next one's limits stay in reach, starting the unit early if a hold needs that."""
    duties["min_kw"], duties["up_kw"], duties["down_kw"] = unit.low_kw, unit.ramp_up_kw, unit.ramp_down_kw
    duties["must_on"], duties["must_off"], duties["departure_price"] = unit.must_on, unit.must_off, unit.departure_price
    low_kw, high_kw = source["low_kw"], source["high_kw"]
    for step in range(len(duties) - 1, 0, -1):
        duty, before = duties[step], step - 1
        if not duty["must_off"]:
            low_kw[before] = min(max(low_kw[before], low_kw[step] - duty["up_kw"]), high_kw[before])
            high_kw[before] = max(min(high_kw[before], high_kw[step] + duty["down_kw"]), low_kw[before])
            if duty["must_on"] and low_kw[step] > max(duty["min_kw"], duty["up_kw"]):
                duties["must_on"][before] = not duties["must_off"][before]
        elif unit.available[step]:
            high_kw[before] = max(min(high_kw[before], max(duty["min_kw"], duty["down_kw"])), low_kw[before])
    duties["minutes_to_duty"] = (
        np.minimum.accumulate(np.where(duties["must_on"], minutes, np.inf)[::-1])[::-1] - minutes
    )


def fill_course(store: Store, spare_kw: Floats, course: Records) -> None:
    """`spare_kw` is the supply that the store could charge with."""
    course["held"], (low_kw, high_kw) = store.held & store.available, store.allowed_kw
    charge_kw = np.minimum(-low_kw, np.maximum(spare_kw, 0))
    fastest_in = np.where(course["held"], low_kw, -charge_kw * (charge_kw >= store.dead_band_kw))
    most_gain_kwh, least_gain_kwh = (store.conversion.gain_kwh(kw, store.hours) for kw in (fastest_in, high_kw))
    least_kwh, most_kwh = -np.inf, np.inf
    for step, target_kwh in reversed(list(enumerate(np.fmax(store.target_kwh, 0.0)))):
        least_kwh = max(least_kwh, target_kwh)
        if course["held"][step]:
            least_kwh, most_kwh = max(least_kwh, store.floor_kwh[step]), min(most_kwh, store.top_kwh[step])
        course["least_kwh"][step], course["most_kwh"][step] = least_kwh, most_kwh
        least_kwh, most_kwh = least_kwh - most_gain_kwh[step], most_kwh - least_gain_kwh[step]
