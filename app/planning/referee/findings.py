"""The violations, costs and warnings that the referee collects as it goes through a plan."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from app.model.assets.grid import Grid
from app.model.assets.units import Battery, Unit
from app.model.base import GASES
from app.model.plan import Violation
from app.model.series import Flags, Floats, most_of
from app.model.times import to_iso
from app.planning.problem import Problem

TOLERANCE_KW = 1e-3
OUTSIDE = "is outside its limits by {} kW"


class Findings:
    def __init__(self, problem: Problem, values: Mapping[str, Floats]) -> None:
        self.problem, self.values = problem, values
        self.inputs, self.hours = problem.inputs, problem.inputs.hours
        self.violations: list[Violation] = []
        self.warnings: list[str] = []
        self.costs: defaultdict[str, float] = defaultdict(float)
        self.penalties: defaultdict[str, float] = defaultdict(float)
        self.figures: dict[str, float] = {}
        self.emitted_kg: dict[str, Floats] = {gas: np.zeros(problem.steps) for gas in GASES}
        self.net_supply_kw = np.zeros(problem.steps)
        self.inverter_loss_kw = np.zeros(problem.steps)
        self.reserves_kw: dict[str, Floats] = {}

    def limit(self, rule: str, subject: str, excess: Floats, what: str, tolerance: float = TOLERANCE_KW) -> None:
        """A violation, if `excess` is above 0 in any step. `what` has a place for the worst amount."""
        if (worst := most_of(excess)) > tolerance:
            step = int((excess > tolerance).argmax())
            message = f"{subject} {what.format(f'{worst:,.4g}')}, first at {self.time_of(step)}"
            self.violations.append(Violation(rule, subject, int(self.inputs.times_s[step]), worst, message))

    def limit_each(
        self, rule: str, subjects: Sequence[str], excess: Floats, what: str, tolerance: float = TOLERANCE_KW
    ) -> None:
        """The same for `excess` as [subject, step]."""
        if not most_of(excess) <= tolerance:
            for subject, own in zip(subjects, excess, strict=True):
                self.limit(rule, subject, own, what, tolerance)

    def within(self, rule: str, point: str, low: Floats | float, high: Floats | float) -> None:
        value = self.values[point]
        self.limit(rule, point, np.maximum(low - value, value - high), OUTSIDE)

    def forbid(self, rule: str, subject: str, broken: Flags, what: str) -> None:
        self.limit(rule, subject, broken.astype(float), what)

    def missed(self, kw: Floats, what: str) -> float:
        """The energy of a target that gave way, with a warning if there is any."""
        kwh = self.energy(kw)
        if most_of(kw) > TOLERANCE_KW:
            first = self.time_of(int((kw > TOLERANCE_KW).argmax()))
            self.warnings.append(f"{what}: {kwh:,.1f} kWh, up to {kw.max():,.1f} kW, first at {first}")
        return kwh

    def energy(self, kw: Floats) -> float:
        return float(kw.dot(self.hours))

    def emit(self, source: Unit | Grid, kw: Floats) -> None:
        for gas, kg_per_kwh in source.emissions_kg_per_kwh.items():
            self.emitted_kg[gas] += kw * self.hours * kg_per_kwh

    def narrowed_kw(self, point: str, filed_kw: float) -> Floats:
        """A limit of the site's file, or its limit point where that is lower."""
        if point not in self.inputs:
            return self.inputs.get(point, filed_kw)
        given_kw = self.inputs[point]
        return np.where(given_kw < filed_kw, np.maximum(given_kw, 0.0), filed_kw)

    def check_holds(self, unit: Unit, applies: Flags, low_kw: Floats | float, high_kw: Floats) -> None:
        """A hold gives way to these limits. A battery that they leave inside its dead band rests."""
        for hold in self.problem.holds:
            if hold.asset_id == unit.id and hold.kw is not None:
                held = np.zeros(self.problem.steps)
                held[hold.first : hold.stop] = applies[hold.first : hold.stop]
                wanted_kw = np.clip(hold.kw, low_kw, high_kw)
                if isinstance(unit, Battery):
                    wanted_kw = np.where(np.abs(wanted_kw) < unit.min_kw, 0.0, wanted_kw)
                error_kw = np.abs(self.values[unit.points.kw] - wanted_kw) * held
                self.limit("hold", unit.id, error_kw, "is {} kW from the power at which it is held")

    def time_of(self, step: int) -> str:
        return to_iso(self.inputs.edges_s[step], self.problem.site.zone)
