"""What the rules do with a battery: the prices at which it joins a step's merit order."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from app.model.assets.units import Battery
from app.model.series import Floats
from app.planning.offers import GENERATOR, RENEWABLE, SHED, TIE, Offers
from app.planning.problem import Problem

Policy = Literal["load-following", "cycle-charging", "follow"]

NUDGE = 1e-6
# Spare supply is counted on only in part when charging for a target is put off: ramps and timers take the rest.
RELIED_ON_SHARE = 0.7
CATCH_UP_HOURS = 1.0


class Tiers(NamedTuple):
    """A battery's power rises through `edges_kw`, and each stretch has its price."""

    edges_kw: tuple[float, float, float, float]
    prices: tuple[float, float, float]
    lowest_rate: float = 0.0

    def pinned(self, kw: float) -> "Tiers":
        """The battery fixed at one power, at what these tiers would have charged for it."""
        stretches = zip(pairwise(self.edges_kw), self.prices, strict=True)
        rate = sum(price * min(max(kw - low_kw, 0.0), high_kw - low_kw) for (low_kw, high_kw), price in stretches)
        return Tiers((kw, kw, kw, kw), self.prices, self.lowest_rate + rate)


class BatteryRule:
    def __init__(self, problem: Problem, offers: Offers, battery: Battery) -> None:
        self.problem, self.battery, self.hours = problem, battery, problem.inputs.hours
        self.floor_kwh, self.top_kwh = battery.floor_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh
        self.stored_kwh = problem.state.soc[battery.id] * battery.capacity_kwh
        self._available = problem.inputs[battery.points.available]
        bought = (offers.rank == GENERATOR) | ((offers.rank == TIE) & (np.cumsum(offers.rank == TIE) == 2))
        offered, free = offers.width_kw > 0, ~bought & (offers.rank != SHED)
        shed_price = float(offers.price[:, offers.rank == SHED].min())
        cheapest = offers.price.min(axis=1, where=bought & offered, initial=shed_price / 4)
        # Between batteries, the one that is cheapest to use goes first, and the most efficient is filled first.
        order = NUDGE * battery.discharge_cost_per_kwh / (1 + abs(battery.discharge_cost_per_kwh))
        self._use_price = np.maximum(cheapest - 2 * NUDGE + order, min(battery.discharge_cost_per_kwh, shed_price / 4))
        spill_price = offers.price.max(axis=1, where=free & offered, initial=0.0)
        renewable_price = offers.price.max(axis=1, where=offered & (offers.rank == RENEWABLE), initial=0.0)
        self._fill_price = np.minimum(spill_price, cheapest - 5 * NUDGE) + NUDGE * battery.charge_efficiency
        self._planned_price = np.minimum(self._fill_price, renewable_price + NUDGE)
        self._dear_price = np.maximum(offers.price.max(axis=1, where=bought, initial=0.0), self._use_price) + NUDGE
        self._keep_price = np.maximum(self._dear_price, np.minimum(20 * self._dear_price, shed_price / 2))
        self._due_kwh = self._charge_due()
        self._reserve_kwh = self._charge_for_reserve(offers)

    @property
    def wants_cycle_charge(self) -> bool:
        share = self.problem.site.control.cycle_charge_soc
        full_kwh = self.floor_kwh + share * (self.top_kwh - self.floor_kwh)
        return self.battery.grid_forming and self.stored_kwh < full_kwh - 1e-6

    def limits_kw(self, step: int) -> tuple[float, float]:
        battery, up = self.battery, float(self._available[step])
        charge_kw = min(battery.max_charge_kw * up, max(-self._power_to(self.top_kwh, step), 0.0))
        discharge_kw = min(battery.max_discharge_kw * up, max(self._power_to(self.floor_kwh, step), 0.0))
        return -charge_kw * (charge_kw >= battery.min_kw), discharge_kw * (discharge_kw >= battery.min_kw)

    def load_following(self, step: int) -> Tiers:
        """It takes only what would be spilled, and gives before any fuel is burned, down to what it has to keep."""
        keep_kwh = max(min(self.stored_kwh, self._reserve_kwh[step]), self._due_kwh[step])
        low_kw, high_kw = self.limits_kw(step)
        keep_kw = min(max(self._power_to(keep_kwh, step), low_kw), high_kw)
        prices = (self._fill_price[step], self._use_price[step], self._keep_price[step])
        return Tiers((low_kw, min(keep_kw, 0.0), keep_kw, high_kw), prices)

    def sparing(self, step: int) -> Tiers:
        """Its charge was made with fuel, so it gives only where that lets a generator stay off."""
        edges_kw, (fill_price, use_price, keep_price), _ = self.load_following(step)
        battery = self.battery
        price = self._dear_price[step] / (battery.charge_efficiency * battery.discharge_efficiency)
        price = min(max(price + battery.discharge_cost_per_kwh, use_price), keep_price)
        return Tiers(edges_kw, (fill_price, price, keep_price))

    def cycle_charging(self, step: int) -> Tiers:
        """It takes all that the running generators can make."""
        low_kw, high_kw = self.limits_kw(step)
        return Tiers((low_kw, low_kw, low_kw, high_kw), (self._dear_price[step],) * 3)

    def following(self, step: int) -> Tiers:
        """It keeps to the schedule's power, drifts back to its charge, and helps where running units cannot."""
        name, inputs = self.battery.id, self.problem.inputs
        planned_kw = float(inputs[f"{name}.kw"][step])
        ahead_kwh = self.stored_after(planned_kw, step) - inputs[f"{name}.soc"][step] * self.battery.capacity_kwh
        wanted_kw = planned_kw + ahead_kwh / max(CATCH_UP_HOURS, self.hours[step])
        low_kw, _, keep_kw, high_kw = self.load_following(step).edges_kw
        prices = (self._planned_price[step], self._dear_price[step], self._keep_price[step])
        return Tiers((low_kw, min(max(wanted_kw, low_kw), keep_kw), keep_kw, high_kw), prices)

    def stored_after(self, kw: float, step: int) -> float:
        rate = kw / self.battery.discharge_efficiency if kw > 0 else kw * self.battery.charge_efficiency
        return self.stored_kwh - rate * float(self.hours[step])

    def reserve_kw(self, kw: Floats, step: int) -> Floats:
        battery, reserve = self.battery, self.problem.reserve
        rate = np.where(kw > 0, kw / battery.discharge_efficiency, kw * battery.charge_efficiency)
        usable_kwh = np.maximum(self.stored_kwh - rate * self.hours[step] - self.floor_kwh, 0)
        sustained_kw = usable_kwh * battery.discharge_efficiency * 60 / (reserve.minutes if reserve else 60)
        return np.asarray(np.minimum(sustained_kw, battery.max_discharge_kw * self._available[step]) - kw)

    def _power_to(self, level_kwh: float, step: int) -> float:
        kw = float((self.stored_kwh - level_kwh) / self.hours[step])
        return kw * self.battery.discharge_efficiency if kw > 0 else kw / self.battery.charge_efficiency

    def _charge_due(self) -> Floats:
        """The least charge at each step's end from which every target can still be reached."""
        problem, battery, site = self.problem, self.battery, self.problem.site
        supply_kw = np.zeros(problem.steps)
        supply_kw += sum(unit.max_kw * problem.inputs[unit.points.available] for unit in site.generators)
        supply_kw += sum(problem.inputs[source.points.available_kw] for source in site.renewables)
        spare_kw = supply_kw + problem.import_limit_kw * ~problem.islanded - problem.demand_kw - problem.losses_kw
        charge_kw = np.clip(spare_kw / len(site.batteries), 0, battery.max_charge_kw) * self._available
        reach_kwh = np.cumsum(charge_kw * self.hours) * battery.charge_efficiency * RELIED_ON_SHARE
        due_kwh = np.full(problem.steps, self.floor_kwh)
        for target in problem.charge_targets:
            if target.battery_id == battery.id:
                until = slice(target.step + 1)
                latest_kwh = target.soc * battery.capacity_kwh - (reach_kwh[target.step] - reach_kwh[until])
                due_kwh[until] = np.maximum(due_kwh[until], latest_kwh)
        return due_kwh

    def _charge_for_reserve(self, offers: Offers) -> Floats:
        problem, battery = self.problem, self.battery
        if problem.reserve is None:
            return np.full(problem.steps, self.floor_kwh)
        renewable_kw = offers.width_kw[:, offers.rank == RENEWABLE].sum(axis=1)
        used_kw = np.minimum(renewable_kw, problem.demand_kw)
        needed_kw = problem.base_reserve_kw + problem.reserve.renewable_share * used_kw
        held_kw = (
            np.minimum(needed_kw, battery.max_discharge_kw) * problem.counts_as_reserve(battery) * problem.islanded
        )
        return np.asarray(self.floor_kwh + held_kw * problem.reserve.minutes / 60 / battery.discharge_efficiency)
