"""`smoothing="auto"`."""

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import real

from ..support import KEY, assert_close, correlated, no_compilation, small_estimate

X = correlated() * np.linspace(1, 4, 128)[:, None]


def auto(x=X, **options):
    return small_estimate(x, **{"smoothing": "auto"} | options)


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("Slow: the paper's example", 0.25),
        ("Slow: time-varying VAR", 0.25),
        ("Steps: switching VAR", 0.3),
        ("Bursts: two of 40 samples", 1),
    ],
)
@pytest.mark.slow(optimised=True)
def test_it_beats_the_papers_window(name, target, float32):
    assert real.error_over_the_papers(name) < target


@pytest.mark.slow
def test_it_follows_the_data_and_shows_its_windows():
    changing = auto()
    with no_compilation():
        steady = auto(correlated())
    assert changing.smoothing.samples(128)[0] < steady.smoothing.samples(128)[0]
    assert f"{changing.smoothing.width[0]:.0f}" in changing.summary()
    assert_close(auto(smoothing=changing.smoothing).values, changing.values, 1e-12)


@pytest.mark.slow
def test_units_precision_stride_and_transformations():
    s, factors = auto(), np.array([1e-12, 1, 1e9])
    assert_close(np.asarray(auto(X * factors)) / np.outer(factors, factors), s.values, 1e-9)
    assert_close(auto(stride=5).values, s.values[:, ::5], 1e-12)
    assert_close(jax.jit(jax.vmap(auto))(np.stack([correlated(), X])).values[1], s.values, 1e-9)
    with jax.enable_x64(False):
        single = np.asarray(auto().values)
    assert_close(single, s.values, 1e-4)


@pytest.mark.slow
def test_its_gradient_holds_the_windows_still():
    both = jax.jit(jax.value_and_grad(lambda x: lsw.coherence(auto(x)).pair(0, 1).mean()))
    step = 1e-6 * correlated(seed=1)
    difference = (both(X + step)[0] - both(X - step)[0]) / 2
    assert np.sum(both(X)[1] * step) == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.slow
def test_pooled_trials_earn_a_narrower_window():
    x = correlated(trials=(30,)) * (2 + np.sin(np.arange(128) / 6))[:, None]
    assert auto(x, pool=True).smoothing.samples(128)[0] < auto(x[0]).smoothing.samples(128)[0]


@pytest.mark.parametrize(("length", "channels"), [(8, 1), (601, 9)])
@pytest.mark.slow
def test_any_size(length, channels):
    s = lsw.estimate(correlated(length, channels), smoothing="auto", stride=7)
    assert np.isfinite(np.linalg.cholesky(s.values)).all()


@pytest.mark.slow
def test_a_quiet_stretch_is_not_swamped_by_a_loud_one(float32):
    x = correlated(1024) * np.where(np.arange(1024) < 512, 100, 1)[:, None]
    quiet = lsw.estimate(x, smoothing="auto").level(1)[700:, 0, 0]
    assert np.median(quiet) == pytest.approx(0.5, rel=0.5)


@pytest.mark.slow(optimised=True)
def test_the_variance_is_the_spread_under_the_chosen_windows():
    s = lsw.estimate(correlated(1024) * np.linspace(1, 4, 1024)[:, None], smoothing="auto")
    s = s.replace(values=s.values)
    spread = lsw.bootstrap(KEY, s, 300).standard_error
    ratio = (spread**2 / lsw.variance(s).values)[:3, 200:-200].mean(axis=(1, 2, 3))
    np.testing.assert_allclose(ratio, 1, atol=0.15)


@pytest.mark.slow
def test_intervals_and_tests_take_it():
    s = auto()
    interval = lsw.confidence_interval(s)
    assert ((interval.lower <= s.values) & (s.values <= interval.upper))[0].mean() > 0.95
    band = lsw.bootstrap(KEY, s, 20, statistic=lsw.coherence)
    assert (band.lower < band.upper)[..., 0, 1].all()
    linked = auto(correlated().cumsum(axis=1))
    assert lsw.coherence_test(KEY, linked, 39).p_values[0, :, 1, 2].mean() < 0.05
    assert lsw.coherence_test(KEY, s, 39, method="model").p_values[0, :, 0, 1].mean() < 0.2


@pytest.mark.slow
def test_the_windows_do_not_depend_on_the_order_of_the_columns():
    x = np.random.default_rng(0).normal(size=(4096, 8))
    x[:, 5] = x[:, 5] * 0.4 + x[:, 0] * np.sign(np.sin(np.arange(4096) / 160))
    first, second = (
        lsw.estimate(x[:, at], levels=2, smoothing="auto").smoothing
        for at in (range(8), [0, 5, 7, 3, 1, 2, 6, 4])
    )
    np.testing.assert_allclose(first.width, second.width)
    assert first.width[0] < 100 and first.flat[0] < 0.5
