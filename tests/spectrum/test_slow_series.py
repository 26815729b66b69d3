"""Trends, seasons, leakage and red noise, which would otherwise pass for links."""

import jax
import numpy as np
import pytest
from scipy import signal

import jaxlsw as lsw

from ..inference.rates import assert_rate
from ..support import KEY

T = np.arange(480)
NOISE = np.random.default_rng(0).normal(size=(480, 2))
SLOW = lsw.bands(slow=(1 / 84, 1 / 24))


@pytest.mark.parametrize("amplitude", [10, 1000])
def test_a_season_does_not_leak_in_from_the_ends(amplitude, precision):
    x = NOISE + amplitude * np.sin(np.pi * T / 6 + 1)[:, None]
    alone = lsw.estimate(NOISE, SLOW).values
    assert np.abs(lsw.estimate(x, SLOW).values - alone).max() < 0.3 * np.abs(alone).max()
    assert np.abs(lsw.estimate(x, SLOW, boundary="reflect").values).max() > 2 * np.abs(alone).max()


@pytest.mark.slow
def test_a_trend_is_named_and_red_noise_is_not():
    x = NOISE + 0.05 * T[:, None]
    with pytest.warns(lsw.DataWarning, match="trend in 'X1', 'X2'.*decompose"):
        assert "see decompose" in lsw.estimate(x).summary()
    with pytest.warns(lsw.DataWarning, match="not constant.*second moments only"):
        lsw.stationarity_test(KEY, x, replicates=19, levels=3)
    rng = np.random.default_rng(1)
    for slope in np.repeat([0, 0.9, 1], 10):
        lsw.coherence(lsw.estimate(signal.lfilter([1], [1, -slope], rng.normal(size=(2, 480))).T))


@pytest.mark.slow
def test_a_level_that_holds_another_band_says_so():
    rng = np.random.default_rng(0)
    rhythm = signal.sosfilt(
        signal.butter(4, [8, 12], "band", fs=256, output="sos"), rng.normal(size=2048)
    )
    x = 10 * (rhythm / rhythm.std())[:, None] + rng.normal(size=(2048, 2))
    s = lsw.estimate(x, levels=5, sampling_rate=256)
    assert s.own_band[1].max() < 0.1 and s.own_band[3].min() > 0.8
    with pytest.warns(lsw.DataWarning, match=r"2 \(32–64 Hz\).*lsw.bands"):
        assert "leakage" in lsw.coherence(s).plot(2, (0, 1)).get_title()


@pytest.mark.slow
def test_opposite_signs_are_no_lag():
    x = np.column_stack([NOISE[:, 0], 0.3 * NOISE[:, 1] - NOISE[:, 0]])
    s = lsw.estimate(x, lsw.bands(a=(0.1, 0.2)))
    assert lsw.phase(s).reliable.all() and lsw.lag(s).reliable[..., 0, 1].mean() < 0.05


@pytest.mark.slow
def test_a_short_series_keeps_a_local_window_and_a_narrow_cone():
    s = lsw.estimate(NOISE[:150], lsw.morlet())
    assert s.cone_of_influence.mean() < 0.25 and s.smoothing[0].half_width < 25
    assert lsw.coherence(s).plot().get_ylabel() == "period (samples)"


@pytest.mark.slow
def test_power_is_found_where_it_is():
    x = signal.lfilter([1], [1, -0.7], NOISE[:, 0]) + 3 * np.sin(np.pi * T / 4) * (T > 240)
    test = lsw.power_test(KEY, lsw.estimate(x, lsw.morlet(1 / 32, 1 / 4, 1), stride=4), 39)
    assert test.significant[1, 80:].all() and test.significant[1, :40].mean() < 0.3
    assert test.global_p_values[1, 0] == 1 / 40 and test.plot().shape == (1, 2)


@pytest.mark.parametrize("background", ["ar1", "smooth"])
@pytest.mark.slow(optimised=True)
def test_the_power_test_has_its_size_on_red_noise(background, float32):
    @jax.jit
    def rejected(key, x):
        s = lsw.estimate(x, lsw.morlet(1 / 16, 1 / 4, 1), stride=8)
        test = lsw.power_test(key, s, 19, background=background)
        return test.significant.mean(axis=1), test.global_p_values < 0.0501

    x = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(1200, 250)))[:, 50:]
    found = [rejected(jax.random.key(i), row) for i, row in enumerate(x)]
    assert_rate(np.reshape(found, (1200, 6)), 0.03, 0.07)
