"""The AC power flow of many trial settings, each for one step of the day."""

from typing import NamedTuple

import numpy as np

from app.model.assets.grid import Grid
from app.model.assets.units import Unit
from app.model.series import Floats, Ints
from app.physics.flow.batch import solve_slack
from app.physics.flow.layout import Layout
from app.planning.lowering import lower
from app.planning.problem import Problem
from app.studies.opf.controls import SLACK_VOLTAGE, Values

_FAR_INSIDE = -1e3
_TOLERANCE_PU = 1e-11
"""Tight, since sensitivities are taken by finite differences."""


class TrialFlows(NamedTuple):
    """The last axis is the trial. All is NaN where the flow has no solution."""

    slack_kw: Floats
    slack_kvar: Floats
    loss_kw: Floats
    voltage_pu: Floats
    converter_kw: Floats
    excess: Floats
    """For each limit, its violation as a share; negative where it holds."""


class SlackFlow:
    """The network with the grid, or one unit, holding its voltage and making up the balance."""

    def __init__(self, problem: Problem, slack: Grid | Unit) -> None:
        self.slack = slack
        self.layout = Layout(problem.site, slack.bus)
        self._scale_kw = max(float(problem.demand_kw.max()), 1.0)
        # One range serves all steps, so it is the narrowest that the limit points leave.
        (own,) = (each for each in lower(problem).all if each.id == slack.id)
        range_kw = (own.low_kw[own.available].max(), own.high_kw[own.available].min())
        self._ranges = range_kw, (-np.inf, np.inf) if isinstance(slack, Grid) else slack.kvar_range

    def solve(self, trials: Values) -> TrialFlows:
        circuit, zeros = self.layout.circuit, np.zeros_like(trials[SLACK_VOLTAGE])
        given = {**trials, self.slack.points.kw: zeros, self.slack.points.kvar: zeros}
        kw, kvar, settings = self.layout.flow_inputs(given, len(zeros))
        flows = solve_slack(circuit, kw, kvar, trials[SLACK_VOLTAGE], settings, _TOLERANCE_PU)
        excess = [flows.voltage_pu - circuit.max_pu[:, None], circuit.min_pu[:, None] - flows.voltage_pu]
        if len(circuit.limited):
            excess.append(flows.loading[circuit.limited] - 1)
        for power, (low, high) in zip((flows.root_kw, flows.root_kvar), self._ranges, strict=True):
            excess.append(np.maximum(np.array([low - power, power - high]) / self._scale_kw, _FAR_INSIDE))
        return TrialFlows(
            flows.root_kw, flows.root_kvar, flows.loss_kw, flows.voltage_pu, flows.converter_kw, np.vstack(excess)
        )


class DayFlow:
    """Gives each step to its own slack: the grid where it is connected, else the largest grid-forming unit on line."""

    def __init__(self, problem: Problem, slacks: tuple[Grid | Unit, ...]) -> None:
        self._slack_ids = np.array([slack.id for slack in slacks])
        self._flows = {slack.id: SlackFlow(problem, slack) for slack in {each.id: each for each in slacks}.values()}
        self.bus_ids = self.of_step(0).layout.circuit.bus_ids

    def of_step(self, step: int) -> SlackFlow:
        return self._flows[self._slack_ids[step]]

    def solve(self, trials: Values, steps: Ints) -> TrialFlows:
        groups = {slack_id: np.flatnonzero(self._slack_ids[steps] == slack_id) for slack_id in self._flows}
        parts = [
            self._flows[slack_id].solve({point: column[own] for point, column in trials.items()})
            for slack_id, own in groups.items()
        ]
        order = np.argsort(np.concatenate(list(groups.values())))
        return TrialFlows(*(np.concatenate(field, axis=-1)[..., order] for field in zip(*parts, strict=True)))
