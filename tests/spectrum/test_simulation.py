import jax
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import AS_R, KEY, assert_close, small_estimate


@pytest.mark.slow
def test_series_i_depends_on_the_key_and_i_alone():
    s = small_estimate()
    many = lsw.simulate(KEY, s, 7)
    assert many.shape == (7, 128, 3)
    assert_close(many[4], lsw.simulate(jax.random.fold_in(KEY, 4), s), 1e-13)


def test_any_innovation_distribution():
    shapes = []

    def signs(key, shape, dtype):
        shapes.append(shape)
        return jax.random.rademacher(key, shape, dtype)

    x = lsw.simulate(KEY, lsw.Spectrum(np.ones((1, 64, 1, 1)), **AS_R), noise=signs)
    assert shapes == [(1, 64, 1)]
    assert set(np.round(np.asarray(x[:, 0]) / 2**0.5, 9)) == {-1, 0, 1}


@pytest.mark.slow(optimised=True)
def test_reflection_keeps_the_variance_at_one_end_and_leaks_none_to_the_other():
    values = np.zeros((4, 256, 1, 1))
    values[:, :128] = 1
    x = np.asarray(lsw.simulate(KEY, lsw.Spectrum(values, "db2"), 4000))[..., 0]
    assert not x[:, -64:].any()
    assert x[:, :4].var(axis=0) == pytest.approx(4, rel=0.1)


def test_duplicated_channels_are_simulated_as_duplicates():
    x = lsw.simulate(KEY, lsw.Spectrum(np.ones((2, 32, 2, 2))))
    assert_close(x[:, 0], x[:, 1], 1e-13)
