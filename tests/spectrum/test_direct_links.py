"""Partial coherence under an average reference, and with a penalty."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.covariance import graphical_lasso

import jaxlsw as lsw
from benchmarks import networks, signals

from ..inference.rates import assert_rate
from ..support import KEY, assert_close, correlated

BANKS = {"octaves": {"levels": 2}, "bands": {"wavelet": lsw.bands(a=(0.05, 0.2))}}
X = correlated(1024, 6) * [1, 2, 1, 0.5, 3, 1]


def estimate(x, bank="bands", **options):
    return lsw.estimate(x, **BANKS[bank] | {"smoothing": 200, "stride": 256} | options)


def referred(x):
    return x - x.mean(axis=-1, keepdims=True)


def of_precision(precision):
    size = np.sqrt(np.einsum("...pp->...p", precision).real)
    values = -precision / size[..., None] / size[..., None, :]
    return np.abs(values) if np.iscomplexobj(values) else values


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.parametrize("lacking", [1, 2])
@pytest.mark.slow
def test_it_is_the_pseudo_inverse_in_the_datas_own_units(bank, lacking):
    gone = np.linalg.qr(np.vander(np.arange(6.0), lacking, True))[0]
    x = 1e-9 * (X - X @ gone @ gone.T)
    s = estimate(x, bank, bias_correct=False)
    # Each channel is predicted past the ends by itself, which leaves a little in those directions.
    rest = np.eye(6) - gone @ gone.T
    expected = of_precision(
        np.linalg.pinv(rest @ np.asarray(s.values) @ rest, 1e-9, hermitian=True)
    )
    assert_close(lsw.partial_coherence(s).values, expected, 1e-6)
    assert_close(jax.jit(lambda s: lsw.partial_coherence(s).values)(s), expected, 1e-6)


@pytest.mark.slow
def test_intervals_and_groups_follow():
    x = np.random.default_rng(0).normal(size=(4096, 8))
    x[:, 1] += x[:, 0]
    s = estimate(referred(x), smoothing=1000, stride=2048)
    centre = np.eye(8) - 1 / 8
    mixing = np.eye(8) + np.outer(np.eye(8)[1], np.eye(8)[0])
    truth = np.abs(of_precision(np.linalg.pinv(centre @ mixing @ mixing.T @ centre)))[None, None]
    for found in (
        lsw.confidence_interval(s, statistic=lsw.partial_coherence),
        lsw.bootstrap(KEY, s, 999, statistic=lsw.partial_coherence),
    ):
        assert np.mean((found.lower <= truth + 1e-9) & (truth - 1e-9 <= found.upper)) > 0.88
        assert np.max(found.upper - found.lower) < 0.3
    assert lsw.canonical_coherence(s, [0, 1, 2, 3], [4, 5, 6, 7]).values.max() < 0.25
    assert lsw.canonical_coherence(s, [0, 2, 3, 4], [1, 5, 6, 7]).values.min() > 0.5


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_the_partial_test_holds_its_rate_and_finds_a_link(bank, float32):
    @jax.jit
    def rejected(key, x):
        return (
            lsw.coherence_test(key, estimate(referred(x), bank), 19, partial=True).p_values[0]
            < 0.0501
        )

    rng, pairs = np.random.default_rng(0), np.triu_indices(8, 1)
    draw = {"bands": signals.eeg_like, "octaves": lambda rng, *shape: rng.normal(size=shape)}[bank]
    runs = [draw(rng, 512, 8) * rng.uniform(0.7, 1.4, 8) for _ in range(60)]
    assert_rate(
        [np.asarray(rejected(jax.random.key(i), x))[:, *pairs].mean() for i, x in enumerate(runs)],
        0.03,
        0.07,
    )
    runs[0][:, 1] += runs[0][:, 0]
    assert rejected(KEY, runs[0])[:, 0, 1].all()


@pytest.mark.parametrize("penalty", [0.02, 0.2])
@pytest.mark.slow
def test_the_lasso_equals_scikit_learns(penalty, precision):
    s = estimate(X, "octaves")
    found, r = (
        np.asarray(each.values, float)
        for each in (lsw.partial_coherence(s, penalty), lsw.coherence(s))
    )
    for at in np.ndindex(r.shape[:2]):
        expected = of_precision(graphical_lasso(r[at], penalty, tol=1e-8, enet_tol=1e-10)[1])
        np.testing.assert_allclose(found[at], expected, atol=2e-4)
        assert not found[at][np.abs(expected) == 0].any()


@pytest.mark.slow
def test_a_complex_lasso_is_the_real_one_turned():
    real = np.asarray(lsw.coherence(estimate(X, "octaves")).values)[:1].repeat(16, axis=1)
    turns = np.exp(1j * np.arange(6))
    turned = lsw.Spectrum(real * turns[:, None] * turns.conj(), BANKS["bands"]["wavelet"])
    expected = lsw.partial_coherence(lsw.Spectrum(real), 0.2).values
    assert_close(lsw.partial_coherence(turned, 0.2).values, np.abs(expected), 1e-6)


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.slow
@pytest.mark.thorough
def test_the_lassos_gradient_reaches_the_data_and_the_penalty(bank):
    def loss(x, penalty):
        return jnp.sum(lsw.partial_coherence(estimate(x, bank), penalty).values ** 2)

    step, both = 1e-4 * correlated(1024, 6, seed=1), jax.jit(jax.vmap(loss))
    by_x, by_penalty = jax.jit(jax.grad(loss, (0, 1)))(X, 0.15)
    ends = both(np.stack([X + step, X - step]), np.array([0.15 + 1e-5, 0.15 - 1e-5]))
    assert np.sum(by_x * step) + 1e-5 * by_penalty == pytest.approx(
        float(ends[0] - ends[1]) / 2, rel=2e-3
    )


@pytest.mark.parametrize("half_width", [50, 250])
@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_auto_finds_a_chain_of_fifty(half_width, float32):
    f1, error, plain = networks.recovered(half_width)
    assert f1 > 0.8 and error < plain / 2


@pytest.mark.slow
def test_it_needs_no_more_coefficients_than_channels():
    s = lsw.estimate(networks.chain(256, 30), levels=1, smoothing=8, stride=64)
    assert np.isfinite(lsw.partial_coherence(s, 0.1).values).all()


def test_a_penalised_value_has_no_interval_and_a_penalty_is_checked():
    s, penalised = estimate(X, "octaves"), partial(lsw.partial_coherence, penalty=0.2)
    for call in (
        lambda: lsw.confidence_interval(s, statistic=penalised),
        lambda: lsw.bootstrap(KEY, s, method="percentile", statistic=lambda s: penalised(s).values),
        lambda: lsw.coherence_test(KEY, penalised(s)),
    ):
        with pytest.raises(ValueError, match="has no interval or test"):
            call()
    for penalty in (-1, "cv", True, [0.1, 0.2], np.nan):
        with pytest.raises(ValueError, match="penalty must be"):
            lsw.partial_coherence(s, penalty)


@pytest.mark.slow
def test_the_default_withholds_a_correction_that_many_channels_cannot_bear():
    x = networks.chain(2048, 50)
    assert lsw.estimate(x, levels=2, smoothing=250, stride=256).correction == 0
    assert lsw.estimate(x[:, :12], levels=2, smoothing=250, stride=256).correction == 1


@pytest.mark.slow
def test_an_average_reference_is_not_taken_for_too_short_a_window():
    x = np.random.default_rng(0).normal(size=(4096, 12))
    s = lsw.estimate(x - x.mean(axis=1, keepdims=True), "db4", levels=2, smoothing=1000, stride=256)
    direct = np.asarray(lsw.partial_coherence(s).values)[0][:, ~np.eye(12, dtype=bool)]
    assert direct.mean() == pytest.approx(1 / 11, abs=0.005)
