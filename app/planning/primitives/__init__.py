"""A planning problem as the solvers see it: committed units, stores and flows on one bus, and limits that they share.

`lowering.py` makes these from a site's assets. Every array is by step, and only to be read. Power is above 0 when it
feeds the bus, and a price is for a kWh.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.model.assets.inverter import Inverter
from app.model.series import Flags, Floats, Ints
from app.planning.couplings import CostToGo, EnergyCap, PowerLimit, PricedEnergy, PricedPeak
from app.planning.primitives.base import SLACK_MINUTES, ZERO_KW, Group, Primitive
from app.planning.primitives.committed import CommittedUnit, RunState
from app.planning.primitives.store import Store

__all__ = [
    "SLACK_MINUTES",
    "ZERO_KW",
    "CommittedUnit",
    "Demand",
    "Flow",
    "Group",
    "Primitive",
    "Primitives",
    "RunState",
    "SharedInverter",
    "Store",
]

SharedInverter = Inverter
"""It has nothing that changes by step, so it needs no lowering."""


@dataclass(frozen=True, eq=False, kw_only=True, init=False)
class Flow(Primitive):
    """Power that is chosen afresh in each step. Only a tie both feeds and draws, and never both in one step."""

    peaks: tuple[PricedPeak, ...] = ()
    tiers: tuple[PricedEnergy, ...] = ()
    imbalance_prices: tuple[float, float] = (0.0, 0.0)
    """Of each kWh that is planned and expected not to come, and of each that is expected to come unplanned."""
    outcomes_kw: Floats | None = None
    """[step, outcome]: the equally likely powers over which that expectation is taken."""

    @property
    def draws(self) -> bool:
        return self.sign < 0 or self.group is Group.TIE

    def marginal_price(self, kw: Floats | float) -> Floats:
        return super().marginal_price(kw) if self.sign > 0 else self.draw_price


@dataclass(frozen=True, eq=False, kw_only=True, init=False)
class Demand(Flow):
    """A flow that is meant to draw all that it can. What it goes without is shed, at its `draw_price`."""

    shed_point: str
    shifted_point: str
    shift_range_kw: Floats
    """How far shifting may move `low_kw`, either way."""
    shift_totals: Sequence[tuple[int, int, float]]
    """Spans of steps, each with the kWh that its shifts must add up to. Empty if it cannot shift."""
    preset_shift_kw: Floats
    """Shifts that keep those totals, for solvers that do not choose their own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Primitives:
    edges_s: Ints
    hours: Floats
    elapsed_minutes: Floats
    committed: tuple[CommittedUnit, ...]
    stores: tuple[Store, ...]
    flows: tuple[Flow, ...]
    loss_kw: Floats
    unserved_loss_price: Floats
    surplus_price: float
    reserve_kw: Floats | None
    """The spinning reserve that is needed; None where none is asked for."""
    shortfall_price: float
    islanded: Flags
    blackout_price: Floats
    """Of an hour with no grid-forming committed unit on line."""
    energy_caps: tuple[EnergyCap, ...]
    power_limits: tuple[PowerLimit, ...]
    power_limit_price: Floats
    """Of each kWh by which a limit is passed, counted at the point with the largest coefficient."""
    live: bool
    hedge: str
    """`none`, `robust` or `stochastic`."""
    scenarios: tuple[tuple[float, "Primitives"], ...]
    """The weighted outcomes that one commitment has to serve."""
    deferrable_shortfall_price: float = 0.0
    """In place of `shortfall_price`, for as much of a shortfall as committed units draw."""
    inverters: tuple[SharedInverter, ...] = ()
    covers_largest_loss: bool = False
    """The reserve also covers the loss of any one of `contingencies`, and one grid former is left after it."""
    fixed_cost: float = 0.0
    """What no decision changes."""
    costs_to_go: tuple[CostToGo, ...] = ()
    hedged_store_kw: Floats | None = None
    """The stores' total power, which is left only for a target or to keep supply. NaN where it is free."""

    @property
    def steps(self) -> int:
        return len(self.hours)

    @property
    def all(self) -> tuple[Primitive, ...]:
        return (*self.committed, *self.stores, *self.flows)

    @cached_property
    def sharing_kw(self) -> Floats | None:
        """[step, committed unit]: the ratings by which units share load, and 0 for the rest. None if no two do."""
        if all(unit.shares_load is False for unit in self.committed):
            return None
        ratings_kw = self.by_step([unit.sharing_kw for unit in self.committed])
        return ratings_kw if (np.count_nonzero(ratings_kw, axis=1) > 1).any() else None

    @property
    def demands(self) -> list[Demand]:
        return [flow for flow in self.flows if isinstance(flow, Demand)]

    @property
    def ties(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.group is Group.TIE]

    @property
    def demand_kw(self) -> Floats:
        return sum((-demand.low_kw for demand in self.demands), np.zeros(self.steps))

    @property
    def least_shed_price(self) -> Floats:
        return np.asarray(np.min([self.unserved_loss_price, *(each.draw_price for each in self.demands)], axis=0))

    @property
    def net_demand_kw(self) -> Floats:
        """With the losses and the loads that are held, less all that renewables could give."""
        held_kw = sum(np.nan_to_num(u.held_kw) for u in self.committed if u.sign < 0 and u.held_kw is not None)
        renewable_kw = sum(flow.high_kw for flow in self.flows if flow.group is Group.RENEWABLE)
        return self.demand_kw + self.loss_kw - held_kw - renewable_kw

    @property
    def contingencies(self) -> list[Primitive]:
        """What can be lost by itself. Each inverter can too, with all that is behind it."""
        behind = {name for inverter in self.inverters for name in inverter.assets}
        generators = (unit for unit in self.committed if unit.sign > 0)
        return [*generators, *(store for store in self.stores if store.id not in behind), *self.ties]

    @property
    def wiring_and_rules(self) -> Iterator[str]:
        """In words: what joins primitives within a step, and is covered only by `milp` and the rules."""
        yield from (f"the shared inverter {inverter.id}" for inverter in self.inverters)
        for store in self.stores:
            if store.own_supply_only is not None or store.own_demand_only is not None:
                yield f"the grid rules of {store.id}"
        if self.covers_largest_loss:
            yield "a reserve for the largest unit"

    @cached_property
    def standing_formers(self) -> Floats:
        """By step: how many of the tie, the stores and the inverters hold frequency, with no unit switched on."""
        holds = {each.id: each.available * each.reserve_share for each in (*self.stores, *self.ties)}
        for inverter in self.inverters:
            holds[inverter.id] = np.max([holds.pop(name, np.zeros(self.steps)) for name in inverter.assets], axis=0)
        return sum(holds.values(), np.zeros(self.steps))

    def switching_costs(self, was: Flags, sets: Flags) -> Floats:
        """[was, set], for running sets as rows of flags."""
        starts, stops = np.array([(unit.start_cost, unit.stop_cost) for unit in self.committed], float).reshape(-1, 2).T
        return np.asarray((~was * starts) @ sets.T + (was * stops) @ ~sets.T)

    def by_step(self, columns: Sequence[Floats] | Sequence[Flags]) -> Floats:
        """One array [step, column], even of no columns."""
        return np.array(columns, float).reshape(len(columns), self.steps).T

    def with_shedding(self, planned: Mapping[str, Floats]) -> dict[str, Floats]:
        """Planned points of the first steps, with the shedding that follows from them and no rounding noise."""
        values = dict(planned)
        for demand in self.demands:
            kw = values[demand.kw_point]
            values[demand.shed_point] = np.maximum(values[demand.shifted_point] - demand.low_kw[: len(kw)] - kw, 0.0)
        values |= {unit.running_point: unit.running_flags(values) for unit in self.committed if unit.sign < 0}
        columns = np.array(list(values.values()), float)
        columns[np.abs(columns) < ZERO_KW] = 0.0
        return dict(zip(values, columns, strict=True))
