"""Input on which Granger causality would be confidently wrong."""

import jax
import mne
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxlsw as lsw
from benchmarks import signals
from jaxlsw._numerics.vector_autoregression import Products

from ..inference.rates import assert_rate
from ..support import KEY, assert_close

ALL = lsw.bands(all=(0, 0.5))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_lagged_products_are_those_of_the_rows_that_count():
    x, ages = noise(2, 3, 60), np.tile(np.r_[:25, [-1] * 5, :30], (2, 1))
    rows = np.array([x[n, :, t - 4 : t + 1][:, ::-1].T for n, t in np.argwhere(ages >= 4)])
    assert_close(
        Products.of(x, 4, ages).gram, np.einsum("tip,tjq->ipjq", rows, rows) / len(rows), 1e-12
    )


@pytest.mark.slow
@pytest.mark.thorough
def test_the_order_comes_from_all_times_and_all_pairs():
    x = noise(40_000, 3)
    x[8:10_000, 2] += 0.9 * x[:9992, 0]
    for columns in ([0, 1, 2], [1, 0, 2]):
        g = lsw.granger(x[:, columns], ALL, conditional=False, stride=500, smoothing=1000)
        assert g.order == 8
        assert g.pair(columns.index(0), 2)[0, 3:17].mean() == pytest.approx(np.log(1.81), abs=0.04)


@pytest.mark.slow
def test_a_long_delay_lengthens_the_order_or_is_named():
    x = noise(7500, 2)
    x[50:, 1] += x[:-50, 0]
    g = lsw.granger(x, ALL, stride=250)
    assert g.order == 50 and g.pair(0, 1).mean() == pytest.approx(np.log(2), abs=0.04)
    with pytest.warns(lsw.DataWarning, match="'X2' depends on 'X1' 50 samples earlier.*order=50"):
        lsw.granger(x, ALL, stride=250, order=1)


def test_an_order_that_is_too_low_for_a_rhythm_is_named():
    rng = np.random.default_rng(0)
    x = np.c_[signals.eeg_like(rng, 1536, 1), rng.normal(size=1536)]
    with pytest.warns(lsw.DataWarning, match="order 6 is too low for 'X1', whose.*Leave out"):
        lsw.granger(x, ALL, stride=256, order=6)
    chosen = lsw.granger(x, ALL, stride=256).order
    assert chosen > 12 and lsw.granger(x, ALL, stride=256, order=chosen).order == chosen


@pytest.mark.slow
@pytest.mark.thorough
def test_float32_follows_a_smooth_source():
    e, r = noise(30_000, 3), np.exp(-np.pi / 2000)
    source = lfilter([1], [1, -2 * r * np.cos(np.pi / 100), r * r], e[:, 0])
    x = np.c_[source, e[:, 1] + 0.1 * np.roll(source / source.std(), 2), e[:, 2]]
    options = {"order": 4, "sampling_rate": 2000, "stride": 7500, "smoothing": 7000}
    found = [
        lsw.granger(x.astype(kind), lsw.bands(alpha=(8, 13)), **options).values for kind in "fd"
    ]
    np.testing.assert_allclose(*found, atol=0.01)
    assert found[1][0, :, 0, 1].min() > 0.5


@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_trends_and_random_walks_are_not_linked_but_a_link_between_them_is_found(float32):
    @jax.jit
    def linked(key, x):
        return lsw.granger_test(key, lsw.granger(x, ALL, order=1, stride=64)).significant

    for make in (lambda e: e, lambda e: e.cumsum(0), lambda e: e + 0.02 * np.arange(1000)[:, None]):
        runs = (linked(jax.random.key(i), make(noise(1000, 2, seed=i))).any() for i in range(400))
        assert_rate(list(runs), 0.02, 0.07)
    x = noise(1000, 2)
    x[1:, 1] += 0.5 * x[:-1, 0]
    assert linked(KEY, x.cumsum(0))[0, :, 0, 1].all()


def test_a_stated_filter_is_named():
    raw = mne.io.RawArray(noise(2, 2000), mne.create_info(2, 250, "eeg"), verbose=False)
    with pytest.raises(lsw.DataWarning, match="filtered at 1–40 Hz.*unfiltered"):
        lsw.granger(raw.filter(1, 40, verbose=False), lsw.bands(alpha=(8, 13)))


@pytest.mark.slow
def test_under_an_average_reference_the_advice_works():
    x = np.stack(
        [
            lfilter([1], [1, -1.9 * np.cos(f), 0.9], e)
            for f, e in zip((0.25, 0.15, 0.5, 0.3), noise(4, 7500), strict=True)
        ],
        axis=1,
    )
    referred = x - x.mean(axis=1, keepdims=True)
    with pytest.raises(
        ValueError, match="average reference.*pairs that have no electrode in common"
    ):
        lsw.granger(referred, ALL)
    for given, conditional in (
        (referred, False),
        (np.round(referred / referred.std() * 100), True),
    ):
        with pytest.raises(lsw.DataWarning, match="sums of one another"):
            lsw.granger(given, ALL, conditional=conditional)
    pairs = lsw.granger(referred[:, ::2] - referred[:, 1::2], ALL, stride=250)
    assert not lsw.granger_test(KEY, pairs).significant.any()
