"""The referee's check of a plan by full AC power flow. It reads only the plan's points, and none of the planner."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.model.plan import Violation
from app.model.points import GRID, SITE
from app.model.series import Flags, Floats, Ints, Series
from app.physics.flow.arrays import Flows
from app.physics.flow.batch import solve_slack
from app.physics.flow.breaches import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from app.physics.flow.layout import Layout
from app.planning.problem import Problem

POWER_TOLERANCE_KW = 0.01
REFERENCE_TOLERANCE_PU = 1e-5

_Excess = tuple[str, str, Floats, float, str]
"""A rule, its subject, by how much each step breaks it, what is tolerated, and the words for the worst amount."""


def check_network(problem: Problem, values: Mapping[str, Floats]) -> list[Violation]:
    if problem.site.network is None:
        return []
    layout, plan = Layout(problem.site), problem.inputs.with_values(values)
    on_line = {
        unit.id: np.all([plan.get(point, 1) > 0.5 for point in unit.status_points], axis=0)
        for unit in problem.site.units
    }
    lit = ~problem.islanded
    for unit in problem.site.units:
        lit |= on_line[unit.id] & unit.grid_forming
    flows = _flows(layout, plan, problem.islanded, on_line)
    served_kw = sum((plan[load.points.kw] for load in problem.site.loads), np.zeros(len(plan)))
    always: list[_Excess] = [
        ("dark", "site", served_kw * ~lit, POWER_TOLERANCE_KW, "serves {:,.1f} kW with no grid-forming unit on line"),
        (
            "power_flow",
            "site",
            (lit & ~flows.solved).astype(float),
            0.0,
            "has no power flow: the network cannot carry it",
        ),
        *_taps(layout, plan),
    ]
    found = [*_balances(layout, plan, flows, problem.islanded), *_units(layout, plan, flows, on_line), *_limits(flows)]
    when_lit: list[_Excess] = [
        (rule, name, np.where(lit & flows.solved, over, 0.0), allowed, words)
        for rule, name, over, allowed, words in found
    ]
    return [
        Violation(rule, name, int(plan.times_s[np.argmax(over > allowed)]), worst, f"{name} {words.format(worst)}")
        for rule, name, over, allowed, words in always + when_lit
        if (worst := float(over.max())) > allowed
    ]


def _flows(layout: Layout, plan: Series, islanded: Flags, on_line: Mapping[str, Flags]) -> Flows:
    """With every planned power injected, the root's slack should have nothing left to supply."""
    circuit, grid = layout.circuit, layout.site.grid
    kw, kvar, settings = layout.flow_inputs(plan.values, len(plan))
    kw[circuit.root] += plan.get(GRID.kw, 0.0) - plan.get(SITE.surplus_kw, 0.0)
    bus, wanted_pu = _references(layout, plan, on_line)
    if grid:
        bus, wanted_pu = np.where(islanded, bus, circuit.root), np.where(islanded, wanted_pu, grid.voltage_pu)
    root_pu = wanted_pu
    for _ in range(30):
        flows = solve_slack(circuit, kw, kvar, root_pu, settings)
        ratio = np.where(flows.solved, wanted_pu / flows.voltage_pu[bus, np.arange(len(plan))], 1.0)
        if np.abs(ratio - 1).max() < 1e-8:
            break
        root_pu = root_pu * ratio
    return flows


def _references(layout: Layout, plan: Series, on_line: Mapping[str, Flags]) -> tuple[Ints, Floats]:
    """For each step, a bus whose voltage an island's plan gives, and that voltage: a unit's, or else a converter's."""
    circuit = layout.circuit
    bus, voltage_pu = np.full(len(plan), circuit.root), np.ones(len(plan))
    always = np.ones(len(plan), dtype=bool)
    holders = [(part.points.voltage_pu, circuit.bus_index[part.ac_bus], always) for part in layout.network.converters]
    units = [(u.points.voltage_pu, layout.bus[layout.row[u.id]], on_line[u.id]) for u in layout.site.units]
    for point, own_bus, steps in (*holders, *units):
        if circuit.on_root_ac[own_bus]:
            bus = np.where(steps, own_bus, bus)
            voltage_pu = np.where(steps, plan.get(point, 1.0), voltage_pu)
    return bus, voltage_pu


def _balances(layout: Layout, plan: Series, flows: Flows, islanded: Flags) -> Iterator[_Excess]:
    allowed = POWER_TOLERANCE_KW
    yield "losses", "site", np.abs(flows.root_kw), allowed, "is out of balance by {:,.2f} kW with the true losses"
    yield "kvar_balance", "site", np.abs(flows.root_kvar) * islanded, allowed, "is out of balance by {:,.2f} kvar"
    for part, kw in zip(layout.network.converters, flows.converter_kw, strict=True):
        error_kw = np.abs(plan.get(part.points.kw, 0.0) - kw)
        yield "converter_kw", part.id, error_kw, allowed, "is planned {:,.2f} kW away from what it has to carry"


def _units(layout: Layout, plan: Series, flows: Flows, on_line: Mapping[str, Flags]) -> Iterator[_Excess]:
    site, words = layout.site, "is {:,.1f} kvar outside its reactive range"
    for unit in site.units:
        bus, kvar = layout.bus[layout.row[unit.id]], plan.get(unit.points.kvar, 0.0)
        low, high = unit.kvar_range
        able = on_line[unit.id] & ~layout.circuit.is_dc[bus]
        outside = np.where(able, np.maximum(kvar - high, low - kvar), np.abs(kvar))
        yield "kvar_range", unit.id, outside, POWER_TOLERANCE_KW, words
        error_pu = np.abs(plan.get(unit.points.voltage_pu, 1.0) - flows.voltage_pu[bus]) * on_line[unit.id]
        yield "voltage_reference", unit.id, error_pu, REFERENCE_TOLERANCE_PU, "has a reference {:.5f} pu off its bus"
    for source in site.renewables:
        low, high = source.kvar_range
        kvar = plan.get(source.points.kvar, 0.0)
        outside = np.maximum(kvar - high, low - kvar) * ~layout.circuit.is_dc[layout.bus[layout.row[source.id]]]
        yield "kvar_range", source.id, outside, POWER_TOLERANCE_KW, words


def _taps(layout: Layout, plan: Series) -> Iterator[_Excess]:
    for part in layout.network.transformers:
        tap = plan.get(part.points.tap, part.tap)
        low, high = part.tap_range(step=None)
        yield "tap_range", part.id, np.maximum(tap - high, low - tap), 1e-9, "has a tap {:.4f} outside its range"
        if part.tap_step:
            steps = (tap - part.tap) / part.tap_step
            yield "tap_step", part.id, np.abs(steps - steps.round()), 1e-6, "has a tap {:.2f} steps from a position"


def _limits(flows: Flows) -> Iterator[_Excess]:
    circuit = flows.circuit
    for name, pu, low, high in zip(circuit.bus_ids, flows.voltage_pu, circuit.min_pu, circuit.max_pu, strict=True):
        yield "min_voltage", f"bus {name}", low - pu, VOLTAGE_TOLERANCE_PU, f"is {{:.4f}} pu below {low:g} pu"
        yield "max_voltage", f"bus {name}", pu - high, VOLTAGE_TOLERANCE_PU, f"is {{:.4f}} pu above {high:g} pu"
    for branch in circuit.limited:
        over = flows.loading[branch] - 1
        yield "loading", circuit.branch_labels[branch], over, LOADING_TOLERANCE, "is {:.1%} above its limit"
