"""The expected cost to go, over a forecast's spread, and what the policy that it gives would do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Flags, Floats, Ints
from app.planning.couplings import CostToGo
from app.planning.offers import list_offers, planned_points, take
from app.planning.primitives import Group
from app.planning.value.kernels import MARGIN, PENALTY, USE_COST, TieStep, TieTable, go_backward, go_forward
from app.planning.value.lattice import STATE_ODDS, SURPRISE_ODDS, Lattice
from app.planning.value.pool import Pool
from app.planning.value.running_sets import running_sets
from app.planning.value.tables import largest_loss_kw, pool_table, supply_table, tie_steps
from app.planning.value.view import View, clipping_steps
from app.planning.value.worth import StoredWorth

CHORDS = 2
# More is known later than seven states can show. So of two purchases that seem alike, the later one is the better.
LATER_SHARE = 0.99


class Course(NamedTuple):
    """What the policy does if the forecast holds, by step."""

    set_index: Ints
    peak_index: Ints
    store_kw: Floats
    energy_kwh: Floats
    spare_kw: Floats
    taken_kw: Floats


class Valuation:
    """`exposures` counts the control steps in each step whose errors go to the tie, as the stores' powers are fixed.
    Steps before `first` are not valued.

    Minimum times, ramps, dead bands and shared limits are left to the solver that takes the result.
    """

    def __init__(
        self,
        view: View,
        lattice: Lattice,
        peaks_kw: Floats,
        exposures: Floats,
        worth: StoredWorth | None = None,
        first: int = 0,
    ) -> None:
        primitives, self.view = view.primitives, view
        self.primitives, self.lattice, self.peaks_kw, self.pool = primitives, lattice, peaks_kw, Pool.of(primitives)
        self._offers = list_offers(primitives, CHORDS, view.guard)
        sets = running_sets(primitives, self._offers.units, lattice, first)
        self._sets, self._supply = sets.free, supply_table(primitives, self._offers, sets, self.pool)
        by_step = tie_steps(primitives, exposures)
        self._tie = TieTable(by_step, peaks_kw, view.billed_kw(peaks_kw), lattice.surprises_kw, SURPRISE_ODDS)
        self._pools, levels_kwh = pool_table(primitives, self.pool), self.pool.levels_kwh
        self.exposures, self.first = exposures, first
        if worth is None:
            last = -self.pool.end_worth[None].repeat(len(peaks_kw), axis=0)
        else:
            last = worth.at(int(primitives.edges_s[-1]), peaks_kw, levels_kwh)
        errors_kw = np.array((lattice.demand_kw, lattice.renewable_kw))
        self.expected = go_backward(
            self._supply, self._tie, self._pools, errors_kw, lattice.moves, STATE_ODDS, last, first
        )
        """[step, set, peak, level], from each step's end."""

    def course(self, stop: int, peak: int) -> Course:
        """From the start, at which this peak has been reached. Until the first step that is valued, nothing changes."""
        return self._forward((self.first, stop), 0, peak, self.pool.initial_kwh)

    def _forward(self, span: tuple[int, int], was: int, peak: int, held_kwh: list[float]) -> Course:
        start = (was, peak, float(sum(held_kwh)))
        rows, taken_kw = go_forward(self._supply, self._tie, self._pools, self.expected, span, start)
        return Course(rows[:, 0].astype(int), rows[:, 1].astype(int), rows[:, 2], rows[:, 3], rows[:, 4], taken_kw)

    def free_import_kw(self, course: Course) -> Floats:
        """What the tie may carry in each step at no charge: the peak less its margin, or what the course buys."""
        tie = TieStep(*self._tie.by_step[: len(course.store_kw)].T)
        bought_kw = tie.low_kw + course.taken_kw @ (self._offers.group == Group.TIE)
        peak_kw = self.peaks_kw[course.peak_index]
        return np.asarray(
            np.maximum(np.minimum(bought_kw, peak_kw), peak_kw - self.margins_kw[: len(peak_kw)]).clip(0.0)
        )

    @property
    def margins_kw(self) -> Floats:
        """By step: a large error that the tie would have to take."""
        exposed = self.exposures * ~self.primitives.islanded > 0
        return np.asarray(np.maximum(self.lattice.surprises_kw[:, -1, MARGIN], 0.0) * exposed)

    def peak_price(self, step: int) -> float:
        return TieStep(*self._tie.by_step[step].tolist()).peak_price

    def ceiling_kw(self, step: int, peak: int) -> float:
        """The most import that keeps to this peak, and to the other demand charges' levels."""
        tie, guard = TieStep(*self._tie.by_step[step].tolist()), self.view.guard
        own_kw = (
            max(tie.peak_scale * float(self.peaks_kw[peak]) + tie.peak_offset_kw, 0.0) if tie.peak_price else np.inf
        )
        return min(own_kw, float(guard.ceiling_kw[step])) if guard else own_kw

    def cost_to_go(self, step: int, peak: int) -> CostToGo:
        """Without the price of discharging, which is each store's own. It is about 0 if the energy stays as it is."""
        levels_kwh = self.pool.levels_kwh
        cost = LATER_SHARE * self.expected[step, : len(self._sets), peak] - self.pool.discharge_cost
        cost -= np.interp(sum(self.pool.initial_kwh), levels_kwh, cost.min(axis=0))
        return CostToGo([store.id for store in self.pool.stores], levels_kwh, self._sets, cost)

    def by_power(self, step: int, peak: int, running: Flags, stored_kwh: list[float]) -> tuple[Floats, Floats]:
        """Rising powers of the stores in this step, and the cost to go after each. It begins with these energies."""
        pool, levels_kwh, use_cost = self.pool, self.pool.levels_kwh, self._pools[step, USE_COST]
        kwh = sum(pool.contents_kwh(stored_kwh))
        ends_kwh = np.union1d(levels_kwh, kwh)[::-1]
        drawn_kwh = np.maximum(pool.drawn_kwh(ends_kwh) - pool.drawn_kwh(kwh), 0.0)
        after = LATER_SHARE * self.expected[step, self.set_like(running), peak] + self._pools[step, PENALTY]
        used = np.interp(kwh, levels_kwh, use_cost) - np.interp(np.minimum(ends_kwh, kwh), levels_kwh, use_cost)
        cost = np.interp(ends_kwh, levels_kwh, after) + used + drawn_kwh * pool.charge_price
        return (np.maximum(kwh - ends_kwh, 0.0) - drawn_kwh) / self.primitives.hours[step], cost - cost.min()

    def set_like(self, running: Flags) -> int:
        """The set that is cheapest to reach from this one, and nearest to it."""
        if (same := running.tolist()) in (sets := self._sets.tolist()):
            return int(sets.index(same))
        distance = self.primitives.switching_costs(running[None], self._sets)[0]
        return int((distance + 1e-9 * (self._sets != running).sum(axis=1)).argmin())

    def continued(self, planned: Mapping[str, Floats], peak: int) -> dict[str, Floats]:
        """A plan of the first steps, carried on to the last by the policy. No referee has seen the later steps."""
        primitives, first = self.primitives, len(planned[SITE.surplus_kw])
        stored_kwh = [float(planned[store.soc_point][-1]) * store.capacity_kwh for store in self.pool.stores]
        was = self.set_like(np.array([planned[unit.running_point][-1] > 0.5 for unit in primitives.committed], bool))
        later, offers = (
            self._forward((first, primitives.steps), was, peak, self.pool.contents_kwh(stored_kwh)),
            self._offers,
        )
        running = self._supply.running[np.arange(primitives.steps), later.set_index].astype(float)
        store_kw = np.zeros((primitives.steps, len(primitives.stores)))
        shared = dict(
            zip((s.id for s in self.pool.stores), self._shared_out(later.store_kw[first:], stored_kwh), strict=True)
        )
        for place, store in enumerate(primitives.stores):
            store_kw[:first, place], store_kw[first:, place] = planned[store.kw_point], shared.get(store.id, 0.0)
        on_kw, stores_kw, taken_kw = offers.units.on_kw, store_kw.sum(axis=1), later.taken_kw
        over_kw = offers.lowest_kw + (on_kw * running).sum(axis=1) + stores_kw
        # Several stores may not manage what their pool could, and then the others make up for it.
        if np.count_nonzero((missed := np.abs(stores_kw - later.store_kw) > 1e-6)[first:]):
            taken_kw[missed] = take(
                offers.price[missed], offers.group, offers.open_kw(running)[missed], -over_kw[missed]
            )
        values = planned_points(primitives, offers, running, on_kw, taken_kw, store_kw, np.maximum(over_kw, 0.0))
        values[SITE.reserve_needed_kw] = (
            self._reserve_needed_kw(values) + largest_loss_kw(primitives, running[:, None] > 0)[:, 0]
        )
        values[SITE.reserve_kw] = later.spare_kw + values[SITE.reserve_needed_kw]
        columns = np.array(list(values.values()))
        columns[:, :first] = [planned[point] for point in values]
        return dict(zip(values, columns, strict=True))

    def _reserve_needed_kw(self, values: Mapping[str, Floats]) -> Floats:
        primitives = self.primitives
        unfirm = (f.reserve_share * values[f.kw_point] for f in primitives.flows if f.sign > 0 and not f.draws)
        return sum(unfirm, np.zeros(primitives.steps) if primitives.reserve_kw is None else primitives.reserve_kw)

    def _shared_out(self, total_kw: Floats, stored_kwh: list[float]) -> Floats:
        """[store, step]: the last steps' powers, given to the stores in the pool's order."""
        if len(self.pool.stores) == 1 and not clipping_steps(self.primitives).any():
            return total_kw[None]
        shared, left_kw = np.zeros((len(stored_kwh), len(total_kw))), total_kw.tolist()
        for place, (store, kwh) in enumerate(zip(self.pool.stores, stored_kwh, strict=True)):
            for index, step in enumerate(range(self.primitives.steps - len(total_kw), self.primitives.steps)):
                low_kw, high_kw = store.power_range_kw(step, kwh)
                shared[place, index] = kw = max(min(left_kw[index], high_kw), low_kw)
                left_kw[index] -= kw
                kwh += store.conversion.gain_kwh(kw, float(store.hours[step]))
        return shared
