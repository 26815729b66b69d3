"""Containers in, names and times out; trials, bands and the cone."""

import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated, small_estimate

X = correlated()
TIME = pd.date_range("2024-03-31 01:59:59", periods=128, freq="10ms", tz="Europe/Berlin")
FRAME = pd.DataFrame(X, TIME, ["Fz", "<b>Cz", "Pz"])
ARRAY = xr.DataArray(X.T, {"channel": list(FRAME.columns), "time": TIME})


@pytest.mark.parametrize(
    "x", [X.tolist(), jnp.asarray(X), FRAME, ARRAY, ARRAY.to_dataset("channel")], ids=type
)
def test_every_container_gives_the_same_numbers(x):
    assert_close(small_estimate(x).values, small_estimate().values, 1e-12)


@pytest.mark.parametrize("x", [FRAME, ARRAY], ids=type)
@pytest.mark.slow
def test_labels_come_out_on_every_result(x):
    s = small_estimate(x)
    derived = (lsw.coherence, lsw.partial_coherence, lsw.variance, lsw.confidence_interval)
    for result in (s, *(call(s) for call in derived), lsw.bootstrap(KEY, s, 8)):
        assert result.channels == ("Fz", "<b>Cz", "Pz")
        assert result.time.equals(TIME) and str(result.time.tz) == "Europe/Berlin"
        assert result.sampling_rate == 100
        assert len(repr(result).splitlines()) <= 7
        assert "&lt;b&gt;Cz" in result._repr_html_()


def test_a_list_of_frames_is_matched_by_name():
    s = small_estimate([FRAME, FRAME.iloc[:, ::-1]], pool=True)
    assert s.channels == tuple(FRAME.columns) and s.time.equals(TIME)
    assert_close(s.values, small_estimate().values, 1e-12)
    with pytest.raises(ValueError, match="trial 1 has 128 samples of 'Fz'"):
        small_estimate([FRAME, FRAME[["Fz"]]])


@pytest.mark.slow
def test_an_axis_named_trial_is_not_taken_for_channels():
    s = small_estimate(xr.DataArray(X, dims=("time", "trial")))
    assert s.values.shape == (3, 3, 128, 1, 1)
    assert_close(s.trial(2).values, small_estimate(X[:, 2]).values, 1e-12)


@pytest.mark.filterwarnings("ignore:There is a trend")
def test_names_and_times_are_not_silently_mixed_up():
    with pytest.raises(ValueError, match="would give the name 'Pz' to the data of 'Fz'"):
        small_estimate(FRAME, channels=FRAME.columns[::-1])
    with pytest.warns(lsw.DataWarning, match="looks like the time"):
        small_estimate(FRAME.assign(Pz=np.arange(128.0)).rename(columns={"Pz": "Time (s)"}))


def test_selecting_by_name():
    s = small_estimate(FRAME)
    two = s.sel("Pz", "Fz")
    assert two.channels == ("Pz", "Fz")
    np.testing.assert_array_equal(two.values[..., 0, 1], s.pair("Fz", "Pz"))
    assert_close(lsw.variance(two).values, lsw.variance(s).sel(["Pz", "Fz"]).values, 1e-12)


def test_tidy_frame_and_xarray():
    s = small_estimate(FRAME)
    frame = lsw.coherence(s).to_frame()
    assert list(frame.columns) == ["level", "time", "channel_1", "channel_2", "coherence"]
    value = frame.set_index(list(frame.columns[:4])).loc[(2, TIME[9], "Pz", "Fz"), "coherence"]
    assert value == lsw.coherence(s).level(2)[9, 2, 0]
    array = s.to_xarray()
    assert array.sel(level=2, time=TIME[9], channel_1="Pz", channel_2="Fz") == s.level(2)[9, 2, 0]
    interval = lsw.confidence_interval(s)
    np.testing.assert_array_equal(interval.to_xarray()["upper"], interval.upper)
    np.testing.assert_array_equal(interval.to_frame()["lower"], interval.lower.ravel())


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        small_estimate().to_xarray()


@pytest.mark.parametrize(
    ("index", "rate"),
    [
        (pd.Index(np.arange(128) / 256), 256),
        (pd.Index(np.round(np.arange(128) / 256, 3), name="time"), pytest.approx(256, rel=1e-3)),
        (pd.Index(4 * np.arange(128), name="time (ms)"), 250),
        (pd.Index(1990 + np.arange(128) / 12, name="year"), pytest.approx(1 / 2629800)),
        (pd.Index(1990 + np.arange(128) / 12), pytest.approx(1 / 2629800)),
        (pd.RangeIndex(128), None),
    ],
)
def test_the_rate_of_a_numeric_index(index, rate):
    assert small_estimate(pd.DataFrame(X, index)).sampling_rate == rate


def test_bands():
    s = lsw.estimate(X, sampling_rate=256)
    assert s.bands[:2].tolist() == [[64, 128], [32, 64]]
    assert s.levels_covering(8, 13) == [4]
    assert s.levels_covering(7, 17) == [3, 4, 5]
    assert s.levels_covering(10) == [4]
    with pytest.raises(ValueError, match="sampling_rate"):
        small_estimate().levels_covering(8, 13)


def test_outside_the_cone_the_boundary_does_not_matter():
    reflect, periodic = (
        small_estimate(boundary=b, bias_correct=False) for b in ("reflect", "periodic")
    )
    differs = np.abs(reflect.values - periodic.values).max(axis=(2, 3)) > 1e-12
    assert not (differs & ~reflect.cone_of_influence).any()
    np.testing.assert_array_equal(differs[1:], reflect.cone_of_influence[1:])


@pytest.mark.slow
def test_leading_axes_are_trials():
    x = correlated(trials=(2, 3))
    s, last = small_estimate(x), small_estimate(x[1, 2])
    for call in (lambda s: s, lsw.partial_coherence, lsw.variance):
        assert_close(call(s).level(1)[1, 2], call(last).level(1), 1e-10)
    assert lsw.simulate(KEY, s, 4).shape == (4, *x.shape)
    assert lsw.bootstrap(KEY, s, 4).lower.shape == s.values.shape
    assert list(s.to_frame().columns[:2]) == ["trial_1", "trial_2"]
    assert_close(s.trial(1).trial(-1).values, last.values, 1e-12)


def test_a_trial_that_is_not_there():
    with pytest.raises(ValueError, match="no trials"):
        small_estimate().trial(0)
    with pytest.raises(ValueError, match="no trial 6; there are 6"):
        small_estimate(correlated(trials=(6,))).trial(6)


@pytest.mark.slow(optimised=True)
def test_pooling_averages_periodograms_and_shrinks_the_uncertainty():
    x = correlated(trials=(6,))
    pooled = small_estimate(x, pool=True, regularise=False)
    assert_close(pooled.values, small_estimate(x, regularise=False).values.mean(axis=0), 1e-12)
    pooled = small_estimate(x, pool=True)
    variance = lsw.variance(pooled).values
    assert_close(
        6 * variance, lsw.variance(small_estimate().replace(values=pooled.values)).values, 1e-12
    )
    spread = lsw.bootstrap(KEY, pooled, 300, method="percentile").standard_error
    assert np.mean(spread[0] ** 2 / variance[0]) == pytest.approx(1, abs=0.08)
