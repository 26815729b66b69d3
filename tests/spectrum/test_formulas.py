"""Agreement with the literal formulas, under every convention and at awkward lengths."""

from contextlib import nullcontext

import jax
import numpy as np
import pytest

import jaxlsw as lsw

from .. import oracle
from ..support import CONVENTIONS, KEY, assert_close, correlated, small_estimate


@pytest.mark.parametrize("conventions", CONVENTIONS, ids=str)
@pytest.mark.parametrize(("wavelet", "length", "channels"), [("haar", 37, 1), ("sym4", 50, 2)])
def test_transform_and_estimate(wavelet, length, channels, conventions):
    x = correlated(length, channels) + 3
    d = oracle.transform(x, wavelet, 5, **conventions)
    assert_close(lsw.transform(x, wavelet, **conventions), d, 1e-10)
    weights = [lsw.daniell(int(length**0.5)).weights] * 5
    s = lsw.estimate(x, wavelet, regularise=False, **conventions)
    assert_close(s.values, oracle.estimate(x, wavelet, weights, **conventions), 1e-10)


@pytest.mark.parametrize("align", [True, False])
@pytest.mark.parametrize("wavelet", ["haar", "db3", "coif1"])
def test_inner_products(wavelet, align):
    a, b, lags = lsw.autocorrelation_inner_products(wavelet, 4, 9, align=align)
    assert_close(a, oracle.matrix_a(wavelet, 4), 1e-13)
    assert_close(b, [oracle.tensor_b(wavelet, 4, lag, align) for lag in lags], 1e-13)


def test_haar_inner_products_at_level_20_match_their_closed_form():
    a = lsw.autocorrelation_inner_products("haar", 20).A
    j = np.arange(1.0, 21)
    np.testing.assert_allclose(np.diag(a), (4**j + 5) / (3 * 2**j), 1e-12)
    np.testing.assert_allclose(a[-1, :-1], (2 ** (2 * j[:-1] - 1) + 1) / 2**20, 1e-9)


@pytest.mark.parametrize(
    ("smoothing", "bias_correct", "align"),
    [
        (5, True, True),
        (17, True, False),
        (0, True, True),
        (lsw.dirichlet(4, 2), False, True),
        ([2, lsw.fejer(5, 2), 2], True, True),
    ],
    ids=str,
)
@pytest.mark.slow
def test_variance(smoothing, bias_correct, align):
    x = correlated(37, 2) * np.linspace(1, 4, 37)[:, None]
    s = lsw.estimate(
        x, "db2", levels=3, smoothing=smoothing, bias_correct=bias_correct, align=align
    )
    kernels = s.smoothing if isinstance(s.smoothing, list) else [s.smoothing] * 3
    weights = [kernel.weights for kernel in kernels]
    expected = oracle.variance(np.asarray(s.values), "db2", weights, bias_correct, align)
    # The formula is an approximation, and negative weights can take it below zero.
    expected = np.maximum(expected, 0)
    np.testing.assert_allclose(lsw.variance(s).values, expected, 1e-9)
    np.testing.assert_allclose(lsw.standard_error(s).values, np.sqrt(expected), 1e-9)


@pytest.mark.parametrize("conventions", CONVENTIONS, ids=str)
def test_simulation(conventions):
    rng = np.random.default_rng(0)
    v = rng.normal(size=(4, 21, 2, 4))
    values = v @ v.swapaxes(-1, -2)
    z = jax.random.normal(KEY, (4, 42 if conventions["boundary"] == "reflect" else 21, 2))
    x = lsw.simulate(KEY, lsw.Spectrum(values, "db2", **conventions))
    assert_close(x, oracle.simulate(values, np.asarray(z), "db2", **conventions), 1e-12)


@pytest.mark.parametrize("channels", [3, 10])
@pytest.mark.slow
def test_floor_and_coherences(channels):
    x = correlated(128, channels) * np.geomspace(1, 100, channels)
    raw = small_estimate(x, regularise=False)
    s = small_estimate(x, tol=1e-3, bias_correct=True)
    expected, touched = oracle.floor(np.asarray(raw.values), x.std(axis=0), 1e-3)
    assert_close(s.values, expected, 2e-8)
    np.testing.assert_array_equal(s.floored, touched)
    assert_close(lsw.coherence(s).values, oracle.coherence(s.values), 1e-12)
    with pytest.warns(lsw.DataWarning, match="Every matrix") if touched.all() else nullcontext():
        partial = lsw.partial_coherence(s)
    assert_close(partial.values, oracle.coherence(s.values, partial=True), 1e-9)


@pytest.mark.slow
def test_matrices_above_the_floor_are_unchanged():
    s, raw = small_estimate(regularise="minimal"), small_estimate(regularise=False)
    kept = ~np.asarray(s.floored)
    assert 0.2 < kept.mean() < 0.9
    assert_close(s.values[kept], raw.values[kept], 1e-15)
    assert_close(lsw.coherence(raw).values, lsw.coherence(s).values, 1e-6)


@pytest.mark.slow(optimised=True)
def test_the_estimate_is_unbiased_and_variance_is_its_spread():
    ramp = np.linspace(1, 2, 512)[:, None, None] * np.array([[1, 0.5], [0.5, 2]])
    truth = lsw.Spectrum(
        np.array([1, 2, 0.5, 0.2, 0, 0, 0, 0, 0])[:, None, None, None] * ramp, "db2"
    )
    draws = np.asarray(lsw.estimate(lsw.simulate(KEY, truth, 600), "db2", regularise=False).values)
    inside = np.s_[:3, 64:-64]
    error = (draws - np.asarray(truth))[(slice(None), *inside)].mean(axis=2)
    assert np.abs(error.mean(axis=0) / error.std(axis=0) * 600**0.5).max() < 4
    ratio = (draws.var(axis=0) / lsw.variance(truth).values)[inside].mean(axis=1)
    np.testing.assert_allclose(ratio, 1, atol=0.06)
