"""A part of the calibration study in benchmarks/, and the check that it rests on."""

from itertools import combinations, product

import numpy as np
import pytest

from benchmarks import calibration as study

from .rates import assert_rate


def test_a_rate_can_fail():
    rng = np.random.default_rng(0)
    assert_rate(rng.random(800) < 0.05, 0.03, 0.07)
    wrong = [np.arange(12) < 4, np.zeros(12), *(rng.random((50, 800)) < 0.15)]
    for samples in [*wrong, np.arange(800) < 80, np.arange(800) < 8]:
        with pytest.raises(AssertionError):
            assert_rate(samples, 0.03, 0.07)


def test_every_two_settings_meet():
    met = {pair for cell in study.design() for pair in combinations(enumerate(cell), 2)}
    for name, check in study.CHECKS.items():
        for cell in product(*check.factors(), [name]):
            assert met.issuperset(combinations(enumerate(cell), 2))


# A new check runs here too, unless it is left to the whole study as these are, to save time.
LEFT_OUT = ("partial", "locked", "coherence", "simultaneous")


@pytest.mark.parametrize("check", [c for c in study.CHECKS if not any(w in c for w in LEFT_OUT)])
@pytest.mark.slow(optimised=True)
def test_the_first_cell_without_gaps(check, float32):
    cell = next(each for each in study.design() if each.check == check and each.gaps == "none")
    assert_rate(study.measure(cell), *study.CHECKS[check].bounds)


@pytest.mark.parametrize("check", ["link test", "formula: power", "Granger test"])
@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_with_skipped_stretches(check, float32):
    cell = next(each for each in study.skipping_design() if each.check == check)
    assert_rate(study.measure(cell), *study.CHECKS[check].bounds)
