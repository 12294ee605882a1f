"""How a power flow ended."""

from dataclasses import dataclass, field
from enum import IntEnum
from math import nan

BALANCE_TOLERANCE_KW = 1e-3
"""Units that are all at their limits still count as balancing a demand that is this close."""


class FlowStatus(IntEnum):
    SOLVED = 0
    SHORT_OF_KW = 1
    SURPLUS_KW = 2
    SHORT_OF_KVAR = 3
    SURPLUS_KVAR = 4
    DARK = 5
    NOT_CONVERGED = 6


_SENTENCES = {
    FlowStatus.SOLVED: "",
    FlowStatus.SHORT_OF_KW: "every unit is at its upper limit, and {kw:,.1f} kW is still missing",
    FlowStatus.SURPLUS_KW: "every unit is at its lower limit, and {kw:,.1f} kW is still left over",
    FlowStatus.SHORT_OF_KVAR: "every unit is at its upper reactive limit, and {kvar:,.1f} kvar is still missing",
    FlowStatus.SURPLUS_KVAR: "every unit is at its lower reactive limit, and {kvar:,.1f} kvar is still left over",
    FlowStatus.DARK: "no grid-forming unit is on line to hold the island",
    FlowStatus.NOT_CONVERGED: "the power flow did not converge; the network probably cannot carry this much power",
}


def describe(status: FlowStatus, imbalance_kw: float, imbalance_kvar: float) -> str:
    return _SENTENCES[status].format(kw=abs(imbalance_kw), kvar=abs(imbalance_kvar))


@dataclass(frozen=True)
class FlowState:
    """Unless it is solved, it holds nothing but the status and what was out of balance."""

    status: FlowStatus
    imbalance_kw: float = 0.0
    imbalance_kvar: float = 0.0
    frequency_hz: float = nan
    loss_kw: float = nan
    voltage_pu: dict[str, float] = field(default_factory=dict)
    loading: dict[str, float] = field(default_factory=dict)
    """The share of its limit, for each branch that has one."""
    values: dict[str, float] = field(default_factory=dict)

    @property
    def solved(self) -> bool:
        return self.status is FlowStatus.SOLVED

    @property
    def problem(self) -> str:
        return describe(self.status, self.imbalance_kw, self.imbalance_kvar)
