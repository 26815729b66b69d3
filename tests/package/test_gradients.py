"""Derivatives against finite differences, and at the points where they are hardest."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated


def estimate(x, **options):
    return lsw.estimate(x, **{"levels": 2, "smoothing": 6} | options)


def outputs(s):
    interval, bootstrap = lsw.confidence_interval(s), lsw.bootstrap(KEY, s, 4, batch_size=2)
    return {
        "spectrum": s.values,
        "coherence": lsw.coherence(s).values,
        "partial coherence": lsw.partial_coherence(s).values,
        "standard error": lsw.standard_error(s).values,
        "interval": interval.lower + 2 * interval.upper,
        "simulation": lsw.simulate(KEY, s),
        "bootstrap": bootstrap.median + bootstrap.standard_error,
    }


def total(function):
    """One scalar that feels every entry of every output."""

    def weighted(x):
        leaves = jax.tree.leaves(function(x))
        return sum(
            jnp.sum(leaf * np.cos(np.arange(leaf.size)).reshape(leaf.shape)) for leaf in leaves
        )

    return weighted


def direction_for(x):
    return np.random.default_rng(1).normal(size=np.shape(x))


def check_derivatives(function, x, tolerance=1e-5, step=1e-6):
    """Forward mode against central differences, output by output, and reverse against forward."""
    direction = direction_for(x)
    forward = jax.jit(lambda x: jax.jvp(function, (x,), (direction,)))
    ahead, behind = forward(x + step * direction)[0], forward(x - step * direction)[0]
    tangents = forward(x)[1]
    jax.tree.map(
        lambda t, a, b: assert_close(t, (a - b) / (2 * step), tolerance), tangents, ahead, behind
    )
    gradient = jax.jit(jax.grad(total(function)))(x)
    assert np.sum(gradient * direction) == pytest.approx(float(total(lambda t: t)(tangents)), 1e-7)


@pytest.mark.parametrize("channels", [3, 9])
@pytest.mark.slow
def test_the_whole_pipeline(channels):
    x = correlated(48, channels)
    assert estimate(x, tol=1e-2).floored.any()
    # Nine channels in a window of 13 are nearly singular, so a shorter step would show rounding.
    check_derivatives(lambda x: outputs(estimate(x, tol=1e-2)), x, step=3e-6)


@pytest.mark.slow
def test_the_default_floor_under_vmap():
    x = correlated(48, 4, trials=(2,))
    check_derivatives(jax.vmap(lambda x: estimate(x, wavelet="db2", stride=3).values), x)


def degenerate_series(channels):
    x = correlated(48, channels, trials=(5,))
    x[0, :, 1] = x[0, :, 0]
    x[1, 10:40] = 0
    x[2, 10:40, 0] = 0
    x[3] = 1e-12 * np.outer(np.arange(48) == 20, np.ones(channels))
    x[4, 12:] = 0
    return x


@pytest.mark.parametrize(
    ("channels", "precision"), [(3, "float32"), (9, "float64")], indirect=["precision"]
)
@pytest.mark.slow
def test_finite_at_duplicates_silence_and_impulses(channels, precision):
    gradient = jax.jit(jax.grad(total(lambda x: outputs(estimate(x)))))
    for x in degenerate_series(channels):
        assert np.isfinite(gradient(x)).all()


@pytest.mark.parametrize(
    ("channels", "precision"), [(2, "float64"), (9, "float32")], indirect=["precision"]
)
@pytest.mark.slow
def test_finite_at_repeated_eigenvalues_and_empty_levels(channels, precision):
    matrices = [np.eye(channels), np.ones((channels, channels)), np.diag(np.arange(channels) > 0)]
    values = np.stack(
        [np.resize(matrices, (12, channels, channels)), np.zeros((12, channels, channels))]
    )
    gradient = jax.jit(jax.grad(total(lambda values: outputs(lsw.Spectrum(values)))))(values)
    assert np.isfinite(gradient).all() and np.any(gradient)


@pytest.mark.slow
def test_simulation_with_respect_to_a_singular_transfer_function():
    v = np.tril(np.random.default_rng(0).normal(size=(2, 16, 2, 2)))
    v[1] = 0
    check_derivatives(lambda v: lsw.simulate(KEY, lsw.Spectrum.from_transfer(v), 3), v)


@pytest.mark.slow
def test_a_whole_spectrum_can_be_the_argument():
    s = estimate(correlated(48, 2), tol=1e-2)
    loss = total(lambda s: lsw.coherence(s).values)
    assert_close(
        jax.grad(loss)(s).values, jax.grad(lambda v: loss(s.replace(values=v)))(s.values), 1e-10
    )


@pytest.mark.slow
def test_a_bandwidth_and_free_weights_can_be_learned():
    x = correlated(48, 2)

    def results(parameters):
        kernels = [lsw.gaussian(2 + parameters[0], 6), lsw.kernel(1 + parameters[1:])]
        s = estimate(x, smoothing=kernels)
        return s.values, s.gcv, lsw.standard_error(s).values

    check_derivatives(results, np.linspace(0, 0.5, 6))


@pytest.mark.parametrize("channels", [2, 9])
@pytest.mark.slow
def test_second_derivatives(channels):
    def results(x):
        s = estimate(x, tol=1e-2)
        return s.values, lsw.partial_coherence(s).values, lsw.simulate(KEY, s)

    x, gradient = correlated(48, channels), jax.grad(total(results))
    direction = direction_for(x)
    both = jax.jit(lambda x: jax.jvp(gradient, (x,), (direction,)))
    difference = (both(x + 1e-6 * direction)[0] - both(x - 1e-6 * direction)[0]) / 2e-6
    assert_close(both(x)[1], difference, 1e-5)
    assert all(np.isfinite(both(each)[1]).all() for each in degenerate_series(channels)[:3])


@pytest.mark.slow
def test_a_bootstraps_gradient_holds_one_batch():
    def held(replicates):
        def width(x):
            options = {"statistic": lambda s: s.values.mean(), "batch_size": 2}
            return lsw.bootstrap(KEY, estimate(x), replicates, **options).standard_error

        return (
            jax.jit(jax.grad(width))
            .lower(correlated(512, 2))
            .compile()
            .memory_analysis()
            .temp_size_in_bytes
        )

    assert held(400) < 1.2 * held(8)
