"""Each public call gives the numbers that release 0.3 gave, within rounding."""

import numpy as np
import pytest

from ..support import DATA, assert_close
from . import calls

STORED = np.load(DATA / "numbers_0.3.npz")


@pytest.mark.parametrize(
    ("name", "kind"),
    calls.marked(calls.CALLS | calls.EAGER_CALLS, lambda _, kind: kind == "seasonal"),
)
@pytest.mark.slow
def test_the_released_numbers(name, kind):
    found = calls.run(name, calls.SERIES[kind](0))
    assert len(found) == sum(key.startswith(f"{name}; {kind}; ") for key in STORED)
    for number, array in enumerate(found):
        expected = STORED[f"{name}; {kind}; {number}"]
        np.testing.assert_array_equal(np.isnan(calls.thinned(array)), np.isnan(expected))
        assert_close(*map(np.nan_to_num, (calls.thinned(array), expected)), 1e-7)
