"""Any one fault, on any site: no load is lost after three steps, and an alarm names the fault within an hour."""

import numpy as np
import pytest

from tests.estimation.one_fault import STEPS, STEPS_AN_HOUR, one_fault

RULES, DEFAULT = "cycle-charging", "split-horizon"
CASES = [(seed, RULES) for seed in range(3)]
CASES += [pytest.param(seed, RULES if seed % 4 else DEFAULT, marks=pytest.mark.slow) for seed in range(3, 70)]


@pytest.mark.parametrize(("seed", "strategy"), CASES)
def test_one_fault_is_ridden_through_and_named(seed, strategy):
    run, asset, _, effect, onset = one_fault(seed, strategy=strategy)
    lost = np.flatnonzero(run.lost_kw > 1e-6)
    assert not len(lost) or onset <= lost[0] <= lost[-1] < lost[0] + 3
    assert not any(run.alarms(step) for step in range(onset))
    if effect is not None and effect + STEPS_AN_HOUR < STEPS:
        assert run.first_alarm(asset) is not None and run.first_alarm(asset) <= effect + STEPS_AN_HOUR
