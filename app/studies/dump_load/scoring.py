"""Decisions scored by droop power flows over scenarios and hours (Kreishan and Zobaa 2023, equations 45 to 60)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery, Generator
from app.model.series import Flags, Floats
from app.physics.flow.arrays import DroopUnits, Flows
from app.physics.flow.batch import solve_droop
from app.physics.flow.layout import Layout
from app.planning.setup import emission_prices
from app.studies.dump_load.island import Island, droop_units
from app.studies.dump_load.scenarios import Scenarios, load_parts

OBJECTIVES = ("cost", "voltage_error_pu", "frequency_error_pu", "loss_kwh")
LIMITS = ("voltage", "frequency", "loading", "unit_kw", "unit_kvar", "no_solution")
_VOLTAGES_A_BATCH = 150_000
"""Few enough to stay in the processor's cache."""


class DumpLoadChoice(NamedTuple):
    """With no gains, each unit keeps those in the site's file."""

    bus: str | None = None
    kw: float = 0.0
    kvar: float = 0.0
    hz_per_kw: float | None = None
    pu_per_kvar: float | None = None


class Scores(NamedTuple):
    hourly: Floats
    """[choice, objective, step]: weighted sums over the scenarios. NaN if a flow has no solution."""
    excess: Floats
    """[choice, limit, scenario]: the violation in the worst step, as a share of the limit's range."""

    @property
    def objectives(self) -> Floats:
        cost, voltage, frequency, loss = np.moveaxis(self.hourly, 1, 0)
        return np.column_stack([cost.sum(axis=1), voltage.max(axis=1), frequency.max(axis=1), loss.sum(axis=1)])

    @property
    def violations(self) -> Floats:
        return np.asarray(self.excess.sum(axis=(1, 2)))


class Scorer:
    """As in the paper, units follow their droop lines beyond their limits, and that counts as a violation."""

    def __init__(self, island: Island, scenarios: Scenarios) -> None:
        self._island, self._weights = island, scenarios.weights
        self._layout = Layout(island.site)
        self._units = droop_units(island.site)
        self._kw, self._kvar = _injections(island, self._layout, scenarios)
        self._lines = self._layout.droop_units(self._units, limits=False)
        self._limits = self._layout.droop_units(self._units)
        available = [island.inputs[unit.points.available] > 0.5 for unit in self._units]
        self._on_line = np.tile(available, len(scenarios))

    def score(self, choices: Sequence[DumpLoadChoice]) -> Scores:
        size = max(_VOLTAGES_A_BATCH // self._kw.size, 1)
        parts = [self._score_batch(choices[first : first + size]) for first in range(0, len(choices), size)]
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    def _score_batch(self, choices: Sequence[DumpLoadChoice]) -> Scores:
        site, hours = self._island.site, self._island.inputs.hours
        on_line = np.tile(self._on_line, len(choices))
        flows = self._solve(choices, on_line)
        lowest_pu, highest_pu = flows.voltage_pu.min(axis=0), flows.voltage_pu.max(axis=0)
        error_hz = np.abs(flows.frequency_hz - site.frequency_hz)
        cost = self._running_cost(flows, on_line) + self._island.options.frequency_cost_per_hz_hour * error_hz
        by_flow = [cost, np.maximum(highest_pu - 1, 1 - lowest_pu), error_hz / site.frequency_hz, flows.loss_kw]
        shape = (-1, len(choices), len(self._weights), len(hours))
        hourly = np.einsum("ocst,s->cot", np.reshape(by_flow, shape), self._weights)
        hourly[:, [0, 3]] *= hours
        return Scores(hourly, self._excess(flows, on_line).reshape(shape).max(axis=3).swapaxes(0, 1))

    def _solve(self, choices: Sequence[DumpLoadChoice], on_line: Flags) -> Flows:
        circuit, lines, width = self._layout.circuit, self._lines, self._kw.shape[1]
        kw, kvar = np.tile(self._kw, len(choices)), np.tile(self._kvar, len(choices))
        hz_per_kw, pu_per_kvar = (np.repeat(gains, kw.shape[1], 1) for gains in (lines.hz_per_kw, lines.pu_per_kvar))
        for index, choice in enumerate(choices):
            own = slice(index * width, (index + 1) * width)
            if choice.bus is not None:
                kw[circuit.bus_index[choice.bus], own] -= choice.kw
                kvar[circuit.bus_index[choice.bus], own] -= choice.kvar
            if choice.hz_per_kw and choice.pu_per_kvar:
                hz_per_kw[:, own], pu_per_kvar[:, own] = choice.hz_per_kw, choice.pu_per_kvar
        limits = (
            np.where(on_line, limit, 0.0) for limit in (lines.min_kw, lines.max_kw, lines.min_kvar, lines.max_kvar)
        )
        units = DroopUnits(lines.bus, lines.kw, lines.kvar, lines.voltage_pu, hz_per_kw, pu_per_kvar, *limits)
        return solve_droop(circuit, kw, kvar, units, tolerance=1e-6)

    def _running_cost(self, flows: Flows, on_line: Flags) -> Floats:
        """Fuel, upkeep and priced emissions for an hour, raised by the share of reactive power."""
        prices, cost = emission_prices(self._island.site), np.zeros_like(flows.loss_kw)
        for unit, kw, running in zip(self._units, flows.unit_kw, on_line, strict=True):
            per_kwh = sum(prices.get(gas, 0.0) * kg for gas, kg in unit.emissions_kg_per_kwh.items())
            if isinstance(unit, Generator):
                own = unit.running_cost
                cost += own.per_hour * running + (own.per_kwh + per_kwh) * kw + own.per_kw2h * kw**2
            elif isinstance(unit, Battery):
                cost += np.where(kw > 0, unit.discharge_cost_per_kwh + per_kwh, -unit.charge_cost_per_kwh) * kw
        total_kw, total_kvar = flows.unit_kw.sum(axis=0), flows.unit_kvar.sum(axis=0)
        reactive = np.divide(total_kvar, total_kw, out=np.zeros_like(cost), where=total_kw != 0)
        return np.asarray(cost * (1 + self._island.options.reactive_cost_share * reactive))

    def _excess(self, flows: Flows, on_line: Flags) -> Floats:
        """[limit, flow], in the order of `LIMITS`."""
        circuit, limits = self._layout.circuit, self._limits
        low_hz, high_hz = self._island.site.frequency_range_hz
        ratings_kw = np.array([[unit.rating_kw] for unit in self._units])
        voltage = _outside(flows.voltage_pu, circuit.min_pu[:, None], circuit.max_pu[:, None]).max(axis=0)
        has_ratings = np.isfinite(circuit.limit_kva).any()
        excess = [
            voltage / np.mean(circuit.max_pu - circuit.min_pu),
            _outside(flows.frequency_hz, low_hz, high_hz) / (high_hz - low_hz),
            flows.loading.max(axis=0) - 1 if has_ratings else np.zeros_like(voltage),
            (_outside(flows.unit_kw, limits.min_kw, limits.max_kw) * on_line / ratings_kw).max(axis=0),
            (_outside(flows.unit_kvar, limits.min_kvar, limits.max_kvar) * on_line / ratings_kw).max(axis=0),
            ~flows.solved,
        ]
        return np.fmax(excess, 0.0)


def _outside(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.maximum(np.maximum(low - values, values - high), 0.0)


def _injections(island: Island, layout: Layout, scenarios: Scenarios) -> tuple[Floats, Floats]:
    """[bus, scenario × step], from all but the droop units. Dump loads that the site has draw their rating."""
    site, shape = island.site, (len(scenarios), len(island.inputs))
    asset_kw = np.zeros((len(layout.ids), *shape))
    for index, source in enumerate(site.renewables):
        asset_kw[layout.row[source.id]] = scenarios.renewable_kw[:, index]
    for load in site.dump_loads:
        asset_kw[layout.row[load.id]] = load.rating_kw
    kw, kvar = layout.injections(asset_kw.reshape(len(layout.ids), -1))
    for part, factors in zip(load_parts(island, layout), scenarios.load_factors.T, strict=True):
        kw[part.bus] -= np.outer(factors, part.kw).ravel()
        kvar[part.bus] -= np.outer(factors, part.kvar).ravel()
    return kw, kvar
