"""How far each unit can move from its set-point within the coming step."""

from collections.abc import Mapping

import numpy as np

from app.control.setpoints.frequency_droop import Headroom
from app.model.assets.units import Generator, Unit
from app.model.points import GRID
from app.model.setpoints import Contingency, Shed
from app.planning.problem import Problem


def unit_ranges_kw(problem: Problem, values: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """The least and most power of each unit that is on line, by its ratings, ramps and charge."""
    hours, ranges = float(problem.inputs.hours[0]), {}
    for unit in problem.site.generators:
        if values[unit.points.running]:
            state = problem.state.generators[unit.id]
            rise_kw = (unit.ramp_up_kw_per_minute or np.inf) * hours * 60
            fall_kw = (unit.ramp_down_kw_per_minute or np.inf) * hours * 60
            high_kw = min(unit.max_kw, max(state.kw + rise_kw, unit.min_kw))
            ranges[unit.id] = (max(unit.min_kw, state.kw - fall_kw), high_kw)
    for battery in problem.site.batteries:
        if values[battery.points.available]:
            ranges[battery.id] = battery.power_range_kw(problem.state.soc[battery.id], hours)
    return ranges


def marginal_price(problem: Problem, unit: Unit, kw: float) -> float:
    if isinstance(unit, Generator):
        return unit.running_cost.per_kwh + 2 * unit.running_cost.per_kw2h * kw + problem.prices.of_emissions(unit)
    battery = next(battery for battery in problem.site.batteries if battery.id == unit.id)
    return problem.prices.stored[unit.id] / battery.discharge_efficiency + battery.discharge_cost_per_kwh


def headrooms(problem: Problem, values: Mapping[str, float]) -> dict[str, Headroom]:
    """Of the units that follow droop."""
    ranges, rooms = unit_ranges_kw(problem, values), {}
    for unit in problem.site.units:
        if unit.grid_forming and unit.id in ranges:
            kw, (low_kw, high_kw) = values[unit.points.kw], ranges[unit.id]
            rooms[unit.id] = Headroom(max(high_kw - kw, 0.0), max(kw - low_kw, 0.0), marginal_price(problem, unit, kw))
    return rooms


def shed_order(problem: Problem, values: Mapping[str, float], rooms: Mapping[str, Headroom]) -> tuple[Contingency, ...]:
    """For the loss of the grid, and of the unit that gives the most: every load, cheapest first."""
    site, connected = problem.site, bool(values.get(GRID.connected))
    largest = max(site.units, key=lambda unit: values[unit.points.kw], default=None)
    loads = sorted(site.loads, key=lambda load: problem.prices.shed[load.id])
    orders = []
    for lost in ["grid"] * connected + ([largest.id] if largest else []):
        room_kw = sum(room.up_kw for name, room in rooms.items() if name != lost)
        room_kw += sum(values[dump.points.kw] for dump in site.dump_loads)
        if connected and lost != "grid":
            room_kw = problem.import_limit_kw - values[GRID.kw]
        dark = not any(name != lost for name in rooms) and (lost == "grid" or not connected)
        lacking_kw, shed = np.inf if dark else values[f"{lost}.kw"] - room_kw, []
        for load in loads:
            shed.append(Shed(load=load.id, kw=min(max(lacking_kw, 0.0), values[load.points.kw])))
            lacking_kw -= shed[-1].kw
        orders.append(Contingency(lost=lost, shed=tuple(shed)))
    return tuple(orders)
