"""Merit-order rules, one step at a time. They need no solver and no compilation, so they always answer."""

from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Flags, Floats
from app.planning.offers import BATTERY, list_offers, running_rate, take, values_from
from app.planning.problem import Problem, Solution
from app.planning.rules.fleet import MOST_ENUMERATED, Fleet, sets_near
from app.planning.rules.policies import BatteryRule, Policy, Tiers
from app.planning.timers import held_kw

__all__ = ["Policy", "solve_by_rules"]

CHORDS = 4


def solve_by_rules(problem: Problem, policy: Policy = "load-following", steps: int | None = None) -> Solution:
    """The plan of all steps, or of the first `steps`.

    To `follow`, the inputs hold each battery's planned `kw` and `soc`, and `departure_prices` the commitment.
    """
    steps = problem.steps if steps is None else steps
    walk = _Walk(problem, policy)
    cleared = [walk.advance(step) for step in range(steps)]
    running, from_kw, taken_kw, battery_kw, surplus_kw, _ = (
        np.array(column, float) for column in zip(*cleared, strict=True)
    )
    values = values_from(problem, walk.offers, running, from_kw, taken_kw) | {SITE.surplus_kw: surplus_kw}
    for index, battery in enumerate(problem.site.batteries):
        values[battery.points.kw] = battery_kw[:, index].copy()
        values[battery.points.soc] = np.round(walk.stored_kwh[:steps, index] / battery.capacity_kwh, 12)
    return Solution(values)


class _Cleared(NamedTuple):
    running: Flags
    from_kw: Floats
    taken_kw: Floats
    battery_kw: Floats
    surplus_kw: float
    rate: float


class _Walk:
    def __init__(self, problem: Problem, policy: Policy) -> None:
        self.problem, self.policy, self.fleet = problem, policy, Fleet(problem)
        self.offers = list_offers(problem, CHORDS)
        self.batteries = [BatteryRule(problem, self.offers, battery) for battery in problem.site.batteries]
        self.stored_kwh = np.zeros((problem.steps, len(self.batteries)))
        self._held_kw = [
            np.where(problem.inputs[battery.points.available] > 0.5, held_kw(problem, battery.id), np.nan)
            for battery in problem.site.batteries
        ]
        self._counts = [problem.counts_as_reserve(battery) for battery in problem.site.batteries]
        self._minutes, self._dark_prices = problem.inputs.hours * 60, problem.dark_prices
        self._from_kw = np.array([offer.from_kw for offer in self.offers.offers])
        self._rank = np.concatenate((self.offers.rank, np.full(3 * len(self.batteries), BATTERY)))

    def advance(self, step: int) -> _Cleared:
        unswitched, free = self.fleet.choices(step, self._minutes[step])
        cleared = self._choose(step, unswitched, free, tiers := self._tiers(step, charging=False))
        if cleared.running.any() and any(self._cycles(rule, step) for rule in self.batteries):
            unswitched, free = cleared.running, np.zeros_like(free)
            cleared = self._choose(step, unswitched, free, tiers := self._tiers(step, charging=True))
        for index, rule in enumerate(self.batteries):
            kw, least_kw = cleared.battery_kw[index], rule.battery.min_kw
            if least_kw:
                # Each battery with a least power is settled in turn, so that none is left inside its dead band.
                options = (0.0, np.copysign(least_kw, kw)) if 1e-7 < abs(kw) < least_kw else (kw,)
                tried = [[*tiers[:index], tiers[index].pinned(at_kw), *tiers[index + 1 :]] for at_kw in options]
                outcomes = [(self._choose(step, unswitched, free, option), option) for option in tried]
                cleared, tiers = min(outcomes, key=lambda pair: pair[0].rate)
        owned = self.offers.owner >= 0
        above_kw = np.bincount(self.offers.owner[owned], cleared.taken_kw[owned], len(cleared.running))
        self.fleet.advance(cleared.running, cleared.from_kw * cleared.running + above_kw, self._minutes[step])
        for index, rule in enumerate(self.batteries):
            self.stored_kwh[step, index] = rule.stored_kwh = rule.stored_after(cleared.battery_kw[index], step)
        return cleared

    def _cycles(self, rule: BatteryRule, step: int) -> bool:
        return self.policy == "cycle-charging" and bool(self.problem.islanded[step]) and rule.wants_cycle_charge

    def _tiers(self, step: int, charging: bool) -> list[Tiers]:
        listed = []
        for rule, held in zip(self.batteries, self._held_kw, strict=True):
            if self.policy == "follow":
                tiers = rule.following(step)
            elif self._cycles(rule, step):
                tiers = rule.cycle_charging(step) if charging else rule.sparing(step)
            else:
                tiers = rule.load_following(step)
            listed.append(tiers if np.isnan(held[step]) else tiers.pinned(held[step]))
        return listed

    def _choose(self, step: int, running: Flags, free: Flags, tiers: list[Tiers]) -> _Cleared:
        best = self._cheapest(step, sets_near(running, free), tiers)
        while free.sum() > MOST_ENUMERATED and (best.running != running).any():
            running = best.running
            best = self._cheapest(step, sets_near(running, free), tiers)
        return best

    def _cheapest(self, step: int, sets: Flags, tiers: list[Tiers]) -> _Cleared:
        """Clear the merit order for each set of running generators, and keep the one with the lowest hourly rate."""
        offers, fleet, prices, count = self.offers, self.fleet, self.problem.prices, len(self.offers.rank)
        low_kw, high_kw = fleet.limits_kw(step, self._minutes[step])
        owners_low, owners_high = np.append(low_kw, 0.0)[offers.owner], np.append(high_kw, np.inf)[offers.owner]
        reach_kw = np.minimum(self._from_kw + offers.width_kw[step], owners_high) - np.maximum(
            self._from_kw, owners_low
        )
        edges_kw = np.array([tier.edges_kw for tier in tiers]).reshape(-1, 4)
        price = np.concatenate((offers.price[step], *(tier.prices for tier in tiers)))
        width_kw = np.tile(np.concatenate((np.maximum(reach_kw, 0), np.diff(edges_kw).ravel())), (len(sets), 1))
        width_kw[:, :count] *= np.column_stack((sets, np.ones(len(sets))))[:, offers.owner]
        need_kw = -(offers.lowest_kw[step] + sets @ low_kw + edges_kw[:, 0].sum())
        taken_kw = take(price, self._rank, width_kw, need_kw)
        battery_kw = edges_kw[:, 0] + taken_kw[:, count:].reshape(len(sets), -1, 3).sum(axis=2)

        extra_rates = [
            running_rate(self.problem, unit, float(kw)) - running_rate(self.problem, unit, float(on_kw))
            for unit, kw, on_kw in zip(fleet.units, low_kw, offers.on_kw[step], strict=True)
        ]
        rate = sets @ (offers.on_cost[step] + extra_rates) + taken_kw @ price + sum(tier.lowest_rate for tier in tiers)
        rate += (sets != fleet.running) @ fleet.switching_rates() + np.maximum(-need_kw, 0) * prices.surplus
        rate += self._dark_prices[step] * ~(sets & fleet.forms_grid).any(axis=1)
        rate += np.maximum(need_kw - taken_kw.sum(axis=1) - 1e-6, 0) * 1e3 * offers.price[step].max()
        if self.problem.reserve:
            spare_kw = offers.lowest_spare_kw[step] + taken_kw[:, :count] @ offers.reserve_slope[step]
            spare_kw += sets @ ((fleet.max_kw - low_kw) * fleet.reserve_counts[step])
            for index, rule in enumerate(self.batteries):
                spare_kw += rule.reserve_kw(battery_kw[:, index], step) * self._counts[index][step]
            rate += np.maximum(-spare_kw, 0) * prices.shortfall
        best = int((rate <= rate.min() + 1e-9 + 1e-13 * abs(rate.min())).argmax())
        kw = np.where(np.abs(battery_kw[best]) < 1e-7, 0.0, battery_kw[best])
        return _Cleared(sets[best], low_kw, taken_kw[best, :count], kw, max(-need_kw[best], 0.0), rate[best])
