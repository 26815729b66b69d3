"""Units, offsets, ends and degenerate channels, in JAX's default precision too."""

import jax
import jax.numpy as jnp
import matplotlib.cbook
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated, small_estimate

X = correlated()
FACTORS = np.array([1e-15, 1e15, 3e-7])


def everything(x):
    s = small_estimate(x)
    interval = lsw.confidence_interval(s)
    bootstrap = lsw.bootstrap(KEY, s, 8)
    scaled = [s.values, lsw.standard_error(s).values, interval.lower, interval.upper]
    return [*scaled, bootstrap.upper, bootstrap.standard_error], s


@pytest.mark.parametrize("container", ["host", "device"])
@pytest.mark.slow
def test_any_units(container, precision):
    tolerance = 1e-3 if precision == "float32" else 1e-9
    expected, plain = everything(X)
    actual, s = everything(X * FACTORS if container == "host" else jnp.asarray(X * FACTORS))
    for scaled, unscaled in zip(actual, expected, strict=True):
        assert_close(np.asarray(scaled, float) / np.outer(FACTORS, FACTORS), unscaled, tolerance)
    assert_close(lsw.coherence(s).values, lsw.coherence(plain).values, tolerance)
    # A floored matrix is nearly singular, so its inverse has lost half its digits.
    partials = [lsw.partial_coherence(each).values[~plain.floored] for each in (s, plain)]
    assert_close(*partials, tolerance)
    assert_close(
        np.asarray(lsw.simulate(KEY, s)) / FACTORS, lsw.simulate(KEY, plain), 10 * tolerance
    )
    assert_close(s.gcv, plain.gcv, tolerance)


def test_a_spectrum_of_ones_own_in_any_units(float32):
    values = np.asarray(small_estimate().values, float)
    plain, s = lsw.Spectrum(values), lsw.Spectrum(values * np.outer(FACTORS, FACTORS))
    assert_close(lsw.coherence(s).values, lsw.coherence(plain).values, 1e-5)
    assert_close(np.asarray(lsw.transfer(s)[0]) / FACTORS[:, None], lsw.transfer(plain)[0], 1e-4)


@pytest.mark.parametrize("unit", [1e-13, 1e13])
def test_what_float32_cannot_hold_is_said(unit, float32):
    s = small_estimate(X * [1, unit, 1])
    with pytest.raises(ValueError, match="variance of 'X2' is outside the range of float32"):
        lsw.variance(s)
    with pytest.warns(lsw.DataWarning, match="spectrum of 'X1', 'X2', 'X3' is outside the range"):
        s = small_estimate(X * unit**2)
    with pytest.raises(ValueError, match="float32"):
        s.level(1)
    assert_close(lsw.coherence(s).values, lsw.coherence(small_estimate()).values, 1e-3)


def test_a_large_offset_costs_no_accuracy(float32):
    assert_close(small_estimate(X + 1e7).values, small_estimate().values, 1e-5)


@pytest.mark.parametrize(("dtype", "gain", "offset"), [("int16", 8000, 0), ("int32", 20, 2**30)])
@pytest.mark.slow
def test_counts_do_not_overflow(dtype, gain, offset, float32):
    counts = np.round(gain * X)
    expected = small_estimate(counts).values
    stored = (counts + offset).astype(dtype)
    assert_close(small_estimate(stored).values, expected, 1e-5)
    assert_close(jax.jit(small_estimate)(stored).values, expected, 1e-5)


@pytest.mark.filterwarnings("ignore:There is a trend")
@pytest.mark.slow
def test_a_drifting_channel_keeps_its_fine_levels(float32):
    x = correlated(4096)
    drifting = x + np.linspace(0, 2000, 4096)[:, None] * [1, 0, 0]
    clean, s = (lsw.estimate(each, "db3", levels=6) for each in (x, drifting))
    kept = ~np.asarray(clean.floored) & (np.abs(np.arange(4096) - 2048) < 1600)
    # Rounding decides whether a matrix at the very edge of definiteness is floored.
    marginal = kept & np.asarray(s.floored)
    assert kept[0].mean() > 0.7 and marginal.sum() < 10
    kept &= ~marginal
    assert_close(s.values[kept], clean.values[kept], 1e-3)


@pytest.mark.filterwarnings("ignore:There is a trend")
@pytest.mark.slow
def test_a_trend_does_not_blow_up_the_ends():
    x = correlated(1024, 1) + np.linspace(0, 300, 1024)[:, None]
    assert lsw.estimate(x, "db2").level(1)[np.array([0, -1])].max() < 1.5
    assert lsw.estimate(x, "db2", boundary="periodic").level(1)[np.array([0, -1])].max() > 10


def test_every_wavelet_is_centred_on_its_location():
    from jaxlsw._wavelets.basis import offset
    from jaxlsw._wavelets.filters import taps

    for name in lsw.wavelet_names():
        for level in (1, 2, 5, 8):
            energy = taps(name, level) ** 2
            assert abs(np.arange(len(energy)) @ energy - offset(name, level, True)) <= 0.5 + 1e-6


@pytest.mark.parametrize("wavelet", ["haar", "db7", "coif2", "DaubLeAsymm6"])
def test_an_impulse_is_centred_at_its_time(wavelet):
    energy = np.asarray(lsw.transform(np.arange(1001) == 487, wavelet, levels=5))[..., 0] ** 2
    assert np.abs(energy @ np.arange(1001) - 487).max() <= 1


@pytest.mark.parametrize(
    ("x", "named"),
    [
        (X[:, [0, 1, 0]], "'X1', 'X3' are"),
        (X[:, [0, 1, 1]] * [1, 1, -3], "'X2', 'X3' are"),
    ],
    ids=["duplicated", "scaled"],
)
def test_dependent_channels(x, named, precision):
    s = small_estimate(x)
    with pytest.warns(lsw.DataWarning, match=f"{named} linearly dependent") as caught:
        partial = lsw.partial_coherence(s)
    assert caught[0].filename == __file__
    assert s.floored.all()
    for values in (partial.values, lsw.coherence(s).values, *everything(x)[0]):
        assert np.isfinite(values).all()


@pytest.mark.slow
def test_a_window_too_short_for_the_channels():
    with pytest.warns(lsw.DataWarning, match="3 samples, too short for 3 channels"):
        assert np.isfinite(lsw.partial_coherence(small_estimate(smoothing=1)).values).all()


def dated(index):
    return pd.DataFrame(X, index, ["a", "b", "c"])


DAYS = pd.date_range("2020-01-01", periods=128)
BAD_INPUT = {
    "'b' is constant": dated(DAYS).assign(b=0.1),
    "looks transposed": X.T,
    r"'c' has NaN at sample 3 \(2020-01-04": dated(DAYS).assign(
        c=np.where(DAYS.day == 4, np.nan, X[:, 2])
    ),
    "'X1' has NaN at sample 5": np.ma.masked_where(np.arange(128) == 5, X[:, 0]),
    "'a' has NaN at sample 0": pd.DataFrame({"a": pd.array([None, *range(127)], "Int64")}),
    "x is complex": X * 1j,
    "Column 'b' is complex": dated(DAYS).assign(b=1j),
    "Column 'b' holds text such as 'up'": dated(DAYS).assign(b="up"),
    "Column 'index' holds dates": dated(DAYS).reset_index(),
    "not sorted.*row 1": dated(DAYS[::-1]),
    "2020-01-02 00:00:00 is repeated": dated(DAYS.delete(2).insert(1, DAYS[1])),
    "row 2 is missing": dated(DAYS.where(DAYS[2] != DAYS)),
    "with 4, is too short": X[:4],
    "too short: it is empty": [],
    "rows differ in length": [[1, 2], [3]],
    "read_series": "recording.csv",
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input(message):
    with pytest.raises((ValueError, TypeError), match=message):
        lsw.estimate(BAD_INPUT[message])


def test_business_days_are_ordinary_and_an_irregular_axis_is_not():
    assert (
        small_estimate(dated(pd.bdate_range("2020", periods=130).delete([7, 60]))).sampling_rate
        is None
    )
    with pytest.warns(lsw.DataWarning, match="irregular"):
        small_estimate(dated(np.cumsum(np.random.default_rng(0).exponential(size=128))))
    with pytest.warns(lsw.DataWarning, match="irregular.*is 31 times"):
        small_estimate(dated(pd.date_range("2020", periods=158, freq="s").delete(range(50, 80))))


@pytest.mark.slow
def test_matplotlibs_eeg(float32):
    eeg = np.fromfile(matplotlib.cbook.get_sample_data("eeg.dat", asfileobj=False)).reshape(800, 4)
    volts, plain = (lsw.estimate(x, "db2", sampling_rate=80) for x in (1e-6 * eeg, eeg))
    assert volts.levels_covering(8, 13) == [2, 3]
    assert_close(lsw.coherence(volts).values[:4], lsw.coherence(plain).values[:4], 1e-2)
