"""The objective of a whole population of plans."""

import numpy as np

from app.kernels import kernel
from app.model.assets.units import Battery
from app.model.series import Floats
from app.physics.ageing import life_table
from app.physics.wear_bands import filled_after, wear_bands
from app.planning.problem import Problem
from app.planning.searches.records import Plans, Record, Tables
from app.planning.searches.tables import Columns
from app.planning.timers import SLACK_MINUTES


class Pricing:
    def __init__(self, problem: Problem, columns: Columns, tables: Tables) -> None:
        self._problem, self._columns, self._tables = problem, columns, tables
        self._billing_spans = problem.billing_spans
        self._bands = {}
        for battery in problem.site.batteries:
            if (bands := wear_bands(battery)) is not None:
                history = (*problem.state.soc_turns.get(battery.id, ()), problem.state.soc[battery.id])
                self._bands[battery.id] = (*bands, filled_after(bands, battery.capacity_kwh, history))

    def objectives(self, plans: Plans) -> Floats:
        totals = self._demand_charges(plans) + self._emission_penalties(plans)
        _add_steps(self._tables, plans, self._problem.prices.surplus, totals)
        _add_commitment(self._tables, plans, totals)
        for unit, battery in enumerate(self._problem.site.batteries):
            stored_kwh = np.ascontiguousarray(plans.stored_kwh[:, :, unit])
            totals += self._charge_penalties(unit, battery, stored_kwh) + _life_costs(battery, stored_kwh)
            if battery.id in self._bands:
                _add_wear(*self._bands[battery.id], stored_kwh, totals)
        return totals

    def _demand_charges(self, plans: Plans) -> Floats:
        totals, grid = np.zeros(len(plans.kw)), self._problem.site.grid
        if grid and grid.demand_charge:
            for first, stop, reached_kw in self._billing_spans:
                peak_kw = plans.kw[:, first:stop, self._columns.grid].max(axis=1)
                totals += grid.demand_charge.price_per_kw * np.maximum(peak_kw - reached_kw, 0)
        return totals

    def _emission_penalties(self, plans: Plans) -> Floats:
        totals, site, columns = np.zeros(len(plans.kw)), self._problem.site, self._columns
        for cap in self._problem.emission_caps:
            kg_per_kwh = np.zeros(plans.kw.shape[2])
            kg_per_kwh[: columns.grid] = [unit.emissions_kg_per_kwh.get(cap.gas, 0) for unit in columns.generators]
            kg_per_kwh[columns.grid] = site.grid.emissions_kg_per_kwh.get(cap.gas, 0) if site.grid else 0
            kg_per_kwh[columns.batteries] = [unit.emissions_kg_per_kwh.get(cap.gas, 0) for unit in site.batteries]
            day = slice(cap.first, cap.stop)
            kg = np.einsum("mts,t,s->m", np.maximum(plans.kw[:, day], 0), self._tables.steps["hours"][day], kg_per_kwh)
            totals += cap.price_per_kg * np.maximum(kg - cap.kg, 0)
        return totals

    def _charge_penalties(self, unit: int, battery: Battery, stored_kwh: Floats) -> Floats:
        """Missed targets and time outside the range, less what the energy gained is worth."""
        prices, limits = self._problem.prices, self._tables.batteries[unit]
        totals: Floats = prices.stored.get(battery.id, 0.0) * (limits["initial_kwh"] - stored_kwh[:, -1])
        for target in self._problem.charge_targets:
            if target.battery_id == battery.id:
                missed_kwh = target.soc * battery.capacity_kwh - stored_kwh[:, target.step]
                totals += prices.missed_charge * np.maximum(missed_kwh, 0)
        if not limits["floor_kwh"] <= limits["initial_kwh"] <= limits["top_kwh"]:
            outside_kwh = np.abs(stored_kwh - stored_kwh.clip(limits["floor_kwh"], limits["top_kwh"]))
            totals += prices.recovery * (outside_kwh * self._tables.steps["hours"]).sum(axis=1)
        return totals


def _life_costs(battery: Battery, stored_kwh: Floats) -> Floats | float:
    if battery.wear is None or battery.wear.life_objective is None:
        return 0.0
    depths, cycles = life_table(battery.wear)
    rows = np.searchsorted(depths[:-1], 1 - stored_kwh.min(axis=1) / battery.capacity_kwh - 1e-9)
    return np.asarray(battery.wear.life_objective.price_of_life / cycles[rows])


@kernel
def _add_steps(tables: Tables, plans: Plans, surplus_price: float, totals: Floats) -> None:
    """Energy at each source's price, imbalance and reserve shortfall."""
    generators, first_battery = len(tables.generators), plans.kw.shape[2] - len(tables.batteries)
    for member in range(len(totals)):
        for index, step in enumerate(tables.steps):
            imbalance_kw = plans.imbalance_kw[member, index]
            per_hour = max(imbalance_kw * surplus_price, -imbalance_kw * step["unserved_price"])
            short_kw = step["reserve_kw"]
            for column in range(plans.kw.shape[2]):
                source, kw = tables.sources[index, column], plans.kw[member, index, column]
                held_kw = source["reserve_kw"]
                if column < generators:
                    held_kw *= plans.running[member, index, column]
                elif column >= first_battery:
                    battery = tables.batteries[column - first_battery]
                    usable_kwh = max(plans.stored_kwh[member, index, column - first_battery] - battery["floor_kwh"], 0)
                    held_kw = min(held_kw, usable_kwh * battery["reserve_per_kwh"])
                per_hour += kw * (source["feed_price"] if kw > 0 else source["draw_price"])
                short_kw -= held_kw + source["reserve_per_kw"] * kw
            totals[member] += (per_hour + step["shortfall_price"] * max(short_kw, 0.0)) * step["hours"]


@kernel
def _add_commitment(tables: Tables, plans: Plans, totals: Floats) -> None:
    """What generators cost beyond their price for a kWh, and steps in which none holds the frequency."""
    for member in range(len(totals)):
        for unit, generator in enumerate(tables.generators):
            was_running, minutes = tables.initial_runs[unit]["running"], tables.initial_runs[unit]["minutes"]
            for index, step in enumerate(tables.steps):
                running, departure = plans.running[member, index, unit], tables.duties[index, unit]["departure_price"]
                if running != was_running:
                    totals[member] += _switch_cost(generator, running, minutes)
                    was_running, minutes = running, 0.0
                minutes += step["minutes"]
                per_hour = generator["idle_cost"] + generator["cost_per_kw2h"] * plans.kw[member, index, unit] ** 2
                totals[member] += ((per_hour + departure) * running - min(departure, 0.0)) * step["hours"]
        for index, step in enumerate(tables.steps):
            dark = step["dark_price"] > 0
            for unit in range(len(tables.generators) if dark else 0):
                dark &= not (plans.running[member, index, unit] and tables.generators[unit]["grid_forming"])
            totals[member] += dark * step["dark_price"] * step["hours"]


@kernel
def _switch_cost(generator: Record, starts: bool, after_minutes: float) -> float:
    cold = after_minutes > generator["cold_after_minutes"] + SLACK_MINUTES
    start_cost: float = generator["cold_start_cost"] if cold else generator["start_cost"]
    stop_cost: float = generator["stop_cost"]
    return start_cost if starts else stop_cost


@kernel
def _add_wear(size_kwh: Floats, cost_per_kwh: Floats, initial_kwh: Floats, stored_kwh: Floats, totals: Floats) -> None:
    """Charge fills the cheapest band of depth that has room, and discharge pays for the cheapest that has charge."""
    for member in range(len(totals)):
        filled_kwh = initial_kwh.copy()
        for level_kwh in stored_kwh[member]:
            change_kwh = level_kwh - filled_kwh.sum()
            for band in range(len(size_kwh)):
                moved_kwh = min(max(change_kwh, -filled_kwh[band]), size_kwh[band] - filled_kwh[band])
                filled_kwh[band] += moved_kwh
                change_kwh -= moved_kwh
                totals[member] -= min(moved_kwh, 0.0) * cost_per_kwh[band]
