"""The steps that set the algorithms apart, against values worked from the papers' equations."""

import numpy as np
import pytest

from app.search.empso import exponential_pulls, quadratic, s_shaped, v_shaped
from app.search.minimize import minimize
from app.search.oracle import oracle_penalties
from app.search.task import Settings, Space

DRAWS = (np.arange(10_000) + 0.5) / 10_000


@pytest.mark.parametrize(
    ("transfer", "bit", "velocity", "chance_of_one"),
    [
        (s_shaped, False, 0, 0.5),
        (s_shaped, True, np.log(3), 0.75),
        (s_shaped, True, -np.log(3), 0.25),
        (v_shaped, True, 0, 1),
        (v_shaped, False, -2 / np.pi, 0.5),
        (quadratic, False, 1.5, 0.25),
        (quadratic, True, -1.5, 0.75),
        (quadratic, False, -3, 1),
    ],
)
def test_transfer_functions(transfer, bit, velocity, chance_of_one):
    bits = transfer(np.full(len(DRAWS), bit), np.full(len(DRAWS), velocity), DRAWS)
    assert bits.mean() == pytest.approx(chance_of_one, abs=1e-3)


def test_empso_hands_the_pull_over_to_the_swarm():
    assert exponential_pulls(0) == pytest.approx((2.2, 0.5))
    assert exponential_pulls(0.25) == pytest.approx((0.5 + 1.7 / np.e, 2.2 - 1.7 / np.e))
    assert exponential_pulls(1) == pytest.approx((0.5, 2.2), abs=1e-6)


def test_cpso_gathers_only_after_a_fifth_of_the_run():
    def spreads(name):
        seen = []

        def bowl(points):
            seen.append(points.std())
            return (points**2).sum(axis=1)

        minimize(name, Space([-100] * 5, [100] * 5), bowl, Settings(10_000))
        return np.array(seen) / seen[0]

    assert spreads("pso")[39] < 0.2 < 0.5 < spreads("cpso")[39]
    assert spreads("cpso")[79] < 0.2


def penalties(values, violations, oracle=10.0):
    values, violations = (np.array(column, dtype=float) for column in np.broadcast_arrays(values, violations))
    found = np.empty(len(values))
    oracle_penalties(values, violations, oracle, found)
    return found


def test_oracle_penalty_by_its_cases():
    far_above = 9 * (1 - 1 / (3 * np.sqrt(3)))
    expected = [-3, 2, far_above, far_above, 4 * 0.25 + 16 * 0.75]
    assert penalties([7, 7, 19, 19, 14], [0, 2, 0, 2, 16]) == pytest.approx(expected)


def test_oracle_penalty_rises_with_violation_and_has_no_jump():
    steps = np.diff(penalties(19, np.linspace(0, 40, 4001)))
    assert steps.min() > -1e-9
    assert steps.max() < 0.011
