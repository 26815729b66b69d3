"""Properties that hold for any input. Shapes are few, since each one is a compilation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jaxlsw as lsw

from ..support import CONVENTIONS, assert_close, correlated, small_estimate

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.sampled_from(["haar", "db3"]), st.sampled_from(CONVENTIONS))
@pytest.mark.slow
def test_adjointness(seed, wavelet, conventions):
    rng = np.random.default_rng(seed)
    x, d = rng.normal(size=(23, 2)), rng.normal(size=(4, 23, 2))
    forward = np.sum(lsw.transform(x, wavelet, **conventions) * d)
    assert forward == pytest.approx(np.sum(x * lsw.adjoint_transform(d, wavelet, **conventions)))


@pytest.mark.filterwarnings("ignore::jaxlsw.DataWarning")
@given(arrays(float, (128, 3), elements=st.floats(-1e6, 1e6, width=32)))
def test_estimates_are_positive_definite_and_coherences_bounded(x):
    x[0] = x.max(axis=0) + 1
    s = small_estimate(x)
    assert np.isfinite(np.linalg.cholesky(s.values)).all()
    assert np.abs(lsw.coherence(s).values).max() <= 1
    assert np.abs(lsw.partial_coherence(s).values).max() <= 1


@given(seeds, st.permutations(range(3)), arrays(float, 3, elements=st.floats(-12, 12)))
def test_permuting_and_rescaling_channels(seed, order, powers):
    x, factors = correlated(seed=seed), 10**powers * [1, -1, 1]
    s, moved = small_estimate(x), small_estimate(x[:, order] * factors)
    assert_close(np.asarray(moved) / np.outer(factors, factors), s.sel(order).values, 1e-12)
    np.testing.assert_array_equal(moved.floored, s.floored)


@given(seeds, st.integers(0, 3))
def test_transfer_and_back(seed, rank):
    v = np.random.default_rng(seed).normal(size=(2, 16, 3, rank))
    s = lsw.Spectrum(v @ v.swapaxes(-1, -2))
    lower = lsw.transfer(s)
    assert not np.triu(lower, 1).any()
    assert_close(lsw.Spectrum.from_transfer(lower).values, s.values, 1e-12)
