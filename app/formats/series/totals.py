"""From a meter's running total in a file to each step's energy, through resets and roll-overs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.formats.clock.cadence import Cadence
from app.formats.clock.timeline import Timeline
from app.formats.series.channels import Rows
from app.formats.series.gaps import longest_filled_s
from app.formats.values.causes import NEGATIVE_MARKS
from app.formats.values.measurement_units import conversion, energy_unit_of
from app.formats.values.naming import PointMapping
from app.formats.values.numbers import Numbers
from app.formats.values.plausibility import ValidRange
from app.model.points import quantity_of
from app.model.series import Flags, Floats, Ints
from app.model.times import HOUR_S
from app.physics.registers import roll_over_above

_LEAP_STEPS, _SURE_LEAP_STEPS = 100, 10_000
"""A gain of this many usual ones comes from a new meter: the first if the asset could not do it, the second anyhow."""


@dataclass
class MeterColumn:
    """A column's readings in order of time, which may be those of a running total."""

    mapping: PointMapping
    rows: Rows
    numbers: Numbers
    limits: ValidRange
    line: Timeline

    @cached_property
    def _sign(self) -> float:
        """Some meters count exports downward from 0."""
        return 1.0 if (self.numbers.values > 0).any() else -1.0

    @cached_property
    def _are_marks(self) -> Flags:
        """A -999 is no reading. It is passed on, to be refused."""
        marks = self.numbers.values < -99
        marks[marks] = np.isin(self.numbers.values[marks], NEGATIVE_MARKS)
        return marks

    @cached_property
    def _by_slot(self) -> Floats:
        """Of two readings at one time, the first."""
        filled = np.flatnonzero(~np.isnan(self.numbers.values) & ~self._are_marks)[::-1]
        readings = np.full(len(self.rows.times_s), np.nan)
        readings[self.rows.slots[filled]] = self._sign * self.numbers.values[filled]
        return readings

    @cached_property
    def _instants_s(self) -> Ints:
        is_read_at_end = self.line.lengths_s is not None or self.line.stamps == "end"
        return self.rows.cadence.ends_s if is_read_at_end else self.rows.cadence.starts_s

    @cached_property
    def _readings(self) -> Floats:
        return self._by_slot[~np.isnan(self._by_slot)]

    @cached_property
    def _rises(self) -> Floats:
        changes = np.diff(self._readings)
        return changes[changes > 0]

    @cached_property
    def _large_gain(self) -> float:
        return float(np.quantile(self._rises, 0.9, method="lower")) if len(self._rises) else 0.0

    def _breaks(self, readings: Floats) -> Flags:
        """The falls that no flow of power explains."""
        return np.diff(readings) < -np.minimum(readings[:-1] / 2, 10 * self._large_gain)

    def as_steps(self, max_gap_minutes: float | None) -> tuple[PointMapping, Rows, Numbers]:
        """Each row then has the energy since the row before, so the first has none."""
        rows, cadence, mapping = self.rows, self.rows.cadence, self.mapping
        if not mapping.unit.per_step:
            unit = energy_unit_of(quantity_of(mapping.point))
            mapping = replace(mapping, unit_name=unit, unit=conversion(unit, quantity_of(mapping.point)))
        if len(rows.times_s) < 2:
            return mapping, rows, Numbers(np.full(len(rows.slots), np.nan), self.numbers.unread)
        known = self._trusted()
        spans_s = np.diff(self._instants_s[known])
        gains = self._gains(self._by_slot[known], spans_s, mapping)
        gains = self._on_steps(gains, known)
        longest_s = longest_filled_s(mapping.point, cadence.step_s, max_gap_minutes)
        longest_s = max(longest_s, cadence.step_s, 0 if cadence.regular else cadence.lengths_s.max())
        rates = np.where((spans_s <= longest_s) | (gains == 0), gains / spans_s, np.nan)
        lengths_s = np.diff(self._instants_s)
        span = np.searchsorted(known, np.arange(len(lengths_s)), side="right")
        energies = np.append(np.nan, np.concatenate([[np.nan], rates, [np.nan]])[span] * lengths_s)
        # One step's gain after a long silence is that of a register, or an inverter, that has just woken.
        woken = np.isnan(rates) & (gains <= 1.5 * self._large_gain)
        energies[known[1:][woken]] = gains[woken]
        lengths_s[known[1:][woken] - 1] = np.minimum(lengths_s[known[1:][woken] - 1], cadence.step_s)
        # Two readings at one time keep their difference, so that their clash is found.
        values = self._sign * energies[rows.slots] + np.nan_to_num(
            self.numbers.values - self._sign * self._by_slot[rows.slots]
        )
        values[self._are_marks] = self.numbers.values[self._are_marks]
        steps = Cadence(self._instants_s[1:] - lengths_s, lengths_s, cadence.step_s, cadence.regular)
        rows = replace(rows, times_s=rows.times_s[1:], slots=np.maximum(rows.slots - 1, 0), cadence=steps)
        return replace(mapping, running_total=True), rows, Numbers(values, self.numbers.unread)

    def _on_steps(self, gains: Floats, known: Ints) -> Floats:
        """The gains between the steps' edges, of readings that were taken a little early or late."""
        line, read_s = self.line, self.rows.times_s[known]
        if len(dropped := np.flatnonzero(line.left_out)):  # the gain of a day that is left out belongs to no step
            gains[np.isin(read_s[1:], line.times_s[dropped[-1] + 1 :][:1])] = np.nan
        early_s = self._instants_s[known] - read_s
        if line.lengths_s is not None or line.stamps == "middle" or not (len(gains) and early_s.any()):
            return gains
        rates = np.nan_to_num(gains / np.diff(read_s))
        around = np.where(early_s > 0, np.append(rates, rates[-1:]), np.append(rates[:1], rates))
        return np.asarray(gains + np.diff(early_s * around))

    def _trusted(self) -> Ints:
        """The slots with readings, without those of a logger that lost its meter, or that misread it once."""
        known, readings = np.flatnonzero(~np.isnan(self._by_slot)), self._readings
        is_new = np.diff(readings, prepend=np.nan) != 0
        levels = readings[is_new]
        before, at, after = levels[:-2], levels[1:-1], levels[2:]
        breaks = self._breaks(levels)
        returns = (after >= before) & (before > 10 * self._large_gain)
        strays = np.zeros(len(levels), dtype=bool)
        strays[1:-1] = returns & (breaks[:-1] | (breaks[1:] & (at > after)))
        return np.compress(~strays[np.cumsum(is_new) - 1], known)

    def _gains(self, readings: Floats, spans_s: Ints, mapping: PointMapping) -> Floats:
        """NaN where a reset or a new meter hides it."""
        gains, breaks = np.round(np.diff(readings), 9), self._breaks(readings)
        usual = self._large_gain * np.maximum(spans_s / self.rows.cadence.step_s, 1)
        is_too_large = abs(mapping.convert(gains, spans_s / HOUR_S)) > self.limits.high
        gains[gains > usual * np.where(is_too_large, _LEAP_STEPS, _SURE_LEAP_STEPS)] = np.nan
        gains[breaks] = np.nan
        most = 1.5 * np.nanmax(np.append(gains, 0.0))
        beside = np.fmin(np.append(np.nan, gains[:-1]), np.append(gains[1:], np.nan))[breaks]
        before, after = readings[:-1][breaks], readings[1:][breaks]
        around = np.round(roll_over_above(before) - before + after, 9)
        # After a reset the reading is the step's energy, unless the reset came late in the step.
        since_reset = np.where((after <= most) & (after >= np.nan_to_num(beside) / 4), after, np.nan)
        gains[breaks] = np.where((around <= most) & (before > 20 * most), around, since_reset)
        return gains
