"""How far each step of a plan may move without breaking a ramp, a battery's range or an operator's hold."""

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.points import GRID
from app.model.series import Floats
from app.planning.network.merit_order import RELUCTANT, Rooms, ranks
from app.planning.network.variables import Columns, Variables
from app.planning.problem import Problem
from app.planning.timers import held_kw


class PlanRooms:
    """Follows each battery's charge as the steps are asked for in order."""

    def __init__(self, problem: Problem, variables: Variables, planned: Columns) -> None:
        self._problem, self._row = problem, variables.layout.row
        self._hours = problem.inputs.hours
        self._running = {unit.id: planned[unit.points.running] > 0.5 for unit in problem.site.generators}
        self._low, self._high, self._price = np.zeros((3, variables.powers.stop, problem.steps))
        self._high[-1] = np.inf
        self._fill_units(planned)
        self._fill_others(planned)
        self._rank = ranks(variables)
        self._rank[[self._row[battery.id] for battery in problem.site.batteries]] = RELUCTANT
        self._ramped = [g for g in problem.site.generators if g.ramp_up_kw_per_minute or g.ramp_down_kw_per_minute]
        self._soc: dict[str, float] = {}

    def __call__(self, step: int, kw: Floats) -> Rooms:
        low, high = self._low[:, step].copy(), self._high[:, step].copy()
        for generator in self._ramped:
            if self._running[generator.id][step]:
                row = self._row[generator.id]
                least, most = self._ramp_range(generator, step, kw[row])
                low[row] = min(max(low[row], least), kw[row, step])
                high[row] = max(min(high[row], most), kw[row, step])
        for battery in self._problem.site.batteries:
            row = self._row[battery.id]
            least, most = self._charge_range(battery, step, kw[row])
            low[row], high[row] = min(max(low[row], least), most), max(min(high[row], most), least)
            if max(high[row], -low[row]) < battery.min_kw - 1e-6:
                low[row] = high[row] = 0.0
        return Rooms(low, high, self._price[:, step], self._rank)

    def _fill_units(self, planned: Columns) -> None:
        problem = self._problem
        for generator in problem.site.generators:
            row, running, cost = self._row[generator.id], self._running[generator.id], generator.running_cost
            self._low[row], self._high[row] = generator.min_kw * running, generator.max_kw * running
            self._price[row] = cost.per_kwh + 2 * cost.per_kw2h * planned[generator.points.kw]
            self._price[row] += problem.prices.of_emissions(generator)
        for battery in problem.site.batteries:
            row, kw = self._row[battery.id], planned[battery.points.kw]
            low, high = np.outer([-battery.max_charge_kw, battery.max_discharge_kw], np.ones(problem.steps))
            if battery.min_kw:
                low = np.where(kw > 0, battery.min_kw, low * (kw < 0))
                high = np.where(kw < 0, -battery.min_kw, high * (kw > 0))
            available = problem.inputs[battery.points.available] > 0.5
            self._low[row], self._high[row] = low * available, high * available
        for unit in problem.site.units:
            row, held = self._row[unit.id], ~np.isnan(held_kw(problem, unit.id))
            self._low[row, held] = self._high[row, held] = planned[unit.points.kw][held]

    def _fill_others(self, planned: Columns) -> None:
        problem, inputs = self._problem, self._problem.inputs
        for source in problem.site.renewables:
            row, kw = self._row[source.id], planned[source.points.kw]
            self._low[row] = 0.0 if source.curtailable else kw
            self._high[row] = np.maximum(inputs[source.points.available_kw], kw) if source.curtailable else kw
            self._price[row] = source.cost_per_kwh
        for load in problem.site.loads:
            row = self._row[load.id]
            self._high[row] = planned[load.points.kw] + planned[load.points.shed_kw]
            self._price[row] = problem.prices.shed[load.id]
        for dump in problem.site.dump_loads:
            self._high[self._row[dump.id]], self._price[self._row[dump.id]] = dump.max_kw, dump.value_per_kwh
        if problem.site.grid:
            self._low[-2] = -problem.export_limit_kw * ~problem.islanded
            self._high[-2] = problem.import_limit_kw * ~problem.islanded
            self._price[-2] = np.where(planned[GRID.kw] < 0, inputs[GRID.export_price], inputs[GRID.import_price])

    def _ramp_range(self, generator: Generator, step: int, kw: Floats) -> tuple[float, float]:
        """Within reach of the step before, and with the step after still within reach."""
        running, state = self._running[generator.id], self._problem.state.generators[generator.id]
        up, down = (60 * (r or np.inf) for r in (generator.ramp_up_kw_per_minute, generator.ramp_down_kw_per_minute))
        was_running, was_kw = (running[step - 1], kw[step - 1]) if step else (state.running, state.kw)
        hours = self._hours[step]
        low, high = (was_kw - down * hours, was_kw + up * hours) if was_running else (0.0, up * hours)
        if step + 1 < len(running):
            hours = self._hours[step + 1]
            if running[step + 1]:
                low, high = max(low, kw[step + 1] - up * hours), min(high, kw[step + 1] + down * hours)
            elif self._problem.inputs[generator.points.available][step + 1] > 0.5:
                high = min(high, down * hours)
        return low, max(high, generator.min_kw)

    def _charge_range(self, battery: Battery, step: int, kw: Floats) -> tuple[float, float]:
        if step:
            self._soc[battery.id] += float(soc_change(battery, kw[step - 1], self._hours[step - 1]))
        else:
            self._soc[battery.id] = self._problem.state.soc[battery.id]
        soc, kw_per_soc = self._soc[battery.id], battery.capacity_kwh / self._hours[step]
        return (
            -max(battery.max_soc - soc, 0.0) * kw_per_soc / battery.charge_efficiency,
            max(soc - battery.floor_soc, 0.0) * kw_per_soc * battery.discharge_efficiency,
        )


def soc_change(battery: Battery, kw: Floats, hours: Floats) -> Floats:
    taken_kw = np.where(kw > 0, kw / battery.discharge_efficiency, kw * battery.charge_efficiency)
    return -taken_kw * hours / battery.capacity_kwh
