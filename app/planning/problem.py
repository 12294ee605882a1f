"""What every solver is given: a site, its inputs, where it starts from, and the prices of missing a target."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil, inf
from typing import Literal, NamedTuple

import numpy as np

from app.model.assets import Generator
from app.model.series import Floats, Series
from app.model.settings import Reserve
from app.model.site import Site


class RunState(NamedTuple):
    running: bool
    kw: float
    for_minutes: float


@dataclass(frozen=True)
class State:
    """What carries over from before the first step."""

    generators: Mapping[str, RunState]
    soc: Mapping[str, float]
    shifted_kwh: Mapping[str, float] = field(default_factory=dict)
    """Energy that each load has drawn above its demand so far today."""
    emitted_kg: Mapping[str, float] = field(default_factory=dict)
    """By gas, so far today."""
    peak_kw: float = 0.0
    """The highest import of the billing period so far."""
    soc_turns: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The turning points of each battery's cycles that are still open, oldest first."""


def initial_state(site: Site) -> State:
    """The state that the site's file gives."""
    charge = site.grid.demand_charge if site.grid else None
    return State(
        generators={generator.id: _initial_run(generator) for generator in site.generators},
        soc={battery.id: battery.initial_soc for battery in site.batteries},
        peak_kw=charge.peak_so_far_kw if charge else 0.0,
    )


def _initial_run(generator: Generator) -> RunState:
    initial = generator.initial
    kw = (generator.min_kw if initial.kw is None else initial.kw) if initial.running else 0.0
    return RunState(initial.running, kw, inf if initial.for_minutes is None else initial.for_minutes)


class Hold(NamedTuple):
    """A unit is held on (at `kw`, if given) in steps `first` up to `stop`, wherever it is available.

    A unit that is held off is simply not `available` in the inputs.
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


class Cut(NamedTuple):
    """A network limit made linear: in one step, the sum of coefficient × planned `.kw` point is at most `upper`."""

    step: int
    coefficients: Mapping[str, float]
    upper: float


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


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    inputs: Series
    """Finite everywhere: each `demand_kw` and `available_kw`, each unit's `available`, and the grid's three points."""
    state: State
    prices: Prices
    reserve: Reserve | None = None
    charge_targets: tuple[ChargeTarget, ...] = ()
    holds: tuple[Hold, ...] = ()
    day_ends: tuple[int, ...] = ()
    """The steps that start a new day, for shifting and emission caps. With none, the horizon is one whole."""
    live: bool = False
    """An island keeps a grid-forming unit on line, and the first day's totals so far count."""
    loss_kw: Floats | None = None
    """Network losses, to be supplied as added load."""
    cuts: tuple[Cut, ...] = ()
    scenarios: tuple[tuple[float, Series], ...] = ()
    """For a stochastic commitment: weights that sum to 1, each with the inputs that go with it."""
    commitment: Mapping[str, Floats] | None = None
    """Each generator's `running` flags, where those are given and only powers are sought."""

    @property
    def steps(self) -> int:
        return len(self.inputs)

    @property
    def demand_kw(self) -> Floats:
        return sum((self.inputs[f"{load.id}.demand_kw"] for load in self.site.loads), np.zeros(self.steps))

    @property
    def losses_kw(self) -> Floats:
        return np.zeros(self.steps) if self.loss_kw is None else self.loss_kw

    @property
    def days(self) -> list[tuple[int, int]]:
        """The first step of each day, and the step after its last."""
        marks = [0, *self.day_ends, self.steps]
        return [(marks[day], marks[day + 1]) for day in range(len(marks) - 1)]

    @property
    def import_limit_kw(self) -> float:
        """`max_import_kw`; for a tie with no limit, more than the site could ever draw and hold in reserve."""
        grid = self.site.grid
        if grid is None or grid.max_import_kw is not None:
            return 0.0 if grid is None else grid.max_import_kw or 0.0
        return self._ample_kw()

    @property
    def export_limit_kw(self) -> float:
        grid = self.site.grid
        if grid is None or grid.max_export_kw is not None:
            return 0.0 if grid is None else grid.max_export_kw or 0.0
        return self._ample_kw()

    def _ample_kw(self) -> float:
        site = self.site
        ratings = sum(unit.rating_kw for unit in site.units) + sum(dump.max_kw for dump in site.dump_loads)
        renewable = sum(float(self.inputs[f"{source.id}.available_kw"].max()) for source in site.renewables)
        return 4 * float(ceil(self.demand_kw.max() + ratings + renewable + (self.reserve.kw if self.reserve else 0)))


@dataclass(frozen=True)
class Options:
    """How hard a solver is to try."""

    gap: float = 1e-4
    time_limit_seconds: float = 120.0
    seed: int = 0
    start: Series | None = None
    """An earlier plan, whose commitment `milp` tries first."""
    progress: Callable[[float], None] | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, before the referee has seen it.

    `values` holds every asset's `kw`, each generator's `running`, each battery's `soc`, each load's `shed_kw` and
    `shifted_kw`, and `site.surplus_kw`.
    """

    values: Mapping[str, Floats]
    status: Literal["optimal", "feasible", "time_limit"] = "feasible"
    bound: float | None = None
    """No plan has a lower objective than this."""
    note: str = ""
    figures: Mapping[str, float] = field(default_factory=dict)


Solver = Callable[[Problem, Options], Solution]


class NoPlanError(RuntimeError):
    """A solver ended with nothing that could be served."""
