"""The outcome of one power flow, by name."""

from dataclasses import dataclass, field
from math import nan

from app.physics.flow.status import Status, describe


@dataclass(frozen=True)
class FlowState:
    """Unless it is solved, it holds nothing but the status and what was out of balance."""

    status: Status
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
        return self.status is Status.SOLVED

    @property
    def problem(self) -> str:
        return describe(self.status, self.imbalance_kw, self.imbalance_kvar)
