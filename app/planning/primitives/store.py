"""The primitive that carries energy from step to step."""

from dataclasses import dataclass

import numpy as np

from app.model.assets.units import Conversion
from app.model.series import Amount, Flags, Floats
from app.planning.fading import Fading
from app.planning.primitives.base import Primitive


@dataclass(frozen=True, eq=False, kw_only=True, init=False)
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
