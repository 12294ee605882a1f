"""The control variables of the optimal power flow, and their range in each step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Generator, Unit
from app.model.network import Network
from app.model.points import SITE
from app.model.series import Floats
from app.planning.lowering import lower
from app.planning.primitives import CommittedUnit, Demand, Group
from app.planning.problem import Problem

Values = Mapping[str, Floats]
SLACK_VOLTAGE = SITE.voltage_pu
"""The voltage that the grid holds, or in an island the unit that balances it."""


class OpfControl(NamedTuple):
    point: str
    low: Floats
    high: Floats
    notch: float = 0.0
    """Above 0, the only values are `low` plus whole multiples of this."""

    def nearest(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        return (
            np.round(self.low + np.round((inside - self.low) / self.notch) * self.notch, 12) if self.notch else inside
        )


def on_line(problem: Problem, unit: Unit, values: Values) -> Floats:
    return values[unit.points.running] if isinstance(unit, Generator) else problem.inputs[unit.points.available]


def power_controls(problem: Problem, values: Values) -> list[OpfControl]:
    """Every asset's real power, under the commitment in `values`. Loads may shift, but are never shed."""
    controls = []
    for own in lower(problem).all:
        low_kw, high_kw = own.point_range(*own.allowed_kw)
        if isinstance(own, CommittedUnit):
            low_kw, high_kw = low_kw * values[own.running_point], high_kw * values[own.running_point]
        elif isinstance(own, Demand):
            low_kw, high_kw = high_kw - own.shift_range_kw, high_kw + own.shift_range_kw
        if own.group is not Group.TIE:
            controls.append(OpfControl(own.kw_point, low_kw, high_kw))
    return controls


def network_controls(problem: Problem, network: Network, values: Values, continuous_taps: bool) -> list[OpfControl]:
    """Reactive powers, converters, taps and an island's voltage."""
    site, ones = problem.site, np.ones(problem.steps)
    dc = {bus.id for bus in network.buses if bus.dc}
    controls = []
    for unit in site.units:
        limits = _kvar_range(unit) if unit.bus not in dc else (0, 0)
        controls.append(OpfControl(unit.points.kvar, *np.outer(limits, on_line(problem, unit, values))))
    for source in site.renewables:
        controls.append(OpfControl(source.points.kvar, *np.outer(source.kvar_range, ones * (source.bus not in dc))))
    for converter in network.converters:
        both_ways = np.outer((-converter.rated_kva, converter.rated_kva), ones)
        controls += [OpfControl(point, *both_ways) for point in (converter.points.kw, converter.points.kvar)]
    for transformer in network.transformers:
        notch = 0.0 if continuous_taps else transformer.tap_step or 0.0
        low, high = transformer.tap_range(notch)
        controls.append(OpfControl(transformer.points.tap, low * ones, high * ones, notch))
    held_pu = site.grid.voltage_pu if site.grid else 1.0
    low_pu, high_pu = (
        np.where(problem.islanded, pu, held_pu) for pu in (network.min_voltage_pu, network.max_voltage_pu)
    )
    return [*controls, OpfControl(SLACK_VOLTAGE, low_pu, high_pu)]


def _kvar_range(unit: Unit) -> tuple[float, float]:
    """A search needs bounds, so a unit with no reactive limit is kept within its real rating."""
    low, high = unit.kvar_range
    reach = unit.rating_kw
    return (min(-reach, high) if unit.min_kvar is None else low, max(reach, low) if unit.max_kvar is None else high)
