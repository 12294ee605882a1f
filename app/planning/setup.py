"""From a site and its series to the problem that `ems plan` solves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.base import Gas, once_per_part
from app.model.errors import Fault, InputError
from app.model.points import GRID, GeneratorPoints
from app.model.series import Flags, Series
from app.model.site import Site
from app.model.times import DAY_S, to_iso
from app.physics.inputs import complete_inputs, respond_to_price
from app.planning.problem import ChargeTarget, EmissionCap, Hold, Prices, Problem, initial_state
from app.planning.ratings import AMPLE_TIMES, ORDINARY_KW

MAX_PLAN_STEPS = 110_000
DEFAULT_SHED_PRICE = 10.0
# A target that is met "whenever it can be" is priced this many times above the dearest shedding.
ABOVE_SHEDDING = 10.0
# A deadline, and a reserve for the largest loss, are rules and no trade. A kWh that they lack is priced this many
# times above the dearest one, so that even a few outweigh starting a unit.
NEED_ABOVE_DEAREST, LOSS_ABOVE_DEAREST = 100.0, 1000.0


def make_problem(site: Site, series: Series) -> Problem:
    """One plan over the whole series, from the state in the site's file. Raises InputError if an input is missing."""
    if not 0 < len(series) <= MAX_PLAN_STEPS:
        raise InputError.at("series", f"has {len(series):,} steps; a plan takes from 1 to {MAX_PLAN_STEPS:,}")
    series = complete_inputs(site, series)
    if faults := list(_missing_values(site, series)):
        raise InputError(faults)
    inputs = with_defaults(site, respond_to_price(site, series))
    prices = plan_prices(site, inputs)
    targets = tuple(ChargeTarget(battery.id, len(inputs) - 1, target_soc(battery)) for battery in site.batteries)
    days = [int(step) for step in np.flatnonzero(np.diff((inputs.times_s - inputs.start_s) // DAY_S)) + 1]
    caps = daily_caps(site, inputs, prices, days)
    notes = tuple(_unpriced(site, series))
    problem = Problem(site, inputs, initial_state(site), prices, site.reserve, targets, emission_caps=caps, notes=notes)
    return _with_local_control(replace(problem, needs=tuple(site.needs(inputs.start_s, inputs.end_s))))


def _with_local_control(problem: Problem) -> Problem:
    """Where `remote` is 0, a generator stays as the plan finds it and a battery rests. Neither gives reserve."""
    site, inputs, changed, holds = problem.site, problem.inputs, {}, []
    for unit in site.units:
        if not (local := inputs.get(unit.points.remote, 1) < 0.5).any():
            continue
        if isinstance(unit, Battery):
            ceilings = dict.fromkeys((unit.points.max_charge_kw, unit.points.max_discharge_kw), 0.0)
        else:
            kw = problem.state.generators[unit.id].kw
            ceilings = {GeneratorPoints.of(unit.id).max_kw: kw}
            spans = np.flatnonzero(np.diff(local, prepend=False, append=False)).reshape(-1, 2).tolist()
            if kw:  # until then it is kept running, so that no timer stands in its way
                holds += [Hold(unit.id, 0, spans[-1][1]), *(Hold(unit.id, first, stop, kw) for first, stop in spans)]
        for point, kw in ceilings.items():
            changed[point] = np.fmin(inputs.get(point, np.nan), np.where(local, kw, np.nan))
    return replace(problem, inputs=inputs.with_values(changed), holds=tuple(holds)) if changed else problem


def nominal_problem(site: Site) -> Problem:
    """One control step with every unit available and no demand or weather: what the site's file alone says."""
    edges_s = np.array([0, site.control.step_minutes * 60])
    problem = make_problem(site, Series(edges_s, {point: np.zeros(1) for point in needed_points(site)}))
    return replace(problem, ordinary_kw=np.inf)


def target_soc(battery: Battery) -> float:
    wanted = battery.initial_soc if battery.final_soc is None else battery.final_soc
    return min(max(wanted, battery.floor_soc), battery.max_soc)


def needed_points(site: Site) -> list[str]:
    """The inputs that have no default."""
    return [load.points.demand_kw for load in site.loads] + [r.points.available_kw for r in site.renewables]


def with_defaults(site: Site, series: Series) -> Series:
    """The series with its defaults filled in. A power below 0, such as a turbine's own use at rest, counts as 0."""
    values = {point: np.maximum(series[point], 0.0) for point in needed_points(site)}
    defaults = {unit.points.available: 1.0 for unit in site.units}
    if site.grid:
        defaults[GRID.connected] = 1.0
        values |= site.grid.paid_prices(series, site.zone)
    for point, default in defaults.items():
        given = series.get(point, default)
        values[point] = np.where(np.isnan(given), default, given)
    return series.with_values(values)


def plan_prices(site: Site, inputs: Series) -> Prices:
    dearest_import = float(inputs[GRID.import_price].max()) if site.grid else 0.0
    shed = site.shed_costs(dearest_import)
    lowest, highest = min(shed.values(), default=DEFAULT_SHED_PRICE), max(shed.values(), default=DEFAULT_SHED_PRICE)
    given_shortfall = site.reserve.shortfall_cost_per_kwh if site.reserve else None
    dearest = dearest_price(site, inputs)
    missed_need = _missed_need_price(site, inputs, dearest or lowest / 20)
    covers_loss = site.covers_largest_unit and given_shortfall is None
    # A deadline gives way to the reserve for other load, and that to load, whatever shedding really costs.
    usual_shortfall = max(lowest / 2, 3 * missed_need, LOSS_ABOVE_DEAREST * (dearest or lowest / 20) * covers_loss)
    shed_weight, shortfall = (
        2 * usual_shortfall / lowest,
        usual_shortfall if given_shortfall is None else given_shortfall,
    )
    top = ABOVE_SHEDDING * max(highest * shed_weight, shortfall, dearest)
    efficiency = min((battery.charge_efficiency for battery in site.batteries), default=1.0)
    return Prices(
        shed=shed,
        shortfall=shortfall,
        surplus=top,
        missed_charge=top / efficiency,
        # Over the whole horizon it adds up to less than shedding, so no load is shed to bring a battery back.
        recovery=lowest * efficiency / (2 * max(float(inputs.hours.sum()), 1.0)),
        emissions_per_kg=emission_prices(site),
        shed_weight=shed_weight,
        missed_need=missed_need,
    )


def _missed_need_price(site: Site, inputs: Series, dearest: float) -> float:
    """Also above what a kWh could add to the demand charges, if it fell in one interval."""
    if not site.deferrable_loads:
        return 0.0
    minutes = 60 * float(inputs.hours.min())
    peaks = sum(c.dearest_per_kw * 60 / (c.interval_minutes or minutes) for c in site.demand_charges.values())
    return (LOSS_ABOVE_DEAREST / 2 if site.covers_largest_unit else NEED_ABOVE_DEAREST) * dearest + peaks


def dearest_price(site: Site, inputs: Series) -> float:
    """The most that a kWh costs from any source at its full output; 0 where all are free."""
    price, vast = _dearest_ordinary(site)
    if vast:
        most_kw = max(AMPLE_TIMES * sum(float(inputs[load.points.demand_kw].max()) for load in site.loads), ORDINARY_KW)
        price = max(price, *(unit.hourly_cost(kw := min(unit.max_kw, most_kw)) / kw for unit in vast))
    return max(price, float(inputs[GRID.import_price].max())) if site.grid else price


@once_per_part
def _dearest_ordinary(site: Site) -> tuple[float, list[Generator]]:
    """With the generators that it leaves out, whose rating may stand for no limit."""
    prices = [unit.hourly_cost(unit.max_kw) / unit.max_kw for unit in site.generators if unit.max_kw <= ORDINARY_KW]
    prices += [source.cost_per_kwh for source in site.renewables]
    return max([0.0, *prices]), [unit for unit in site.generators if unit.max_kw > ORDINARY_KW]


@once_per_part
def emission_prices(site: Site) -> dict[Gas, float]:
    """Each gas's price. The max/max factor adds the generators' cost over their emissions, both at full output."""
    prices = dict(site.emission_prices_per_kg)
    kg_per_hour = sum(unit.max_kw * sum(unit.emissions_kg_per_kwh.values()) for unit in site.generators)
    if site.emission_penalty_factor and kg_per_hour:
        factor = sum(unit.hourly_cost(unit.max_kw) for unit in site.generators) / kg_per_hour
        for gas in _emission_factors(site):
            prices[gas] = prices.get(gas, 0.0) + max(factor, 0.0)
    return prices


def daily_caps(site: Site, inputs: Series, prices: Prices, day_ends: list[int]) -> tuple[EmissionCap, ...]:
    """Each day's cap, in proportion to the hours that it has. Going over costs less than shedding would."""
    factors = _emission_factors(site) if site.emission_caps_kg_per_day else {}
    lowest_shed = min(prices.shed.values(), default=DEFAULT_SHED_PRICE)
    return tuple(
        EmissionCap(gas, first, stop, kg * float(inputs.hours[first:stop].sum()) / 24, lowest_shed / 2 / factors[gas])
        for gas, kg in site.emission_caps_kg_per_day.items()
        if gas in factors
        for first, stop in zip([0, *day_ends], [*day_ends, len(inputs)], strict=True)
    )


def _emission_factors(site: Site) -> dict[Gas, float]:
    """The most kg of each gas that any source gives off with a kWh."""
    factors: dict[Gas, float] = {}
    for source in site.emitters:
        factors |= {gas: kg for gas, kg in source.emissions_kg_per_kwh.items() if kg > factors.get(gas, 0.0)}
    return factors


def _missing_values(site: Site, series: Series) -> Iterator[Fault]:
    for point in needed_points(site):
        if point not in series:
            yield Fault(point, "no series gives it; add a column with this name, or map one to it under tags")
        elif (unknown := ~np.isfinite(series[point])).any():
            yield Fault(point, f"has no value at {_first_time(site, series, unknown)}")
    for _, point, is_priced, _ in site.grid.directions if site.grid else ():
        if (unknown := np.isnan(series.get(point, 0.0))).any() and not is_priced:
            yield Fault(point, f"has no value at {_first_time(site, series, unknown)}")


def _first_time(site: Site, series: Series, marks: Flags) -> str:
    return to_iso(series.times_s[marks.argmax()], site.zone)


def _unpriced(site: Site, series: Series) -> Iterator[str]:
    for way, point, is_priced, limit_kw in site.grid.directions if site.grid else ():
        if point not in series and not is_priced and limit_kw != 0:
            yield f"{point} is in neither the site nor a series, so {way} is priced at 0"
