"""A problem laid out as the records that repair and pricing work on."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.points import GRID
from app.model.series import Floats
from app.model.settings import Reserve
from app.planning.problem import Problem
from app.planning.searches import records
from app.planning.searches.limits import fill_course, fill_duties
from app.planning.searches.records import Records, Tables
from app.planning.timers import forced_states

QUADRATIC_OFFERS = 6
"""A quadratic cost is offered in this many stretches. Pricing uses the curve itself."""


class Columns(NamedTuple):
    """Where each kind of source lies."""

    generators: tuple[Generator, ...]
    """Cheapest at full output first: the order in which repair starts them."""
    grid: int
    renewables: slice
    dump_loads: slice
    shedding: slice
    batteries: slice


def lay_out(problem: Problem) -> Columns:
    site = problem.site
    generators = tuple(sorted(site.generators, key=lambda unit: full_output_price(problem, unit)))
    counts = map(len, (site.renewables, site.dump_loads, site.loads, site.batteries))
    edges = np.cumsum([len(generators) + 1, *counts]).tolist()
    return Columns(generators, len(generators), *map(slice, edges, edges[1:]))


def tabulate(problem: Problem, columns: Columns) -> Tables:
    steps, generators, batteries = problem.steps, columns.generators, problem.site.batteries
    sources = np.zeros((steps, columns.batteries.stop), records.SOURCE)
    duties = np.zeros((steps, len(generators)), records.DUTY)
    courses = np.zeros((steps, len(batteries)), records.COURSE)
    forced = forced_states(problem)
    for column, generator in enumerate(generators):
        fill_duties(problem, generator, forced[generator.id], duties[:, column], sources[:, column])
        _price_generator(problem, generator, sources[:, column])
    _fill_grid(problem, sources[:, columns.grid])
    _fill_renewables(problem, sources[:, columns.renewables])
    _fill_loads(problem, sources[:, columns.dump_loads], sources[:, columns.shedding])

    stopped_kw = (sources["high_kw"][:, : columns.grid] * duties["must_off"]).sum(axis=1)
    supply_kw = sources["high_kw"][:, : columns.shedding.start].sum(axis=1) - stopped_kw
    spare_kw = supply_kw - problem.demand_kw - problem.losses_kw
    for battery, course, source in zip(batteries, courses.T, sources[:, columns.batteries].T, strict=True):
        fill_course(problem, battery, spare_kw, course, source)
        _price_battery(problem, battery, source)

    runs = [problem.state.generators[generator.id] for generator in generators]
    return Tables(
        steps=_steps(problem),
        sources=sources,
        offers=_merit_order(sources, columns),
        generators=np.array([_generator_record(generator) for generator in generators], records.GENERATOR),
        duties=duties,
        initial_runs=np.array([(run.kw, run.for_minutes, run.running) for run in runs], records.RUN),
        batteries=np.array([_battery_record(problem, battery) for battery in batteries], records.BATTERY),
        courses=courses,
    )


def full_output_price(problem: Problem, generator: Generator) -> float:
    return generator.hourly_cost(generator.max_kw) / generator.max_kw + problem.prices.of_emissions(generator)


def _steps(problem: Problem) -> Records:
    steps = np.zeros(problem.steps, records.STEP)
    steps["hours"], steps["minutes"] = problem.inputs.hours, np.diff(problem.inputs.edges_s) / 60
    steps["loss_kw"], steps["dark_price"] = problem.losses_kw, problem.dark_prices
    steps["unserved_price"] = problem.prices.unserved_loss * problem.urgency
    if problem.reserve:
        steps["reserve_kw"] = problem.base_reserve_kw
        steps["shortfall_price"] = problem.prices.shortfall
    return steps


def _price_generator(problem: Problem, generator: Generator, source: Records) -> None:
    counts = problem.counts_as_reserve(generator)
    source["feed_price"] = generator.running_cost.per_kwh + problem.prices.of_emissions(generator)
    source["reserve_kw"], source["reserve_per_kw"] = generator.max_kw * counts, -counts


def _price_battery(problem: Problem, battery: Battery, source: Records) -> None:
    source["feed_price"] = battery.discharge_cost_per_kwh + problem.prices.of_emissions(battery)
    source["draw_price"] = -battery.charge_cost_per_kwh
    counts = problem.counts_as_reserve(battery) * problem.inputs[battery.points.available]
    source["reserve_kw"], source["reserve_per_kw"] = battery.max_discharge_kw * counts, -counts


def _fill_grid(problem: Problem, source: Records) -> None:
    if (grid := problem.site.grid) is None:
        return
    connected = ~problem.islanded
    source["low_kw"], source["high_kw"] = -problem.export_limit_kw * connected, problem.import_limit_kw * connected
    source["feed_price"] = problem.inputs[GRID.import_price] + problem.prices.of_emissions(grid)
    source["draw_price"] = problem.inputs[GRID.export_price]
    source["reserve_kw"], source["reserve_per_kw"] = source["high_kw"], -1


def _fill_renewables(problem: Problem, sources: Records) -> None:
    for renewable, source in zip(problem.site.renewables, sources.T, strict=True):
        source["high_kw"] = problem.inputs[renewable.points.available_kw]
        source["low_kw"] = 0 if renewable.curtailable else source["high_kw"]
        source["feed_price"] = renewable.cost_per_kwh
        source["reserve_per_kw"] = -problem.reserve.renewable_share if problem.reserve else 0


def _fill_loads(problem: Problem, dumps: Records, shedding: Records) -> None:
    site, prices = problem.site, problem.prices
    for dump, source in zip(site.dump_loads, dumps.T, strict=True):
        source["low_kw"], source["draw_price"], source["reserve_per_kw"] = -dump.max_kw, dump.value_per_kwh, -1
    dearest = max((full_output_price(problem, generator) for generator in site.generators), default=0.0)
    for load, source in zip(site.loads, shedding.T, strict=True):
        source["high_kw"] = problem.inputs[load.points.demand_kw] * (1 + load.shift_share)
        source["feed_price"] = prices.shed[load.id] * prices.shed_weight * problem.urgency
        # Shedding that is cheaper than some generation is one more source, and repair starts nothing to avoid it.
        source["last_resort"] = source["feed_price"] > np.maximum(dearest, problem.inputs.get(GRID.import_price, 0))


def _merit_order(sources: Records, columns: Columns) -> Records:
    """Every source but the batteries, whose prices the search chooses."""
    stretches: list[tuple[Floats, Floats | float, Floats | float, int]] = []
    for column, generator in enumerate(columns.generators):
        curvature = generator.running_cost.per_kw2h
        edges_kw = np.linspace(generator.min_kw, generator.max_kw, QUADRATIC_OFFERS + 1 if curvature else 2)
        for from_kw, to_kw in pairwise(edges_kw):
            stretches.append((sources["feed_price"][:, column] + curvature * (from_kw + to_kw), from_kw, to_kw, column))
    # Among equal prices the earlier offer is taken, so dump loads give way only after renewables are used in full.
    for column in range(columns.grid, columns.batteries.start):
        source = sources[:, column]
        draws, feeds = source["low_kw"] < 0, source["high_kw"] > 0
        # A source's stretches are taken in order, so an export that pays more than import costs shares its price.
        mean_price = (source["draw_price"] + source["feed_price"]) / 2
        crossed = draws & feeds & (source["draw_price"] > source["feed_price"])
        if draws.any():
            stretches.append((np.where(crossed, mean_price, source["draw_price"]), source["low_kw"], 0.0, column))
        if feeds.any():
            stretches.append((np.where(crossed, mean_price, source["feed_price"]), 0.0, source["high_kw"], column))
    offers = np.zeros((len(sources), len(stretches)), records.OFFER)
    for offer, stretch in zip(offers.T, stretches, strict=True):
        offer["price"], offer["from_kw"], offer["to_kw"], offer["source"] = stretch
    return np.take_along_axis(offers, offers["price"].argsort(axis=1, kind="stable"), axis=1)


def _generator_record(generator: Generator) -> tuple[float, ...]:
    return (
        generator.min_kw,
        generator.max_kw,
        generator.running_cost.per_hour,
        generator.running_cost.per_kw2h,
        generator.min_up_minutes,
        generator.min_down_minutes,
        generator.start_cost,
        generator.start_cost_after(np.inf),
        generator.cold_after_minutes or 0,
        generator.stop_cost,
        generator.grid_forming,
    )


def _battery_record(problem: Problem, battery: Battery) -> tuple[float, ...]:
    prices = problem.prices
    cheapest_shed = prices.shed_weight * min(prices.shed.values(), default=np.inf)
    return (
        problem.state.soc[battery.id] * battery.capacity_kwh,
        battery.floor_soc * battery.capacity_kwh,
        battery.max_soc * battery.capacity_kwh,
        battery.min_kw,
        battery.charge_efficiency,
        battery.discharge_efficiency,
        battery.discharge_efficiency * 60 / (problem.reserve or Reserve()).minutes,
        prices.missed_charge * battery.charge_efficiency > cheapest_shed,
    )
