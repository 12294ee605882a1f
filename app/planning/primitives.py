"""A planning problem as the solvers see it: committed units, stores and flows on one bus, and limits that they share.

`lowering.py` makes these from a site's assets. Every array is by step, and only to be read. Power is above 0 when it
feeds the bus, and a price is for a kWh.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.model.assets.inverter import Inverter
from app.model.assets.units import Conversion
from app.model.series import Amount, Flags, Floats, Ints, steady
from app.planning.couplings import CostToGo, EnergyCap, EnergyNeed, PowerLimit, PricedEnergy, PricedPeak
from app.planning.fading import Fading

SLACK_MINUTES = 1e-6
"""Times that are closer than this count as equal."""
ZERO_KW = 1e-7
SharedInverter = Inverter
"""It has nothing that changes by step, so it needs no lowering."""


class Group(IntEnum):
    """What a primitive does in the merit order. Of offers at one price, an earlier group's are taken first."""

    RENEWABLE = 0
    CONTROLLABLE_LOAD = 1
    TIE = 2
    STORE = 3
    GENERATION = 4
    SHEDDING = 5


class RunState(NamedTuple):
    running: bool
    kw: float
    for_minutes: float
    """How long it has been running, or stopped."""
    lead_minutes: float = 0.0
    """How long a stopped unit needs before it can give output."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Primitive:
    id: str
    kw_point: str
    sign: int = 1
    """The point is this times the power: -1 for what only ever draws."""
    group: Group
    available: Flags
    low_kw: Floats
    high_kw: Floats
    held_kw: Floats | None = None
    """The power at which it is fixed, and NaN in the steps in which it is free."""
    feed_price: Floats
    draw_price: Floats
    """What a kWh that it draws is worth."""
    emission_price: float = 0.0
    """What the objective adds to `feed_price` for the gases."""
    firm_kw: Floats
    reserve_share: Floats
    """Its spinning reserve is this share of `firm_kw` less its power."""
    most_reserve_kw: float = np.inf
    """As much as its droop and its ramp can add."""
    shares_load: Flags | bool = False
    """The steps in which, if it runs, it gives the same share of its `high_kw` as all others that have this."""

    @property
    def sharing_kw(self) -> Floats:
        return self.high_kw * self.shares_load

    @property
    def held(self) -> Flags:
        return steady(False, len(self.low_kw)) if self.held_kw is None else ~np.isnan(self.held_kw)

    @property
    def allowed_kw(self) -> tuple[Floats, Floats]:
        """Its range, narrowed to one power wherever it is held."""
        if self.held_kw is None:
            return self.low_kw, self.high_kw
        return np.where(self.held, self.held_kw, self.low_kw), np.where(self.held, self.held_kw, self.high_kw)

    def point_range(self, low_kw: Amount, high_kw: Amount) -> tuple[Amount, Amount]:
        """A range of its power, as a range of its point."""
        return (low_kw, high_kw) if self.sign > 0 else (0.0 - high_kw, 0.0 - low_kw)

    def first_range_kw(self) -> tuple[float, float]:
        """What it can reach in the first step, from the state that it starts in."""
        return float(self.low_kw[0]), float(self.high_kw[0])

    def marginal_price(self, kw: Floats | float) -> Floats:
        return np.where(kw < 0, self.draw_price, self.feed_price)


@dataclass(frozen=True, eq=False, kw_only=True)
class CommittedUnit(Primitive):
    """Something that is switched on and off. It has its range and its reserve only while it is on."""

    running_point: str
    initial: RunState
    must_on: Flags
    must_off: Flags
    ramp_up_kw: Floats
    """With `ramp_down_kw`, the most that the power changes into each step; infinite where there is no limit."""
    ramp_down_kw: Floats
    departure_price: Floats
    """For an hour: where above 0 the price of running, and where below 0 that of not running."""
    no_load_cost_per_hour: float = 0.0
    cost_per_kw2h: float = 0.0
    start_cost: float = 0.0
    cold_start_cost: float = 0.0
    """Where it is the higher, it replaces `start_cost` after more than `cold_after_minutes` off."""
    cold_after_minutes: float = 0.0
    stop_cost: float = 0.0
    min_up_minutes: float = 0.0
    min_down_minutes: float = 0.0
    start_minutes: float = 0.0
    grid_forming: bool = False
    needs: tuple[EnergyNeed, ...] = ()
    need_price: float = 0.0
    """For a unit that draws: the price of each kWh that a need goes without."""
    scheduled_kwh: Floats | None = None
    """What a schedule has it draw in each step, where that is to be kept to."""

    def hourly_cost(self, kw: Amount, step: int | slice = slice(None)) -> Floats:
        """Without `emission_price`."""
        return np.asarray(self.no_load_cost_per_hour + kw * (self.feed_price[step] + self.cost_per_kw2h * kw))

    @property
    def early_stop_price(self) -> Floats:
        """The hourly penalty for stopping a unit that draws before its minimum up time, as a shortage may require."""
        return 2 * self.need_price * -self.high_kw

    @property
    def modulated(self) -> Flags:
        """The steps in which it draws with no least power, and so runs just if it has a power."""
        return np.asarray((self.sign < 0) & (self.high_kw == 0))

    def running_flags(self, planned: Mapping[str, Floats]) -> Floats:
        kw, flags = planned[self.kw_point], planned[self.running_point]
        return np.where(self.modulated[: len(kw)], kw >= ZERO_KW, flags)

    @property
    def most_kw(self) -> float:
        """The highest power that it has in any step, or before the first."""
        return max(float(self.high_kw.max()), self.initial.kw)

    @property
    def is_ramp_limited(self) -> bool:
        ramp_kw = np.minimum(self.ramp_up_kw, self.ramp_down_kw)
        return (least_kw := float(ramp_kw[ramp_kw.argmin()])) < np.inf and least_kw < self.most_kw

    @property
    def full_load_price(self) -> float:
        """What a kWh costs at its highest output, without `emission_price`."""
        most_kw = float(self.high_kw.max())
        return float(self.hourly_cost(most_kw, 0)) / (most_kw or 1.0)

    def start_cost_after(self, off_minutes: float) -> float:
        return max(self.start_cost, self.cold_start_cost) if off_minutes > self.cold_after_minutes else self.start_cost

    def ramp_range_kw(self, step: int, was_kw: float) -> tuple[float, float]:
        """What it can reach if it runs, from its power in the step before.

        A start always reaches `low_kw`, and a `high_kw` that falls faster than the ramp takes the unit down with it.
        """
        low_kw, high_kw = float(self.low_kw[step]), float(self.high_kw[step])
        rise_kw, fall_kw = float(self.ramp_up_kw[step]), float(self.ramp_down_kw[step])
        return min(max(low_kw, was_kw - fall_kw), high_kw), min(high_kw, max(was_kw + rise_kw, low_kw))

    def first_range_kw(self) -> tuple[float, float]:
        return self.ramp_range_kw(0, self.initial.kw)

    def marginal_price(self, kw: Floats | float) -> Floats:
        return self.feed_price + 2 * self.cost_per_kw2h * kw + self.emission_price


@dataclass(frozen=True, eq=False, kw_only=True)
class Store(Primitive):
    """Energy that is carried from step to step. One that starts outside its energy range goes no further out."""

    soc_point: str
    hours: Floats
    conversion: Conversion
    capacity_kwh: float
    initial_kwh: float
    floor_kwh: Floats
    """With `top_kwh`, the range at each step's end. It is hard, so what may be out of reach belongs in a target."""
    top_kwh: Floats
    target_kwh: Floats
    """The least energy wanted at each step's end; NaN where there is no target."""
    missed_price: float
    recovery_price: float
    """For each hour that a kWh stays outside the range."""
    end_value: float
    """What a kWh that is left at the end is worth."""
    dead_band_kw: float
    """The least power other than 0, either way."""
    reserve_hours: float
    """Only power that it can sustain this long counts as reserve."""
    grid_forming: bool
    wears: bool
    """Whether deep cycles shorten its life, priced or not."""
    wear_bands: tuple[Floats, Floats, Floats] | None
    """By band of depth: its size in kWh, the price of a kWh taken from it, and the kWh that it starts with."""
    life_costs: tuple[Floats, Floats] | None
    """Rising depths of discharge, and what a plan costs if each is the deepest that it needs."""
    cycle_charge_kwh: float
    """Cycle-charging keeps generators on until it holds this much."""
    scheduled: tuple[Floats, Floats]
    """The power and the energy that a schedule planned, for rules that follow one; else NaN."""
    fading: Fading | None = None
    own_supply_only: Flags | None = None
    """The steps in which all stores that have this take no more than renewables and generators give."""
    own_demand_only: Flags | None = None
    """The steps in which all stores that have this give no more than the site draws."""

    @property
    def has_fixed_range(self) -> bool:
        return not np.count_nonzero((self.floor_kwh != self.floor_kwh[0]) | (self.top_kwh != self.top_kwh[0]))

    @property
    def reachable_kwh(self) -> tuple[float, float]:
        """The least and the most that it could hold at any time."""
        fall_kwh, rise_kwh = (self.conversion.gain_kwh(kw, self.hours).sum() for kw in (self.high_kw, self.low_kw))
        least_kwh = min(max(self.floor_kwh.min(), self.initial_kwh + fall_kwh), self.initial_kwh)
        return least_kwh, max(min(self.top_kwh.max(), self.initial_kwh + rise_kwh), self.initial_kwh)

    @property
    def yield_per_kwh(self) -> float:
        """What a stored kWh delivers."""
        return float(self.conversion.power_kw(-1.0, 1.0))

    def soc(self, kw: Floats) -> Floats:
        """The state of charge at the end of each of the first steps, under these powers."""
        stored_kwh = self.initial_kwh + self.conversion.gain_kwh(kw, self.hours[: len(kw)]).cumsum()
        return np.asarray(stored_kwh / self.capacity_kwh).round(12)

    def power_range_kw(self, step: int, stored_kwh: float) -> tuple[float, float]:
        """What its limits and its energy range allow in a step that it begins with this energy."""
        hours, stored_kwh = self.hours.item(step), float(stored_kwh)
        fill_kw = float(self.conversion.power_kw(max(self.top_kwh.item(step) - stored_kwh, 0.0), hours))
        empty_kw = float(self.conversion.power_kw(min(self.floor_kwh.item(step) - stored_kwh, 0.0), hours))
        if self.fading:
            low_kw, high_kw = self.fading.range_kw(step, stored_kwh)
            fill_kw, empty_kw = max(fill_kw, float(low_kw)), min(empty_kw, float(high_kw))
        return max(float(self.low_kw[step]), fill_kw + 0.0), min(float(self.high_kw[step]), empty_kw + 0.0)

    def ranges_kw(self, stored_kwh: Floats) -> tuple[Floats, Floats]:
        """[step, energy]: what its limits of power allow in each step, if it begins with each of these energies."""
        low_kw, high_kw = self.fading.ranges_kw(stored_kwh) if self.fading else (-np.inf, np.inf)
        return np.maximum(self.low_kw[:, None], low_kw), np.minimum(self.high_kw[:, None], high_kw)

    def within_grid_rules(self, step: int | slice, supply_kw: Amount, demand_kw: Amount) -> tuple[Floats, Floats]:
        """The range that they leave it, where the site itself makes and draws this much."""
        takes, gives = (steps is not None and steps[step] for steps in (self.own_supply_only, self.own_demand_only))
        return np.where(takes, -supply_kw, -np.inf), np.where(gives, demand_kw, np.inf)

    def discharge_limit_kw(self, stored_kwh: Floats) -> Floats | float:
        """By its charge alone."""
        return self.fading.discharge.at(stored_kwh) if self.fading else np.inf

    def most_gain_kwh(self, step: int, end_kwh: float) -> float:
        """What fading lets a step add on the way to this energy. A limit of 0 there is only ever come close to."""
        if not self.fading:
            return np.inf
        limit_kw = self.fading.charge.at(end_kwh) or self.fading.charge.at(end_kwh - 1e-4 * self.capacity_kwh)
        return float(self.conversion.gain_kwh(-limit_kw, float(self.hours[step])))

    def beside_dead_band(self, low_kw: Amount, high_kw: Amount, kw: Amount) -> tuple[Floats, Floats]:
        """The part of a range that can be reached from `kw` without crossing a dead band. At rest, that is only 0."""
        if not (least_kw := self.dead_band_kw):
            return np.asarray(low_kw), np.asarray(high_kw)
        return np.where(kw > 0, least_kw, low_kw * (kw < 0)), np.where(kw < 0, -least_kw, high_kw * (kw > 0))

    def sustained_kw(self, step: int, stored_kwh: Floats) -> Floats:
        """The power that counts as its `firm_kw` when a step ends with this energy."""
        lasting_kw = np.maximum(stored_kwh - self.floor_kwh[step], 0.0) * (self.yield_per_kwh / self.reserve_hours)
        most_kw = (
            np.minimum(self.firm_kw[step], self.discharge_limit_kw(stored_kwh)) if self.fading else self.firm_kw[step]
        )
        return np.asarray(np.minimum(lasting_kw, most_kw))

    def first_range_kw(self) -> tuple[float, float]:
        return self.power_range_kw(0, self.initial_kwh)

    def marginal_price(self, kw: Floats | float) -> Floats:
        return self.feed_price + self.end_value / self.yield_per_kwh


@dataclass(frozen=True, eq=False, kw_only=True)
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


@dataclass(frozen=True, eq=False, kw_only=True)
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
