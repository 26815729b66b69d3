"""The small-matrix paths against LAPACK, and the other algorithms against their plain forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlsw._numerics import packed as pk
from jaxlsw._numerics.cholesky import semidefinite_cholesky
from jaxlsw._numerics.eigen import eigh
from jaxlsw._numerics.floor import floor_eigenvalues
from jaxlsw._numerics.quantiles import quantiles
from jaxlsw._numerics.random import transposed_normal
from jaxlsw._numerics.settings import own_settings
from jaxlsw._numerics.smoothing import Kernel, smooth

from ..support import KEY, assert_close


def hard_matrices(size):
    """Random, repeated, clustered, graded, singular, diagonal and zero, with norms up to one."""
    rng = np.random.default_rng(size)
    count = 150
    steps = np.arange(size)
    spectra = [
        rng.uniform(-1, 1, (count, size)),
        rng.choice([-1.0, 0.0, 1.0], (count, size)),
        1 - 10.0 ** rng.uniform(-17, -2, (count, size)),
        rng.choice([-1, 1], (count, size)) * 10.0 ** (-15 * steps / size),
        np.ones((count, size)) * (steps == 0),
    ]
    values = np.concatenate(spectra)
    bases = np.linalg.qr(rng.normal(size=(len(values), size, size)))[0]
    bases[::10] = np.eye(size)
    values[7] = 0
    return (bases * values[:, None]) @ bases.swapaxes(1, 2)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8, 9])
@pytest.mark.slow
def test_eigenvalues_and_floor_match_lapack(size, precision):
    matrices = hard_matrices(size)
    packed = pk.pack(jnp.asarray(matrices))
    (values, vectors), (floored, _) = jax.jit(
        own_settings(lambda p: (eigh(p), floor_eigenvalues(p)))
    )(packed)
    eps = 20 * size * np.finfo(precision).eps
    expected, bases = np.linalg.eigh(matrices)
    assert_close(np.sort(values.T), expected, eps)
    u = np.asarray(vectors, float).transpose(2, 1, 0)
    assert_close(u @ u.swapaxes(1, 2), np.broadcast_to(np.eye(size), u.shape), eps)
    assert_close(matrices @ u, u * values.T[:, None], eps)

    floored = np.asarray(pk.unpack(floored), float)
    projection = (bases * np.maximum(expected, 0)[:, None]) @ bases.swapaxes(1, 2)
    assert_close(floored, projection, eps + (2e-5 if precision == "float32" else 2e-8))
    assert np.isfinite(np.linalg.cholesky(floored)).all()


@pytest.mark.parametrize("size", [1, 3, 5, 9])
def test_cholesky_of_semidefinite_matrices(size, precision):
    roots = hard_matrices(size)
    matrices = roots @ roots
    lower = np.tril(
        pk.unpack(jax.jit(own_settings(semidefinite_cholesky))(pk.pack(jnp.asarray(matrices))))
    )
    assert_close(lower @ lower.swapaxes(1, 2), matrices, 20 * size * np.finfo(precision).eps)


@pytest.mark.parametrize("count", [2, 3, 7, 16, 100, 199])
def test_quantiles_match_numpy(count):
    draws = np.random.default_rng(0).normal(size=(count, 50))
    draws[:, :10] = draws[:, :10].round()
    draws[0, -1] = np.nan
    probabilities = (0, 0.025, 0.5, 0.975, 1)
    actual = jax.jit(own_settings(quantiles), static_argnums=1)(draws, probabilities)
    np.testing.assert_allclose(actual, np.quantile(draws, probabilities, axis=0), atol=1e-13)


@pytest.mark.parametrize("implementation", ["threefry2x32", "rbg"])
def test_normal_numbers_are_jaxs_own(implementation, precision):
    key = jax.random.key(5, impl=implementation)
    expected = jax.random.normal(key, (3, 50, 2), precision).transpose(2, 0, 1)
    actual = transposed_normal(key, (3, 50, 2), (2, 0, 1), precision)
    assert_close(actual, expected, 4 * np.finfo(precision).eps)


@pytest.mark.parametrize("m", [0, 1, 3, 4, 32, 36, 255, 256, 300])
@pytest.mark.parametrize("family", ["daniell", "modified_daniell", "fejer"])
def test_smoothing_is_a_convolution(family, m):
    kernel = Kernel(family, (m, 2) if family == "fejer" else (m,))
    x = jax.random.normal(KEY, (700,))
    actual = jax.jit(smooth, static_argnums=2)(x, kernel, m)
    assert_close(actual, np.convolve(x, kernel.weights, "valid"), 1e-13)
