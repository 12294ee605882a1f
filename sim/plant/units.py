"""Generators and batteries: what state each is in, and what it can give in the coming step."""

from collections.abc import Iterator
from math import inf
from typing import TypeVar

from app.model.assets.units import Battery, Generator
from app.model.series import Floats
from app.physics.battery_voltage import VoltageModel

Amount = TypeVar("Amount", float, Floats)


def delivered(battery: Battery, stored: Amount) -> Amount:
    """What reaches the terminals of an amount that is drawn from the cells."""
    return stored * battery.discharge_efficiency


class SimulatedGenerator:
    """It follows every command: keeping its minimum up and down times is the controller's job."""

    def __init__(self, generator: Generator, step_minutes: float) -> None:
        self.unit = generator
        initial = generator.initial
        self.running = initial.running
        self.kw = (generator.min_kw if initial.kw is None else initial.kw) if initial.running else 0.0
        self._rise_kw = (generator.ramp_up_kw_per_minute or inf) * step_minutes
        self._fall_kw = (generator.ramp_down_kw_per_minute or inf) * step_minutes
        self._ran_last_step = initial.running
        self._started_s: int | None = None

    def apply_setpoints(self, time_s: int, run: bool) -> None:
        """A stop is at once. A start gives output from the first step that begins `start_minutes` after it."""
        if not run:
            self.running, self._started_s = False, None
        elif not self.running:
            self._started_s = time_s if self._started_s is None else self._started_s
            self.running = time_s - self._started_s >= self.unit.start_minutes * 60

    def trip(self) -> None:
        self.running, self._started_s, self._ran_last_step = False, None, False

    def range_kw(self) -> tuple[float, float]:
        least_kw, most_kw = self.unit.min_kw, self.unit.max_kw
        if not self._ran_last_step:
            return least_kw, min(most_kw, max(least_kw, self._rise_kw))
        return max(least_kw, self.kw - self._fall_kw), min(most_kw, max(least_kw, self.kw + self._rise_kw))

    def advance(self, kw: float) -> None:
        self.kw, self._ran_last_step = kw, self.running

    def state(self) -> Iterator[tuple[str, float]]:
        yield self.unit.points.running, float(self.running)


class SimulatedBattery:
    """Its state of charge never moves further outside the allowed range."""

    def __init__(self, battery: Battery, step_minutes: float) -> None:
        self.unit = battery
        self.soc = battery.initial_soc
        self.kw = 0.0
        self._kw_per_soc = battery.capacity_kwh * 60 / step_minutes
        self._voltage = VoltageModel.through(battery.discharge_curve) if battery.discharge_curve else None

    def range_kw(self) -> tuple[float, float]:
        battery = self.unit
        headroom_kw = max(battery.max_soc - self.soc, 0.0) * self._kw_per_soc / battery.charge_efficiency
        left_kw = delivered(battery, max(self.soc - battery.floor_soc, 0.0) * self._kw_per_soc)
        return -min(battery.max_charge_kw, headroom_kw), min(battery.max_discharge_kw, left_kw)

    def advance(self, kw: float) -> None:
        drawn_kw = kw / self.unit.discharge_efficiency if kw > 0 else kw * self.unit.charge_efficiency
        self.kw, self.soc = kw, min(max(self.soc - drawn_kw / self._kw_per_soc, 0.0), 1.0)

    def state(self) -> Iterator[tuple[str, float]]:
        yield self.unit.points.soc, self.soc
        if self._voltage:
            yield self.unit.points.voltage_v, self._voltage.at_power(self.soc, self.kw)
