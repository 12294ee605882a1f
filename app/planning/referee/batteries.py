"""A battery's limits, targets and wear, from its series alone."""

import numpy as np

from app.model.assets.units import Battery, Wear
from app.model.series import Floats
from app.physics.ageing import life_table, life_used
from app.physics.wear_bands import filled_after, follow_charge, wear_bands
from app.planning.referee.findings import TOLERANCE_KW, Findings


def judge_battery(found: Findings, battery: Battery) -> None:
    name, problem = battery.id, found.problem
    kw, available = found.values[battery.points.kw], found.inputs[battery.points.available]
    charge_kw, discharge_kw = np.maximum(-kw, 0.0), np.maximum(kw, 0.0)
    low_kw = -found.narrowed_kw(battery.points.max_charge_kw, battery.max_charge_kw) * available
    high_kw = found.narrowed_kw(battery.points.max_discharge_kw, battery.max_discharge_kw) * available
    found.within("output_range", battery.points.kw, low_kw, high_kw)
    if battery.min_kw:
        found.limit("min_kw", name, np.minimum(np.abs(kw), battery.min_kw - np.abs(kw)), "runs {} kW inside its min_kw")
    if problem.holds:
        least_kw, most_kw = problem.inverter_range_kw(battery)
        found.check_holds(battery, available > 0.5, np.maximum(low_kw, least_kw), np.minimum(high_kw, most_kw))

    levels_kwh = np.concatenate(([problem.state.soc[name]], found.values[battery.points.soc])) * battery.capacity_kwh
    before_kwh, stored_kwh = levels_kwh[:-1], levels_kwh[1:]
    change_kwh = (charge_kw * battery.charge_efficiency - discharge_kw / battery.discharge_efficiency) * found.hours
    tolerance_kwh = 1e-4 + 1e-7 * battery.capacity_kwh
    error_kwh = np.abs(stored_kwh - before_kwh - change_kwh)
    found.limit(
        "stored_energy", name, error_kwh, "has a charge that is {} kWh from what its power gives", tolerance_kwh
    )
    _check_range(found, battery, before_kwh, stored_kwh, tolerance_kwh)
    _price_targets(found, battery, stored_kwh, tolerance_kwh)
    if battery.limits_by_soc:
        _check_fading(found, battery, levels_kwh / battery.capacity_kwh)
        high_kw = np.minimum(high_kw, battery.limits_kw(found.values[battery.points.soc])[1])

    found.costs["battery_use"] += found.energy(charge_kw) * battery.charge_cost_per_kwh
    found.costs["battery_use"] += found.energy(discharge_kw) * battery.discharge_cost_per_kwh
    if worth := problem.prices.stored.get(name):
        found.penalties["stored_energy"] -= worth * float(levels_kwh[-1] - levels_kwh[0])
    if battery.wear:
        _account_wear(found, battery, battery.wear, levels_kwh)
    found.emit(battery, discharge_kw)
    found.net_supply_kw += kw
    usable_kwh = np.maximum(stored_kwh - battery.floor_soc * battery.capacity_kwh, 0.0) * battery.discharge_efficiency
    minutes = problem.reserve.minutes if problem.reserve else 15
    sustained_kw = np.minimum(high_kw, usable_kwh * (60 / minutes))
    found.reserves_kw[name] = np.minimum(
        sustained_kw - kw, problem.most_reserve_kw(battery)
    ) * problem.counts_as_reserve(battery)


def _check_fading(found: Findings, battery: Battery, soc: Floats) -> None:
    """A power above the limit at a step's start is a violation. One that cannot be kept up to its end is a warning."""
    kw, corners = found.values[battery.points.kw], np.array([row.soc for row in battery.limits_by_soc])
    passed = np.clip(corners[:, None], np.minimum(soc[:-1], soc[1:]), np.maximum(soc[:-1], soc[1:]))
    charge_kw, discharge_kw = battery.limits_kw(np.vstack((soc[:-1], soc[1:], passed)))
    excess_kw = np.maximum(-kw - charge_kw, kw - discharge_kw)
    found.limit("limits_by_soc", battery.id, excess_kw[0], "is {} kW above its limit at the charge that it has")
    found.missed(excess_kw.max(axis=0).clip(0.0), f"{battery.id} fades below its planned power within a step")


def _check_range(found: Findings, battery: Battery, before_kwh: Floats, stored_kwh: Floats, tolerance: float) -> None:
    floor_kwh, top_kwh = battery.floor_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh
    lowest_kwh = np.minimum(floor_kwh, np.maximum.accumulate(before_kwh))
    highest_kwh = np.maximum(top_kwh, np.minimum.accumulate(before_kwh))
    excess_kwh = np.maximum(lowest_kwh - stored_kwh, stored_kwh - highest_kwh)
    found.limit("charge_range", battery.id, excess_kwh, "goes {} kWh out of its charge range", tolerance)
    if max(floor_kwh - before_kwh[0], before_kwh[0] - top_kwh) > tolerance:
        outside_kwh = np.maximum(np.maximum(floor_kwh - stored_kwh, stored_kwh - top_kwh), 0)
        found.penalties["charge_range"] += found.problem.prices.recovery * found.energy(outside_kwh)
        back = np.flatnonzero(outside_kwh <= tolerance)
        found.warnings.append(
            f"{battery.id} starts at a charge of {before_kwh[0] / battery.capacity_kwh:.3f}, outside its range of "
            f"{battery.floor_soc:g} to {battery.max_soc:g}; it goes no further out"
            + (f" and is back by {found.time_of(int(back[0]) + 1)}" if len(back) else " but is not back by the end")
        )


def _price_targets(found: Findings, battery: Battery, stored_kwh: Floats, tolerance_kwh: float) -> None:
    for target in found.problem.charge_targets:
        short_kwh = target.soc * battery.capacity_kwh - float(stored_kwh[target.step])
        if target.battery_id == battery.id and short_kwh > max(tolerance_kwh, TOLERANCE_KW):
            found.penalties["missed_charge"] += short_kwh * found.problem.prices.missed_charge
            found.warnings.append(
                f"{battery.id} falls {short_kwh:,.1f} kWh short of its final_soc of {target.soc:g}: it reaches "
                f"{stored_kwh[target.step] / battery.capacity_kwh:.3f} by {found.time_of(target.step + 1)}"
            )


def _account_wear(found: Findings, battery: Battery, wear: Wear, levels_kwh: Floats) -> None:
    name, soc = battery.id, levels_kwh / battery.capacity_kwh
    past = found.problem.state.soc_turns.get(name, ())
    found.figures[f"{name}.life_used"] = life_used(wear, (*past, *soc)) - life_used(wear, (*past, soc[0]))
    if bands := wear_bands(battery):
        filled_kwh = filled_after(bands, battery.capacity_kwh, (*past, soc[0]))
        found.figures[f"{name}.wear_cost"] = follow_charge(bands, filled_kwh, levels_kwh[1:])[1]
        found.costs["battery_wear"] += found.figures[f"{name}.wear_cost"]
    depths, cycles = life_table(wear)
    depth = 1 - float(soc[1:].min())
    life_cycles = float(cycles[min(int(np.searchsorted(depths, depth - 1e-6)), len(depths) - 1)])
    found.figures |= {f"{name}.depth": depth, f"{name}.life_cycles": life_cycles}
    if wear.life_objective:
        found.penalties["battery_life"] += wear.life_objective.price_of_life / life_cycles
