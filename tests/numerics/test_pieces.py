"""Work that is cut up for the cache gives what it gives whole."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxlsw._numerics import autoregression, grams
from jaxlsw._numerics.settings import own_settings
from jaxlsw._wavelets.ends import Ends

RNG = np.random.default_rng(0)


def test_a_weighted_complex_gram_product():
    d, weights = RNG.normal(size=(2, 3, 4, 9, 2)) @ [1, 1j], RNG.random(9)
    found = own_settings(lambda: grams.hermitian(grams.block_grams(jnp.asarray(d), weights), True))
    np.testing.assert_allclose(found(), np.einsum("npbt,nqbt,t->bpq", d, d.conj(), weights))


def test_prediction_errors_of_many_channels():
    x, own = jnp.asarray(RNG.normal(size=(2, 5, 8000))), lambda own, _: own
    errors, taps = own_settings(autoregression.prediction_errors)(x, 3, own)
    whole, filters = own_settings(autoregression.burg)(x, 3, 4, own)
    np.testing.assert_allclose(errors, whole, atol=1e-12)
    np.testing.assert_allclose(taps, filters[:, -1, ::-1], atol=1e-12)


def test_a_long_series_gives_back_its_innovations():
    # So persistent that a jump between two sampled stretches would spoil the fit.
    noise = np.random.default_rng(0).normal(size=(1, 2, 140_000))
    x = lfilter([1], [1, -1.98, 0.9801], noise) / 500
    errors, taps = own_settings(autoregression.prediction_errors)(jnp.asarray(x), 2, lambda k, _: k)
    errors, taps = np.asarray(errors), np.asarray(taps)
    np.testing.assert_allclose(taps / taps[:, :1], [[1, -1.98, 0.9801]] * 2, atol=0.005)
    assert np.std(500 * errors / taps[:, :1] - noise) < 0.02


@pytest.mark.parametrize("start", [-20, 1920])
def test_a_stretch_continues_a_sine_past_its_own_end(start):
    wave = np.sin(0.3 * np.arange(-20, 2020))
    found = own_settings(Ends("predict", 20).read)(jnp.asarray(wave[None, 20:-20]), start, 100)
    np.testing.assert_allclose(found[0], wave[start + 20 :][:100], atol=1e-3)
