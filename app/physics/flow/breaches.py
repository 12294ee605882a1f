"""The violations of voltage and loading limits in a solved power flow."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from app.physics.flow.circuit import Circuit

VOLTAGE_TOLERANCE_PU = 1e-6
LOADING_TOLERANCE = 1e-5


class Breach(NamedTuple):
    rule: str
    subject: str
    amount: float
    sentence: str


def breaches(circuit: Circuit, voltage_pu: Mapping[str, float], loading: Mapping[str, float]) -> Iterator[Breach]:
    for bus, pu in voltage_pu.items():
        low, high = circuit.min_pu[circuit.bus_index[bus]], circuit.max_pu[circuit.bus_index[bus]]
        if pu < low - VOLTAGE_TOLERANCE_PU:
            yield Breach("min_voltage", f"bus {bus}", low - pu, f"bus {bus} is at {pu:.4f} pu, below {low:g}")
        elif pu > high + VOLTAGE_TOLERANCE_PU:
            yield Breach("max_voltage", f"bus {bus}", pu - high, f"bus {bus} is at {pu:.4f} pu, above {high:g}")
    for label, share in loading.items():
        if share > 1 + LOADING_TOLERANCE:
            yield Breach("loading", label, share - 1, f"{label} carries {share:.1%} of its limit")
