"""Linear expressions, one for each step, and the program that they are gathered into."""

from dataclasses import dataclass, field

import numpy as np

from app.model.series import Flags, Floats, Ints

Numbers = float | Floats
_NO_ENTRIES = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Linear:
    """A vector of linear expressions, as (row, column, coefficient) entries and a constant for each row."""

    __array_ufunc__ = None  # so that `array * expression` comes here

    def __init__(self, rows: Ints, columns: Ints, coefficients: Floats, constant: Floats) -> None:
        self.rows, self.columns, self.coefficients, self.constant = rows, columns, coefficients, constant

    @classmethod
    def fixed(cls, constant: Floats) -> "Linear":
        return cls(*_NO_ENTRIES, constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear | Numbers") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.rows, self.columns, self.coefficients, self.constant + other)
        if not (len(self.rows) and len(other.rows)):  # most sums start from zeros, which need no joining
            return self + other.constant if len(self.rows) else other + self.constant
        return Linear(
            np.concatenate((self.rows, other.rows)),
            np.concatenate((self.columns, other.columns)),
            np.concatenate((self.coefficients, other.coefficients)),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Numbers) -> "Linear":
        by_entry = factor[self.rows] if isinstance(factor, np.ndarray) else factor
        return Linear(self.rows, self.columns, self.coefficients * by_entry, self.constant * factor)

    def __sub__(self, other: "Linear | Numbers") -> "Linear":
        return self + other * -1.0

    def __rsub__(self, other: Numbers) -> "Linear":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__

    def before(self, initial: float) -> "Linear":
        """Each step gets the expression of the step before it, and the first gets `initial`."""
        kept = self.rows < len(self) - 1
        constant = np.concatenate(([initial], self.constant[:-1]))
        return Linear(self.rows[kept] + 1, self.columns[kept], self.coefficients[kept], constant)

    def sums(self, first: Ints, stop: Ints) -> "Linear":
        """Row i of the result is the sum of the rows from `first[i]` up to `stop[i]`."""
        order = np.argsort(self.rows, kind="stable")
        begin, end = np.searchsorted(self.rows[order], (first, stop))
        counts = np.maximum(end - begin, 0)
        entries = order[np.arange(counts.sum()) + np.repeat(begin - (np.cumsum(counts) - counts), counts)]
        running = np.concatenate(([0.0], np.cumsum(self.constant)))
        rows = np.repeat(np.arange(len(first)), counts)
        return Linear(rows, self.columns[entries], self.coefficients[entries], running[stop] - running[first])

    def at(self, steps: Ints) -> "Linear":
        return self.sums(steps, steps + 1)

    def total(self, first: int = 0, stop: int | None = None) -> "Linear":
        return self.sums(np.array([first]), np.array([len(self) if stop is None else stop]))

    def placed(self, step: int, steps: int) -> "Linear":
        """The sum of all rows, as one step of a vector that is otherwise empty."""
        constant = np.zeros(steps)
        constant[step] = self.constant.sum()
        return Linear(np.full(len(self.rows), step), self.columns, self.coefficients, constant)

    def spread(self, first: int, steps: int) -> "Linear":
        """Its rows as the steps from `first` on, of a vector that is otherwise empty."""
        constant = np.pad(self.constant, (first, steps - first - len(self)))
        return Linear(self.rows + first, self.columns, self.coefficients, constant)

    def value(self, solution: Floats) -> Floats:
        return np.bincount(self.rows, self.coefficients * solution[self.columns], len(self)) + self.constant


@dataclass(frozen=True)
class ExclusivePair:
    """Two powers that may not both be above 0. `switch` is made binary only if a solution has both."""

    switch: Linear
    one: Linear
    other: Linear


@dataclass
class Program:
    steps: int
    column_count: int = 0
    row_count: int = 0
    column_bounds: list[tuple[Floats, Floats, Flags]] = field(default_factory=list)
    row_bounds: list[tuple[Floats, Floats]] = field(default_factory=list)
    entries: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)
    exclusive_pairs: list[ExclusivePair] = field(default_factory=list)
    dead_bands: list[Linear] = field(default_factory=list)
    """The switches of stores with a dead band."""
    load_switches: list[Linear] = field(default_factory=list)
    """Those of loads that have needs."""

    def zeros(self) -> Linear:
        return Linear.fixed(np.zeros(self.steps))

    def variables(
        self, low: Numbers = 0.0, high: Numbers = np.inf, integer: bool | Flags = False, count: int | None = None
    ) -> Linear:
        """A new variable for each step, or `count` of them."""
        count = self.steps if count is None else count
        rows, zeros = np.arange(count), np.zeros(count)
        self.column_bounds.append((zeros + low, zeros + high, zeros + integer > 0))
        self.column_count += count
        return Linear(rows, rows + (self.column_count - count), zeros + 1.0, zeros)

    def at_most(self, left: Linear, right: Linear | Numbers, where: Flags | None = None) -> None:
        self._add_rows(left - right, -np.inf, where)

    def equal(self, left: Linear, right: Linear | Numbers, where: Flags | None = None) -> slice:
        """Returns the new rows."""
        first = self.row_count
        self._add_rows(left - right, 0.0, where)
        return slice(first, self.row_count)

    def excess(self, amount: Linear) -> Linear:
        """Variables that are at least 0 and at least `amount`: once priced, its positive part."""
        excess = self.variables(count=len(amount))
        self.at_most(amount, excess)
        return excess

    def least_of(self, *amounts: Linear | Numbers) -> Linear:
        """Variables that are at most each amount: once rewarded, the least of them."""
        least = self.variables(-np.inf)
        for amount in amounts:
            self.at_most(least, amount)
        return least

    def _add_rows(self, difference: Linear, low: float, where: Flags | None) -> None:
        if where is not None:
            difference = difference.at(np.flatnonzero(where))
        self.entries.append((difference.rows + self.row_count, difference.columns, difference.coefficients))
        self.row_bounds.append((low - difference.constant, -difference.constant))
        self.row_count += len(difference)

    def matrix_by_column(self) -> tuple[Ints, Ints, Floats]:
        """Each column's first entry, and each entry's row and coefficient, with repeated entries added up."""
        rows, columns, coefficients = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        cells, cell_of_entry = np.unique(columns * self.row_count + rows, return_inverse=True)
        values = np.asarray(np.bincount(cell_of_entry, coefficients), float)
        kept = np.abs(values) > 1e-11
        cells = cells[kept]
        starts = np.searchsorted(cells // self.row_count, np.arange(self.column_count))
        return starts.astype(np.int64), cells % self.row_count, values[kept]

    def costs(self, objective: Linear) -> Floats:
        return np.bincount(objective.columns, objective.coefficients, self.column_count).astype(float)
