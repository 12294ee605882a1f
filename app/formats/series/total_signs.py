"""Whether a column holds a running total or each step's own energy, where its tag does not say."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.formats.series.totals import MeterColumn
from app.formats.text import words_of
from app.formats.values.measurement_units import energy_unit_of
from app.formats.values.named_units import says_energy
from app.model.points import quantity_of
from app.model.times import HOUR_S

_SURE_WORDS = re.compile(r"[ck]umul|\bcounter|(z(ä|ae)hler|meter|teller)stand|\b[12] 8 \d\b|register reading")
_SURE_WORDS_OF_ENERGY = re.compile(r"stand\b|\bindex|lifetime|today|running")
_LIKELY_WORDS = re.compile(r"\btot(aal|al|ale)?\b|regist|reading|daily|gesamt")
_FAR_STEPS = 200
"""A total is this many steps' energy from 0, where a load would have to change by under 0.5% a step, always upward."""
_SURELY_FAR_STEPS = 100_000
"""With only a few readings to go by."""


@dataclass
class JudgedColumn(MeterColumn):
    words: str
    """Its name and its heading."""
    is_solar: bool

    @cached_property
    def _height(self) -> float:
        """The highest reading that goes on counting, in usual gains."""
        changes, usual = np.diff(self._readings), np.median(self._rises)
        return float(self._readings[:-1][(changes > 0) & (changes <= 10 * usual)].max() / usual)

    @cached_property
    def _is_uneven(self) -> bool:
        """A count such as 1, 2, 3 tells nothing."""
        return bool(np.ptp(self._rises) > 1e-6 * self._rises.max())

    @cached_property
    def _keeps_rising(self) -> bool:
        """But for restarts, or where it is far from 0, any break."""
        before, after = self._readings[:-1], self._readings[1:]
        falls = after < before
        if not len(self._rises) or 2 * falls.sum() > len(self._rises) or self._readings.min() < 0:
            return False
        excused = self._breaks(self._readings) & ((after <= 3 * self._large_gain) | (self._height >= _FAR_STEPS))
        is_seldom = self._height >= _FAR_STEPS or 4 * falls.sum() <= len(self._rises)
        slips = 0.15 if self._height >= _FAR_STEPS or self._is_named else 0.02  # as when a reading is rounded
        return bool(is_seldom and (falls & ~excused).sum() <= slips * len(self._rises))

    @cached_property
    def _is_named(self) -> bool:
        words = words_of(self.words)
        return bool(_SURE_WORDS.search(words) or (self._is_energy and _SURE_WORDS_OF_ENERGY.search(words)))

    @cached_property
    def _is_energy(self) -> bool:
        return self.mapping.unit.per_step or (self._is_for_a_power and says_energy(self.words))

    @property
    def _is_for_a_power(self) -> bool:
        """Whether it is an energy for a power, or a tag with no unit and no scale of the user's."""
        mapping = self.mapping
        is_plain = abs(mapping.scale) == 1 and mapping.matched != mapping.point
        is_bare = not mapping.unit_name and (is_plain or bool(mapping.running_total))
        return mapping.unit.per_step or (is_bare and bool(energy_unit_of(quantity_of(mapping.point))))

    @cached_property
    def is_nearly_idle(self) -> bool:
        """Whether it could be a total that counts little or nothing, as a day register does at a weekend."""
        if not self._is_energy or self.mapping.running_total is False or len(self._readings) < 2:
            return False
        never_falls = self._readings[0] > 0 and (np.diff(self._readings) >= 0).all()
        return bool(never_falls and (not len(self._rises) or self._height >= 20))

    @cached_property
    def is_total(self) -> bool:
        """Rows that state their lengths seldom hold totals, and solar energy rises all morning."""
        if not self._is_for_a_power or self.mapping.running_total is not None:
            return self._is_for_a_power and bool(self.mapping.running_total)
        is_energy, is_hinted = self.mapping.unit.per_step, bool(_LIKELY_WORDS.search(words_of(self.words)))
        if not self._keeps_rising:
            return self.is_nearly_idle and (self._is_named or (is_hinted and self._is_too_large_for_a_step))
        rises, is_far = len(self._rises), self._height >= _FAR_STEPS
        is_high = self._height >= 20 if is_energy else is_far and rises >= 8
        if self._is_named or (is_high and self._is_too_large_for_a_step):
            return True
        if not self._is_energy or self.line.lengths_s is not None:
            return self._is_energy and is_far and rises >= 12 and self._is_uneven
        if self._height >= _SURELY_FAR_STEPS or (is_far and len(self._readings) >= 6 and rises * self._height >= 2_000):
            return True
        is_long = np.ptp(self._instants_s[self._by_slot > 0]) >= 12 * HOUR_S
        restarts = self._height >= 50 and self._breaks(self._readings).any()
        from_zero = rises >= 10 and self._readings[0] <= self._large_gain and not self.is_solar
        is_hinted = is_hinted and (rises >= 8 or self._height >= 20)
        return bool(self._is_uneven and rises >= 5 and (is_long or restarts or from_zero or is_hinted))

    @property
    def _is_too_large_for_a_step(self) -> bool:
        hours = self.rows.cadence.step_s / HOUR_S
        return abs(self.mapping.convert(float(np.median(self._readings)), hours)) > self.limits.high

    def warnings(self, is_total: bool) -> list[str]:
        """Unless its tag settles it, the user is told of a total, and of what only looks like one."""
        mapping, is_energy = self.mapping, self.mapping.unit.per_step
        if is_total and len(self.rows.times_s) < 2:
            return ["is a running total, and one reading gives no power"]
        if not self._is_for_a_power or mapping.running_total is False or (mapping.running_total and is_energy):
            return []
        if is_total:
            unit = mapping.unit_name or energy_unit_of(quantity_of(mapping.point))
            fix = "running_total: false" if is_energy else "its unit, or running_total: false"
            return [f"is read as a meter's running total in {unit}; if that is wrong, give its tag {fix}"]
        if self.line.lengths_s is not None or not self._keeps_rising:
            return []
        rises = len(self._rises)
        is_suspect = self._is_uneven and rises >= (4 if is_energy else 12)
        is_suspect |= is_energy and (rises >= 6 or self._height >= _FAR_STEPS)
        reading, fix = "the energy of each step" if is_energy else "a power", "give its tag running_total: true"
        return [f"is read as {reading}, but keeps rising like a running total; if it is one, {fix}"] * is_suspect
