"""The ten test functions of Amir, Shareef and Awwad 2023, appendix A, in their standard forms.

Each takes one point or a population. Only numpy is imported, so that mealpy's environment can use them too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

POPULATION = 50
ITERATIONS = 500


class Function(NamedTuple):
    formula: Callable
    variables: int
    low: float
    high: float
    optimum: float = 0.0

    def objective(self, shifted):
        """A shift moves the optimum by 10 to 20% of the range in each variable."""
        random = np.random.default_rng(self.variables)
        shares = random.uniform(0.1, 0.2, self.variables) * random.choice([-1, 1], self.variables)
        offset = shares * (self.high - self.low) * shifted
        return lambda points: self.formula(points - offset)


def _of_two(formula):
    return lambda points: formula(points[..., 0], points[..., 1])


def _booth(x, y):
    return (x + 2 * y - 7) ** 2 + (2 * x + y - 5) ** 2


def _easom(x, y):
    return -np.cos(x) * np.cos(y) * np.exp(-((x - np.pi) ** 2) - (y - np.pi) ** 2)


def _branin(x, y):
    return (y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def _goldstein_price(x, y):
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))


def _levi(x, y):
    ripples = (x - 1) ** 2 * (1 + np.sin(3 * np.pi * y) ** 2) + (y - 1) ** 2 * (1 + np.sin(2 * np.pi * y) ** 2)
    return np.sin(3 * np.pi * x) ** 2 + ripples


def _griewank(x):
    return (x**2).sum(-1) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[-1] + 1))).prod(-1) + 1


FUNCTIONS = {
    "F1 Schwefel 2.21": Function(lambda x: np.abs(x).max(-1), 60, -100, 100),
    "F2 Booth": Function(_of_two(_booth), 2, -10, 10),
    "F3 Schwefel 2.22": Function(lambda x: np.abs(x).sum(-1) + np.abs(x).prod(-1), 40, -10, 10),
    "F4 Schwefel 1.2": Function(lambda x: (x.cumsum(-1) ** 2).sum(-1), 50, -100, 100),
    "F5 Easom": Function(_of_two(_easom), 2, -100, 100, -1),
    "F6 Rastrigin": Function(lambda x: (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(-1), 20, -5.12, 5.12),
    "F7 Branin": Function(_of_two(_branin), 2, -5, 15, 5 / (4 * np.pi)),
    "F8 Griewank": Function(_griewank, 30, -600, 600),
    "F9 Goldstein-Price": Function(_of_two(_goldstein_price), 2, -2, 2, 3),
    "F10 Levi": Function(_of_two(_levi), 2, -100, 100),
}
