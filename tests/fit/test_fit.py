import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.stats import multivariate_normal

import jaxlsw as lsw
from benchmarks import cases, signals, tracking
from benchmarks.fit import PROCESSES
from benchmarks.processes import PAPER

from .. import oracle
from ..support import KEY, assert_close, correlated, no_compilation, small_estimate

X = correlated(128, 2) * np.linspace(1, 3, 128)[:, None]


def small_fit(x=X, **options):
    return lsw.fit(x, levels=3, **options)


@pytest.mark.slow
def test_the_quasi_likelihood_is_its_formula():
    s = small_estimate(X, wavelet="db2")
    expected = np.einsum("jl,lkpq->jkpq", oracle.matrix_a("db2", 3), s.values)
    d = oracle.transform(X, "db2", 3)
    total = sum(
        0.5 ** (j + 1) * multivariate_normal.logpdf(d[j, k], cov=expected[j, k])
        for j, k in np.ndindex(3, 128)
    )
    assert lsw.quasi_likelihood(s, X) == pytest.approx(total, rel=1e-7)
    assert lsw.quasi_likelihood(s, np.stack([X, X])) == pytest.approx(2 * total, rel=1e-7)
    tesla = small_estimate(1e-13 * X, wavelet="db2")
    assert lsw.quasi_likelihood(tesla, 1e-13 * X) == pytest.approx(
        total + 0.875 * 256 * np.log(1e13), rel=1e-7
    )
    with pytest.raises(ValueError, match="must have shape"):
        lsw.quasi_likelihood(s, X[:100])


@pytest.mark.slow(optimised=True)
def test_the_quasi_likelihood_peaks_at_the_truth_and_has_the_right_slope():
    truth = lsw.datasets.worked_example(256)
    x = lsw.simulate(KEY, truth, 40)
    at = jax.jit(
        jax.value_and_grad(
            lambda c: lsw.quasi_likelihood(truth.replace(values=c * truth.values), x)
        )
    )
    assert at(0.95)[1] > 0 > at(1.05)[1]
    assert at(0.8)[1] == pytest.approx(float(at(0.80001)[0] - at(0.79999)[0]) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("Slow: the paper's example", 0.25),
        ("Slow: time-varying VAR", 0.25),
        ("Steps: switching VAR", 0.3),
        pytest.param(
            "Steps: three, at levels 1 and 2",
            0.3,
            marks=pytest.mark.xfail(reason="0.4: levels whose steps differ are pooled"),
        ),
        ("Bursts: two of 40 samples", 1),
    ],
)
@pytest.mark.slow(optimised=True)
def test_fit_beats_the_estimate(name, target, float32):
    process = PROCESSES[name]()
    x = process.draw(0, 60)
    fits = [lsw.fit(each) for each in x]
    assert all(fit.converged for fit in fits)
    fitted = np.stack([fit.spectrum.values for fit in fits])
    errors = [
        np.mean((np.asarray(values) - np.asarray(process.truth)) ** 2)
        for values in (fitted, lsw.estimate(x, **PAPER).values)
    ]
    assert errors[0] < target * errors[1]


@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_the_published_cases(float32):
    for truth, wishart in tracking.PUBLISHED.values():
        s = lsw.fit(tracking.pairs(truth, 40)).spectrum
        assert tracking.published_error(s, truth) < wishart + 0.02


@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_bands_are_followed_more_closely_than_by_any_window(float32):
    fitted, smoothed = (
        tracking.planted(method, signals.eeg_like, tracking.BANDS, 20)
        for method in tracking.METHODS.values()
    )
    assert fitted[0] < 0.8 * smoothed[0]


@pytest.mark.slow(optimised=True)
def test_levels_that_differ_are_not_pooled(float32):
    swing, values = 0.8 * np.cos(np.linspace(0, 2 * np.pi, 4096)), np.zeros((4, 4096, 2, 2))
    values[:] = np.eye(2)
    values[..., 0, 1] = values[..., 1, 0] = np.outer([1, -1, 1, -1], swing)
    found = lsw.fit(lsw.simulate(KEY, lsw.Spectrum(values, "db8"), 8), "db8", levels=4)
    misses = np.asarray(lsw.coherence(found.spectrum).pair(0, 1)) - values[..., 0, 1]
    assert np.median(found.pooled[..., 0, 1], axis=0).tolist() == [1, 2, 3, 4]
    assert np.sqrt(np.mean(misses**2, axis=(0, 2))).max() < 0.2


@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_it_names_each_kind_of_link_in_pooled_trials_with_gaps(float32):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 512)
    x = np.stack([cases.white(rng, 512, 5) for _ in range(6)])
    links = [0, 0.5, 0.6 * np.sin(2 * np.pi * time), np.where(time < 0.4, 0.6, -0.3)]
    for p, link in enumerate(links, 1):
        x[..., p] = signals.mixed(x[..., 0], x[..., p], link)
    x[0, 100:130, 1] = np.nan
    table = lsw.fit(x, levels=2, pool=True, missing="impute").summary()
    table = table[(table["channel_1"] == "X1") & (table["channel_2"] != "X1")]
    assert table["kind"].tolist() == ["none", "constant", "smooth", "stepping"]
    assert table["levels"].tolist() == [[1, 2]] * 4


@pytest.mark.slow
def test_a_fit_in_bands_has_a_lag():
    x = np.random.default_rng(0).normal(size=(2048, 2))
    x[2:, 1] += 2 * x[:-2, 0]
    lag = lsw.lag(lsw.fit(x, lsw.gabor(0.1, 0.08), stride=16).spectrum)
    assert lag.pair(0, 1).mean() == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.thorough
def test_optimisers_agree_and_convergence_is_honest():
    adam, lbfgs = small_fit(tolerance=1e-8), small_fit(optimiser=optax.lbfgs(), tolerance=1e-8)
    assert adam.converged and lbfgs.converged
    assert_close(lbfgs.spectrum.values, adam.spectrum.values, 1e-3)
    assert adam.loss.shape == (501,) and adam.loss[-1] == adam.loss[adam.steps] < adam.loss[0]
    crawling = small_fit(optimiser=optax.sgd(1e-9))
    assert not crawling.converged and crawling.steps == 500
    assert "converged: no" in repr(crawling)


@pytest.mark.slow
def test_fit_is_unit_free_and_vmaps(float32):
    factors = np.array([1e-14, 1e9])
    plain = small_fit()
    with no_compilation():
        small_fit(X[::-1])
    scaled = small_fit(X * factors)
    assert_close(
        np.asarray(scaled.spectrum.values, float) / np.outer(factors, factors),
        plain.spectrum.values,
        2e-3,
    )
    both = jax.jit(jax.vmap(small_fit))(jnp.stack([X[::-1], X]))
    assert_close(both.spectrum.values[1], plain.spectrum.values, 2e-3)


@pytest.mark.slow
def test_degenerate_series_give_finite_fits(float32):
    for x in (X[:, [0, 0]], X * (np.arange(128) > 70)[:, None], X * (np.arange(128) == 9)[:, None]):
        values = np.asarray(small_fit(x).spectrum.values, float)
        assert np.linalg.eigvalsh(values).min() >= -1e-6 * values.max()


@pytest.mark.slow
def test_a_fit_has_a_gradient():
    def power(x):
        return small_fit(x, tolerance=1e-14).spectrum.level(1)[100].sum()

    both, direction = jax.jit(jax.value_and_grad(power)), 1e-4 * correlated(128, 2, seed=1)
    difference = (both(X + direction)[0] - both(X - direction)[0]) / 2
    assert np.sum(both(X)[1] * direction) == pytest.approx(float(difference), rel=5e-3)


@pytest.mark.slow
def test_a_fitted_spectrum_works_downstream_but_has_no_kernel_variance(tmp_path):
    result = small_fit(tolerance=1e-8, channels=["a", "b"])
    lsw.save(tmp_path / "fit.npz", result)
    s = lsw.load(tmp_path / "fit.npz").spectrum
    np.testing.assert_array_equal(s.values, result.spectrum.values)
    assert np.isfinite(lsw.simulate(KEY, s)).all()
    assert lsw.partial_coherence(s).plot(1, ("a", "b")).lines
    for statistic in (None, lsw.coherence, lsw.partial_coherence):
        interval = lsw.confidence_interval(s, statistic=statistic)
        ends = [each[..., 0, 1] for each in (interval.lower, interval.estimate, interval.upper)]
        assert interval.method == "posterior" and (np.diff(ends, axis=0) > 0).all()
    assert np.isfinite(lsw.coherence_test(KEY, s, 5).p_values).all()
    for call in (lsw.variance, lambda s: lsw.bootstrap(KEY, s.sel("a"), method="percentile")):
        with pytest.raises(ValueError, match="cannot give the uncertainty of a spectrum from fit"):
            call(s)


@pytest.mark.slow(optimised=True)
def test_a_learned_spatial_filter_recovers_a_planted_source():
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(1024, 5))
    sensors = sources @ (np.eye(5) + 0.4 * rng.normal(size=(5, 5)))
    target = sources[:, 0] + 0.5 * rng.normal(size=1024)

    def loss(weights):
        pair = jnp.stack([sensors @ weights, target], axis=1)
        return -lsw.coherence(lsw.estimate(pair, levels=3)).level(1)[:, 0, 1].mean()

    optimiser = optax.adam(0.05)

    def step(state, _):
        gradient = jax.grad(loss)(state[0])
        # optax itself does not work under strict promotion.
        with jax.numpy_dtype_promotion("standard"):
            update, memory = optimiser.update(gradient, state[1])
        return (state[0] + update, memory), None

    (weights, _), _ = jax.lax.scan(step, (jnp.ones(5), optimiser.init(jnp.ones(5))), length=300)
    assert np.abs(np.corrcoef(sensors.T, sources[:, 0])[-1, :-1]).max() < 0.95
    assert np.corrcoef(sensors @ weights, sources[:, 0])[0, 1] > 0.99
