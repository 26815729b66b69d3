"""A recording that is read in chunks gives what it gives in memory."""

import jax
import mne
import numpy as np
import pytest
import xarray as xr

import jaxlsw as lsw
from jaxlsw._inputs import on_disk
from jaxlsw._numerics import machine
from jaxlsw._numerics.settings import own_settings
from jaxlsw._spectrum import misfit

from ..support import assert_close, correlated

X = 1e-6 * correlated(20_011, 3) + [0, 1e-3, 0]
OCTAVES = {"wavelet": "db2", "levels": 3, "stride": 50}
BANDS = {"wavelet": lsw.morlet(0.05, 0.2, 1), "stride": 48}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(on_disk, "CHUNK", 9000)


def mapped(folder, x=X):
    np.save(folder / "x.npy", x)
    return np.load(folder / "x.npy", mmap_mode="r+")


@pytest.mark.parametrize("options", [OCTAVES, BANDS, BANDS | {"smoothing": "auto"}], ids=str)
@pytest.mark.slow
def test_chunks_change_no_answer(options, tmp_path):
    lazy, whole = (lsw.estimate(x, **options) for x in (mapped(tmp_path), X))
    assert isinstance(lazy._series, on_disk.OnDisk)
    assert_close(lazy.values, whole.values, 1e-6)
    assert_close(lsw.coherence(lazy).values, lsw.coherence(whole).values, 1e-6)


def test_raw_and_xarray_are_not_loaded(tmp_path):
    raw = mne.io.RawArray(X.T, mne.create_info(list("abc"), 100.0, "eeg"), verbose=False)
    raw.save(tmp_path / "x_raw.fif", fmt="double", verbose=False)
    times = {"time": np.arange(len(X)) / 100, "channel": list("abc")}
    xr.DataArray(X.T, times, ("channel", "time")).to_netcdf(tmp_path / "x.nc")
    whole = lsw.estimate(raw, **OCTAVES)
    raw = mne.io.read_raw_fif(tmp_path / "x_raw.fif", verbose=False)
    xr.DataArray(X.T, times, ("channel", "time")).to_dataset("channel").to_netcdf(tmp_path / "y.nc")
    with xr.open_dataarray(tmp_path / "x.nc") as array, xr.open_dataset(tmp_path / "y.nc") as both:
        for x in (raw, array, both):
            s = lsw.estimate(x, **OCTAVES)
            assert isinstance(s._series, on_disk.OnDisk) and s.channels == ("a", "b", "c")
            assert_close(s.values, whole.values, 1e-9)
            assert_close(np.asarray(s.time), np.asarray(whole.time), 1e-12)
        assert not raw.preload and not array.variable._in_memory


@pytest.mark.slow
def test_calls_that_need_the_series_read_it(tmp_path, monkeypatch):
    x = mapped(tmp_path)
    lazy, whole = (lsw.estimate(each, **OCTAVES).sel("X3", "X1") for each in (x, X))
    assert_close(lazy.misfit, whole.misfit, 1e-9)
    assert_close(lsw.confidence_interval(lazy).upper, lsw.confidence_interval(whole).upper, 1e-8)
    lsw.save(tmp_path / "s.npz", lazy)
    assert_close(lsw.load(tmp_path / "s.npz")._series, whole._series, 1e-12)
    x[5, 0] += 1e-5
    with pytest.raises(ValueError, match="has changed"):
        lsw.confidence_interval(lazy)

    def no_room(what, *_):
        raise machine.TooLargeError(what)

    monkeypatch.setattr(on_disk, "require_memory", no_room)
    with pytest.warns(lsw.DataWarning, match="too large to be saved"):
        lsw.save(tmp_path / "s.npz", lazy)
    alone = lsw.load(tmp_path / "s.npz")
    assert_close(lsw.coherence(alone).values, lsw.coherence(whole).values, 1e-9)
    with pytest.raises(ValueError, match="needs the recording"):
        lsw.confidence_interval(alone)


def test_bad_values_are_named(tmp_path):
    x = mapped(tmp_path)
    x[15_000, 2] = np.nan
    with pytest.raises(ValueError, match="'X3' has NaN at sample 15000"):
        lsw.estimate(x, **OCTAVES)
    x[:, 2] = 4
    with pytest.raises(ValueError, match="'X3' is constant"):
        lsw.estimate(x, **OCTAVES)


def test_a_long_series_is_judged_in_segments():
    x = np.random.default_rng(0).normal(size=(1, 2, 200_000))
    x[0, 1] += 0.3 * np.sin(np.arange(200_000))
    white, rhythm = jax.jit(own_settings(misfit.misfit), static_argnums=(1, 2))(x, "haar", 1)
    assert 0.5 < white < 2 and rhythm > misfit.FAILS
