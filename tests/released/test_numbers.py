"""Each public call gives the numbers that release 0.3 gave, within rounding."""

import jax
import numpy as np
import pytest

from jaxlsw._numerics import stored_programs
from jaxlsw._spectrum import whitening

from ..support import DATA, assert_close
from . import calls

STORED = np.load(DATA / "numbers_0.3.npz")
# Release 0.3 took the season's line for a broad peak in these; see docs/upgrading.md.
BLURRED_A_LINE = ("confidence_interval", "bootstrap", "coherence_test", "synchrony")


@pytest.fixture
def lines_blurred(monkeypatch):
    """All else in those calls must still be as it was."""
    monkeypatch.setattr(whitening, "_LEFT", np.inf)
    stored_programs.keep_in(None)
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.mark.parametrize(
    ("name", "kind"),
    calls.marked(calls.CALLS | calls.EAGER_CALLS, lambda _, kind: kind == "seasonal"),
)
@pytest.mark.slow
def test_the_released_numbers(name, kind, request):
    if kind in ("seasonal", "gappy") and name.startswith(BLURRED_A_LINE):
        request.getfixturevalue("lines_blurred")
    found = calls.run(name, calls.SERIES[kind](0))
    assert len(found) == sum(key.startswith(f"{name}; {kind}; ") for key in STORED)
    for number, array in enumerate(found):
        expected = STORED[f"{name}; {kind}; {number}"]
        np.testing.assert_array_equal(np.isnan(calls.thinned(array)), np.isnan(expected))
        assert_close(*map(np.nan_to_num, (calls.thinned(array), expected)), 1e-7)
