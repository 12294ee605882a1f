"""Generators and batteries: the units, which can hold an island's frequency."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from pydantic import Field

from app.model.assets.asset import Asset
from app.model.base import Conflicts, Gas, NonNegative, Number, Part, Positive, PositiveShare, Share
from app.model.points import BatteryPoints, GeneratorPoints, UnitPoints
from app.model.series import Amount, Floats


class Droop(Part):
    """The droop lines that a unit has until the service sends others."""

    kw: Number = 0
    kvar: Number = 0
    voltage_pu: Positive = 1
    hz_per_kw: Positive
    pu_per_kvar: Positive | None = None


class Unit(Asset):
    """A generator or a battery."""

    min_kvar: Number | None = None
    max_kvar: Number | None = None
    grid_forming: bool = True
    """Whether it holds frequency and follows droop in an island."""
    min_droop: Positive = 0.002
    """The stiffest gain allowed, as the per-unit change over the unit's whole rating."""
    max_droop: Positive = 0.1
    droop: Droop | None = None
    accepts: Literal["droop", "power", "start-stop"] = "droop"
    """The orders that it takes: a power and gains; a power, on the gains under `droop`; or only start and stop."""
    emissions_kg_per_kwh: dict[Gas, NonNegative] = Field(default_factory=dict)

    @cached_property
    def points(self) -> UnitPoints:
        return UnitPoints.of(self.id)

    def is_on_line(self, values: Mapping[str, float]) -> bool:
        """A status that is not among the values counts as good."""
        return all(values.get(point, 1) > 0.5 for point in self.status_points)

    @cached_property
    def status_points(self) -> tuple[str, ...]:
        """The flags that are all 1 while it is on line."""
        return (self.points.available,)

    @cached_property
    def kvar_range(self) -> tuple[float, float]:
        return (
            -np.inf if self.min_kvar is None else self.min_kvar,
            np.inf if self.max_kvar is None else self.max_kvar,
        )

    @cached_property
    def rating_kvar(self) -> float:
        """The reactive power that a per-unit voltage gain refers to."""
        return self.max_kvar if self.max_kvar is not None and self.max_kvar > 0 else self.rating_kw

    def own_gains(self, frequency_hz: float) -> tuple[float, float]:
        """Its `hz_per_kw` and `pu_per_kvar` under `droop`; else the stiffest in frequency, and half the softest."""
        hz_per_kw = self.droop.hz_per_kw if self.droop else self.min_droop * frequency_hz / self.rating_kw
        return hz_per_kw, (self.droop.pu_per_kvar if self.droop else None) or self.max_droop / 2 / self.rating_kvar

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("min_kvar", "max_kvar")
        yield from self.out_of_order("min_droop", "max_droop")


class Initial(Part):
    running: bool = False
    kw: NonNegative | None = None
    """Its output; by default `min_kw` if it runs."""
    for_minutes: NonNegative | None = None
    """How long it has been so; by default, longer than any timer."""
    run_hours: NonNegative = 0
    """Its hour meter, for balancing run hours until that is measured."""


class FuelPoint(Part):
    kw: NonNegative
    litres_per_hour: NonNegative


class Quadratic(NamedTuple):
    """An hourly rate as a function of output."""

    per_hour: float
    per_kwh: float
    per_kw2h: float


@lru_cache(maxsize=4096)
def _fitted(curve: tuple[FuelPoint, ...]) -> Quadratic:
    kw, litres = np.array([(point.kw, point.litres_per_hour) for point in curve]).T
    if len(kw) > 2 and (fit := np.polyfit(kw, litres, 2))[0] * kw.max() ** 2 > 1e-9 * litres.max():
        return Quadratic(float(fit[2]), float(fit[1]), float(fit[0]))
    slope, idle = np.polyfit(kw, litres, 1)
    return Quadratic(float(idle), float(slope), 0.0)


class Fuel(Part):
    price_per_litre: NonNegative
    curve: tuple[FuelPoint, ...] = Field(min_length=2, max_length=50)
    """Consumption at two or more outputs, as on a datasheet."""

    @cached_property
    def litres(self) -> Quadratic:
        """The least-squares parabola through the curve, or the line where that would bend down."""
        return _fitted(self.curve)

    def conflicts(self) -> Conflicts:
        if len({point.kw for point in self.curve}) < len(self.curve):
            yield ("curve",), "gives the same kw twice"


class Generator(Unit):
    min_kw: NonNegative = 0
    max_kw: Positive
    cost_per_hour: NonNegative = 0
    cost_per_kwh: Number = 0
    cost_per_kw2h: NonNegative = 0
    fuel: Fuel | None = None
    """Fuel, priced on top of the three costs."""
    start_cost: NonNegative = 0
    cold_start_cost: NonNegative | None = None
    cold_after_minutes: NonNegative | None = None
    stop_cost: NonNegative = 0
    min_up_minutes: NonNegative = 0
    min_down_minutes: NonNegative = 0
    start_minutes: NonNegative = 0
    """The lead from a start command to output."""
    ramp_up_kw_per_minute: Positive | None = None
    ramp_down_kw_per_minute: Positive | None = None
    must_run: bool = False
    initial: Initial = Initial()

    @cached_property
    def points(self) -> GeneratorPoints:
        return GeneratorPoints.of(self.id)

    @cached_property
    def status_points(self) -> tuple[str, ...]:
        return self.points.available, self.points.running

    @cached_property
    def rating_kw(self) -> float:
        return self.max_kw

    @cached_property
    def running_cost(self) -> Quadratic:
        """The cost of a running hour, fuel included."""
        own = Quadratic(self.cost_per_hour, self.cost_per_kwh, self.cost_per_kw2h)
        if self.fuel is None:
            return own
        price = self.fuel.price_per_litre
        return Quadratic(*(cost + price * litres for cost, litres in zip(own, self.fuel.litres, strict=True)))

    def hourly_cost(self, kw: float) -> float:
        cost = self.running_cost
        return cost.per_hour + cost.per_kwh * kw + cost.per_kw2h * kw**2

    def start_cost_after(self, off_minutes: float) -> float:
        if self.cold_start_cost is not None and off_minutes > (self.cold_after_minutes or 0):
            return self.cold_start_cost
        return self.start_cost

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        yield from self.out_of_order("min_kw", "max_kw")
        yield from self.out_of_order("start_cost", "cold_start_cost")
        if self.cold_start_cost is not None and self.cold_after_minutes is None:
            yield ("cold_start_cost",), "needs cold_after_minutes, the time off after which a start is cold"
        if self.initial.kw and not self.initial.running:
            yield ("initial", "kw"), "is above 0, but the unit is not running"
        if (self.initial.kw or 0) > self.max_kw:
            yield ("initial", "kw"), f"is above max_kw ({self.max_kw:g})"


class CycleLife(Part):
    depth: PositiveShare
    cycles: Positive


class LifeObjective(Part):
    """Minimise (1 - weight) × cost / reference_cost + weight × reference_cycles / life."""

    weight: float = Field(gt=0, lt=1)
    reference_cost: Positive
    reference_cycles: Positive

    @property
    def price_of_life(self) -> float:
        """The same objective in money is the cost plus this over the life in cycles."""
        return self.reference_cost * self.reference_cycles * self.weight / (1 - self.weight)


class Wear(Part):
    cycle_life: Literal["lead-acid", "nicd", "nas"] | tuple[CycleLife, ...]
    """Cycles to end of life by depth of discharge: a chemistry, or rows of `depth` and `cycles`."""
    fit_curve: bool = False
    """Use a smooth curve fitted to the table."""
    replacement_cost: NonNegative = 0
    """The price of a new battery. Above 0, wear is priced in plans."""
    life_objective: LifeObjective | None = None

    def conflicts(self) -> Conflicts:
        if isinstance(self.cycle_life, str):
            return
        rows = sorted(self.cycle_life, key=lambda row: row.depth)
        if not rows or len({row.depth for row in rows}) < len(rows):
            yield ("cycle_life",), "needs at least one row, and each depth once"
        elif [row.cycles for row in rows] != sorted((row.cycles for row in rows), reverse=True):
            yield ("cycle_life",), "cycles must not rise with depth"


class DischargeCurve(Part):
    """Three points of a datasheet's discharge curve, for the simulated plant's terminal voltage."""

    full_v: Positive
    exponential_v: Positive
    exponential_ah: Positive
    nominal_v: Positive
    nominal_ah: Positive
    capacity_ah: Positive
    resistance_ohm: NonNegative
    current_a: Positive

    def conflicts(self) -> Conflicts:
        if not self.nominal_v < self.exponential_v < self.full_v:
            yield ("exponential_v",), "must lie between nominal_v and full_v"
        if not self.exponential_ah < self.nominal_ah < self.capacity_ah:
            yield ("nominal_ah",), "must lie between exponential_ah and capacity_ah"


def _larger(one: Any, other: Any) -> Any:
    """numpy takes five times as long over two plain numbers."""
    return max(one, other) if isinstance(one, float) else np.maximum(one, other)


class Conversion(NamedTuple):
    """A store's energy balance, for numbers or arrays. Power is at the terminals, and above 0 when discharging."""

    charge_efficiency: float
    discharge_efficiency: float

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def gain_kwh(self, kw: Amount | float, hours: Amount | float) -> Amount:
        """How much the stored energy rises at this power. Of the two efficiencies, the one that loses energy holds."""
        return cast(Amount, -hours * _larger(kw / self.discharge_efficiency, kw * self.charge_efficiency))

    def power_kw(self, gain_kwh: Amount | float, hours: Amount | float) -> Amount:
        """The inverse of `gain_kwh`."""
        gain_kw = gain_kwh / hours
        return cast(Amount, -_larger(gain_kw * self.discharge_efficiency, gain_kw / self.charge_efficiency))


class SocLimit(Part):
    """The most power at one state of charge. A side that is left out is not limited by this row."""

    soc: Share
    max_charge_kw: NonNegative | None = None
    max_discharge_kw: NonNegative | None = None


class Battery(Unit):
    accepts: Literal["droop", "power"] = "droop"
    """The orders that it takes: a power and gains, or a power on the gains under `droop`."""
    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    limits_by_soc: tuple[SocLimit, ...] = Field(default=(), max_length=50)
    """Where its power fades with its charge. The rows are joined by lines, and the outermost hold beyond them."""
    min_kw: NonNegative = 0
    """The least set-point other than zero, either way."""
    min_soc: Share = 0
    max_soc: Share = 1
    max_depth: PositiveShare | None = None
    """A cap on depth of discharge: the charge stays above 1 - max_depth."""
    initial_soc: Share
    final_soc: Share | None = None
    """The least charge at the end of a plan (by default `initial_soc`), and at midnight in live control."""
    charge_efficiency: PositiveShare = 1
    discharge_efficiency: PositiveShare = 1
    charge_cost_per_kwh: Number = 0
    discharge_cost_per_kwh: Number = 0
    follows_grid_meter: bool = False
    """Whether a controller moves it between dispatches, to keep the tie in the band that the set-points give."""
    charge_from_grid: bool = True
    """If not, it charges with no more than the site's own generators and renewables give."""
    discharge_to_grid: bool = True
    """If not, it gives no more than the site itself draws."""
    wear: Wear | None = None
    discharge_curve: DischargeCurve | None = None

    @cached_property
    def points(self) -> BatteryPoints:
        return BatteryPoints.of(self.id)

    @cached_property
    def rating_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)

    @cached_property
    def floor_soc(self) -> float:
        """The lowest state of charge allowed: `min_soc`, raised by a cap on depth of discharge."""
        return self.min_soc if self.max_depth is None else max(self.min_soc, round(1 - self.max_depth, 12))

    def limits_kw(self, soc: Amount) -> tuple[Amount, Amount]:
        """The most that it takes and the most that it gives at this charge, by its ratings and `limits_by_soc`."""
        if not self.limits_by_soc and isinstance(soc, float):
            return self.max_charge_kw, self.max_discharge_kw
        charging, discharging = self._fading
        return (
            cast(Amount, np.minimum(np.interp(soc, *charging), self.max_charge_kw)),
            cast(Amount, np.minimum(np.interp(soc, *discharging), self.max_discharge_kw)),
        )

    @cached_property
    def _fading(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """For charge and for discharge: states of charge, rising, and the most power at each."""

        def curve(rows: list[tuple[float, float | None]], rated_kw: float) -> tuple[Floats, Floats]:
            socs, kw = np.array(sorted((at, kw) for at, kw in rows if kw is not None) or [(0.0, rated_kw)]).T.copy()
            return socs, kw

        return (
            curve([(row.soc, row.max_charge_kw) for row in self.limits_by_soc], self.max_charge_kw),
            curve([(row.soc, row.max_discharge_kw) for row in self.limits_by_soc], self.max_discharge_kw),
        )

    def hourly_cost(self, kw: float) -> float:
        return kw * (self.discharge_cost_per_kwh if kw > 0 else -self.charge_cost_per_kwh)

    @cached_property
    def conversion(self) -> Conversion:
        return Conversion(float(self.charge_efficiency), float(self.discharge_efficiency))

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        yield from self.out_of_order("min_soc", "max_soc")
        yield from self.out_of_order("final_soc", "max_soc")
        if len({row.soc for row in self.limits_by_soc}) < len(self.limits_by_soc):
            yield ("limits_by_soc",), "gives the same soc twice"
        if self.rating_kw == 0:
            yield ("max_discharge_kw",), "this or max_charge_kw must be above 0"
        elif self.min_kw > self.rating_kw:
            yield ("min_kw",), f"{self.min_kw:g} is above both max_charge_kw and max_discharge_kw"
        if self.min_soc <= self.max_soc < self.floor_soc:
            yield ("max_depth",), f"leaves no charge below max_soc ({self.max_soc:g})"
