import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxlsw as lsw

from ..inference.rates import assert_rate
from ..support import KEY


def dense(s):
    """The covariance of what `simulate` makes of its noise, from its own linear map."""
    shape = (s.levels, s._recipe.basis.period(s._recipe.length), len(s.channels))
    matrix = jax.jacfwd(lambda z: lsw.simulate(KEY, s, noise=lambda *_: z))(jnp.zeros(shape))
    matrix = np.asarray(matrix).reshape(-1, np.prod(shape))
    return matrix @ matrix.T


@pytest.mark.parametrize(
    ("wavelet", "levels", "options", "noise"),
    [
        ("haar", 3, {}, 0.0),
        pytest.param(
            "db2", 2, {"boundary": "periodic", "align": False}, 0.1, marks=pytest.mark.slow
        ),
        pytest.param("db4", 5, {"stride": 4}, [0.1, 0.2], marks=pytest.mark.slow),
    ],
)
def test_it_is_the_dense_density(wavelet, levels, options, noise):
    x = np.random.default_rng(0).normal(size=(3, 45, 2)) @ [[1, 0.5], [0, 1]]
    s = lsw.estimate(x[0], wavelet, levels=levels, smoothing=5, **options)
    covariance = dense(s) + np.diag(np.broadcast_to(noise, (45, 2)).ravel())
    expected = multivariate_normal(cov=covariance).logpdf(x[1:].reshape(2, -1)).sum()
    assert lsw.log_likelihood(s, x[1:], noise=np.array(noise)) == pytest.approx(expected, abs=1e-8)
    tiny = lsw.log_likelihood(
        s.replace(values=1e-20 * s.values), 1e-10 * x[1:], noise=1e-20 * np.array(noise)
    )
    assert tiny == pytest.approx(expected + 180 * np.log(1e10), abs=1e-7)


@pytest.mark.parametrize("level", [1, 2, 3, 4])
@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_its_intervals_cover(level):
    def spectrum(log_power):
        return lsw.Spectrum(jnp.zeros((4, 256, 1, 1)).at[level - 1].set(jnp.exp(log_power)))

    def density(log_power, x):
        return lsw.log_likelihood(spectrum(log_power), x, noise=0.1)

    x = lsw.simulate(KEY, spectrum(0.0), 1000) + 0.1**0.5 * np.random.default_rng(0).normal(
        size=(1000, 256, 1)
    )
    both = jax.jit(jax.vmap(lambda a, x: (jax.grad(density)(a, x), jax.hessian(density)(a, x))))
    best = jnp.zeros(1000)
    for _ in range(4):
        slope, curvature = both(best, x)
        best -= slope / curvature
    assert_rate(np.abs(best) < 1.96 / np.sqrt(-curvature), 0.93, 0.97)


def test_what_cannot_be_done_is_named():
    with pytest.raises(lsw.TooLargeError, match="At most 11 levels would fit"):
        lsw.log_likelihood(lsw.Spectrum(np.ones((13, 8192, 2, 2))), np.zeros((8192, 2)))
    with pytest.raises(ValueError, match="pass a noise= above zero"):
        lsw.log_likelihood(lsw.Spectrum(np.zeros((1, 16, 1, 1))), np.ones(16))
    with pytest.raises(ValueError, match=r"must have shape \(16, 1\)"):
        lsw.log_likelihood(lsw.Spectrum(np.ones((1, 16, 1, 1))), np.ones(17))


@pytest.mark.slow
def test_its_derivatives_are_those_of_the_dense_density():
    x = np.random.default_rng(0).normal(size=(2, 20, 1))
    parts = [
        dense(lsw.Spectrum(np.ones((2, 20, 1, 1)) * each[:, None, None, None]))
        for each in np.eye(2)
    ]

    def ours(logs, x):
        values = jnp.ones((2, 20, 1, 1)) * jnp.exp(logs)[:, None, None, None]
        return lsw.log_likelihood(lsw.Spectrum(values), x, noise=0.1)

    def plain(logs, x):
        covariance = jnp.exp(logs[0]) * parts[0] + jnp.exp(logs[1]) * parts[1] + 0.1 * np.eye(20)
        return (
            -(x[:, 0] @ jnp.linalg.solve(covariance, x[:, 0]) + jnp.linalg.slogdet(covariance)[1])
            / 2
        )

    logs = jnp.array([[0.0, 0.5], [-1.0, 0.2]])
    found = jax.jit(jax.vmap(lambda *a: (jax.grad(ours)(*a), jax.hessian(ours)(*a))))(logs, x)
    expected = jax.jit(lambda *a: (jax.grad(plain)(*a), jax.hessian(plain)(*a)))(logs[1], x[1])
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own[1], other, atol=1e-9)
