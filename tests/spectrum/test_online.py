"""Estimates from the past alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlsw as lsw

from ..inference.rates import assert_rate
from ..support import DATA, KEY, assert_close, correlated

BANKS = {
    "db2": {"wavelet": "db2", "levels": 3},
    "bands": {"wavelet": lsw.bands(a=(0.1, 0.2), b=(0.2, 0.4))},
}
X = correlated(300, 3) + 5


def estimate(x, bank, half_life=20, **options):
    return lsw.estimate(x, **BANKS[bank], smoothing=lsw.exponential(half_life), **options)


@pytest.mark.slow
def test_the_formula():
    s = lsw.estimate(X, levels=1, smoothing=lsw.exponential(10), bias_correct=False, stride=7)
    d, weights = np.diff(X[:71], axis=0) / np.sqrt(2), 0.5 ** (np.arange(70)[::-1] / 10)
    assert_close(s.values[0, 10], (d.T * weights) @ d / weights.sum(), 1e-7)
    bare = lsw.core.periodogram(lsw.core.transform(X, "haar", 1, causal=True), lsw.exponential(10))
    assert_close(bare[0, 294], s.values[0, -1], 1e-7)
    assert s.delay[0] == pytest.approx(
        0.5 + np.arange(70)[::-1] @ weights / weights.sum(), rel=0.05
    )
    assert s.cone_of_influence.sum() == 1 and "delay" in s.summary()


@pytest.mark.parametrize(
    ("bank", "options"), [("db2", {}), ("db2", {"bias_correct": True}), ("bands", {})]
)
@pytest.mark.slow
def test_the_future_leaves_the_past_unmoved(bank, options):
    other = np.vstack([X[:200], 1e6 * X[200:] + 1e8])
    first, second = (estimate(x, bank, **options) for x in (X, other))
    assert_close(first.values[:, :200], second.values[:, :200], 1e-12)
    assert np.isfinite(first.values).all() and not np.allclose(
        first.values[0, 200], second.values[0, 200]
    )


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.slow
def test_chunks_of_any_size_give_the_same_also_with_gaps_and_after_saving(bank, tmp_path):
    x = X.copy()
    x[0], x[90:110, 1] = np.nan, np.nan
    whole, monitor = estimate(x, bank, missing="skip"), lsw.online(**BANKS[bank], half_life=20)
    assert_close(whole.values[:, 109], whole.values[:, 89], 1e-12)
    state = monitor.init(3)
    for first, last in ((0, 1), (1, 100), (100, 101), (101, 101), (101, 200)):
        state = monitor.update(state, x[first:last])
        assert_close(monitor.spectrum(state).values[:, 0] + 1, whole.values[:, last - 1] + 1, 1e-9)
    state.save(tmp_path / "state.npz")
    state = monitor.update(lsw.load(tmp_path / "state.npz"), x[200:299])
    assert_close(monitor.spectrum(state).values[:, 0], whole.values[:, 298], 1e-9)
    state = monitor.update(lsw.load(DATA / "version_4" / f"state_{bank}.npz"), x[200:299, :2])
    assert_close(monitor.spectrum(state).values[:, 0], whole.values[:, 298, :2, :2], 1e-5)
    whole.save(tmp_path / "whole.npz")
    assert_close(lsw.load(tmp_path / "whole.npz").delay, whole.delay, 1e-12)


@pytest.mark.slow
def test_causal_bands_have_the_gain_of_the_others_and_keep_phase():
    x = np.random.default_rng(0).normal(size=20_001)
    x = np.c_[x[1:], x[:-1]]
    s = estimate(x, "bands", 5000, stride=19_999)
    centred = lsw.estimate(x, **BANKS["bands"], smoothing=500, stride=500)
    np.testing.assert_allclose(s.pair(0, 0)[:, 1], centred.pair(0, 0).mean(axis=1), rtol=0.05)
    np.testing.assert_allclose(lsw.phase(s).pair(0, 1)[:, 1], [0.3 * np.pi, 0.6 * np.pi], atol=0.03)
    bank = s._recipe.basis
    responses = lsw.core.transform(np.eye(4097, 1, -1), bank, causal=True)[:, 1:, 0]
    gains = np.sqrt(2) * bank.gains(np.arange(4096) / 4096)
    np.testing.assert_allclose(np.abs(np.fft.fft(responses)), gains, atol=0.03)


@pytest.mark.slow
def test_it_scans_maps_and_learns_its_half_life():
    def loss(half_life, x):
        monitor = lsw.online("db2", half_life, levels=3)

        def step(state, chunk):
            state = monitor.update(state, chunk)
            return state, lsw.coherence(monitor.spectrum(state)).pair(0, 1)[:, 0]

        return jnp.sum(jax.lax.scan(step, monitor.init(3), x.reshape(-1, 10, 3))[1] ** 2)

    def whole(half_life, x):
        return jnp.sum(lsw.coherence(estimate(x, "db2", half_life)).pair(0, 1)[:, 9::10] ** 2)

    trials = np.stack([X, X[::-1]])
    slopes = jax.jit(jax.vmap(jax.grad(loss), (None, 0)))(20.0, trials)
    assert slopes[1] == pytest.approx(
        float(whole(20.001, X[::-1]) - whole(19.999, X[::-1])) / 0.002, 1e-5
    )
    assert jax.jit(jax.grad(whole))(20.0, X) == pytest.approx(float(slopes[0]), 1e-7)


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.slow(optimised=True)
def test_float32_does_not_drift_over_ten_million_samples(bank, float32):
    monitor, x = lsw.online(**BANKS[bank], half_life=200), jax.random.normal(KEY, (5000, 2)) + 3

    def run(repeats):
        def one(_, state):
            return jax.lax.scan(
                lambda s, c: (monitor.update(s, c), None), state, x.reshape(-1, 50, 2)
            )[0]

        return monitor.spectrum(jax.lax.fori_loop(0, repeats, one, monitor.init(2))).values

    assert_close(jax.jit(run)(2000), jax.jit(run)(2), 1e-5)


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.slow
def test_intervals_cover(bank):
    mixing = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(3), range(3))))
    x = np.random.default_rng(0).normal(size=(1500, 600, 3)) @ mixing.T
    s = estimate(x, bank, 80, stride=599)
    power = np.asarray(s.pair(0, 0)[..., 1].real.mean(axis=0))
    for statistic, pair, truth in (
        (None, (0, 0), power),
        (None, (0, 1), 0.6 * power),
        (lsw.coherence, (0, 1), 0.6),
        (lsw.partial_coherence, (0, 2), 0),
    ):
        ends = lsw.confidence_interval(s, statistic=statistic).pair(*pair)
        lower, upper = (np.asarray(end)[..., 1].real for end in ends)
        assert_rate((lower <= truth) & (truth <= upper), 0.93, 0.98)


def test_what_would_look_ahead_is_refused():
    s, monitor = estimate(X, "db2"), lsw.online("db2", 20, levels=3)
    for message, call in {
        "would look ahead": lambda: lsw.bootstrap(KEY, s),
        "coherence_test repeats": lambda: lsw.coherence_test(KEY, s),
        "variance repeats": lambda: lsw.variance(s),
        "Imputing uses later data": lambda: estimate(X, "db2", missing="impute"),
        "centres its window": lambda: lsw.granger(X, "haar", smoothing=lsw.exponential(9)),
        "half_life": lambda: lsw.exponential(0),
        r"shape \(time, 3\)": lambda: monitor.update(monitor.init(3), X.T),
        "another wavelet": lambda: lsw.online("haar", 20).update(monitor.init(3), X),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()


@pytest.mark.slow
def test_a_forecasts_covariance_gives_a_portfolios_variance():
    x = np.random.default_rng(0).normal(size=(2000, 2)) @ [[1, -0.8], [0, 0.6]] * [1, 100]
    found = lsw.forecast(x, 3, season=None)
    assert_close(np.diagonal(found.covariance, 0, 1, 2), found.standard_error**2, 1e-12)
    weights = np.array([1, 0.01])
    np.testing.assert_allclose(weights @ found.covariance @ weights, 0.4, rtol=0.2)
    assert_close(found.sel(1, 0).covariance, found.covariance[:, ::-1, ::-1], 1e-12)
