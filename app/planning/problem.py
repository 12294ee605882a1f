"""What is to be planned: a site, its inputs, where it starts from, and the prices of missing a target."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.assets.demand import Load
from app.model.assets.grid import Grid
from app.model.assets.units import Battery, Generator, Unit
from app.model.base import Gas, once_per_part
from app.model.points import GRID
from app.model.series import Flags, Floats, Series, steady
from app.model.setpoints import NEXT_STEPS
from app.model.settings import Reserve
from app.model.site import Site
from app.planning.billing import ChargedPeriod, PeakState, billed_peaks
from app.planning.couplings import PowerLimit
from app.planning.needs import DueNeed, due_needs
from app.planning.primitives import RunState
from app.planning.ratings import ORDINARY_KW, filed_ratings_kw, usable_ratings_kw

USABLE_SHARE_OF_BAND = 0.8
"""Of the way to a frequency limit: droop is to have done its work by then."""
LEAST_LIVE_DEMAND = 0.02
"""In live control a blackout is priced as if each load wanted at least this share of the largest generator."""


@dataclass(frozen=True)
class State:
    """What carries over from before the first step."""

    generators: Mapping[str, RunState]
    soc: Mapping[str, float]
    shifted_kwh: Mapping[str, float] = field(default_factory=dict)
    """Energy that each load has drawn above its demand so far today."""
    peaks: Mapping[str, PeakState] = field(default_factory=dict)
    """By demand charge."""
    month_kwh: float = 0.0
    """For tiers: the month's import so far. In live control, what the whole month is expected to have."""
    soc_turns: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The turning points of each battery's cycles that are still open, oldest first."""
    loads: Mapping[str, RunState] = field(default_factory=dict)
    """The deferrable loads that run."""
    run_hours: Mapping[str, float] = field(default_factory=dict)

    def load(self, load_id: str) -> RunState:
        return self.loads.get(load_id, RunState(False, 0.0, inf))


@once_per_part
def initial_state(site: Site) -> State:
    """The state that the site's file gives."""
    return State(
        generators={generator.id: _initial_run(generator) for generator in site.generators},
        soc={battery.id: battery.initial_soc for battery in site.batteries},
        peaks={name: PeakState(charge.peak_so_far_kw) for name, charge in site.demand_charges.items()},
        month_kwh=site.grid.tariff.import_so_far_kwh if site.grid else 0.0,
        run_hours={generator.id: generator.initial.run_hours for generator in site.generators},
    )


def _initial_run(generator: Generator) -> RunState:
    initial = generator.initial
    kw = max(generator.min_kw, initial.kw or 0.0) if initial.running else 0.0
    return RunState(initial.running, kw, inf if initial.for_minutes is None else initial.for_minutes)


class Hold(NamedTuple):
    """A unit is held on (at `kw`, if given) in steps `first` up to `stop`, wherever it is available.

    A unit that is held off is simply not `available` in the inputs. `kw` gives way to a limit point.
    """

    asset_id: str
    first: int
    stop: int
    kw: float | None = None


class ChargeTarget(NamedTuple):
    """The least charge at the end of a step."""

    battery_id: str
    step: int
    soc: float


class EmissionCap(NamedTuple):
    """At most `kg` of a gas in steps `first` up to `stop`; each kg above that costs `price_per_kg`."""

    gas: Gas
    first: int
    stop: int
    kg: float
    price_per_kg: float


@dataclass(frozen=True)
class Prices:
    """Per kWh."""

    shed: Mapping[str, float]
    shortfall: float
    surplus: float
    missed_charge: float
    shed_weight: float = 1.0
    """The objective counts shedding this many times over, so that live control sheds only when it must."""
    stored: Mapping[str, float] = field(default_factory=dict)
    """What a kWh left in each battery at the end is worth."""
    recovery: float = 0.0
    """For each hour that a kWh of charge stays outside its battery's range."""
    emissions_per_kg: Mapping[Gas, float] = field(default_factory=dict)
    missed_need: float = 0.0
    """Of energy that a deferrable load does not get by its deadline."""

    @property
    def unserved_loss(self) -> float:
        """Losses go unsupplied only where no source is left, after all load is shed."""
        return 2 * self.shed_weight * max(self.shed.values(), default=self.surplus)

    @property
    def deferrable_shortfall(self) -> float:
        """Of reserve that lacks only for deferrable loads. They are dropped first, so a deadline outweighs it."""
        return min(self.shortfall, self.missed_need / 2)

    def of_emissions(self, source: Unit | Grid) -> float:
        """What a kWh from this source adds to the objective by its gases."""
        if not self.emissions_per_kg:
            return 0.0
        return sum(self.emissions_per_kg.get(gas, 0.0) * kg for gas, kg in source.emissions_kg_per_kwh.items())


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    inputs: Series
    """Finite everywhere: each `demand_kw` and `available_kw`, each unit's `available`, and the grid's three points.

    The limit points are optional, and NaN where the file's limit holds.
    """
    state: State
    prices: Prices
    reserve: Reserve | None = None
    charge_targets: tuple[ChargeTarget, ...] = ()
    holds: tuple[Hold, ...] = ()
    day_ends: tuple[int, ...] = ()
    """The steps that start a new day, for shifting. With none, the horizon is one whole."""
    live: bool = False
    """An island keeps a grid-forming unit on line, and counts only such units as reserve."""
    loss_kw: Floats | None = None
    """Network losses, to be supplied as added load."""
    power_limits: tuple[PowerLimit, ...] = ()
    """The network's limits, made linear."""
    scenarios: tuple[tuple[float, Series], ...] = ()
    """For a stochastic commitment: weights that sum to 1, each with the inputs that go with it."""
    commitment: Mapping[str, Floats] | None = None
    """Committed units' `running` flags, where those are given and only powers are sought."""
    emission_caps: tuple[EmissionCap, ...] = ()
    departure_prices: Mapping[str, Floats] = field(default_factory=dict)
    """By committed unit, for each hour: where above 0 the price of running, and where below 0 that of not running."""
    urgency: Floats | float = 1.0
    """By step, a further weight on the price of all load that goes unserved."""
    needs_grid_forming: bool = False
    """An island keeps a grid-forming unit on line, as it does anyway in live control and on a network."""
    notes: tuple[str, ...] = ()
    """What was assumed about the inputs."""
    added_reserve_kw: float = 0.0
    """Needed in the first step, on top of `reserve`."""
    ordinary_kw: float = ORDINARY_KW
    """A rating above this that is far more than the site could use is planned as an ample one."""
    needs: tuple[Need, ...] = ()
    """Each with the energy that it still lacks."""
    drawn_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By deferrable load: its powers, where those are already decided."""

    @cached_property
    def steps(self) -> int:
        return len(self.inputs)

    def first_steps(self, steps: int) -> "Problem":
        """The problem cut short. Its loads must shift as `even_shift_kw` has it."""
        shifting = (load for load in self.site.loads if load.shift_share)
        due_kwh = {load.id: -float((self.even_shift_kw(load) * self.inputs.hours)[:steps].sum()) for load in shifting}
        return replace(
            self,
            inputs=self.inputs.steps(0, steps),
            state=replace(self.state, shifted_kwh=due_kwh) if due_kwh else self.state,
            charge_targets=tuple(target for target in self.charge_targets if target.step < steps),
            day_ends=(),
            loss_kw=self.losses_kw[:steps],
            emission_caps=(),
            urgency=self.urgencies[:steps],
            departure_prices={name: prices[:steps] for name, prices in self.departure_prices.items()},
            drawn_kw={name: kw[:steps] for name, kw in self.drawn_kw.items()},
        )

    @cached_property
    def demand_kw(self) -> Floats:
        return sum((self.inputs[load.points.demand_kw] for load in self.site.loads), np.zeros(self.steps))

    @property
    def base_reserve_kw(self) -> Floats:
        """The reserve needed, but for the share of renewable output, which depends on the plan."""
        if self.reserve is None:
            return np.zeros(self.steps)
        needed_kw = self.reserve.kw + self.reserve.load_share * self.demand_kw
        needed_kw[0] += self.added_reserve_kw
        return needed_kw

    @property
    def urgencies(self) -> Floats:
        return self.urgency if isinstance(self.urgency, np.ndarray) else steady(self.urgency, self.steps)

    @property
    def losses_kw(self) -> Floats:
        return np.zeros(self.steps) if self.loss_kw is None else self.loss_kw

    @property
    def days(self) -> list[tuple[int, int]]:
        """The first step of each day, and the step after its last."""
        return list(pairwise([0, *self.day_ends, self.steps]))

    @cached_property
    def islanded(self) -> Flags:
        return self.inputs[GRID.connected] < 0.5 if GRID.connected in self.inputs else np.ones(self.steps, bool)

    @cached_property
    def blackout_prices(self) -> Floats:
        """The price of an hour with no grid-forming generator on line: all load, where nothing else holds frequency."""
        prices = np.zeros(self.steps)
        if not (self.live or self.needs_grid_forming or self.site.network):
            return prices
        exposed = self.islanded
        for battery in self.site.batteries:
            if battery.grid_forming:
                exposed = exposed & (self.inputs[battery.points.available] < 0.5)
        if np.count_nonzero(exposed):
            # In live control, a demand that reads zero may be back at any moment.
            largest_kw = max((self.ratings_kw[unit.points.max_kw] for unit in self.site.generators), default=0.0)
            least_kw = LEAST_LIVE_DEMAND * largest_kw * self.live
            for load in self.site.loads:
                demand_kw = np.maximum(self.inputs[load.points.demand_kw], least_kw)
                prices += self.prices.shed[load.id] * self.prices.shed_weight * demand_kw
            prices *= exposed * self.urgency
        return prices

    @cached_property
    def ratings_kw(self) -> Mapping[str, float]:
        if (most_kw := max(filed_ratings_kw(self.site).values())) <= self.ordinary_kw and most_kw < inf:
            return filed_ratings_kw(self.site)
        needed_kw = float(self.demand_kw.max()) + (self.reserve.kw if self.reserve else 0)
        needed_kw += sum(load.max_kw for load in self.site.deferrable_loads)
        forced_kw = [abs(hold.kw or 0.0) for hold in self.holds] + [run.kw for run in self.state.generators.values()]
        return usable_ratings_kw(self.site, self.inputs, max([needed_kw, *forced_kw]), self.ordinary_kw)

    def limit_kw(self, point: str) -> Floats:
        """By step: the rating, as far as this limit point narrows it."""
        if point not in self.inputs.values:
            return steady(self.ratings_kw[point], self.steps)
        return np.maximum(np.fmin(self.inputs[point], self.ratings_kw[point]), 0.0)

    def counts_as_reserve(self, unit: Unit) -> Floats:
        """1 in the steps in which the unit's spare power is reserve. In local control it answers nothing.

        Where the largest loss is covered, that may be the tie, so only grid formers count.
        """
        counts: Floats = steady(float(unit.grid_forming or not self.site.covers_largest_unit), self.steps)
        if self.live and not unit.grid_forming:
            counts = counts * ~self.islanded
        remote = self.inputs.values.get(unit.points.remote)
        return counts if remote is None else counts * ~(remote < 0.5)

    def shift_balances(self, load: Load) -> list[tuple[int, int, float]]:
        """Each day's steps, and the kWh that they shift in all. Today makes up for earlier shifts if it can."""
        range_kwh = load.shift_share * self.inputs[load.points.demand_kw] * self.inputs.hours
        (first, stop), *later = self.days
        most_kwh = float(range_kwh[first:stop].sum())
        owed_kwh = min(max(-self.state.shifted_kwh.get(load.id, 0.0), -most_kwh), most_kwh)
        return [(first, stop, owed_kwh), *((*day, 0.0) for day in later)]

    def even_shift_kw(self, load: Load) -> Floats:
        """For solvers that do not choose the shifting: the shifts in the inputs, if any, evened out to balance."""
        shifted_kw = self.inputs.get(load.points.shifted_kw, 0.0).copy()
        if not load.shift_share:
            return shifted_kw
        range_kw, hours = load.shift_share * self.inputs[load.points.demand_kw], self.inputs.hours
        for first, stop, owed_kwh in self.shift_balances(load):
            day = slice(first, stop)
            shifted_kw[day] = np.clip(shifted_kw[day], -range_kw[day], range_kw[day])
            lacking_kwh = owed_kwh - shifted_kw[day] @ hours[day]
            left_kw = np.sign(lacking_kwh) * range_kw[day] - shifted_kw[day]
            shifted_kw[day] += left_kw * lacking_kwh / (left_kw @ hours[day] or 1.0)
        return shifted_kw

    @cached_property
    def billed_peaks(self) -> list[ChargedPeriod]:
        return list(billed_peaks(self.site, self.inputs.edges_s, self.state.peaks))

    @cached_property
    def due(self) -> dict[str, list[DueNeed]]:
        """By deferrable load, with the earliest deadline first."""
        return {
            load.id: due_needs(load, self.needs, self.inputs.edges_s, self.state.load(load.id), self._switch_s)
            for load in self.site.deferrable_loads
        }

    def least_kw(self, load: DeferrableLoad) -> Floats:
        """Its least mean power in a step in which it runs. In live control that may be for one control step of it.

        There a variable load has none after the served steps and its least run, which keeps a fleet quick.
        """
        lengths_s = np.diff(self.inputs.edges_s)
        is_near = self.inputs.elapsed_minutes < max(
            load.min_up_minutes, (NEXT_STEPS + 1) * self.site.control.step_minutes
        )
        has_least = is_near | (not self.live or load.min_kw == load.max_kw)
        return np.asarray(load.min_kw * np.minimum((self._switch_s or lengths_s) / lengths_s, 1.0) * has_least)

    @property
    def _switch_s(self) -> int | None:
        return 60 * self.site.control.step_minutes if self.live else None

    def most_reserve_kw(self, unit: Unit) -> float:
        """After a loss only what its droop gives within the frequency limits counts, and a step's ramp."""
        if not self.site.covers_largest_unit or unit.accepts == "start-stop":
            return inf
        site, ramp = self.site, unit.ramp_up_kw_per_minute if isinstance(unit, Generator) else None
        stiffest = unit.min_droop * site.frequency_hz / unit.rating_kw
        hz_per_kw = stiffest if unit.accepts == "droop" else unit.own_gains(site.frequency_hz)[0]
        kw = min(USABLE_SHARE_OF_BAND * site.frequency_band_hz / hz_per_kw, (ramp or inf) * site.control.step_minutes)
        return kw if kw < unit.rating_kw * (1 if isinstance(unit, Generator) else 2) else inf

    def inverter_range_kw(self, battery: Battery) -> tuple[Floats | float, float]:
        """What its inverter lets a battery do, with no other battery behind it moving."""
        for inverter in self.site.inverters:
            if battery.id in inverter.assets:
                beside = (source for source in self.site.renewables if source.id in inverter.assets)
                low_kw, high_kw = inverter.dc_range_kw
                return low_kw - sum(self.inputs[source.points.available_kw] for source in beside), high_kw
        return -inf, inf

    def keeps_grid_rules(self, battery: Battery) -> Flags:
        """The steps in which `charge_from_grid` and `discharge_to_grid` apply: connected, and not held at a power."""
        applies = ~self.islanded
        for hold in self.holds:
            if hold.asset_id == battery.id and hold.kw is not None:
                applies[hold.first : hold.stop] = False
        return applies

    @cached_property
    def import_limit_kw(self) -> Floats:
        """By step. For a tie with no limit, more than the site could ever draw and hold in reserve."""
        return self.limit_kw(GRID.max_import_kw)

    @cached_property
    def export_limit_kw(self) -> Floats:
        return self.limit_kw(GRID.max_export_kw)
