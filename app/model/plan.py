"""A plan: what each asset does in each step, what that costs, and how it was found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import tzinfo
from typing import Any, Literal

from app.model.series import Series
from app.model.times import to_iso

Status = Literal["optimal", "feasible", "time_limit"]


@dataclass(frozen=True)
class SolverReport:
    name: str
    status: Status
    gap: float | None
    """How far the objective may be above the optimum, as a share of it. None where nothing is proved."""
    seconds: float
    note: str = ""


@dataclass(frozen=True)
class Violation:
    """A physical limit that a plan breaks: the first step in which it does, and by how much at worst."""

    rule: str
    subject: str
    time_s: int
    amount: float
    message: str


@dataclass(frozen=True, eq=False)
class Plan:
    series: Series
    solver: SolverReport
    cost_breakdown: Mapping[str, float]
    """Money spent, by kind. Earnings are negative."""
    penalties: Mapping[str, float]
    """What the objective adds to the cost, by kind."""
    emissions_kg: Mapping[str, float]
    violations: tuple[Violation, ...] = ()
    warnings: tuple[str, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)
    """Totals that only some sites have, such as `battery.life_used` or `diesel.fuel_litres`."""

    @property
    def cost(self) -> float:
        return sum(self.cost_breakdown.values())

    @property
    def objective(self) -> float:
        return self.cost + sum(self.penalties.values())

    def document(self, zone: tzinfo) -> dict[str, Any]:
        return {
            **self.series.document(zone),
            "cost": self.cost,
            "cost_breakdown": dict(self.cost_breakdown),
            "objective": self.objective,
            "penalties": dict(self.penalties),
            "emissions_kg": dict(self.emissions_kg),
            "figures": dict(self.figures),
            "solver": asdict(self.solver),
            "violations": [
                {
                    "rule": v.rule,
                    "subject": v.subject,
                    "time": to_iso(v.time_s, zone),
                    "amount": v.amount,
                    "message": v.message,
                }
                for v in self.violations
            ],
            "warnings": list(self.warnings),
        }
