"""Power flows over batches of operating points. A radial feeder is swept; any other network takes Newton-Raphson."""

from collections.abc import Iterator, Mapping
from dataclasses import fields

import numpy as np

from app.model.series import Flags, Floats
from app.physics.flow.arrays import Block, DroopUnits, Flows, FlowSettings
from app.physics.flow.circuit import Circuit
from app.physics.flow.methods.droop_sharing import Shares, Workspace, share
from app.physics.flow.methods.newton import Newton, RegulatedNewton
from app.physics.flow.methods.sweep import Sweep
from app.physics.flow.status import BALANCE_TOLERANCE_KW, FlowStatus

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 200
_BLOCK_CELLS = 16_000
"""Buses times scenarios in a block: enough to hide Python's overhead, and few enough to stay in the cache."""
_NO_SETTINGS = FlowSettings()


def solve_slack(
    circuit: Circuit,
    kw: Floats,
    kvar: Floats,
    root_pu: float | Floats = 1.0,
    settings: FlowSettings = _NO_SETTINGS,
    tolerance: float = TOLERANCE_PU,
    regulated_pu: Mapping[int, float] | None = None,
) -> Flows:
    """The root holds its voltage and supplies whatever the injections [bus, scenario] leave.

    Each bus of `regulated_pu` is kept at that voltage, by further reactive power that is its row of `unit_kvar`.
    """
    flows = _prepare(circuit, kw.shape[1], len(regulated_pu or ()), settings)
    roots_pu = np.broadcast_to(root_pu, kw.shape[1])
    with np.errstate(all="ignore"):  # a diverging scenario overflows, and is reported by its status
        for part in _parts(circuit, kw.shape[1]):
            block, method = _start(flows, part, kw, kvar, roots_pu[part], regulated_pu)
            method.solve(tolerance, MAX_ITERATIONS)
            if isinstance(method, RegulatedNewton):
                flows.unit_kw[:, part], flows.unit_kvar[:, part] = 0.0, method.missing_kvar()
            _collect(flows, part, block, method, block.change_pu <= tolerance)
        flows.loss_kw[:] = flows.root_kw + kw.sum(axis=0)
    return _blank_unsolved(flows)


def solve_droop(
    circuit: Circuit,
    kw: Floats,
    kvar: Floats,
    units: DroopUnits,
    settings: FlowSettings = _NO_SETTINGS,
    tolerance: float = TOLERANCE_PU,
) -> Flows:
    """An island with no slack: the units share by droop whatever the other injections [bus, scenario] leave."""
    count = kw.shape[1]
    flows = _prepare(circuit, count, len(units.bus), settings)
    lines = np.empty((len(units) - 1, len(units.bus), count))
    for row, field in zip(lines, units[1:], strict=True):
        row[:] = field
    with np.errstate(all="ignore"):
        for part in _parts(circuit, count):
            block, method = _start(flows, part, kw, kvar, 1.0)
            own_units = DroopUnits(np.asarray(units.bus, dtype=np.int64), *lines[:, :, part].copy())
            shares = _iterate_droop(circuit, block, method, own_units, tolerance)
            _collect(flows, part, block, method, (shares.error <= tolerance) & (block.frequency_pu > 0))
            flows.unit_kw[:, part], flows.unit_kvar[:, part] = shares.kw, shares.kvar
        flows.loss_kw[:] = flows.root_kw + kw.sum(axis=0) + flows.unit_kw.sum(axis=0)
        _mark_saturated(flows, tolerance)
    return _blank_unsolved(flows)


def _parts(circuit: Circuit, count: int) -> Iterator[slice]:
    """Blocks of scenarios, sized for SIMD. The sweep needs less memory for each bus, so its blocks can be wider."""
    size = min(max(_BLOCK_CELLS // circuit.bus_count // 16 * 16, 64 if circuit.is_radial_feeder else 16), 256)
    return (slice(first, first + size) for first in range(0, count, size))


def _prepare(circuit: Circuit, count: int, unit_count: int, settings: FlowSettings) -> Flows:
    """Results to be filled in, which already hold the settings."""
    converters = np.zeros((2, len(circuit.converters.ac_bus), count))
    for row, given in zip(converters, (settings.converter_kw, settings.converter_kvar), strict=True):
        row[:] = 0.0 if given is None else given
    taps = np.empty((len(circuit.taps), count))
    taps[:] = circuit.taps[:, None] if settings.taps is None else settings.taps
    real_pu, imaginary_pu = np.empty((2, circuit.bus_count, count))
    frequency_hz, loss_kw, root_kw, root_kvar, imbalance_kw, imbalance_kvar = np.zeros((6, count))
    return Flows(
        circuit=circuit,
        status=np.empty(count, dtype=np.int64),
        real_pu=real_pu,
        imaginary_pu=imaginary_pu,
        frequency_hz=frequency_hz,
        loss_kw=loss_kw,
        root_kw=root_kw,
        root_kvar=root_kvar,
        unit_kw=np.empty((unit_count, count)),
        unit_kvar=np.empty((unit_count, count)),
        converter_kw=converters[0],
        converter_kvar=converters[1],
        taps=taps,
        imbalance_kw=imbalance_kw,
        imbalance_kvar=imbalance_kvar,
    )


def _start(
    flows: Flows,
    part: slice,
    kw: Floats,
    kvar: Floats,
    root_pu: float | Floats,
    regulated_pu: Mapping[int, float] | None = None,
) -> tuple[Block, Sweep | Newton]:
    """A flat start for some of the scenarios, and the method that suits the network."""
    circuit = flows.circuit
    by_bus = np.empty((4, *kw[:, part].shape))
    by_bus[0], by_bus[1], by_bus[2], by_bus[3] = kw[:, part], kvar[:, part], root_pu, 0.0
    by_scenario = np.zeros((5, by_bus.shape[2]))
    by_scenario[0], by_scenario[1] = root_pu, 1.0
    block = Block(*by_bus, *by_scenario)
    if circuit.is_radial_feeder and not regulated_pu:
        return block, Sweep(circuit, block)
    block.real_pu[~circuit.in_root_zone] = 1.0
    for index, (ac_bus, dc_bus, efficiency, held_bus) in enumerate(zip(*circuit.converters, strict=True)):
        if held_bus != ac_bus:
            block.kvar[ac_bus] += flows.converter_kvar[index, part]
        if held_bus < 0:
            block.kw[ac_bus] += flows.converter_kw[index, part]
            block.kw[dc_bus] -= taken_kw(flows.converter_kw[index, part], efficiency)
    if regulated_pu:
        return block, RegulatedNewton(circuit, block, flows.taps[:, part], regulated_pu)
    return block, Newton(circuit, block, flows.taps[:, part])


def taken_kw(given_kw: Floats, efficiency: float | Floats) -> Floats:
    """What a converter takes at one end to give this at the other."""
    return np.where(given_kw > 0, given_kw / efficiency, given_kw * efficiency)


def _iterate_droop(circuit: Circuit, block: Block, method: Sweep | Newton, units: DroopUnits, goal: float) -> Shares:
    holds_root, work = circuit.on_root_ac[units.bus], Workspace.sized(*units.kw.shape)
    shares = _first_shares(circuit, block, units, work)
    buses = tuple(units.bus.tolist())
    for _ in range(MAX_ITERATIONS):
        share(units, holds_root, method.advance(buses), block, shares, work, float(circuit.nominal_hz))
        if not np.fmax.reduce(shares.error) > goal:
            break
    return shares


def _first_shares(circuit: Circuit, block: Block, units: DroopUnits, work: Workspace) -> Shares:
    """Share as if the network were one bus, so that the first iteration sends nothing absurd through the root."""
    (unit_count, count), holds_root = units.kw.shape, circuit.on_root_ac[units.bus]
    kw = np.minimum(np.maximum(units.kw, units.min_kw), units.max_kw)
    kvar = np.minimum(np.maximum(units.kvar, units.min_kvar), units.max_kvar)
    for unit, bus in enumerate(units.bus):
        block.kw[bus] += kw[unit]
        block.kvar[bus] += kvar[unit]
    block.root_kw[:] = -block.kw.sum(axis=0)
    block.root_kvar[:] = -(circuit.in_root_zone @ block.kvar)
    scale_kva = 1e3 + np.abs(kw).sum(axis=0) + np.abs(block.root_kw)
    at_limit = (units.min_kvar == units.max_kvar).astype(np.int64)
    shares = Shares(kw, kvar, at_limit, np.ones(count), np.full(count, np.inf), scale_kva)
    response = np.zeros((unit_count + 1, 2 * unit_count + 1, count))
    response[:-1, -1], response[-1, unit_count:-1] = holds_root[:, None], -1.0 * holds_root[:, None]
    level = units._replace(voltage_pu=np.ones_like(kw))
    share(level, holds_root, response, block, shares, work, float(circuit.nominal_hz))
    block.root_pu[:], shares.error[:] = 1.0, np.inf
    return shares


def _collect(flows: Flows, part: slice, block: Block, method: Sweep | Newton, converged: Flags) -> None:
    converged = converged & np.isfinite(block.root_kw + block.root_kvar) & (block.root_pu > 0)
    flows.status[part] = np.where(converged, int(FlowStatus.SOLVED), int(FlowStatus.NOT_CONVERGED))
    flows.real_pu[:, part], flows.imaginary_pu[:, part] = block.real_pu, block.imaginary_pu
    flows.root_kw[part], flows.root_kvar[part] = block.root_kw, block.root_kvar
    flows.frequency_hz[part] = block.frequency_pu * flows.circuit.nominal_hz
    if isinstance(method, Newton):
        for index, (ac_bus, dc_bus, efficiency, held_bus) in enumerate(zip(*flows.circuit.converters, strict=True)):
            if held_bus == dc_bus:
                flows.converter_kw[index, part] = -taken_kw(method.held[dc_bus, 0], efficiency)
            elif held_bus == ac_bus:
                flows.converter_kw[index, part], flows.converter_kvar[index, part] = method.held[ac_bus]


def _mark_saturated(flows: Flows, tolerance: float) -> None:
    """In an island the root is no source, so whatever it still supplies is what the units could not."""
    converged = flows.solved
    floor = BALANCE_TOLERANCE_KW + 100 * tolerance * np.abs(flows.unit_kw).sum(axis=0)
    for root, imbalance, short, surplus in (
        (flows.root_kvar, flows.imbalance_kvar, FlowStatus.SHORT_OF_KVAR, FlowStatus.SURPLUS_KVAR),
        (flows.root_kw, flows.imbalance_kw, FlowStatus.SHORT_OF_KW, FlowStatus.SURPLUS_KW),
    ):
        unbalanced = converged & (np.abs(root) > floor)
        if unbalanced.any():
            imbalance[unbalanced] = root[unbalanced]
            flows.status[unbalanced] = np.where(root[unbalanced] > 0, int(short), int(surplus))


def _blank_unsolved(flows: Flows) -> Flows:
    unsolved = ~flows.solved
    if unsolved.any():
        for field in fields(flows):
            if field.name not in ("circuit", "status", "imbalance_kw", "imbalance_kvar"):
                getattr(flows, field.name)[..., unsolved] = np.nan
    return flows
