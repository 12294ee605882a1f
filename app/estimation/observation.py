"""Estimation: folds new readings into the plant's state."""

from collections.abc import Iterator

import numpy as np

from app.estimation.availability import follow_outage
from app.estimation.generators import generator_state
from app.estimation.state import PlantState, Reading
from app.estimation.totals import add_to_today, billing_peak
from app.model.assets.units import Battery
from app.model.series import Readings, Samples
from app.model.setpoints import Setpoints
from app.model.site import Site
from app.model.times import HOUR_S
from app.physics.ageing import open_turns


def estimate(
    site: Site, state: PlantState, new: Readings, previous: Setpoints | None, outage_planned: bool, time_s: int
) -> PlantState:
    """The state at `time_s`, from the one before, the readings since, and the set-points that were in force."""
    latest = {
        point: Reading(time_s=int(times_s[-1]), value=float(values[-1])) for point, (times_s, values) in new.items()
    }
    step_s = site.control.step_minutes * 60
    runs = {unit.id: generator_state(unit, state, new, previous, time_s, step_s) for unit in site.generators}
    return PlantState(
        time_s=time_s,
        latest=state.latest | latest,
        runs=runs,
        soc={b.id: soc for b in site.batteries if (soc := _soc(b, state, new, previous, time_s)) is not None},
        soc_turns={b.id: _turns(b, state, new) for b in site.batteries if b.wear},
        peak=billing_peak(site, state, new, time_s),
        outage=follow_outage(state, new, outage_planned, time_s),
        today=add_to_today(site, state, new, runs, previous, time_s),
    )


def new_readings(state: PlantState, readings: Readings, time_s: int) -> Iterator[tuple[str, Samples]]:
    """A reading after `time_s` is left for later, and one at the newest reading's own time corrects it."""
    for point, (times_s, values) in readings.items():
        first, stop = 0, int(times_s.searchsorted(time_s, side="right"))
        if (known := state.latest.get(point)) and known.time_s <= time_s:
            first = int(times_s.searchsorted(known.time_s))
            first += first < stop and times_s[first] == known.time_s and values[first] == known.value
        if first < stop:
            yield point, Samples(times_s[first:stop], values[first:stop])


def _soc(battery: Battery, state: PlantState, new: Readings, previous: Setpoints | None, time_s: int) -> float | None:
    """None until a charge has been measured or a power has been set."""
    if reading := new.get(battery.points.soc):
        soc, since_s = float(reading.values[-1]), int(reading.times_s[-1])
    elif battery.id in state.soc or previous:
        soc, since_s = state.soc.get(battery.id, battery.initial_soc), state.time_s or time_s
    else:
        return None
    if previous is None or since_s >= time_s:
        return soc
    measured = new.get(battery.points.kw)
    kw = float(measured.values.mean()) if measured else previous.values.get(battery.points.kw, 0.0)
    hours = max(min(time_s, previous.valid_until_s) - max(since_s, previous.valid_from_s), 0) / HOUR_S
    moved = soc + float(battery.conversion.gain_kwh(kw, hours)) / battery.capacity_kwh
    return min(max(moved, min(soc, battery.floor_soc)), max(soc, battery.max_soc))


def _turns(battery: Battery, state: PlantState, new: Readings) -> tuple[float, ...]:
    turns, reading = state.soc_turns.get(battery.id, ()), new.get(battery.points.soc)
    return open_turns((*turns, *np.round(reading.values, 3))) if reading else turns
