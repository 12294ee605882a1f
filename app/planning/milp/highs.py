"""Runs HiGHS on a formulation."""

import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from app.model.series import Floats, Ints
from app.planning.milp.build import Formulation
from app.planning.solution import NoPlanError, Options, OutOfTimeError

ZERO_KW = 1e-6
QUICK_NODES = 200
TIE_WEIGHT = 1e-4
# Drawing a kWh five minutes sooner outweighs any other preference among equal plans.
LATENESS_WEIGHT = 100.0
# Below this, presolve and the restarts that it brings cost more than they save.
SMALL_COLUMNS = 900
# Removing simultaneous charge and discharge from an answer may run this long past the time limit.
GRACE_SECONDS = 2.0

_Status = highspy.HighsModelStatus
Assignment = tuple[Ints, Floats]
"""Some columns, and a value for each."""


def run_on_one_thread(highs: highspy.Highs) -> None:
    """HiGHS keeps a pool for each calling thread, and refuses a run that asks for another size.

    So a pool that other code left is ended first, and ours after, in case that code solves again.
    """
    highs.setOptionValue("threads", 1)
    highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)


class HighsSolver:
    """One program in one HiGHS instance, which keeps its basis from one solve to the next."""

    def __init__(self, formulation: Formulation, options: Options) -> None:
        self._formulation, self._options, program = formulation, options, formulation.program
        # A live decision is not to depend on how busy the machine is, so it counts only its own processor time.
        self._clock = time.thread_time if options.quick else time.monotonic
        self._deadline = self._run_deadline = self._clock() + options.time_limit_seconds
        self._low, self._high, self._integer = (
            np.concatenate(part) for part in zip(*program.column_bounds, strict=True)
        )
        self._row_low, self._row_high = (np.concatenate(part) for part in zip(*program.row_bounds, strict=True))
        self._integer &= self._low < self._high
        self._columns = np.arange(program.column_count, dtype=np.int32)
        objective = formulation.money + formulation.penalty
        self._costs, self._offset = program.costs(objective), float(objective.constant.sum())
        self._highs = highspy.Highs()
        self._set(output_flag=False, mip_rel_gap=options.gap, mip_abs_gap=1e-7)
        # On these programs both heuristics take longer than the search that they are meant to shorten.
        self._set(mip_heuristic_run_feasibility_jump=False, mip_heuristic_run_root_reduced_cost=False)
        if program.column_count < SMALL_COLUMNS:
            self._set(presolve="off")
        if options.quick:
            self._set(mip_max_nodes=QUICK_NODES)
            self._highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(self._clock() > self._run_deadline))
        starts, rows, values = program.matrix_by_column()
        self._highs.passModel(
            *(program.column_count, program.row_count, len(values), 1, 1, self._offset),
            *(self._costs, self._low, self._high, self._row_low, self._row_high),
            *(starts.astype(np.int32), rows.astype(np.int32), values, np.zeros(program.column_count, np.int32)),
        )
        self.bound = -np.inf
        self.timed_out = self._must_branch = False
        if options.progress:
            self._report_to(options.progress)

    def best(self, hint: Assignment | None) -> Floats:
        """The best solution found, with no power going both ways and with its ties broken."""
        solution = self._search(hint)
        if self._penalties_hide_the_gap(solution):
            solution = self._search((self._columns.astype(np.int64), solution))
        tidy = self._break_ties(solution)
        if self._goes_both_ways(tidy):
            tidy = self._break_ties(self._search_one_way(solution))
        return tidy

    def with_dead_bands_freed(self, solution: Floats) -> Floats:
        """Ties broken again with the dead bands free, since a store that is switched off cannot take a surplus."""
        low, high = self._fixed_at(solution)
        for switch in self._formulation.program.dead_bands:
            low[switch.columns], high[switch.columns] = 0.0, 1.0
        self._change_costs(self._costs + TIE_WEIGHT * self._formulation.program.costs(self._formulation.tie_break))
        self._set(mip_rel_gap=0.0, mip_abs_gap=TIE_WEIGHT, mip_max_nodes=QUICK_NODES)
        found = self._solve(low, high, True, (self._columns.astype(np.int64), solution), GRACE_SECONDS)
        self._change_costs(self._costs)
        found, limit = self._break_ties(found), self.objective(solution) + 1e-7 * (1 + abs(self.objective(solution)))
        return found if self.objective(found) <= limit and not self._goes_both_ways(found) else solution

    def with_earliest_runs(self, solution: Floats) -> Floats:
        """Of the plans that cost no more under this commitment of generators, the one whose loads draw soonest."""
        program, (low, high) = self._formulation.program, self._fixed_at(solution)
        for switch in program.load_switches:
            low[switch.columns], high[switch.columns] = self._low[switch.columns], self._high[switch.columns]
        if np.array_equal(low[self._integer], high[self._integer]):
            return solution
        priced = np.flatnonzero(self._costs).astype(np.int32)
        most = float(self._costs @ solution) + 1e-7 * (1 + abs(float(self._formulation.money.value(solution).sum())))
        self._highs.addRow(-np.inf, most, len(priced), priced, self._costs[priced])
        self._change_costs(program.costs(self._formulation.lateness))
        self._set(mip_rel_gap=1e-6, mip_abs_gap=1e-6, mip_max_nodes=QUICK_NODES)
        try:
            found = self._solve(low, high, True, (self._columns.astype(np.int64), solution), GRACE_SECONDS)
        except NoPlanError:
            return solution  # rounding left no other plan of this cost
        finally:
            self._highs.deleteRows(1, np.array([program.row_count], np.int32))
            self._change_costs(self._costs)
        return solution if self._goes_both_ways(found := self._break_ties(found)) else found

    def relaxation(self, fixed: Assignment | None = None) -> Floats:
        """The optimum with no integers, and with some columns fixed at these values. With none, it is a bound."""
        if fixed is not None:
            return self._solve(*self._bounds_with(*fixed), integer=False, least_seconds=GRACE_SECONDS)
        relaxed = self._solve(self._low, self._high, integer=False)
        self.bound, self._must_branch = max(self.bound, self.objective(relaxed)), not self.is_whole(relaxed)
        return relaxed

    def completed(self, fixed: Assignment) -> Floats:
        """The best that is found with all other integers free."""
        return self._solve(*self._bounds_with(*fixed), integer=True, least_seconds=GRACE_SECONDS)

    @property
    def is_late(self) -> bool:
        return self._clock() > self._deadline

    def row_duals(self) -> Floats:
        """Of the last relaxation."""
        return np.array(self._highs.getSolution().row_dual)

    def is_whole(self, solution: Floats) -> bool:
        return bool(np.abs(solution - np.round(solution))[self._integer].max(initial=0) < 1e-9)

    def fix(self, columns: Ints, values: Floats) -> None:
        """For good. `bound` is then that of what is left."""
        self._low, self._high = self._bounds_with(columns, values)
        self.timed_out, self._must_branch = self.timed_out or self.is_late, False
        self._deadline = max(self._deadline, self._clock() + GRACE_SECONDS)

    def _bounds_with(self, columns: Ints, values: Floats) -> tuple[Floats, Floats]:
        low, high = self._low.copy(), self._high.copy()
        low[columns], high[columns] = np.maximum(low[columns], values), np.minimum(high[columns], values)
        return low, high

    def objective(self, solution: Floats) -> float:
        return float(self._costs @ solution) + self._offset

    def _search(self, hint: Assignment | None) -> Floats:
        """The linear relaxation is often already integer, and far quicker than starting the branch and bound."""
        if not self._must_branch and self.is_whole(relaxed := self.relaxation()):
            return relaxed
        solution = self._solve(self._low, self._high, integer=True, hint=hint)
        self.bound = max(self.bound, self._highs.getInfo().mip_dual_bound)
        return solution

    def _penalties_hide_the_gap(self, solution: Floats) -> bool:
        """A missed target makes the objective huge, so a relative gap says nothing of the cost. Tighten it."""
        money = abs(float(self._formulation.money.value(solution).sum()))
        if self.timed_out or self.objective(solution) - self.bound <= 2 * self._options.gap * money + 1e-6:
            return False
        self._set(mip_rel_gap=0.0, mip_abs_gap=max(self._options.gap * money, 1e-7))
        return float(self._formulation.penalty.value(solution).sum()) > money

    def _goes_both_ways(self, solution: Floats) -> bool:
        pairs = self._formulation.program.exclusive_pairs
        return any(np.minimum(e.one.value(solution), e.other.value(solution)).max() > ZERO_KW for e in pairs)

    def _search_one_way(self, solution: Floats) -> Floats:
        """Make the switches binary: first under the commitment found, and freely only if that costs too much."""
        low, high = self._fixed_at(solution)
        for pair in self._formulation.program.exclusive_pairs:
            self._integer[pair.switch.columns] = True
        try:
            kept = self._solve(low, high, integer=True, least_seconds=GRACE_SECONDS)
        except NoPlanError:
            return self._search(None)
        if self.timed_out or self.objective(kept) - self.bound <= self._options.gap * abs(self.objective(kept)):
            return kept
        return self._search((self._columns.astype(np.int64), kept))

    def _break_ties(self, solution: Floats) -> Floats:
        """With the integers fixed, find the optimum's face by its duals, and minimise the tie-break on it."""
        low, high = self._fixed_at(solution)
        optimum = self._solve(low, high, integer=False, least_seconds=np.inf)
        duals = self._highs.getSolution()
        pinned = np.abs(np.array(duals.col_dual)) > 1e-9
        rows = np.flatnonzero(np.abs(np.array(duals.row_dual)) > 1e-9).astype(np.int32)
        self._highs.changeRowsBounds(len(rows), rows, self._row_high[rows], self._row_high[rows])
        preference = self._formulation.tie_break + self._formulation.lateness * LATENESS_WEIGHT
        self._change_costs(self._formulation.program.costs(preference))
        try:
            return self._solve(np.where(pinned, optimum, low), np.where(pinned, optimum, high), False, None, np.inf)
        except NoPlanError:
            return optimum  # rounding left no face to move on, and the optimum stands as it is
        finally:
            self._highs.changeRowsBounds(len(rows), rows, self._row_low[rows], self._row_high[rows])
            self._change_costs(self._costs)

    def _fixed_at(self, solution: Floats) -> tuple[Floats, Floats]:
        whole = np.round(solution)
        return np.where(self._integer, whole, self._low), np.where(self._integer, whole, self._high)

    def _solve(
        self,
        low: Floats,
        high: Floats,
        integer: bool,
        hint: Assignment | None = None,
        least_seconds: float = 0.0,
    ) -> Floats:
        highs, count = self._highs, len(self._columns)
        highs.changeColsBounds(count, self._columns, low, high)
        highs.changeColsIntegrality(count, self._columns, (self._integer & integer).astype(np.uint8))
        # The simplex counts its limit from the instance's first run, and the branch and bound from its own start.
        seconds = max(self._deadline - self._clock(), least_seconds, 1e-3)
        self._run_deadline = self._clock() + seconds
        self._set(time_limit=np.inf if self._options.quick else seconds + (0.0 if integer else highs.getRunTime()))
        if hint is not None:
            highs.setSolution(len(hint[0]), hint[0].astype(np.int32), hint[1])
        run_on_one_thread(highs)
        status = highs.getModelStatus()
        self.timed_out |= status in (_Status.kTimeLimit, _Status.kInterrupt)
        if status in (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit):
            if not integer or highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                raise OutOfTimeError("HiGHS had no plan by its limit")
        elif status != _Status.kOptimal:
            raise NoPlanError(f"HiGHS found no plan: {highs.modelStatusToString(status).lower()}")
        return np.array(highs.getSolution().col_value)

    def _change_costs(self, costs: Floats) -> None:
        self._highs.changeColsCost(len(costs), self._columns, costs)

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _report_to(self, progress: Callable[[float], None]) -> None:
        def report(event: Any) -> None:
            spent = 1 - (self._deadline - self._clock()) / self._options.time_limit_seconds
            progress(min(1.0, max(spent, self._options.gap / max(event.data_out.mip_gap, 1e-12))))

        self._highs.cbMipInterrupt.subscribe(report)
