"""A live schedule of an island as a PyPSA model, solved by HiGHS.

PyPSA counts timers and ramps in snapshots, and these are of two lengths. So those and the reserve are added through
its linopy model, in the same tight forms that ours has.
"""

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

MOST_SECONDS = 20.0
"""Some proofs take minutes. Cutting them short counts in the peer's favour."""


def pypsa_objective(primitives, gap):
    network = _network(primitives)
    model = network.optimize.create_model(include_objective_constant=False)
    _add_timers_and_ramps(model, primitives)
    _add_reserve_and_end_value(model, primitives)
    options = {"output_flag": False, "mip_rel_gap": gap, "threads": 1, "time_limit": MOST_SECONDS}
    status, _ = model.solve(solver_name="highs", io_api="direct", **options)
    assert status == "ok", status
    return model.objective.value


def _network(primitives):
    network, units, stores = pypsa.Network(), primitives.committed, primitives.stores
    (wind, load), names = primitives.flows, [unit.id for unit in units]
    network.set_snapshots(range(primitives.steps))
    for use in network.snapshot_weightings:
        network.snapshot_weightings[use] = primitives.hours
    network.add("Bus", "site")
    network.add("Load", "demand", bus="site", p_set=-load.low_kw)
    for name, most_kw, price in (("wind", wind.high_kw, wind.feed_price), ("shed", -load.low_kw, load.draw_price)):
        network.add("Generator", name, bus="site", p_nom=1.0, p_max_pu=most_kw, marginal_cost=price)
    network.add(
        *("Generator", names),
        **{"bus": "site", "committable": True, "p_nom": [unit.high_kw[0] for unit in units]},
        p_min_pu=[unit.low_kw[0] / unit.high_kw[0] for unit in units],
        marginal_cost=[unit.feed_price[0] for unit in units],
        stand_by_cost=[unit.no_load_cost_per_hour for unit in units],
        start_up_cost=[unit.start_cost for unit in units],
        up_time_before=[int(unit.initial.running) for unit in units],
        down_time_before=[int(not unit.initial.running) for unit in units],
    )
    network.add(
        *("StorageUnit", [store.id for store in stores]),
        **{"bus": "site", "p_nom": [store.high_kw[0] for store in stores]},
        p_min_pu=[store.low_kw[0] / store.high_kw[0] for store in stores],
        max_hours=[(store.top_kwh[0] - store.floor_kwh[0]) / store.high_kw[0] for store in stores],
        state_of_charge_initial=[max(store.initial_kwh - store.floor_kwh[0], 0.0) for store in stores],
        efficiency_store=[store.conversion.charge_efficiency for store in stores],
        efficiency_dispatch=[store.yield_per_kwh for store in stores],
        marginal_cost=[store.feed_price[0] for store in stores],
    )
    return network


def _table(primitives, members, column):
    """[snapshot, name]"""
    values = np.column_stack([np.broadcast_to(column(each), primitives.steps) for each in members])
    return xr.DataArray(values.astype(float), [_snapshots(primitives), pd.Index([e.id for e in members], name="name")])


def _snapshots(primitives):
    return pd.RangeIndex(primitives.steps, name="snapshot")


def _add_timers_and_ramps(model, primitives):
    units, minutes = primitives.committed, primitives.elapsed_minutes

    def table(column):
        return _table(primitives, units, column)

    def recent(switches, length):
        lags = range(int(max(map(length, units)) / 60 / primitives.hours.min()))
        since = (minutes - minutes[np.maximum(np.arange(len(minutes)) - lag, 0)] for lag in lags)
        within = [table(lambda unit, ago=ago: ago < length(unit) - 1e-6) for ago in since]
        return sum(_before(switches, lag) * counts for lag, counts in zip(lags, within, strict=True))

    on, start, stop = (model[f"Generator-{name}"] for name in ("status", "start_up", "shut_down"))
    kw, is_first = model["Generator-p"].sel(name=[unit.id for unit in units]), table(lambda _: minutes == 0)
    on.lower, on.upper = table(lambda unit: unit.must_on), table(lambda unit: ~unit.must_off)
    was_on = _before(on) + is_first * table(lambda unit: unit.initial.running)
    was_kw, low_kw = _before(kw) + is_first * table(lambda unit: unit.initial.kw), table(lambda unit: unit.low_kw)
    model.add_constraints(on - was_on - start + stop == 0)
    model.add_constraints(recent(start, lambda unit: unit.min_up_minutes) - on <= 0)
    model.add_constraints(recent(stop, lambda unit: unit.min_down_minutes) + on <= 1)
    for change, ramp_kw, higher, lower, switch in (
        (kw - was_kw, table(lambda unit: unit.ramp_up_kw), on, was_on, start),
        (was_kw - kw, table(lambda unit: unit.ramp_down_kw), was_on, on, stop),
    ):
        allowed = higher * (low_kw + ramp_kw) - lower * low_kw - switch * np.minimum(low_kw, ramp_kw)
        model.add_constraints(change - allowed <= 0, mask=ramp_kw < table(lambda unit: unit.high_kw))


def _before(variable, steps=1):
    return variable.to_linexpr().shift(snapshot=steps).fillna(0)


def _add_reserve_and_end_value(model, primitives):
    units, stores, snapshots = primitives.committed, primitives.stores, _snapshots(primitives)
    kw, stored = model["Generator-p"], model["StorageUnit-state_of_charge"]
    sustained = model.add_variables(upper=_table(primitives, stores, lambda store: store.firm_kw))
    per_kwh = _table(primitives, stores, lambda store: store.yield_per_kwh / store.reserve_hours)
    model.add_constraints(sustained - stored * per_kwh <= 0)
    firm_kw = model["Generator-status"] * _table(primitives, units, lambda unit: unit.firm_kw)
    held_kw = (firm_kw - kw.sel(name=[unit.id for unit in units])).sum("name")
    held_kw += (sustained - model["StorageUnit-p_dispatch"] + model["StorageUnit-p_store"]).sum("name")
    short_kw = model.add_variables(lower=0, coords=[snapshots])
    share, needed_kw, hours = (
        xr.DataArray(each, [snapshots])
        for each in (primitives.flows[0].reserve_share, primitives.reserve_kw, primitives.hours)
    )
    model.add_constraints(held_kw + short_kw - kw.sel(name="wind", drop=True) * share >= needed_kw)
    # With the first charge's worth, so that the gap is a share of the same objective.
    given = sum(store.end_value * max(store.initial_kwh - store.floor_kwh[0], 0.0) for store in stores)
    left = (stored * _table(primitives, stores, lambda store: store.end_value)).isel(snapshot=-1).sum()
    more = (short_kw * hours * primitives.shortfall_price).sum() - left + model.add_variables(given, given)
    model.add_objective(model.objective.expression + more, overwrite=True)
