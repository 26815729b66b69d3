"""Work that is cut up for the cache gives what it gives whole."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxlsw._numerics import autoregression, grams
from jaxlsw._numerics.settings import own_settings
from jaxlsw._wavelets.ends import Ends

RNG = np.random.default_rng(0)


def test_a_large_gram_product(monkeypatch):
    monkeypatch.setattr(grams, "_AT_ONCE", 10)
    d, weights = RNG.normal(size=(2, 3, 4, 9, 2)) @ [1, 1j], RNG.random(9)
    found = own_settings(lambda: grams.hermitian(grams.block_grams(jnp.asarray(d), weights), True))
    np.testing.assert_allclose(found(), np.einsum("npbt,nqbt,t->bpq", d, d.conj(), weights))


def test_prediction_errors_of_many_channels():
    x, own = jnp.asarray(RNG.normal(size=(2, 5, 8000))), lambda own, _: own
    errors, taps = own_settings(autoregression.prediction_errors)(x, 3, own)
    whole, filters = own_settings(autoregression.burg)(x, 3, 4, own)
    np.testing.assert_allclose(errors, whole, atol=1e-12)
    np.testing.assert_allclose(taps, filters[:, -1, ::-1], atol=1e-12)


@pytest.mark.parametrize("start", [-20, 1920])
def test_a_stretch_continues_a_sine_past_its_own_end(start):
    wave = np.sin(0.3 * np.arange(-20, 2020))
    found = own_settings(Ends("predict", 20).read)(jnp.asarray(wave[None, 20:-20]), start, 100)
    np.testing.assert_allclose(found[0], wave[start + 20 :][:100], atol=1e-3)
