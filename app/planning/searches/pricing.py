"""The objective of a whole population of plans."""

import numpy as np

from app.kernels import interpolated, kernel
from app.model.series import Floats
from app.planning.fading import DISCHARGE_LIMIT
from app.planning.primitives import SLACK_MINUTES, Flow, Primitives, Store
from app.planning.searches.records import Plans, Record, Tables
from app.planning.searches.tables import SourceColumns


class Pricing:
    def __init__(self, primitives: Primitives, columns: SourceColumns, tables: Tables) -> None:
        self._primitives, self._sources, self._tables = primitives, columns.sources, tables

    def objectives(self, plans: Plans) -> Floats:
        primitives, totals = self._primitives, np.zeros(len(plans.kw))
        for column, source in enumerate(self._sources):
            for peak in source.peaks if isinstance(source, Flow) else ():
                highest_kw = plans.kw[:, peak.steps, column].max(axis=1, initial=peak.reached_kw)
                totals += peak.price_per_kw * (highest_kw - peak.reached_kw)
        for weights, first, stop, most, price in primitives.energy_caps:
            by_column = [weights.get(source.id, 0.0) for source in self._sources]
            fed_kw = np.maximum(plans.kw[:, first:stop], 0)
            fed = np.einsum("mts,t,s->m", fed_kw, primitives.hours[first:stop], by_column)
            totals += price * np.maximum(fed - most, 0)
        _add_steps(self._tables, plans, primitives.surplus_price, totals)
        _add_commitment(self._tables, plans, totals)
        for index, store in enumerate(primitives.stores):
            stored_kwh = np.ascontiguousarray(plans.stored_kwh[:, :, index])
            totals += _store_costs(store, stored_kwh)
            if store.wear_bands:
                _add_wear(*store.wear_bands, stored_kwh, totals)
        return totals


def _store_costs(store: Store, stored_kwh: Floats) -> Floats:
    """Missed targets, time outside the range and the cost of life, less what the energy gained is worth."""
    totals: Floats = store.end_value * (store.initial_kwh - stored_kwh[:, -1])
    for step in np.flatnonzero(~np.isnan(store.target_kwh)):
        totals += store.missed_price * np.maximum(store.target_kwh[step] - stored_kwh[:, step], 0)
    if not store.floor_kwh[0] <= store.initial_kwh <= store.top_kwh[0]:
        outside_kwh = np.abs(stored_kwh - stored_kwh.clip(store.floor_kwh, store.top_kwh))
        totals += store.recovery_price * (outside_kwh * store.hours).sum(axis=1)
    if store.life_costs:
        depths, costs = store.life_costs
        totals += costs[np.searchsorted(depths[:-1], 1 - stored_kwh.min(axis=1) / store.capacity_kwh - 1e-9)]
    return totals


@kernel
def _add_steps(tables: Tables, plans: Plans, surplus_price: float, totals: Floats) -> None:
    """Energy at each source's price, imbalance and reserve shortfall."""
    units, first_store = len(tables.units), plans.kw.shape[2] - len(tables.stores)
    for member in range(len(totals)):
        for index, step in enumerate(tables.steps):
            imbalance_kw = plans.imbalance_kw[member, index]
            per_hour = max(imbalance_kw * surplus_price, -imbalance_kw * step["unserved_price"])
            short_kw = step["reserve_kw"]
            for column in range(plans.kw.shape[2]):
                source, kw = tables.sources[index, column], plans.kw[member, index, column]
                held_kw = source["reserve_kw"]
                if column < units:
                    held_kw *= plans.running[member, index, column]
                elif column >= first_store:
                    at = column - first_store
                    store, kwh = tables.stores[at], plans.stored_kwh[member, index, at]
                    held_kw = min(held_kw, max(kwh - store["floor_kwh"], 0) * store["reserve_per_kwh"])
                    if store["fades"]:
                        held_kw = min(held_kw, interpolated(tables.fading[at], DISCHARGE_LIMIT, kwh))
                per_hour += kw * (source["feed_price"] if kw > 0 else source["draw_price"])
                short_kw -= held_kw + source["reserve_per_kw"] * kw
            totals[member] += (per_hour + step["shortfall_price"] * max(short_kw, 0.0)) * step["hours"]


@kernel
def _add_commitment(tables: Tables, plans: Plans, totals: Floats) -> None:
    """What units cost beyond their price for a kWh, and steps in which none holds the frequency."""
    for member in range(len(totals)):
        for at, unit in enumerate(tables.units):
            was_running, minutes = tables.initial_runs[at]["running"], tables.initial_runs[at]["minutes"]
            for index, step in enumerate(tables.steps):
                running, departure = plans.running[member, index, at], tables.unit_steps[index, at]["departure_price"]
                if running != was_running:
                    totals[member] += _switch_cost(unit, running, minutes)
                    was_running, minutes = running, 0.0
                minutes += step["minutes"]
                kw = plans.kw[member, index, at]
                per_hour = unit["no_load_cost_per_hour"] + unit["cost_per_kw2h"] * kw**2
                totals[member] += ((per_hour + departure) * running - min(departure, 0.0)) * step["hours"]
        for index, step in enumerate(tables.steps):
            dark = step["blackout_price"] > 0
            for at in range(len(tables.units) if dark else 0):
                dark &= not (plans.running[member, index, at] and tables.units[at]["grid_forming"])
            totals[member] += dark * step["blackout_price"] * step["hours"]


@kernel
def _switch_cost(unit: Record, starts: bool, after_minutes: float) -> float:
    cold = after_minutes > unit["cold_after_minutes"] + SLACK_MINUTES
    start_cost: float = max(unit["start_cost"], unit["cold_start_cost"] * cold)
    stop_cost: float = unit["stop_cost"]
    return start_cost if starts else stop_cost


@kernel
def _add_wear(size_kwh: Floats, cost_per_kwh: Floats, initial_kwh: Floats, stored_kwh: Floats, totals: Floats) -> None:
    """Charge fills the cheapest band of depth that is not full, and discharge pays for the cheapest that has charge."""
    for member in range(len(totals)):
        filled_kwh = initial_kwh.copy()
        for level_kwh in stored_kwh[member]:
            change_kwh = level_kwh - filled_kwh.sum()
            for band in range(len(size_kwh)):
                moved_kwh = min(max(change_kwh, -filled_kwh[band]), size_kwh[band] - filled_kwh[band])
                filled_kwh[band] += moved_kwh
                change_kwh -= moved_kwh
                totals[member] -= min(moved_kwh, 0.0) * cost_per_kwh[band]
