"""What a file states beats a guess, in every format; and a guess is reported."""

import struct
from contextlib import nullcontext

import edfio
import h5py
import mne
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import scipy.io
import xarray as xr

import jaxlsw as lsw
from jaxlsw._files import cells
from jaxlsw._inputs.series import read_array
from jaxlsw._wavelets.choice import check_bank

N, DAY, YEAR = 60, 86400, 31557600
X, STEPS = np.random.default_rng(0).normal(size=(N, 2)).round(3), np.arange(N)
TRIALS = np.random.default_rng(1).normal(size=(6, N, 2))


def labels(x):
    return read_array(x)[1]


def as_text(path, name, stamps, unit):
    header = f"{name},a,b\n" + (f"{unit},m s-1,degC\n" if unit else "")
    path.write_text(header + "".join(f"{t},{a},{b}\n" for t, (a, b) in zip(stamps, X, strict=True)))


def dataset(name, stamps, unit):
    columns = {each: (name, X[:, p]) for p, each in enumerate("ab")}
    return xr.Dataset(columns, {name: (name, stamps, {"units": unit} if unit else {})})


def as_parquet(path, name, stamps, unit):
    time = pa.field(name, pa.float64(), metadata={"units": unit} if unit else None)
    schema = pa.schema([time, ("a", pa.float64()), ("b", pa.float64())])
    pa.parquet.write_table(pa.table([stamps * 1.0, *X.T], schema=schema), path)


def as_hdf5(path, name, stamps, unit):
    with h5py.File(path, "w") as file:
        file["x"], file[name] = X, stamps
        file["x"].attrs["channels"] = ["a", "b"]
        if unit:
            file[name].attrs["units"] = unit


WRITERS = {
    "x.csv": as_text,
    "x.nc": lambda path, *time: dataset(*time).to_netcdf(path),
    "x.parquet": as_parquet,
    "x.h5": as_hdf5,
}
# The name, the numbers, the unit, the seconds in a step, and any guess that is reported.
CLOCKS = {
    "microseconds like Unix time": ("time", 7e8 + 4000 * STEPS, "us", 0.004, None),
    "milliseconds": ("time", 4.0 * STEPS, "ms", 0.004, None),
    "seconds like years": ("time", 1950 + STEPS / 4, "s", 0.25, None),
    "days": ("time", STEPS / 2, "d", DAY / 2, None),
    "months since": ("time", STEPS + 0.5, "months since 1960-01-01", YEAR / 12, None),
    "hours since": ("time", 6.0 * STEPS, "hours since 1900-1-1 00:00:0.0", DAY / 4, None),
    "named years": ("year", 1000 + STEPS, None, YEAR, None),
    "decimal years": ("time", (1950 + STEPS / 12).round(4), None, YEAR / 12, "for years"),
    "datenums": ("time", 737791 + STEPS / 24, None, 3600, "datenums"),
    "Unix time": ("time", 1.6e9 + 10 * STEPS, None, 10, "Unix time"),
    "seconds": ("time", STEPS / 50, None, 0.02, "for seconds"),
}


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize("clock", CLOCKS)
def test_every_format_reads_time_alike(file, clock, tmp_path):
    *time, step, guess = CLOCKS[clock]
    WRITERS[file](tmp_path / file, *time)
    frame = lsw.read_series(tmp_path / file)
    np.testing.assert_array_equal(frame[["a", "b"]], X)
    assert labels(frame).sampling_rate == pytest.approx(1 / step, rel=2e-3)
    assert guess in frame.attrs["read"] if guess else "taken for" not in frame.attrs["read"]
    if time[2]:
        assert labels(dataset(*time)).sampling_rate == pytest.approx(1 / step, rel=2e-3)


MONTHS, DAYS = pd.date_range("1997", periods=N, freq="MS"), pd.date_range("2001-01-02", periods=N)
SECONDS = pd.to_timedelta(3500 + 5 * STEPS, "s")
SPELT = {
    "Jan-97": ("month", MONTHS.strftime("%b-%y"), None, MONTHS),
    "97-Jan": ("date", MONTHS.strftime("%y-%b"), None, MONTHS),
    "Jan-02, a day": ("date", DAYS.strftime("%b-%d"), None, DAYS),
    "named order": ("date (dd/mm/yyyy)", MONTHS.strftime("%d/%m/%Y"), None, MONTHS),
    "stated order": ("date", MONTHS.strftime("%m/%d/%Y"), "MM/DD/YYYY", MONTHS),
    "year first": ("date", DAYS.strftime("%y-%m-%d"), "yy-mm-dd", DAYS),
    "mm:ss": ("t", (DAYS[0] + SECONDS).strftime("%M:%S"), "mm:ss", SECONDS),
    "mm:ss.s": ("t", (DAYS[0] + SECONDS).strftime("%M:%S.0"), None, SECONDS),
}


@pytest.mark.parametrize("name", SPELT)
def test_spelt_times(name, tmp_path):
    as_text(tmp_path / "x.csv", *SPELT[name][:3])
    frame = lsw.read_series(tmp_path / "x.csv")
    assert list(frame.index) == list(SPELT[name][3]) and list(frame.columns) == ["a", "b"]


def test_beside_years_periods_work_and_numbers_are_cycles_per_sample():
    for index in (pd.Index(1900 + STEPS, name="year"), pd.date_range("1901", periods=N, freq="YS")):
        yearly = labels(pd.DataFrame(X, index))
        bank = check_bank(
            lsw.bands(a=("2 years", "8 years")), None, True, "reflect", yearly.samples
        )
        np.testing.assert_allclose(bank.edges, [(0.125, 0.5)], 1e-3)
    stocks = labels(lsw.datasets.eu_stock_returns())
    assert check_bank(lsw.bands(a=(0.2, 0.4)), None, True, "reflect", stocks.samples).edges == (
        (0.2, 0.4),
    )


@pytest.mark.parametrize("scale", [1, 1000, 100])
def test_a_stated_rate_hides_no_pause(scale, tmp_path):
    stamps = (STEPS + 500 * (STEPS > 30)) / 100 * scale
    np.savez(tmp_path / "beside.npz", x=X, time=stamps, fs=100)
    scipy.io.savemat(tmp_path / "within.mat", {"x": np.c_[stamps, X], "fs": 100})
    as_text(tmp_path / "x.csv", "# Sampling rate: 100 Hz\ntime", stamps, None)
    for path in tmp_path.iterdir():
        frame = lsw.read_series(path)
        np.testing.assert_array_equal(frame, X)
        np.testing.assert_allclose(frame.index, stamps / scale)
        with pytest.warns(lsw.DataWarning, match="irregular"):
            labels(frame)


def test_names_and_a_rate_belong_to_their_own_array(tmp_path):
    def part(rate, names):
        return {"data": X, "hdr": {"Fs": 1000.0}, "fs": rate, "labels": np.array(names, object)}

    parts = {"eeg": part(256.0, ["Fz", "Cz"]), "accel": part(32.0, ["x", "y"]), "bare": X}
    scipy.io.savemat(tmp_path / "x.mat", parts)
    np.savez(tmp_path / "x.npz", eeg=X, eeg_fs=256, accel=X, accel_fs=32)
    found = labels(lsw.read_series(tmp_path / "x.mat", variable="accel.data"))
    assert (found.channels, found.sampling_rate) == (("x", "y"), 32)
    assert labels(lsw.read_series(tmp_path / "x.mat", variable="bare")).sampling_rate is None
    assert labels(lsw.read_series(tmp_path / "x.npz", variable="accel")).sampling_rate == 32
    with pytest.raises(ValueError, match="several rates"):
        lsw.read_series(tmp_path / "x.npz", variable=["eeg", "accel"])


def cell(items):
    found = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        found[0, i] = item
    return found


def fieldtrip(path, trials=TRIALS):
    times = cell([np.arange(len(each)) / 100 for each in trials])
    data = {"trial": cell([each.T for each in trials]), "time": times, "label": cell(["a", "b"])}
    scipy.io.savemat(path, {"data": data | {"fsample": 100.0, "sampleinfo": np.ones((6, 2))}})


def new_fieldtrip(path):
    with h5py.File(path, "w", userblock_size=512) as file:

        def write_cell(name, items, kind):
            for i, item in enumerate(items):
                file[f"#refs#/{name}{i}"] = item
                file[f"#refs#/{name}{i}"].attrs["MATLAB_class"] = np.bytes_(kind)
            refs = [[file[f"#refs#/{name}{i}"].ref] for i in range(len(items))]
            file[f"data/{name}"] = np.array(refs, h5py.ref_dtype)
            file[f"data/{name}"].attrs["MATLAB_class"] = np.bytes_("cell")

        write_cell("trial", TRIALS, "double")
        write_cell("time", [STEPS[:, None] / 100] * 6, "double")
        write_cell("label", [np.array([[ord(each)]], np.uint16) for each in "ab"], "char")
        file["data/fsample"], file["data/hdr/Fs"] = [[100.0]], [[1000.0]]
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def eeglab(path):
    places = np.array([("a",), ("b",)], [("labels", object)])
    events = np.array(
        [("go", 1.0 + N * i, i + 1.0) for i in range(6)],
        [(k, object) for k in ("type", "latency", "epoch")],
    )
    epochs = np.array(
        [(i + 1.0, "go", 0.0) for i in range(6)],
        [(k, object) for k in ("event", "eventtype", "eventlatency")],
    )
    sizes = {"nbchan": 2.0, "pnts": N * 1.0, "trials": 6.0, "xmin": 0.0, "xmax": (N - 1) / 100}
    data = {
        "data": 1e6 ** (path.suffix == ".set") * TRIALS.T,
        "srate": 100.0,
        "times": 10.0 * STEPS,
    }
    extras = {"chanlocs": places, "event": events, "epoch": epochs, "icawinv": np.eye(2)}
    scipy.io.savemat(path, {"EEG": data | sizes | extras}, appendmat=False)


def epochs(path):
    info = mne.create_info(["a", "b"], 100, "eeg")
    mne.EpochsArray(TRIALS.mT, info, verbose=False).save(path, verbose=False)


OF_TRIALS = {
    "x-epo.fif": epochs,
    "x.set": eeglab,
    "eeglab.mat": eeglab,
    "fieldtrip.mat": fieldtrip,
    "new_fieldtrip.mat": new_fieldtrip,
    "x.npz": lambda path: np.savez(path, x=TRIALS.mT, fs=100, channels=["a", "b"]),
    "by_channel.mat": lambda path: scipy.io.savemat(
        path, {"a": TRIALS[..., 0], "b": TRIALS[..., 1], "t": STEPS / 100}
    ),
    "x.nc": lambda path: xr.Dataset(
        {name: (("trial", "time"), TRIALS[..., p]) for p, name in enumerate("ab")},
        {"time": ("time", 10 * STEPS, {"units": "ms"})},
    ).to_netcdf(path),
}


@pytest.mark.parametrize("name", OF_TRIALS)
def test_files_of_trials(name, tmp_path):
    OF_TRIALS[name](tmp_path / name)
    trials = lsw.read_series(tmp_path / name)
    values, found = read_array(trials)
    np.testing.assert_allclose(values, TRIALS, 1e-6)
    assert found.channels == ("a", "b") and found.sampling_rate == pytest.approx(100)
    assert trials.attrs["read"].startswith("6 trials of 60 rows")


def test_trials_of_unequal_length_and_bare_ones(tmp_path):
    fieldtrip(tmp_path / "x.mat", [TRIALS[0], TRIALS[1, :40]])
    assert [len(each) for each in lsw.read_series(tmp_path / "x.mat")] == [N, 40]
    np.save(tmp_path / "x.npy", TRIALS)
    np.testing.assert_array_equal(lsw.read_series(tmp_path / "x.npy"), TRIALS)
    np.savez(tmp_path / "x.npz", a=TRIALS[..., 0], b=TRIALS[..., 1])
    assert lsw.read_series(tmp_path / "x.npz", variable=["a", "b"], trials=False).shape == (N, 12)


def test_netcdf_by_the_cf_conventions(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("obs", N), file.createDimension("two", 2)
        time = file.createVariable("stamp", "f8", "obs")
        time.setncatts({"units": "days since 2020-01-01", "bounds": "limits"})
        time[:] = STEPS
        file.createVariable("limits", "f8", ("obs", "two"))[:] = np.c_[STEPS, STEPS + 1]
        period = file.createVariable("period", "f4", "obs")
        period.units, period[:-2] = "seconds", 8 + X[:-2, 0]
        packed = file.createVariable("packed", "i2", "obs")
        packed.setncatts({"scale_factor": 0.001, "valid_range": np.int16([-5000, 5000])})
        packed[1:] = np.where(STEPS == 7, 6, X[:, 1])[1:]
    expected = X + [8, 0]
    expected[-2:, 0] = expected[[0, 7], 1] = np.nan
    with xr.open_dataset(tmp_path / "x.nc") as opened:
        for x in (lsw.read_series(tmp_path / "x.nc"), opened):
            values, found = read_array(x)
            np.testing.assert_allclose(values, expected, atol=1e-5)
            assert found.channels == ("period", "packed") and found.time[1] == pd.Timestamp(
                "2020-01-02"
            )


@pytest.mark.parametrize("pause", [0, 1])
def test_edf_marks_and_records(pause, tmp_path):
    x = np.tile(X, (10, 1))
    signals = [edfio.EdfSignal(x[:, p], 100, label=name) for p, name in enumerate("ab")]
    marks = [edfio.EdfAnnotation(1, 0.5, "BAD_move"), edfio.EdfAnnotation(3, 0.1, "bad@@b")]
    edfio.Edf(signals, annotations=marks).write(tmp_path / "x.edf")
    # The third record starts a little late, as rounding has it; or after a pause.
    content = (tmp_path / "x.edf").read_bytes()
    late = b"+2.500\x14\x14" if pause else b"+2.001\x14\x14"
    (tmp_path / "x.edf").write_bytes(content.replace(b"+2\x14\x14" + bytes(4), late))
    with pytest.raises(ValueError, match="EDF.D") if pause else nullcontext():
        gaps = lsw.read_series(tmp_path / "x.edf").isna()
        assert np.flatnonzero(gaps["a"]).tolist() == list(range(100, 150))
        assert np.flatnonzero(gaps["b"] & ~gaps["a"]).tolist() == list(range(300, 310))


def test_egi(tmp_path):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 2, 3, 4, 5, 0, 250, 2, 1, 0, 0, N, 0)
    (tmp_path / "x.raw").write_bytes(header + X.astype(">f4").tobytes())
    frame = lsw.read_series(tmp_path / "x.raw")
    np.testing.assert_allclose(frame, 1e-6 * X, 1e-6)
    assert labels(frame).sampling_rate == 250


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_arrows_indexes(tmp_path):
    path = tmp_path / "x"
    pd.DataFrame(X, MONTHS.to_period("M"), ["a", "b"]).to_parquet(path)
    assert list(lsw.read_series(path).index) == list(MONTHS)
    pd.DataFrame(X, pd.RangeIndex(0, 4 * N, 4, name="ms"), ["a", "b"]).to_parquet(path)
    assert labels(lsw.read_series(path)).sampling_rate == 250
    pa.feather.write_feather(pd.DataFrame(X, columns=["a", "b"]), path, version=1)
    np.testing.assert_array_equal(lsw.read_series(path), X)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_arrows_limits(write, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_BYTES", 2**20)
    monkeypatch.setattr(cells, "MOST_COLUMNS", 40)
    write(pd.DataFrame({"a": X[:, 0], "remark": "x" * 2**15}), tmp_path / "text")
    with pytest.raises(ValueError, match="2 MiB of text, over the limit"):
        lsw.read_series(tmp_path / "text")
    write(pd.DataFrame(np.tile(X, 25)).rename(columns=str), tmp_path / "wide")
    with pytest.raises(ValueError, match="over the limit of 40"):
        lsw.read_series(tmp_path / "wide")
    np.testing.assert_array_equal(lsw.read_series(tmp_path / "wide", columns=["48", "49"]), X)
