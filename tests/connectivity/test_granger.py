import jax
import numpy as np
import pytest
from scipy import signal

import jaxlsw as lsw
from benchmarks import directions, signals
from benchmarks.directions import CHAIN, PAIR, autoregression
from jaxlsw._connectivity import geweke

from ..inference.rates import assert_rate
from ..support import KEY, assert_close

BAND, GAMMA = lsw.bands(a=(20, 40)), lsw.bands(gamma=(30, 50))
X = autoregression(np.random.default_rng(0), *CHAIN, 512)[0]


def small(x=X, bands=GAMMA, **options):
    return lsw.granger(x, bands, **{"order": 2, "stride": 64, "sampling_rate": 200} | options)


def test_the_riccati_equation_gives_the_closed_form_and_the_exact_value():
    slopes, noise, at = PAIR[0].transpose(1, 2, 0), np.array(PAIR[1]), np.linspace(0.1, 0.2, 101)
    with jax.numpy_rank_promotion("allow"):
        # In the basis of the lags themselves, terms move on by one and take in the newest.
        order = slopes.shape[-1]
        lags = np.eye(order, k=-1), np.eye(order)[0]
        closed = geweke.of_two(slopes, noise, at)
        general = geweke.given_the_rest(slopes.swapaxes(0, 1), noise, *lags, at)
    assert_close(general, closed, 1e-9)
    np.testing.assert_allclose(closed.mean(axis=-1), [[0, 0.1035], [0, 0]], atol=5e-4)


@pytest.mark.slow
def test_a_known_pair_and_a_chain(precision):
    rng = np.random.default_rng(1)
    options = {"order": None, "pool": True, "smoothing": 250}
    pair = small(autoregression(rng, *PAIR, 1000, 200), BAND, **options)
    assert pair.order == 2
    np.testing.assert_allclose(pair.values[0].mean(axis=0), [[0, 0.103], [0, 0]], atol=0.005)
    x = autoregression(rng, *CHAIN, 1000, 50)
    assert small(x, **options).pair(0, 2).mean() < 0.01
    assert small(x, conditional=False, **options).pair(0, 2).mean() > 0.6


@pytest.mark.slow
def test_a_direction_that_turns_round():
    slopes = np.tile(CHAIN[0][:, :2, :2], (1000, 1, 1, 1))
    slopes[500:] = slopes[500:].mT
    x = autoregression(np.random.default_rng(2), slopes, np.eye(2), 1000, 200)
    g = small(x, pool=True, smoothing=30, stride=1)
    early, late = (
        np.asarray(g.values[0, at].mean(axis=0)) for at in (slice(450), slice(550, None))
    )
    np.testing.assert_allclose([early, late.T], [[[0, 1.24], [0, 0]]] * 2, rtol=0.05, atol=0.01)


@pytest.mark.slow
def test_reversal_cures_the_direction_that_sensor_noise_makes():
    rng = np.random.default_rng(3)
    source = autoregression(rng, *CHAIN, 500, 100)[..., :1]
    x = source + rng.normal(size=(100, 500, 2)) * [0.2, 2]
    plain, cured = (small(x, pool=True, order=8, time_reversed=each) for each in (False, True))
    assert (plain.pair(0, 1) - plain.pair(1, 0)).mean() > 0.3
    assert abs((cured.pair(0, 1) - cured.pair(1, 0)).mean()) < 0.03


@pytest.mark.slow
def test_it_transforms_and_bands_stand_alone():
    both, step = jax.jit(jax.value_and_grad(lambda x: small(x).values.sum())), 1e-6 * X[::-1]
    difference = float(both(X + step)[0] - both(X - step)[0])
    assert np.sum(both(X)[1] * 2 * step) == pytest.approx(difference, rel=1e-5)
    assert_close(jax.vmap(small)(np.stack([X, 1e-9 * X])).values[1], small().values, 1e-9)
    assert_close(small(bands=lsw.bands(a=(1, 9), b=(30, 50))).values[1:], small().values, 1e-12)


@pytest.mark.slow
def test_the_test_and_the_plots():
    g = small(channels=list("abc"))
    test = lsw.granger_test(KEY, g, 99)
    found = np.asarray(test.significant[0]).mean(axis=0) > 0.5
    assert np.argwhere(found).tolist() == [[0, 1], [1, 2]]
    assert len(g.plot(kind="graph", significant=test).patches) == 2
    assert g.plot()[2, 1].get_title("right") == "c → b"
    assert g.plot(kind="heatmap").get_ylabel() == "from"
    with pytest.raises(ValueError, match="Test first"):
        lsw.granger_test(KEY, g.sel("a", "c"))


def test_data_that_cannot_show_a_direction():
    narrow = signal.sosfiltfilt(signal.butter(4, [0.3, 0.5], "band", output="sos"), X, axis=0)
    growing = X + 1.03 ** np.arange(512)[:, None] * [1, 0, 0]
    for message, call in {
        "too few": lambda: small(order=30, smoothing=50),
        "sums of one another": lambda: small(X - X.mean(axis=1, keepdims=True)),
        "copies or sums": lambda: small(X[:, [0, 1, 0]]),
        "'X1', 'X3' are copies": lambda: small(X[:, [0, 1, 0]], conditional=False),
        "as after a filter": lambda: small(narrow),
        "unstable": lambda: small(growing / np.maximum(1, growing[:, :1] / 3e3)),
        "pass order=": lambda: jax.jit(lambda x: small(x, order=None))(X),
    }.items():
        with pytest.raises((ValueError, TypeError, lsw.DataWarning), match=message):
            call()


@pytest.mark.slow(optimised=True)
def test_size_and_power_in_a_chain(float32):
    found = directions.rejections(directions.driven(signals.eeg_like, [0.7, 0.7]), 200, 24)
    assert_rate(found[:, [0, 1, 2], [2, 0, 1]].mean(axis=1), 0.03, 0.07)
    assert_rate(found[:, 0, 1], 0.9, 1)
