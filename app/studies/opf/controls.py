"""The control variables of the optimal power flow, and their range in each step."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Generator, Unit
from app.model.network import Network
from app.model.points import SITE
from app.model.series import Floats
from app.physics.flow.droop_lines import kw_range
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
    """Every asset's real power, under the commitment in `values`."""
    site, inputs, ones = problem.site, problem.inputs, np.ones(problem.steps)
    controls = [
        OpfControl(unit.points.kw, *np.outer(kw_range(unit), on_line(problem, unit, values))) for unit in site.units
    ]
    for source in site.renewables:
        available_kw = inputs[source.points.available_kw]
        controls.append(OpfControl(source.points.kw, available_kw * (not source.curtailable), available_kw))
    for load in site.loads:
        shares = (1 - load.shift_share, 1 + load.shift_share)
        controls.append(OpfControl(load.points.kw, *np.outer(shares, inputs[load.points.demand_kw])))
    return controls + [OpfControl(load.points.kw, 0 * ones, load.rating_kw * ones) for load in site.controllable_loads]


def network_controls(problem: Problem, network: Network, values: Values, continuous_taps: bool) -> list[OpfControl]:
    """Reactive powers, converters, taps and an island's voltage."""
    site, ones = problem.site, np.ones(problem.steps)
    dc = {bus.id for bus in network.buses if bus.dc}
    controls = []
    for unit in site.units:
        limits = _kvar_range(unit) if unit.bus not in dc else (0, 0)
        controls.append(OpfControl(unit.points.kvar, *np.outer(limits, on_line(problem, unit, values))))
    for source in site.renewables:
        limits = (min(source.min_kvar or 0, source.max_kvar or 0), max(source.min_kvar or 0, source.max_kvar or 0))
        controls.append(OpfControl(source.points.kvar, *np.outer(limits, ones * (source.bus not in dc))))
    for converter in network.converters:
        both_ways = np.outer((-converter.rated_kva, converter.rated_kva), ones)
        controls += [OpfControl(point, *both_ways) for point in (converter.points.kw, converter.points.kvar)]
    held_pu = site.grid.voltage_pu if site.grid else 1.0
    low_pu, high_pu = (
        np.where(problem.islanded, pu, held_pu) for pu in (network.min_voltage_pu, network.max_voltage_pu)
    )
    return [*controls, *_taps(network, ones, continuous_taps), OpfControl(SLACK_VOLTAGE, low_pu, high_pu)]


def _kvar_range(unit: Unit) -> tuple[float, float]:
    """A search needs bounds, so a unit with no reactive limit is kept within its real rating."""
    low, high = unit.kvar_range
    reach = unit.rating_kw
    return (min(-reach, high) if unit.min_kvar is None else low, max(reach, low) if unit.max_kvar is None else high)


def _taps(network: Network, ones: Floats, continuous: bool) -> Iterator[OpfControl]:
    for transformer in network.transformers:
        low, high = transformer.min_tap or transformer.tap, transformer.max_tap or transformer.tap
        notch = 0.0 if continuous else transformer.tap_step or 0.0
        if notch:
            down, up = (np.floor(reach / notch + 1e-9) for reach in (transformer.tap - low, high - transformer.tap))
            low, high = transformer.tap - down * notch, transformer.tap + up * notch
        yield OpfControl(transformer.points.tap, low * ones, high * ones, notch)
