"""The errors that the forecasting method would have made from any time in a point's history."""

from functools import cached_property

import numpy as np

from app.forecasting.correction import Correction, PastErrors, calmness
from app.kernels import inner, kernel
from app.model.series import Floats, Ints
from app.model.times import DAY_S

# A renewable's errors of one step come from this share of its record, and for solar from slots at least this telling.
NEAR_SHARE, SUNLIT = 0.2, 0.1


class ErrorReplay:
    """One baseline's past errors, ready to be replayed from any slot. A path that runs past their end wraps round."""

    def __init__(self, past: PastErrors, correction: Correction, inflation: float) -> None:
        self.correction, self.inflation, self._lead_minutes = correction, inflation, past.slot_s / 60
        per_day, (kw, scale_kw, _, pulls) = DAY_S // past.slot_s, past.baseline
        self.days = (len(past.errors) - int(np.isfinite(past.errors).argmax())) // per_day
        self.slots = self.days * per_day
        self.first = first = len(past.errors) - self.slots
        self._sums = _running_sums(past.errors, kw / scale_kw, pulls, first)
        recent, level = past.recent(np.arange(first, len(past.errors))), pulls[first:, 0].copy()
        self._seen = (np.ascontiguousarray(recent), level, calmness(level + recent[:, 0], correction.calm_kw))
        self._sunlit, self._near = past.weights[first:] > SUNLIT, dict[tuple[int, int], Floats]()

    def errors(self, origins: Ints, ahead: Ints, leads_minutes: Floats) -> tuple[Floats, Floats]:
        """[step, origin]: the scaled error left after correction, and what had been forecast, scaled too.

        `origins` are the slots of the last readings. Each step starts and stops `ahead` of them by these: [2, step].
        """
        places, weights = (origins - self.first) % self.slots, self.correction.weights_at(leads_minutes)
        return _replayed(self._sums, places, ahead, self._seen, weights, self.inflation)

    @cached_property
    def _one_step(self) -> tuple[Floats, Floats]:
        origins = self.first - 1 + np.arange(self.slots)
        errors, levels = self.errors(origins, np.array([[1], [2]]), np.array([self._lead_minutes]))
        return errors[0], levels[0]

    def one_step_errors(self, slots: Ints) -> Floats:
        return np.asarray(self._one_step[0].take(slots - self.first, mode="wrap"))

    @cached_property
    def _by_level(self) -> tuple[Floats, Floats, Floats]:
        """By the rising forecast: that, its error, with a fall as a share of it, and the worst error up to there."""
        errors, levels = self._one_step
        kept = np.flatnonzero(np.isfinite(errors) & self._sunlit)
        kept = kept[levels[kept].argsort(kind="stable")]
        errors, levels = errors[kept], levels[kept]
        return levels, errors / np.where(errors < 0, levels.clip(1e-9), 1.0), np.minimum.accumulate(errors)

    def one_step_errors_near(self, levels: Floats, ranks: int) -> Floats | None:
        """[step, rank]: those that followed the forecasts nearest to these, since only a high one can fall far.

        None if the record is too short.
        """
        past_levels, past_shares, worst = self._by_level
        if len(worst) < ranks:
            return None
        count, places = max(round(len(worst) * NEAR_SHARE / ranks), 1) * ranks, past_levels.searchsorted(levels)
        middles = places // (count // 8) * (count // 8)  # rounded, so that steps and dispatches share the work
        firsts = np.minimum(np.maximum(middles - 7 * count // 16, 0), len(worst) - count).tolist()
        for first in firsts:
            if (first, ranks) not in self._near:  # thinned evenly, starting from the worst
                self._near[first, ranks] = np.sort(past_shares[first : first + count])[:: count // ranks].copy()
        shares = np.array([self._near[first, ranks] for first in firsts])
        found: Floats = shares * np.where(shares < 0, levels[:, None], 1.0)
        # The highest forecasts were mostly those of steady days, but a high one can fall as far as any lower one did.
        found[:, 0] = np.minimum(found[:, 0], worst[np.maximum(places - 1, 0)])
        return found


@kernel
def _running_sums(errors: Floats, levels: Floats, pulls: Floats, first: int) -> Floats:
    """From slot `first`, over the slots whose errors are known: their count, then each of these."""
    sums = np.zeros((len(errors) - first + 1, 5))
    for slot in range(first, len(errors)):
        is_known, row = np.isfinite(errors[slot]), slot - first
        for column, value in enumerate((1.0, errors[slot], levels[slot], pulls[slot, 0], pulls[slot, 1])):
            sums[row + 1, column] = sums[row, column] + (value if is_known else 0.0)
    return sums


@kernel
def _replayed(
    sums: Floats, origins: Ints, ahead: Ints, seen: tuple[Floats, Floats, Floats], weights: Floats, inflation: float
) -> tuple[Floats, Floats]:
    """As `Correction.expected` would have it, from the recent errors, the level and the calm `seen` at each slot."""
    (recent, level, calm), slots, shape = seen, len(sums) - 1, (len(weights), len(origins))
    errors, levels = np.empty(shape), np.empty(shape)
    starts, lengths = ahead[0] % slots, (ahead[1] - ahead[0]) % slots
    whole_laps = (ahead[1] - ahead[0]) // slots
    for path, origin in enumerate(origins):  # a path's steps lie side by side in memory
        for step in range(len(weights)):
            start, length, rounds = starts[step], lengths[step], whole_laps[step]
            of_calm, of_change, of_usual = weights[step, -3], weights[step, -2], weights[step, -1]
            first = origin + start - slots * (origin + start >= slots)
            stop, laps = first + length - slots * (first + length >= slots), rounds + (first + length >= slots)
            known = _span(sums, 0, first, stop, laps)
            per_slot = 1 / known if known > 0.5 else np.nan
            expected = of_change * level[origin] + of_usual * _span(sums, 4, first, stop, laps) * per_slot
            expected -= (of_calm * calm[origin] + of_change) * _span(sums, 3, first, stop, laps) * per_slot
            for window in range(recent.shape[1]):
                expected += weights[step, window] * recent[origin, window]
            errors[step, path] = (_span(sums, 1, first, stop, laps) * per_slot - expected) * inflation
            levels[step, path] = _span(sums, 2, first, stop, laps) * per_slot + expected
    return errors, levels


@inner
def _span(sums: Floats, column: int, first: int, stop: int, laps: int) -> float:
    return float(sums[stop, column] - sums[first, column] + laps * sums[-1, column])
