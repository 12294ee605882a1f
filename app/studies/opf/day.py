"""One run of the study, and the check of a day's settings by the power flow and the referee."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.model.assets.grid import Grid
from app.model.assets.units import Generator, Unit
from app.model.base import GASES
from app.model.errors import InputError
from app.model.network import Network
from app.model.plan import Plan, SolverReport
from app.model.points import GRID, SITE
from app.model.series import Floats
from app.model.times import to_iso
from app.planning.lowering import lower
from app.planning.problem import Problem
from app.planning.referee import judge
from app.studies.opf.controls import SLACK_VOLTAGE, OpfControl, Values, network_controls, on_line, power_controls
from app.studies.opf.flows import DayFlow, TrialFlows
from app.studies.opf.options import Objective, OpfOptions

EXCESS_TOLERANCE = 1e-8
WEIGHTS: dict[Objective, float] = {"cost": 1.0, "emissions": 1.0, "loss": 1.0, "voltage-deviation": 1000.0}
"""What a unit of each objective counts beside the penalty for a missed target, such as reserve or an end charge."""


@dataclass(frozen=True, eq=False)
class Candidate:
    values: Values
    plan: Plan
    voltage_pu: Floats
    totals: dict[Objective, float]
    excess: float
    """The summed violation of the network's limits."""
    shifts: bool

    @property
    def within_limits(self) -> bool:
        return not (self.excess or self.plan.violations)

    def rank(self, objective: Objective) -> tuple[bool, float, float]:
        penalty = round(sum(self.plan.penalties.values()), 3)
        return not self.within_limits, self.excess, WEIGHTS[objective] * self.totals[objective] + penalty


@dataclass(frozen=True, eq=False)
class OpfRun:
    problem: Problem
    network: Network
    options: OpfOptions
    objective: Objective
    shifting: bool

    def controls(self, values: Values, continuous_taps: bool = False) -> list[OpfControl]:
        on_network = network_controls(self.problem, self.network, values, continuous_taps)
        return power_controls(self.problem, values) + on_network

    def allows(self, candidate: Candidate) -> bool:
        return self.shifting or not candidate.shifts

    def kg_per_kwh(self, source: Unit | Grid) -> float:
        return sum(kg for gas, kg in source.emissions_kg_per_kwh.items() if self.options.gas in (None, gas))

    def flow(self, values: Values) -> DayFlow:
        return DayFlow(self.problem, tuple(self._slack(values, step) for step in range(self.problem.steps)))

    def settled(self, values: Values) -> Candidate | None:
        """The day with each slack's power set by the power flow. None if some step has no solution."""
        problem, flow, hours = self.problem, self.flow(values), self.problem.inputs.hours
        outcome = flow.solve(values, np.arange(problem.steps))
        if np.isnan(outcome.loss_kw).any():
            return None
        values = self._completed(values, flow, outcome)
        planned = {point: column for point, column in values.items() if point != SLACK_VOLTAGE}
        plan = judge(problem, planned, SolverReport(self.options.search, "feasible", None, 0.0))
        totals: dict[Objective, float] = {
            "cost": plan.cost,
            "emissions": sum(plan.emissions_kg.get(gas, 0.0) for gas in GASES if self.options.gas in (None, gas)),
            "loss": float(outcome.loss_kw @ hours),
            "voltage-deviation": float(np.abs(outcome.voltage_pu - 1).sum(axis=0) @ hours / hours.sum()),
        }
        shifts = any(values[load.points.shifted_kw].any() for load in problem.site.loads)
        return Candidate(values, plan, outcome.voltage_pu, totals, float(total_excess(outcome.excess).sum()), shifts)

    @cached_property
    def _formers(self) -> list[Unit]:
        """The grid-forming units that can be the slack: on AC buses, generators first, the largest first."""
        dc = {bus.id for bus in self.network.buses if bus.dc}
        units = [unit for unit in self.problem.site.units if unit.grid_forming and unit.bus not in dc]
        return sorted(units, key=lambda unit: (not isinstance(unit, Generator), -unit.rating_kw))

    def _slack(self, values: Values, step: int) -> Grid | Unit:
        problem, site = self.problem, self.problem.site
        if site.grid and problem.inputs[GRID.connected][step] > 0.5:
            return site.grid
        for unit in self._formers:
            if on_line(problem, unit, values)[step] > 0.5:
                return unit
        time = to_iso(problem.inputs.times_s[step], site.zone)
        raise InputError.at("series", f"at {time} there is no grid, and no grid-forming unit on an AC bus is on line")

    def _completed(self, given: Values, flow: DayFlow, outcome: TrialFlows) -> dict[str, Floats]:
        site, inputs, steps = self.problem.site, self.problem.inputs, self.problem.steps
        values = {point: column.copy() for point, column in given.items()}
        values |= {point: np.zeros(steps) for point in (SITE.surplus_kw, *([GRID.kw] if site.grid else []))}
        for step in range(steps):
            slack = flow.of_step(step).slack
            values[slack.points.kw][step] = outcome.slack_kw[step]
            if isinstance(slack, Unit):
                values[slack.points.kvar][step] = outcome.slack_kvar[step]
        values |= {part.points.kw: kw for part, kw in zip(self.network.converters, outcome.converter_kw, strict=True)}
        values |= {unit.points.voltage_pu: outcome.voltage_pu[flow.bus_ids.index(unit.bus)] for unit in site.units}
        for store in lower(self.problem).stores:
            values[store.soc_point] = store.soc(values[store.kw_point])
        for load in site.loads:
            values[load.points.shifted_kw] = values[load.points.kw] - inputs[load.points.demand_kw]
            values[load.points.shed_kw] = np.zeros(steps)
        return values | {SITE.loss_kw: outcome.loss_kw}


def total_excess(excess: Floats) -> Floats:
    """For each trial, the sum of its violations."""
    return np.asarray(np.maximum(excess - EXCESS_TOLERANCE, 0).sum(axis=0))
