"""Other libraries' frames and recordings, time zones and calendars."""

import dateutil.tz
import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import jaxlsw as lsw
from jaxlsw._inputs.future import continue_time

from ..support import KEY, assert_close, correlated, finish, small_estimate, start_python

X = correlated()
HOURS = pd.date_range("2021-03-26", periods=128, freq="h", tz="Europe/Paris", name="when")
FLAT = pd.DataFrame(X, HOURS, list("abc")).reset_index()
ARROW = pa.Table.from_pandas(FLAT).to_pandas(types_mapper=pd.ArrowDtype)
FRAMES = {
    "polars": pl.from_pandas(FLAT),
    "lazy": pl.from_pandas(FLAT).lazy(),
    "pyarrow": pa.Table.from_pandas(FLAT),
    "Arrow columns": ARROW,
    "Arrow index": ARROW.set_index("when"),
}


def reopened(s, folder):
    s.save(folder / "s.npz")
    return lsw.load(folder / "s.npz")


@pytest.mark.parametrize("name", FRAMES)
def test_any_frame(name, tmp_path):
    s = reopened(small_estimate(FRAMES[name]), tmp_path)
    assert_close(s.values, small_estimate().values, 1e-12)
    assert s.channels == ("a", "b", "c") and s.sampling_rate == pytest.approx(1 / 3600)
    assert list(s.time) == list(HOURS) and s.plot(1, (0, 1)).has_data()


def test_their_times_and_values_are_checked():
    days = pl.DataFrame({"day": pd.date_range("2020", periods=128).date.tolist(), "a": X[:, 0]})
    for backwards in (days.reverse(), ARROW.set_index("when")[::-1]):
        with pytest.raises(ValueError, match="not sorted"):
            lsw.estimate(backwards)
    with pytest.raises(ValueError, match="'a' has NaN at sample 0"):
        lsw.estimate(days.with_columns(pl.col("a").shift()))
    with pytest.raises(ValueError, match="'name' holds text"):
        lsw.estimate(days.with_columns(name=pl.lit("x")))


def recording():
    info = mne.create_info([*"abc", "STI", "noisy"], 64, ["eeg"] * 3 + ["stim", "eeg"])
    info["bads"] = ["noisy"]
    return mne.io.RawArray(np.vstack([X.T, np.zeros((2, 128))]), info, verbose=False)


def test_mnes_objects():
    raw = recording()
    trials = np.stack([raw.get_data(), 2 * raw.get_data()])
    epochs = mne.EpochsArray(trials, raw.info, tmin=-0.5, verbose=False)
    evoked = mne.EvokedArray(raw.get_data(), raw.info, tmin=-0.5, verbose=False)
    for x, factor, start in (
        (raw, 1, 0),
        (epochs, 2.5, -0.5),
        (evoked, 1, -0.5),
        ([evoked] * 2, 1, -0.5),
    ):
        s = small_estimate(x, pool=True, bias_correct=False)
        assert_close(s.values, factor * small_estimate(bias_correct=False).values, 1e-12)
        assert (s.channels, s.sampling_rate, s.time[0]) == (("a", "b", "c"), 64, start)
    with pytest.raises(ValueError, match="With 2 and 2 subjects"):
        lsw.compare(KEY, [epochs] * 2, [epochs] * 2)


def test_a_stretch_that_is_marked_bad_is_a_gap():
    raw = recording().set_annotations(mne.Annotations([0.5, 0], [0.25, 1], ["BAD_blink", "rest"]))
    with pytest.raises(ValueError, match="NaN at sample 32 .* of 48 values.*'skip'.*'impute'"):
        lsw.estimate(raw, missing="raise")


@pytest.mark.slow
def test_importing_loads_no_other_library():
    names = "{'mne', 'narwhals', 'pandas', 'edfio', 'h5py'}"
    finish(start_python(f"import sys, jaxlsw; assert not {names} & set(sys.modules)"))


@pytest.mark.parametrize(
    "zone",
    [dateutil.tz.gettz("America/New_York"), dateutil.tz.tzlocal(), dateutil.tz.tzutc()],
    ids=["named", "local", "UTC"],
)
def test_a_dateutil_zone_comes_back(zone, tmp_path):
    index = pd.date_range("2021-03-01", periods=128, freq="12h", tz="UTC").tz_convert(zone)
    loaded = reopened(small_estimate(pd.DataFrame(X, index)), tmp_path).time
    assert [each.isoformat() for each in loaded] == [each.isoformat() for each in index]


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
@pytest.mark.parametrize(("frequency", "days"), [("D", 1), ("MS", 30.2)])
def test_model_calendars(calendar, frequency, days, tmp_path):
    stamps = xr.date_range("0850-01-01", periods=131, freq=frequency, calendar=calendar)
    x = xr.DataArray(X, {"step": stamps[:128]}, ("step", "site")).T
    s = reopened(small_estimate(x), tmp_path)
    assert list(s.time) == list(stamps[:128]) and list(continue_time(s.time, 3)) == list(
        stamps[128:]
    )
    assert s.sampling_rate == pytest.approx(1 / 86400 / days, 0.01)
    assert s.plot(1, (0, 1)).get_xlim()[0] == 850
    with pytest.raises(ValueError, match="not sorted"):
        lsw.estimate(x[:, ::-1])


@pytest.mark.parametrize("frequency", ["BME", "BMS", "bh", "WOM-3FRI", "BQE", "ME", "W"])
def test_forecast_stamps_follow_a_calendar_that_the_index_does_not_name(frequency):
    stamps = pd.date_range("2001-01-01", periods=72, freq=frequency)
    assert list(continue_time(pd.DatetimeIndex(list(stamps[:60])), 12)) == list(stamps[60:])


@pytest.mark.parametrize("last", ["2021-03-26 09:30", "2021-04-05 09:30", "2021-10-29 09:30"])
@pytest.mark.parametrize("frequency", ["D", "B", "7D", "h", "6h"])
def test_forecast_stamps_across_a_change_of_the_clocks(last, frequency):
    past = pd.date_range(end=last, periods=60, freq=frequency, tz="Europe/Paris")
    expected = pd.date_range(past[-1], periods=61, freq=frequency)[1:]
    for time in (past, pd.DatetimeIndex(list(past))):
        assert list(continue_time(time, 60)) == list(expected)
