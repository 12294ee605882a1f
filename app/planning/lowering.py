"""Lowers a site's assets into primitives. The solvers never see an asset."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from app.model.assets.asset import Asset
from app.model.assets.deferrable import DeferrableLoad
from app.model.assets.demand import DumpLoad, Load
from app.model.assets.grid import Grid
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Generator
from app.model.base import once_per_part
from app.model.points import GRID
from app.model.series import Flags, Floats, Series, steady
from app.model.settings import Reserve
from app.model.tariffs.bill import fixed_cost
from app.physics.ageing import life_table
from app.physics.scatter import outcomes_kw
from app.physics.wear_bands import filled_after, wear_bands
from app.planning.billing import priced_peaks, priced_tiers
from app.planning.couplings import EnergyCap, EnergyNeed, PricedEnergy
from app.planning.fading import Fading
from app.planning.primitives import SLACK_MINUTES, CommittedUnit, Demand, Flow, Group, Primitives, Store
from app.planning.problem import EmissionCap, Problem

# A network limit outweighs shedding even where a kW shed does far less for it than a kW at the best bus.
LIMIT_ABOVE_SHEDDING = 50.0

_DEFAULT_RESERVE = Reserve()
_lowered: WeakKeyDictionary[Problem, Primitives] = WeakKeyDictionary()


def lower(problem: Problem) -> Primitives:
    """The work is done once for each problem, however often it is asked for."""
    if (primitives := _lowered.get(problem)) is None:
        primitives = _lowered[problem] = _lower(problem)
    return primitives


def _lower(problem: Problem) -> Primitives:
    site, prices, urgency = problem.site, problem.prices, problem.urgencies
    hours = problem.inputs.hours
    minutes = (problem.inputs.edges_s[1:] - problem.inputs.times_s) / 60
    return Primitives(
        edges_s=problem.inputs.edges_s,
        hours=hours,
        elapsed_minutes=problem.inputs.elapsed_minutes,
        committed=(
            *(_generator(problem, generator, minutes) for generator in site.generators),
            *(_deferrable_load(problem, load) for load in site.deferrable_loads),
        ),
        stores=tuple(_battery(problem, battery, hours) for battery in site.batteries),
        flows=(
            *(_renewable(problem, source) for source in site.renewables),
            *(_load(problem, load) for load in site.loads),
            *(_dump_load(problem, dump) for dump in site.dump_loads),
            *([_grid(problem, site.grid)] if site.grid else []),
        ),
        loss_kw=problem.losses_kw,
        unserved_loss_price=prices.unserved_loss * urgency,
        surplus_price=float(prices.surplus),
        reserve_kw=problem.base_reserve_kw if problem.reserve else None,
        shortfall_price=float(prices.shortfall) if problem.reserve else 0.0,
        islanded=problem.islanded,
        blackout_price=problem.blackout_prices,
        energy_caps=tuple(_emission_cap(problem, cap) for cap in problem.emission_caps),
        power_limits=problem.power_limits,
        power_limit_price=LIMIT_ABOVE_SHEDDING * max(prices.shed.values(), default=1.0) * prices.shed_weight * urgency,
        live=problem.live,
        hedge=site.uncertainty.method,
        scenarios=tuple(
            (weight, _lower(replace(problem, inputs=inputs, scenarios=()))) for weight, inputs in problem.scenarios
        ),
        deferrable_shortfall_price=prices.deferrable_shortfall,
        inverters=site.inverters,
        covers_largest_loss=site.covers_largest_unit and problem.reserve is not None,
        fixed_cost=_fixed_cost(problem) if site.grid else 0.0,
    )


def _common(
    problem: Problem,
    asset: Asset | Grid,
    group: Group,
    range_kw: tuple[Floats | float, Floats | float],
    price: Floats | float,
    draw_price: Floats | float | None = None,
    firm_kw: Floats | float = 0.0,
    reserve_share: Floats | float = 0.0,
    available: Flags | None = None,
) -> dict[str, Any]:
    """The fields that every primitive has, with each number spread over the steps."""
    steps, (low_kw, high_kw) = problem.steps, range_kw
    feed_price = _spread(price, steps)
    return {
        "id": asset.id,
        "kw_point": asset.points.kw,
        "sign": -1 if asset.points.draws else 1,
        "group": group,
        "available": steady(True, steps) if available is None else available,
        "low_kw": _spread(low_kw, steps),
        "high_kw": _spread(high_kw, steps),
        "feed_price": feed_price,
        "draw_price": feed_price if draw_price is None else _spread(draw_price, steps),
        "firm_kw": _spread(firm_kw, steps),
        "reserve_share": _spread(reserve_share, steps),
    }


def _spread(amount: Floats | float, steps: int) -> Floats:
    return amount if isinstance(amount, np.ndarray) else steady(float(amount), steps)


def committed_unit(problem: Problem, fields: dict[str, Any], must_run: bool = False) -> CommittedUnit:
    """Builds a unit, with the steps that an outage, its timers, a hold or a given commitment force on or off."""
    name = fields["id"]
    if problem.commitment is not None:
        fields["must_on"], fields["must_off"] = problem.commitment[name] > 0.5, problem.commitment[name] <= 0.5
    else:
        fields["must_on"], fields["must_off"] = _forced_steps(problem, must_run, fields)
    fields["departure_price"] = problem.departure_prices.get(name, steady(0.0, problem.steps))
    return CommittedUnit(**fields)


def _forced_steps(problem: Problem, must_run: bool, fields: dict[str, Any]) -> tuple[Flags, Flags]:
    """A unit that draws has no timers here, but an `early_stop_price`."""
    (running, _, for_minutes, lead_minutes), must_off = fields["initial"], ~fields["available"]
    up_minutes, down_minutes = fields.get("min_up_minutes", 0.0), fields.get("min_down_minutes", 0.0)
    left_minutes = up_minutes - for_minutes if running else max(down_minutes - for_minutes, lead_minutes)
    holds = [hold for hold in problem.holds if hold.asset_id == fields["id"]] if problem.holds else []
    if left_minutes <= 0 and not holds and not np.count_nonzero(must_off):
        return steady(must_run, problem.steps), must_off
    must_on, minutes = np.full(problem.steps, must_run), problem.inputs.elapsed_minutes + SLACK_MINUTES
    for hold in holds:
        must_on[hold.first : hold.stop] = True
    if running:
        must_on |= (minutes < left_minutes) & ~np.logical_or.accumulate(must_off)
    else:
        must_off |= minutes < left_minutes
    # A unit that an outage stops still has to stay off for its minimum down time.
    may_stop = down_minutes and np.count_nonzero(must_off) and (running or np.count_nonzero(must_on))
    for step in range(problem.steps if may_stop else 0):
        if running and must_off[step]:
            must_off[step:] |= minutes[step:] - minutes[step] + SLACK_MINUTES < down_minutes
        running = must_on[step] and not must_off[step]
    return must_on & ~must_off, must_off


@once_per_part
def _filed_generator(unit: Generator) -> dict[str, Any]:
    """The fields that are the same in every problem."""
    as_filed = ("id", "start_cost", "stop_cost", "min_up_minutes", "min_down_minutes", "start_minutes", "grid_forming")
    return {name: getattr(unit, name) for name in as_filed} | {
        "kw_point": unit.points.kw,
        "running_point": unit.points.running,
        "group": Group.GENERATION,
        "no_load_cost_per_hour": unit.running_cost.per_hour,
        "cost_per_kw2h": unit.running_cost.per_kw2h,
        "cold_start_cost": unit.cold_start_cost or 0.0,
        "cold_after_minutes": unit.cold_after_minutes or 0.0,
    }


def _generator(problem: Problem, unit: Generator, minutes: Floats) -> CommittedUnit:
    points, given, steps, state = unit.points, problem.inputs.values, problem.steps, problem.state.generators[unit.id]
    available, high_kw = given[points.available] > 0.5, problem.limit_kw(points.max_kw)
    if points.max_kw in given:
        can_run = (high_kw >= unit.min_kw) & (high_kw > 0)
        available, high_kw = available & can_run, np.where(can_run, high_kw, problem.ratings_kw[points.max_kw])
    held_kw, swings = _held_kw(problem, unit.id), unit.accepts == "start-stop"
    is_free = True if held_kw is None else np.isnan(held_kw)
    price, rise, fall = (
        steady(unit.running_cost.per_kwh, steps),
        unit.ramp_up_kw_per_minute,
        unit.ramp_down_kw_per_minute,
    )
    rise_kw = rise * minutes if rise else steady(np.inf, steps)
    fall_kw = rise_kw if fall == rise else (fall or np.inf) * minutes
    if swings or points.remote in given:
        # A unit that takes no order of power moves at its own pace, whatever the plan had it at before.
        unramped_kw = max(high_kw.max(), state.kw) * (swings | (problem.inputs.get(points.remote, 1) < 0.5))
        rise_kw, fall_kw = np.maximum(rise_kw, unramped_kw), np.maximum(fall_kw, unramped_kw)
    fields = dict(
        _filed_generator(unit),
        initial=state,
        available=available,
        low_kw=np.where(~problem.islanded & is_free, high_kw, unit.min_kw) if swings else steady(unit.min_kw, steps),
        high_kw=high_kw,
        held_kw=None if held_kw is None else np.minimum(held_kw, high_kw),
        feed_price=price,
        draw_price=price,
        emission_price=problem.prices.of_emissions(unit),
        firm_kw=high_kw,
        reserve_share=problem.counts_as_reserve(unit),
        most_reserve_kw=problem.most_reserve_kw(unit),
        ramp_up_kw=rise_kw,
        ramp_down_kw=fall_kw,
        shares_load=swings and problem.islanded & is_free,
    )
    return committed_unit(problem, fields, unit.must_run)


def _deferrable_load(problem: Problem, load: DeferrableLoad) -> CommittedUnit:
    """It runs only in its needs' windows, or to finish a least run. It is no reserve, since it answers no frequency."""
    state, minutes = problem.state.load(load.id), problem.inputs.elapsed_minutes + SLACK_MINUTES
    range_kw = (-load.max_kw, -problem.least_kw(load))
    fields = _common(problem, load, Group.CONTROLLABLE_LOAD, range_kw, 0.0)
    fields |= dict.fromkeys(("ramp_up_kw", "ramp_down_kw"), steady(np.inf, problem.steps))
    fields |= {"held_kw": _held_kw(problem, load.id), "running_point": load.points.running, "initial": state}
    unit = committed_unit(problem, fields)
    if (drawn_kw := problem.drawn_kw.get(load.id)) is not None:
        runs = (drawn_kw > 0) & (unit.departure_price <= 0)
        low_kw = np.minimum(-drawn_kw, unit.high_kw)  # a network may still cut it back
        return replace(unit, low_kw=low_kw, held_kw=-drawn_kw * runs, must_on=runs, must_off=~runs)
    needs = tuple(EnergyNeed(due.first, due.stop, due.kwh) for due in problem.due[load.id] if due.first < due.stop)
    finishing, in_window = (
        (minutes < load.min_up_minutes - state.for_minutes) & state.running,
        np.zeros(problem.steps, bool),
    )
    for first, stop, _ in needs:
        in_window[first:stop] = True
        finishing[stop : minutes.searchsorted(minutes[stop - 1] - SLACK_MINUTES + load.min_up_minutes)] = True
    if problem.commitment is None or not load.min_kw:
        unit = replace(unit, must_on=in_window & (not load.min_kw), must_off=~(in_window | finishing & ~unit.modulated))
    return replace(unit, min_up_minutes=load.min_up_minutes, needs=needs, need_price=problem.prices.missed_need)


def _battery(problem: Problem, battery: Battery, hours: Floats) -> Store:
    inputs, prices, capacity_kwh = problem.inputs, problem.prices, battery.capacity_kwh
    available, held_kw = inputs[battery.points.available], _held_kw(problem, battery.id)
    taken, given = battery.points.max_charge_kw, battery.points.max_discharge_kw
    range_kw = (-problem.limit_kw(taken) * available, problem.limit_kw(given) * available)
    if held_kw is not None:
        held_kw = np.clip(np.clip(held_kw, *problem.inverter_range_kw(battery)), *range_kw)
        held_kw *= np.abs(held_kw) >= battery.min_kw
    costs = (battery.discharge_cost_per_kwh, -battery.charge_cost_per_kwh)
    reserve = (range_kw[1], problem.counts_as_reserve(battery))
    floor_kwh, top_kwh = battery.floor_soc * capacity_kwh, battery.max_soc * capacity_kwh
    target_kwh = steady(np.nan, problem.steps).copy()
    for target in problem.charge_targets:
        if target.battery_id == battery.id:
            target_kwh[target.step] = target.soc * capacity_kwh
    soc, bands = problem.state.soc[battery.id], wear_bands(battery)
    turns = (*problem.state.soc_turns.get(battery.id, ()), soc)
    return Store(
        **_common(problem, battery, Group.STORE, range_kw, *costs, *reserve, available > 0.5),
        held_kw=held_kw,
        emission_price=prices.of_emissions(battery),
        soc_point=battery.points.soc,
        hours=hours,
        conversion=battery.conversion,
        capacity_kwh=capacity_kwh,
        initial_kwh=soc * capacity_kwh,
        floor_kwh=_spread(floor_kwh, problem.steps),
        top_kwh=_spread(top_kwh, problem.steps),
        target_kwh=target_kwh,
        missed_price=prices.missed_charge,
        recovery_price=prices.recovery,
        end_value=prices.stored.get(battery.id, 0.0),
        dead_band_kw=battery.min_kw,
        reserve_hours=(problem.reserve or _DEFAULT_RESERVE).minutes / 60,
        grid_forming=battery.grid_forming,
        wears=battery.wear is not None,
        wear_bands=bands and (*bands, filled_after(bands, capacity_kwh, turns)),
        life_costs=_life_costs(battery),
        cycle_charge_kwh=floor_kwh + problem.site.control.cycle_charge_soc * (top_kwh - floor_kwh),
        scheduled=(inputs.get(battery.points.kw, np.nan), inputs.get(battery.points.soc, np.nan) * capacity_kwh),
        fading=Fading.of(battery, problem.ratings_kw[taken], problem.ratings_kw[given], hours),
        most_reserve_kw=problem.most_reserve_kw(battery),
        own_supply_only=None if battery.charge_from_grid else problem.keeps_grid_rules(battery),
        own_demand_only=None if battery.discharge_to_grid else problem.keeps_grid_rules(battery),
    )


def _life_costs(battery: Battery) -> tuple[Floats, Floats] | None:
    if battery.wear is None or battery.wear.life_objective is None:
        return None
    depths, cycles = life_table(battery.wear)
    return np.asarray(depths, float), battery.wear.life_objective.price_of_life / np.asarray(cycles, float)


def _renewable(problem: Problem, source: Renewable) -> Flow:
    """It has no firm power, so a share of all that it gives counts against the reserve."""
    available_kw = problem.inputs[source.points.available_kw]
    share = problem.reserve.renewable_share if problem.reserve else 0.0
    imbalance_prices = (source.over_schedule_cost_per_kwh, source.under_schedule_cost_per_kwh)
    return Flow(
        **_common(problem, source, Group.RENEWABLE, (0.0, available_kw), source.cost_per_kwh, reserve_share=share),
        held_kw=None if source.curtailable else available_kw,
        imbalance_prices=imbalance_prices,
        outcomes_kw=outcomes_kw(problem.site, source, problem.inputs) if any(imbalance_prices) else None,
    )


def _load(problem: Problem, load: Load) -> Demand:
    demand_kw = problem.inputs[load.points.demand_kw]
    price = problem.prices.shed[load.id] * problem.prices.shed_weight * problem.urgency
    return Demand(
        **_common(problem, load, Group.SHEDDING, (-demand_kw, 0.0), price),
        shed_point=load.points.shed_kw,
        shifted_point=load.points.shifted_kw,
        shift_range_kw=demand_kw * load.shift_share,
        shift_totals=problem.shift_balances(load) if load.shift_share else (),
        preset_shift_kw=problem.even_shift_kw(load),
    )


def _dump_load(problem: Problem, dump: DumpLoad) -> Flow:
    """It can be dropped at once, so all that it draws is reserve."""
    range_kw = (-problem.ratings_kw[dump.points.kw], 0.0)
    return Flow(**_common(problem, dump, Group.CONTROLLABLE_LOAD, range_kw, dump.value_per_kwh, reserve_share=1.0))


def _grid(problem: Problem, grid: Grid) -> Flow:
    connected = problem.inputs[GRID.connected]
    range_kw = (-problem.export_limit_kw * connected, problem.import_limit_kw * connected)
    import_price, tiers = problem.inputs[GRID.import_price], tuple[PricedEnergy, ...]()
    if grid.tariff.has_tiers:
        renewable_kw = sum(problem.inputs[source.points.available_kw] for source in problem.site.renewables)
        likely = Series(problem.inputs.edges_s, {GRID.kw: np.maximum(problem.demand_kw - renewable_kw, 1e-3)})
        added, tiers = priced_tiers(grid.tariff, problem.site.zone, likely, problem.state.month_kwh, problem.live)
        import_price = import_price + added
    prices = (import_price, problem.inputs[GRID.export_price])
    return Flow(
        **_common(problem, grid, Group.TIE, range_kw, *prices, range_kw[1], 1.0, connected > 0.5),
        emission_price=problem.prices.of_emissions(grid),
        peaks=priced_peaks(problem.billed_peaks, problem.live),
        tiers=tiers,
    )


def _fixed_cost(problem: Problem) -> float:
    """The tariff's fixed charges, and what its ratchets bill whatever the peaks."""
    floors = sum(peak.charge.cost(peak.free_kw) - peak.charge.cost(peak.reached_kw) for peak in problem.billed_peaks)
    return floors + fixed_cost(problem.site, problem.inputs)


def _emission_cap(problem: Problem, cap: EmissionCap) -> EnergyCap:
    kg_per_kwh = {source.id: source.emissions_kg_per_kwh.get(cap.gas, 0.0) for source in problem.site.emitters}
    return EnergyCap(kg_per_kwh, cap.first, cap.stop, cap.kg, cap.price_per_kg)


def _held_kw(problem: Problem, asset_id: str) -> Floats | None:
    if not problem.holds or not (
        holds := [hold for hold in problem.holds if hold.asset_id == asset_id and hold.kw is not None]
    ):
        return None
    kw = np.full(problem.steps, np.nan)
    for hold in holds:
        kw[hold.first : hold.stop] = hold.kw
    return kw
