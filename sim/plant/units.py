"""Generators and batteries: what state each is in, and what it can give in the coming sample."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf
from random import Random
from typing import TypeVar

from app.model.assets.units import Battery, Generator
from app.model.series import Floats
from app.physics.battery_voltage import VoltageModel
from sim.plant.faults import SOUND, Impairment
from sim.plant.setpoints import Values, narrowed

Amount = TypeVar("Amount", float, Floats)


def delivered(battery: Battery, stored: Amount) -> Amount:
    """What reaches the terminals of an amount that is drawn from the cells."""
    return stored * battery.discharge_efficiency


def soc_limits(battery: Battery) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
    """Its rows of charge and power, for charging and for discharging."""
    rows = sorted(battery.limits_by_soc, key=lambda row: row.soc)
    return (
        [(row.soc, row.max_charge_kw) for row in rows if row.max_charge_kw is not None],
        [(row.soc, row.max_discharge_kw) for row in rows if row.max_discharge_kw is not None],
    )


def limit_at_kw(rows: Sequence[tuple[float, float]], soc: float) -> float:
    if not rows or soc <= rows[0][0]:
        return rows[0][1] if rows else inf
    for (low_soc, low_kw), (high_soc, high_kw) in pairwise(rows):
        if soc <= high_soc:
            return low_kw + (high_kw - low_kw) * (soc - low_soc) / (high_soc - low_soc)
    return rows[-1][1]


class SimulatedUnit:
    def __init__(self, kw: float, step_minutes: float, samples: int) -> None:
        self.kw = self._sample_kw = kw
        """Its mean output in the last whole step, and in the last sample."""
        self.held_kw: float | None = None
        """The power that it holds while it takes no orders."""
        self._impairment = SOUND
        self._samples, self._sample_minutes = samples, step_minutes / samples
        self._so_far_kw: list[float] = []

    def advance(self, kw: float) -> None:
        self._sample_kw = kw
        self._so_far_kw.append(kw)
        if len(self._so_far_kw) == self._samples:
            self.kw, self._so_far_kw = sum(self._so_far_kw) / self._samples, []

    def _take(self, impairment: Impairment, remote: float) -> None:
        self._impairment = impairment
        if not impairment.manual and remote != 0:
            self.held_kw = None
        elif impairment.manual_kw is not None:
            self.held_kw = impairment.manual_kw
        elif self.held_kw is None:
            self.held_kw = self.kw

    def _reachable_kw(self, low_kw: float, high_kw: float) -> tuple[float, float]:
        """The part of its range that it reaches if it is slow, or holds if it is in manual."""
        if (move_kw := self._impairment.ramp_kw_per_minute * self._sample_minutes) < inf:
            reach_kw = self._sample_kw - move_kw, self._sample_kw + move_kw
            low_kw, high_kw = min(max(reach_kw[0], low_kw), high_kw), max(min(reach_kw[1], high_kw), low_kw)
        if self.held_kw is not None:
            low_kw = high_kw = min(max(self.held_kw, low_kw), high_kw)
        return low_kw, high_kw


class SimulatedGenerator(SimulatedUnit):
    """Keeping its minimum up and down times is the controller's job."""

    def __init__(self, generator: Generator, step_minutes: float, samples: int, seed: int) -> None:
        self.unit, initial = generator, generator.initial
        kw = (generator.min_kw if initial.kw is None else initial.kw) if initial.running else 0.0
        super().__init__(kw, step_minutes, samples)
        self.running = self._ran_last_step = self._held_running = initial.running
        self.run_hours = initial.run_hours
        self._most_kw = generator.max_kw
        self._rise_kw = (generator.ramp_up_kw_per_minute or inf) * step_minutes
        self._fall_kw = (generator.ramp_down_kw_per_minute or inf) * step_minutes
        self._started_s: int | None = None
        self._failed_s: int | None = None
        self._random = Random(f"{seed} {generator.id}")

    def meet(self, conditions: Values, impairment: Impairment) -> None:
        unit = self.unit
        if self.held_kw is None or impairment.manual_kw is not None:
            self._held_running = self.running if impairment.manual_kw is None else impairment.manual_kw > 0
        self._take(impairment, conditions.get(unit.points.remote, 1))
        self._most_kw = narrowed(unit.max_kw * impairment.rating_share, conditions, unit.points.max_kw)

    def apply_setpoints(self, time_s: int, run: bool) -> None:
        """A stop is at once. A start gives output from the first step that begins `start_minutes` after it.

        One that fails is tried again at the next step.
        """
        if self.held_kw is not None:
            self.running, self._started_s = self._held_running, None
        elif not run:
            self.running, self._started_s = False, None
        elif not self.running and time_s != self._failed_s:
            self._started_s = time_s if self._started_s is None else self._started_s
            if time_s - self._started_s >= max(self.unit.start_minutes, self._impairment.start_minutes) * 60:
                self.running = self._random.random() >= self._impairment.failing_share
                self._started_s, self._failed_s = None, None if self.running else time_s

    def trip(self) -> None:
        self.running, self._started_s, self._ran_last_step = False, None, False

    def range_kw(self) -> tuple[float, float]:
        least_kw, most_kw = self.unit.min_kw, self._most_kw
        if self._ran_last_step:
            low_kw, high_kw = max(least_kw, self.kw - self._fall_kw), max(least_kw, self.kw + self._rise_kw)
        else:
            low_kw, high_kw = least_kw, max(least_kw, self._rise_kw)
        return self._reachable_kw(min(low_kw, most_kw), min(high_kw, most_kw))

    def advance(self, kw: float) -> None:
        super().advance(kw)
        self.run_hours += self.running * self._sample_minutes / 60
        if not self._so_far_kw:
            self._ran_last_step = self.running

    def state(self) -> Iterator[tuple[str, float]]:
        yield self.unit.points.running, float(self.running)

    def ratings(self) -> dict[str, float]:
        return {self.unit.points.max_kw: self._most_kw}


class SimulatedBattery(SimulatedUnit):
    """Its state of charge never moves further outside the allowed range."""

    def __init__(self, battery: Battery, step_minutes: float, samples: int) -> None:
        super().__init__(0.0, step_minutes, samples)
        self.unit = battery
        self.soc = battery.initial_soc
        self._kw_per_soc = battery.capacity_kwh * 60 / self._sample_minutes
        self._charge_kw, self._discharge_kw = battery.max_charge_kw, battery.max_discharge_kw
        self._charge_rows, self._discharge_rows = soc_limits(battery)
        self._voltage = VoltageModel.through(battery.discharge_curve) if battery.discharge_curve else None

    def meet(self, conditions: Values, impairment: Impairment) -> None:
        battery, points, share = self.unit, self.unit.points, impairment.rating_share
        self._take(impairment, conditions.get(points.remote, 1))
        self._charge_kw = narrowed(battery.max_charge_kw * share, conditions, points.max_charge_kw)
        self._discharge_kw = narrowed(battery.max_discharge_kw * share, conditions, points.max_discharge_kw)

    def range_kw(self) -> tuple[float, float]:
        battery, soc = self.unit, self.soc
        headroom_kw = max(battery.max_soc - soc, 0.0) * self._kw_per_soc / battery.charge_efficiency
        left_kw = delivered(battery, max(soc - battery.floor_soc, 0.0) * self._kw_per_soc)
        return self._reachable_kw(
            -min(self._charge_kw, headroom_kw, limit_at_kw(self._charge_rows, soc)),
            min(self._discharge_kw, left_kw, limit_at_kw(self._discharge_rows, soc)),
        )

    def advance(self, kw: float) -> None:
        super().advance(kw)
        drawn_kw = kw / self.unit.discharge_efficiency if kw > 0 else kw * self.unit.charge_efficiency
        self.soc = min(max(self.soc - drawn_kw / self._kw_per_soc, 0.0), 1.0)

    def state(self) -> Iterator[tuple[str, float]]:
        yield self.unit.points.soc, self.soc
        if self._voltage:
            yield self.unit.points.voltage_v, self._voltage.at_power(self.soc, self._sample_kw)

    def ratings(self) -> dict[str, float]:
        return {self.unit.points.max_charge_kw: self._charge_kw, self.unit.points.max_discharge_kw: self._discharge_kw}
