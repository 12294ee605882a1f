"""A battery's terminal voltage by the Tremblay-Dessaint model (Barnawi 2023, equations 3 and 4), at steady current."""

from dataclasses import dataclass
from math import exp, sqrt
from typing import Self

import numpy as np

from app.model.assets.units import DischargeCurve

# The exponential zone is taken to end after three time constants.
_TIME_CONSTANTS = 3.0
# The model has a pole at empty, and is not meant for the last few percent.
_LEAST_SOC = 0.02


@dataclass(frozen=True)
class VoltageModel:
    constant_v: float
    polarisation_v_per_ah: float
    exponential_v: float
    exponential_per_ah: float
    capacity_ah: float
    resistance_ohm: float

    @classmethod
    def through(cls, curve: DischargeCurve) -> Self:
        """The model whose discharge at the curve's current passes through its three points."""
        per_ah = _TIME_CONSTANTS / curve.exponential_ah
        drawn_ah = np.array([0.0, curve.exponential_ah, curve.nominal_ah])
        polarisation = curve.capacity_ah / (curve.capacity_ah - drawn_ah) * (drawn_ah + curve.current_a)
        terms = np.column_stack([np.ones(3), -polarisation, np.exp(-per_ah * drawn_ah)])
        inner_v = (
            np.array([curve.full_v, curve.exponential_v, curve.nominal_v]) + curve.resistance_ohm * curve.current_a
        )
        constant_v, per_drawn, exponential_v = map(float, np.linalg.solve(terms, inner_v))
        return cls(constant_v, per_drawn, exponential_v, per_ah, curve.capacity_ah, curve.resistance_ohm)

    def at_power(self, soc: float, kw: float) -> float:
        """Volts; discharge is positive. Beyond the cells' maximum power, it is the voltage at that maximum."""
        soc = min(max(soc, _LEAST_SOC), 1.0)
        drawn_ah = (1 - soc) * self.capacity_ah
        sag_v = self.polarisation_v_per_ah * drawn_ah / soc
        rest_v = self.constant_v - sag_v + self.exponential_v * exp(-self.exponential_per_ah * drawn_ah)
        # The paper subtracts the 0.1, which puts a pole at a charge of 0.9. Adding it keeps the pole beyond full.
        polarisation_ohm = self.polarisation_v_per_ah / (1 - soc + 0.1 if kw < 0 else soc)
        rest_v, slope_ohm = max(rest_v, 0.0), self.resistance_ohm + max(polarisation_ohm, 0.0)
        return (rest_v + sqrt(max(rest_v**2 - 4000 * slope_ohm * kw, 0.0))) / 2
