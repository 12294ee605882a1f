"""What a solver is given beside the primitives, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from app.model.plan import Status
from app.model.series import Floats, Series


@dataclass(frozen=True)
class Options:
    """How hard a solver is to try."""

    gap: float = 1e-4
    time_limit_seconds: float = 120.0
    seed: int = 0
    start: Series | None = None
    """An earlier plan, whose commitment `milp` tries first."""
    progress: Callable[[float], None] | None = None
    quick: bool = False
    """Bound the effort by a count of work, which unlike a time limit gives the same plan on every machine."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, before the referee has seen it.

    `values` holds every asset's `kw`, each generator's `running`, each battery's `soc`, each load's `shed_kw` and
    `shifted_kw`, and `site.surplus_kw`.
    """

    values: Mapping[str, Floats]
    status: Status = "feasible"
    bound: float | None = None
    """No plan has a lower objective than this."""
    note: str = ""
    figures: Mapping[str, float] = field(default_factory=dict)
    estimate: float | None = None
    """What the solver expected its objective to be."""


class NoPlanError(RuntimeError):
    """A solver ended with nothing that could be served."""


class OutOfTimeError(NoPlanError):
    """A solver reached its limit of time or effort before it had any plan."""
