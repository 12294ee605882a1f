"""A problem, as the arrays that the kernels take."""

import numpy as np

from app.model.assets.units import Battery
from app.model.series import Floats, Ints
from app.planning.dp.kernels import NEVER, Steps, Store, Units
from app.planning.offers import Offers
from app.planning.problem import Problem
from app.planning.timers import forced_states

NO_BATTERY = Battery(id="none", capacity_kwh=1, max_charge_kw=1, max_discharge_kw=1, initial_soc=0)


def members(sets: Ints, generators: int) -> Floats:
    """set × generator: 1 where it runs."""
    return ((sets[:, None] >> np.arange(generators)) & 1).astype(np.float64)


def step_tables(problem: Problem, offers: Offers) -> tuple[Steps, Ints]:
    """The steps, and the mask of the generators that cannot run in each."""
    site, zeros = problem.site, np.zeros(problem.steps)
    sets = np.arange(2 ** len(site.generators))
    running = members(sets, len(site.generators)).T
    must_on, must_off = np.zeros((2, problem.steps), np.int64)
    forced = forced_states(problem)
    for index, generator in enumerate(site.generators):
        must_on |= forced[generator.id][0].astype(np.int64) << index
        must_off |= forced[generator.id][1].astype(np.int64) << index
    allowed = (sets & must_on[:, None] == must_on[:, None]) & (sets & must_off[:, None] == 0)
    formers = sum(1 << index for index, generator in enumerate(site.generators) if generator.grid_forming)
    cost = offers.lowest_cost[:, None] + offers.on_cost @ running + problem.dark_prices[:, None] * (sets & formers == 0)

    order = np.lexsort((np.broadcast_to(offers.rank, offers.price.shape), offers.price))
    rows = np.arange(problem.steps)[:, None]
    battery = site.batteries[0] if site.batteries else None
    target_kwh = zeros.copy()
    for target in problem.charge_targets:
        target_kwh[target.step] = target.soc * site.batteries[0].capacity_kwh
    return Steps(
        *(problem.inputs.hours, offers.price[rows, order], offers.width_kw[rows, order]),
        *(offers.reserve_slope[rows, order], np.where(offers.owner < 0, 0, 1 << np.maximum(offers.owner, 0))[order]),
        net_kw=offers.lowest_kw[:, None] + offers.on_kw @ running,
        cost=np.where(allowed, cost, NEVER),
        spare_kw=offers.lowest_spare_kw[:, None] + offers.on_spare_kw @ running,
        battery_up=problem.inputs[battery.points.available].copy() if battery else zeros,
        battery_counts=problem.counts_as_reserve(battery) if battery else zeros,
        target_kwh=target_kwh,
        surplus_price=float(problem.prices.surplus),
        shortfall_price=float(problem.prices.shortfall) if problem.reserve else 0.0,
    ), must_off


def unit_tables(problem: Problem) -> Units:
    generators = problem.site.generators
    running = sum(problem.state.generators[unit.id].running << index for index, unit in enumerate(generators))
    rows = [
        (unit.start_cost, unit.stop_cost, unit.min_up_minutes / 60, unit.min_down_minutes / 60) for unit in generators
    ]
    return Units(running, *np.array(rows, np.float64).reshape(-1, 4).T.copy())


def store_tables(problem: Problem, levels: int, quick: bool = False) -> Store:
    battery, prices = problem.site.batteries[0] if problem.site.batteries else NO_BATTERY, problem.prices
    floor_kwh, top_kwh = battery.floor_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh
    initial_kwh = problem.state.soc.get(battery.id, 0.0) * battery.capacity_kwh if problem.site.batteries else 0.0
    target_kwh = max((target.soc * battery.capacity_kwh for target in problem.charge_targets), default=floor_kwh)
    whole_kwh = max(top_kwh, initial_kwh) - min(floor_kwh, initial_kwh)
    count = max(1, round(levels * (top_kwh - floor_kwh) / (whole_kwh or 1.0))) if problem.site.batteries else 1
    spacing = _spacing(top_kwh - floor_kwh, target_kwh - floor_kwh, count)
    spacing = max(spacing, whole_kwh / (2 * levels), 1e-6 * battery.capacity_kwh)
    inside = int((top_kwh - floor_kwh) / spacing + 1e-6)
    below = int(np.ceil(max(floor_kwh - initial_kwh, 0) / spacing - 1e-6))
    above = int(np.ceil(max(initial_kwh - top_kwh, 0) / spacing - 1e-6))
    numbers = (
        *(floor_kwh, top_kwh, initial_kwh, battery.min_kw, battery.max_charge_kw, battery.max_discharge_kw),
        *(battery.charge_efficiency, battery.discharge_efficiency, battery.charge_cost_per_kwh),
        battery.discharge_cost_per_kwh + prices.of_emissions(battery),
        battery.discharge_efficiency * 60 / (problem.reserve.minutes if problem.reserve else 60),
        *(prices.missed_charge, prices.recovery, prices.stored.get(battery.id, 0.0)),
        prices.missed_charge + prices.surplus if quick else NEVER,
    )
    levels_kwh = floor_kwh + spacing * np.arange(-below, max(inside + above, 1) + 1)
    return Store(levels_kwh, below, below + inside, *map(float, numbers))


def _spacing(range_kwh: float, target_kwh: float, count: int) -> float:
    """Levels fall on the floor and on the target, where the cost to go has a kink, and as near the top as they can."""
    if target_kwh < range_kwh / count / 2 or target_kwh <= 0:
        return range_kwh / count
    first = max(1, round(count * target_kwh / range_kwh))
    spacings = target_kwh / np.arange(first, first + first // 6 + 1)
    return float(spacings[np.round((range_kwh + 1e-9 * spacings) % spacings / spacings, 6).argmin()])
