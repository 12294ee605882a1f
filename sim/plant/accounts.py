"""The plant's own accounts: cost, emissions and unserved energy, counted from the series of what it did."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.base import GASES
from app.model.points import GRID, SITE, AssetPoints, LoadPoints
from app.model.series import Floats, Series
from app.model.settings import Reserve
from app.model.site import Site
from app.model.tariffs.bill import Bill, LineKind, monthly_bills
from app.physics.ageing import life_used
from app.physics.wear_bands import wear_cost
from sim.plant.deliveries import deliveries
from sim.plant.operating_point.inverters import ac_side_kw
from sim.plant.setpoints import Values
from sim.plant.units import delivered, limit_at_kw, soc_limits

Entries = Iterator[tuple[str, float]]
_BILLED: dict[str, LineKind] = {
    "import": "import",
    "export": "export",
    "demand_charge": "demand",
    "energy_tiers": "tiers",
    "fixed_charges": "fixed",
}


class WithinSteps:
    """What the accounts need of the samples, and a step's means hide. Given no samples, it goes by the means."""

    def __init__(self, site: Site) -> None:
        self._powers = [source.points.kw for source in site.emitters]
        self._fed_kw: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._squared_kw2: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._soc = {battery.points.soc: array("d") for battery in site.batteries if battery.wear}
        self._tie_kw = array("d")

    def add(self, samples: Sequence[Values]) -> None:
        if len(samples) == 1:  # it is its step's mean
            return
        for point in self._powers:
            kw = [sample[point] for sample in samples]
            self._fed_kw[point].append(sum(each for each in kw if each > 0) / len(kw))
            self._squared_kw2[point].append(sum(each * each for each in kw) / len(kw))
        for point, path in self._soc.items():
            path.extend(sample[point] for sample in samples)
        self._tie_kw.extend(sample[GRID.kw] for sample in samples if GRID.kw in sample)

    def tie(self, series: Series) -> Series:
        """The tie's power and prices, sample by sample."""
        if (samples := len(self._tie_kw) // len(series)) < 2:
            return series
        prices = {point: np.repeat(series[point], samples) for point in (GRID.import_price, GRID.export_price)}
        edges_s = np.linspace(series.start_s, series.end_s, len(self._tie_kw) + 1).round().astype(np.int64)
        return Series(edges_s, {GRID.kw: np.array(self._tie_kw), **prices})

    def fed_kw(self, series: Series, point: str) -> Floats:
        """Each step's mean of the part of the power that is above 0."""
        return np.maximum(self._fed_kw.get(point, series[point]), 0.0)

    def fed_kwh(self, series: Series, point: str) -> Floats:
        return self.fed_kw(series, point) * series.hours

    def drawn_kwh(self, series: Series, point: str) -> Floats:
        return np.maximum(self.fed_kwh(series, point) - series[point] * series.hours, 0)

    def squared_kw2(self, series: Series, point: str) -> Floats:
        return np.array(self._squared_kw2.get(point, series[point] ** 2))

    def soc(self, series: Series, point: str) -> Floats:
        return np.array(self._soc.get(point) or series[point])


def account(site: Site, series: Series, within: WithinSteps | None = None) -> dict[str, Any]:
    within = within or WithinSteps(site)
    running, bills = running_account(site, series, shed_costs(site, series), within), list(_bills(site, series, within))
    breakdown = running.pop("cost_breakdown") | {kind: money for kind, money in _billed(site, bills) if money}
    renewable_kwh = sum(_kwh(series, source.points.kw) for source in site.renewables)
    available_kwh = sum(_kwh(series, source.points.available_kw) for source in site.renewables)
    return {
        "cost": sum(breakdown.values(), 0.0),
        "cost_breakdown": breakdown,
        **running,
        "renewable_kwh": renewable_kwh,
        "curtailed_kwh": max(available_kwh - renewable_kwh, 0.0),
        "surplus_kwh": _kwh(series, SITE.surplus_kw),
        "deferrable_loads": deliveries(site, series),
        "bills": [bill.document(site.zone) for bill in bills],
        "final_soc": {battery.id: float(series[battery.points.soc][-1]) for battery in site.batteries},
        "mean_reserve_kw": float(np.average(reserve_held_kw(site, series), weights=series.hours)),
    }


def running_account(
    site: Site, series: Series, shed_per_kwh: Mapping[str, float], within: WithinSteps | None = None
) -> dict[str, Any]:
    """The site's own assets, without the grid's bill."""
    within = within or WithinSteps(site)
    breakdown: dict[str, float] = defaultdict(float)
    for kind, money in _spending(site, series, shed_per_kwh, within):
        breakdown[kind] += money
    starts = {generator.id: len(_minutes_off_before_starts(generator, series)) for generator in site.generators}
    return {
        "cost_breakdown": {kind: money for kind, money in breakdown.items() if money},
        "emissions_kg": _emissions_kg(site, series, within),
        "served_kwh": sum(_kwh(series, load.points.kw) for load in site.loads),
        "unserved_kwh": sum(_kwh(series, load.points.shed_kw) for load in site.loads),
        "starts": sum(starts.values()),
        "starts_by_unit": starts,
        "run_hours": {unit.id: float(series[unit.points.running] @ series.hours) for unit in site.generators},
        "figures": dict(_figures(site, series, within)),
    }


def shed_costs(site: Site, conditions: Series) -> dict[str, float]:
    return site.shed_costs(float(conditions.get(GRID.import_price, 0).max()))


def reserve_held_kw(site: Site, series: Series) -> Floats:
    """Where the largest unit is covered, only grid-forming ones count."""
    held_kw = sum((series[load.points.kw] for load in site.dump_loads), np.zeros(len(series)))
    units: list[Generator | Battery] = [*site.generators, *site.batteries]
    spare_kw = {u.id: _spare_kw(site, u, series) for u in units if u.grid_forming or not site.covers_largest_unit}
    for inverter in site.inverters:
        most_kw = sum(series[AssetPoints.of(name).kw] + spare_kw.pop(name, 0.0) for name in inverter.assets)
        held_kw += np.array([ac_side_kw(inverter, kw) for kw in np.ravel(most_kw)]) - series[inverter.points.kw]
    held_kw = sum(spare_kw.values(), held_kw)
    if site.grid:
        filed_kw = np.nan if site.grid.max_import_kw is None else site.grid.max_import_kw
        most_kw = np.fmin(series.get(GRID.max_import_kw, np.nan), filed_kw)
        held_kw += np.nan_to_num(most_kw - series[GRID.kw]) * series.get(GRID.connected, 1)
    return np.maximum(held_kw, 0) * (series.get(SITE.frequency_hz, 1) > 0)


def _spare_kw(site: Site, unit: Generator | Battery, series: Series) -> Floats:
    kw, remote = series[unit.points.kw], series.get(unit.points.remote, 1)
    if isinstance(unit, Generator):
        most_kw = np.fmin(series.get(unit.points.max_kw, np.nan), unit.max_kw)
        return (most_kw * series[unit.points.running] - kw) * remote
    soc, rows = series[unit.points.soc], soc_limits(unit)[1]
    most_kw = np.fmin(series.get(unit.points.max_discharge_kw, np.nan), unit.max_discharge_kw)
    most_kw = np.minimum(most_kw, [limit_at_kw(rows, each) for each in soc]) if rows else most_kw
    left_kwh = np.maximum(soc - unit.floor_soc, 0) * unit.capacity_kwh
    sustained_kw = np.minimum(delivered(unit, left_kwh) / ((site.reserve or Reserve()).minutes / 60), most_kw)
    return (sustained_kw - kw) * (series.get(unit.points.available, 1) * remote)


def _kwh(series: Series, point: str) -> float:
    return float(series[point] @ series.hours)


def _spending(site: Site, series: Series, shed_per_kwh: Mapping[str, float], within: WithinSteps) -> Entries:
    for generator in site.generators:
        yield from _generator_spending(generator, series, within)
    for battery in site.batteries:
        yield from _battery_spending(battery, series, within)
    for source in site.renewables:
        yield "renewables", source.cost_per_kwh * _kwh(series, source.points.kw)
    for load_id, price in shed_per_kwh.items():
        yield "shedding", price * _kwh(series, LoadPoints.of(load_id).shed_kw)
    for dump in site.dump_loads:
        yield "dump_loads", -dump.value_per_kwh * _kwh(series, dump.points.kw)


def _bills(site: Site, series: Series, within: WithinSteps) -> Iterator[Bill]:
    """From the samples, but a demand charge with no interval goes by the control steps' means."""
    by_steps = {label for label, charge in site.demand_charges.items() if not charge.interval_minutes}
    for sampled, stepped in zip(monthly_bills(site, within.tie(series)), monthly_bills(site, series), strict=True):
        lines = [line for line in sampled.lines if not (line.kind == "demand" and line.name in by_steps)]
        lines += [line for line in stepped.lines if line.kind == "demand" and line.name in by_steps]
        lines.sort(key=lambda line: (line.kind == "fixed", line.kind == "demand"))
        peaks = (
            one if one.name in by_steps else other for one, other in zip(stepped.peaks, sampled.peaks, strict=True)
        )
        yield replace(sampled, lines=tuple(lines), peaks=tuple(peaks))


def _billed(site: Site, bills: Sequence[Bill]) -> Entries:
    """The peaks that were reached before the run are no part of its cost."""
    costs = {name: sum(bill.cost_of(kind) for bill in bills) for name, kind in _BILLED.items()}
    costs["demand_charge"] -= sum(charge.cost(charge.peak_so_far_kw) for charge in site.demand_charges.values())
    yield from costs.items()


def _over_running_hours(
    rate: tuple[float, float, float], generator: Generator, series: Series, within: WithinSteps
) -> float:
    kw, kw2 = series[generator.points.kw], within.squared_kw2(series, generator.points.kw)
    return float((rate[0] * series[generator.points.running] + rate[1] * kw + rate[2] * kw2) @ series.hours)


def _generator_spending(generator: Generator, series: Series, within: WithinSteps) -> Entries:
    yield "running", _over_running_hours(generator.running_cost, generator, series, within)
    yield "starts", sum(map(generator.start_cost_after, _minutes_off_before_starts(generator, series)))
    yield "stops", generator.stop_cost * int((_switching(generator, series) < 0).sum())


def _switching(generator: Generator, series: Series) -> Floats:
    """A measured `running` may be a share of the step."""
    return np.diff(np.sign(series[generator.points.running]), prepend=float(generator.initial.running))


def _minutes_off_before_starts(generator: Generator, series: Series) -> list[float]:
    switching, before_minutes = _switching(generator, series), generator.initial.for_minutes
    stopped_s = -np.inf if before_minutes is None else series.start_s - 60 * before_minutes
    minutes = []
    for step in np.flatnonzero(switching):
        if switching[step] > 0:
            minutes.append((float(series.edges_s[step]) - stopped_s) / 60)
        else:
            stopped_s = float(series.edges_s[step])
    return minutes


def _battery_spending(battery: Battery, series: Series, within: WithinSteps) -> Entries:
    yield "battery_use", battery.discharge_cost_per_kwh * float(within.fed_kwh(series, battery.points.kw).sum())
    yield "battery_use", battery.charge_cost_per_kwh * float(within.drawn_kwh(series, battery.points.kw).sum())
    yield "battery_wear", wear_cost(battery, within.soc(series, battery.points.soc))


def _emissions_kg(site: Site, series: Series, within: WithinSteps) -> dict[str, float]:
    sources = site.emitters
    fed_kwh = {source.id: float(within.fed_kw(series, source.points.kw) @ series.hours) for source in sources}
    return {
        gas: sum((source.emissions_kg_per_kwh.get(gas, 0.0) * fed_kwh[source.id] for source in sources), 0.0)
        for gas in GASES
    }


def _figures(site: Site, series: Series, within: WithinSteps) -> Entries:
    for generator in site.generators:
        if generator.fuel:
            yield f"{generator.id}.fuel_litres", _over_running_hours(generator.fuel.litres, generator, series, within)
    for battery in site.batteries:
        if battery.wear:
            soc = [battery.initial_soc, *within.soc(series, battery.points.soc)]
            yield f"{battery.id}.life_used", life_used(battery.wear, soc)


def stored_values_per_kwh(site: Site, conditions: Series) -> dict[str, float]:
    """What a kWh left in each battery would save: the cheapest firm supply, less the cost and loss of discharge."""
    prices = [generator.hourly_cost(generator.max_kw) / generator.max_kw for generator in site.generators]
    if site.grid and site.grid.max_import_kw != 0:
        prices.append(float(conditions[GRID.import_price].mean()))
    return {
        battery.id: delivered(battery, max(min(prices, default=0.0) - battery.discharge_cost_per_kwh, 0.0))
        for battery in site.batteries
    }


def deferred_prices_per_kwh(site: Site, conditions: Series) -> tuple[float, float]:
    """The least and the most that firm supply asks for a further kWh."""
    prices = [unit.running_cost.per_kwh for unit in site.generators]
    prices += [unit.hourly_cost(unit.max_kw) / unit.max_kw for unit in site.generators]
    if site.grid and site.grid.max_import_kw != 0:
        prices += conditions[GRID.import_price].tolist()
    return max(min(prices, default=0.0), 0.0), max([0.0, *prices])
