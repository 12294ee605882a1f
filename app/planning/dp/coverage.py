"""Which problems dynamic programming covers. This file needs no numba."""

from collections.abc import Iterator

from app.model.points import GRID
from app.model.site import Site
from app.planning.problem import Problem

MOST_GENERATORS = 6
MOST_TABLE_CELLS = 24_000_000
FEWEST_LEVELS = 48


def uncovered_in_site(site: Site, step_minutes: float) -> Iterator[str]:
    """Each thing that it cannot plan. A grid is left to the caller, since a dispatch can take one."""
    if len(site.batteries) > 1:
        yield f"more than one battery ({', '.join(battery.id for battery in site.batteries)})"
    if len(site.generators) > MOST_GENERATORS:
        yield f"more than {MOST_GENERATORS} generators"
    for unit in site.generators:
        ramps = (unit.ramp_up_kw_per_minute, unit.ramp_down_kw_per_minute)
        if any(rate and rate * step_minutes < unit.max_kw for rate in ramps):
            yield f"the ramp limit of {unit.id}"
        if (unit.cold_start_cost or 0) > unit.start_cost:
            yield f"the cold starts of {unit.id}"
    for battery in site.batteries:
        if battery.wear and (battery.wear.replacement_cost or battery.wear.life_objective):
            yield f"the wear of {battery.id}"
    yield from (f"the shifting of {load.id}" for load in site.loads if load.shift_share)
    for source in site.renewables:
        if source.over_schedule_cost_per_kwh or source.under_schedule_cost_per_kwh:
            yield f"the cost of mis-scheduling {source.id}"
    if site.emission_caps_kg_per_day:
        yield "emission caps"
    if site.grid and site.grid.demand_charge:
        yield "a demand charge"


def uncovered_in_problem(problem: Problem) -> Iterator[str]:
    site, inputs = problem.site, problem.inputs
    yield from uncovered_in_site(site, float(inputs.hours.min()) * 60)
    if problem.scenarios:
        yield f"a {site.uncertainty.method} commitment"
    if problem.cuts:
        yield "network limits"
    if site.grid and (inputs[GRID.export_price] > inputs[GRID.import_price]).any():
        yield "an export price above the import price"
    if any(hold.asset_id == battery.id for hold in problem.holds for battery in site.batteries):
        yield "a battery that is held at a power"
    if problem.reserve and _reserve_bends_the_merit_order(problem):
        yield "a reserve that is worth holding by dispatching out of merit order"
    if problem.steps * 2 ** min(len(site.generators), MOST_GENERATORS) * FEWEST_LEVELS > MOST_TABLE_CELLS:
        yield f"{problem.steps:,} steps with this many generators"


def _reserve_bends_the_merit_order(problem: Problem) -> bool:
    site, prices = problem.site, problem.prices
    cheapest = min((unit.running_cost.per_kwh for unit in site.generators), default=0.0)
    return (
        prices.shortfall > prices.shed_weight * min(prices.shed.values(), default=prices.shortfall)
        or any(source.curtailable and source.cost_per_kwh > cheapest for source in site.renewables)
        or (problem.live and not all(unit.grid_forming for unit in site.generators))
    )
