"""From what a plant does to what it reports: which points, with which errors, and when."""

from collections import defaultdict, deque
from collections.abc import Collection
from math import inf, isnan
from random import Random

from app.model.points import FLAGS, GRID, AssetPoints, BatteryPoints, ConsumerPoints, quantity_of
from app.model.site import Site
from app.model.times import HOUR_S
from sim.plant.client import Reading
from sim.plant.setpoints import Values
from sim.plant.truth import MeterError, PlantFile, RunningTotal

_NOT_FLOWS = ("demand_kw", "available_kw", "irradiance_w_m2", "temperature_c", "wind_speed_m_s")


class Distortion:
    """One row of the plant file's `meters`, at work on one point."""

    def __init__(self, error: MeterError, point: str, start_s: int, random: Random) -> None:
        self.error, self._random = error, random
        self._is_flag = quantity_of(point) in FLAGS
        self._from_s, self._until_s = error.span_s(start_s)
        self._recent: deque[tuple[int, float]] = deque()
        self._shown: float | None = None
        self._spike_every_s = HOUR_S * (error.spike.every_hours or inf) if error.spike else inf
        repeats_only = error.from_hours is None and self._spike_every_s < inf
        self._spike_s = start_s + self._spike_every_s if repeats_only else max(self._from_s, start_s)

    def holds_at(self, time_s: int) -> bool:
        """A reading is stamped at the end of its span, so the one at `from_hours` is still sound."""
        return self._from_s < time_s <= self._until_s

    def shown(self, time_s: int, value: float) -> float:
        error = self.error
        lagged = self._lagged(time_s, value) if error.lag_seconds else value
        if not self.holds_at(time_s):
            self._shown = value
        elif self._shown is None or not error.frozen:
            self._shown = lagged if self._is_flag else self._distorted(time_s, lagged)
        return self._shown

    def _lagged(self, time_s: int, value: float) -> float:
        self._recent.append((time_s, value))
        while len(self._recent) > 1 and self._recent[1][0] <= time_s - self.error.lag_seconds:
            self._recent.popleft()
        return self._recent[0][1]

    def _distorted(self, time_s: int, value: float) -> float:
        error = self.error
        value = (value * error.scale + error.offset) * (-1 if error.reversed else 1)
        if error.noise_share:
            value *= self._random.gauss(1, error.noise_share)
        if error.noise:
            value += self._random.gauss(0, error.noise)
        if error.spike and time_s > self._spike_s:
            value = value * (error.spike.factor or 0) if error.spike.value is None else error.spike.value
            self._spike_s += self._spike_every_s
        if error.round_to:
            value = float(f"{round(value / error.round_to, 0) * error.round_to:.15g}")
        return value + 0.0


class EnergyRegister:
    """A meter's running total of the power that flows one way."""

    def __init__(self, total: RunningTotal, point: str, sign: int, start_s: int) -> None:
        self.point, self._sign = point, sign
        self._kwh, self._rollover_kwh = total.start_kwh, total.rollover_kwh or inf
        self._reset_s = start_s + HOUR_S * (total.reset_hours or inf)

    def count(self, time_s: int, kw: float, span_s: float) -> float:
        if time_s > self._reset_s:
            self._kwh, self._reset_s = 0.0, inf
        self._kwh = (self._kwh + max(self._sign * kw, 0.0) * span_s / HOUR_S) % self._rollover_kwh
        return self._kwh


def _registers(site: Site, total: RunningTotal, start_s: int) -> list[EnergyRegister]:
    signs = {ConsumerPoints.of(total.asset).total_kwh: 1}
    if total.asset == GRID.asset_id:
        signs = {GRID.import_total_kwh: 1, GRID.export_total_kwh: -1}
    elif any(battery.id == total.asset for battery in site.batteries):
        points = BatteryPoints.of(total.asset)
        signs = {points.discharge_total_kwh: 1, points.charge_total_kwh: -1}
    return [EnergyRegister(total, point, sign, start_s) for point, sign in signs.items()]


class Meters:
    def __init__(self, site: Site, truth: PlantFile, start_s: int, readings_kept: int) -> None:
        self.frozen: Collection[str] = ()
        """Points that repeat their last reading, whatever the plant file says."""
        hidden = _NOT_FLOWS if truth.only_flows else ()
        measured = [name for name, p in site.points().items() if "measured" in p.roles and p.quantity not in hidden]
        self._registers = {AssetPoints.of(t.asset).kw: _registers(site, t, start_s) for t in truth.running_totals}
        power_of = {register.point: point for point, registers in self._registers.items() for register in registers}
        self._distortions = {
            point: [
                Distortion(error, point, start_s, Random(f"{truth.seed} {row} {point}"))
                for row, error in enumerate(truth.meters)
                # A row that covers both a power and its total acts once, on the power.
                if error.covers(point) and not (point in power_of and error.covers(power_of[point]))
            ]
            for point in measured
        }
        self._altered = {*self._registers, *(point for point, found in self._distortions.items() if found)}
        self._errors, self._kept = truth.meters, readings_kept
        self._shown: dict[str, float] = {}
        self._unsent: dict[tuple[float, int], dict[str, float]] = defaultdict(dict)
        """By when they are due and their stamp."""

    def read(self, time_s: int, values: Values, span_s: float | None) -> None:
        """Take the means of the span that ends now. With no span they are an instant's, and totals are left out."""
        sound = {point: value for point, value in values.items() if point in self._distortions and not isnan(value)}
        for point in [point for point in sound if point in self._altered or point in self.frozen]:
            value, due_s = self._distorted(point, time_s, sound.pop(point), time_s)
            if point not in self._registers:
                self._queue(point, time_s, value, due_s)
            elif span_s is not None:
                for register in self._registers[point]:
                    kwh = register.count(time_s, value, span_s)
                    self._queue(register.point, time_s, *self._distorted(register.point, time_s, kwh, due_s))
        if sound:
            self._shown |= sound
            self._unsent[time_s, time_s] |= sound

    def due(self, time_s: int, linked: bool) -> list[Reading]:
        """The readings to send now, oldest first. With the link down they wait, and the oldest are dropped."""
        ready = [key for key in self._unsent if key[0] <= time_s]
        for key in ready[: -self._kept]:
            del self._unsent[key]
        by_time: dict[int, dict[str, float]] = defaultdict(dict)
        for key in ready[-self._kept :] if linked else ():
            by_time[key[1]] |= self._unsent.pop(key)
        return sorted(by_time.items())

    def idle_rows(self) -> list[int]:
        """The rows of `meters` that cover no point which the plant has read."""
        return [row for row, error in enumerate(self._errors) if not any(map(error.covers, self._shown))]

    def _distorted(self, point: str, time_s: int, value: float, due_s: float) -> tuple[float, float]:
        """The value shown and when it is delivered, which for an absent one is never."""
        for distortion in self._distortions[point]:
            value = distortion.shown(time_s, value)
            if distortion.holds_at(time_s):
                due_s += inf if distortion.error.absent else distortion.error.late_seconds
        if point in self.frozen:
            value = self._shown.get(point, value)
        self._shown[point] = value
        return value, due_s

    def _queue(self, point: str, time_s: int, value: float, due_s: float) -> None:
        if due_s < inf:
            self._unsent[due_s, time_s][point] = value
