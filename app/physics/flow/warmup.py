"""Compiles the power flows ahead of their first use."""

import numpy as np

from app.model.network import Line, Network
from app.physics.flow.arrays import DroopUnits
from app.physics.flow.batch import solve_droop
from app.physics.flow.circuit import build_circuit


def warm_up() -> None:
    """An island on one line takes the sweep, and on two parallel lines Newton-Raphson."""
    line = Line.model_validate({"from": "a", "to": "b", "r_ohm": 1, "x_ohm": 1})
    fields = np.array([0, 0, 1, 1e-3, 1e-5, 0, 100, -100, 100], dtype=float)[:, None, None]
    unit = DroopUnits(np.zeros(1, dtype=np.int64), *fields)
    load = np.array([[0.0], [-10.0]])
    for lines in ((line,), (line, line)):
        solve_droop(build_circuit(Network(base_kv=11, lines=lines), "a", 50.0), load, load, unit)
