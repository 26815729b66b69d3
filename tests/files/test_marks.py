"""What files say of their own values: pauses, fills, and what is no channel."""

import shutil
import struct

import edfio
import mne
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import jaxlsw as lsw
from jaxlsw._cli.main import main
from jaxlsw._inputs.series import read_array

X = np.random.default_rng(0).normal(size=(2000, 2)).astype("f4")
PAUSED = X + np.repeat(np.float32([0, 300]), 1000)[:, None]


def raw_of(x, names="AB", kinds="eeg"):
    return mne.io.RawArray(x.T, mne.create_info(list(names), 100, kinds), verbose=False)


def brainvision(folder):
    PAUSED.tofile(folder / "a.eeg")
    common = "Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    (folder / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File {common}MarkerFile=a.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=A,,1,uV\nCh2=B,,1,uV\n"
    )
    (folder / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, {common}[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20240101100000000000\n"
        "Mk2=New Segment,,1001,1,0,20240101100100000000\n"
    )
    return folder / "a.vhdr"


def eeglab(folder):
    events = np.rec.fromarrays([["boundary"], [1000.5], [5000.0]], names="type,latency,duration")
    places = np.rec.fromarrays([["A", "B"]], names="labels")
    sizes = {"nbchan": 2.0, "pnts": 2000.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0}
    scipy.io.savemat(
        folder / "a.set", {"data": PAUSED.T, "chanlocs": places, "event": events} | sizes
    )
    return folder / "a.set"


def discontinuous_edf(folder):
    signals = [
        edfio.EdfSignal(row, 100, label=name) for name, row in zip("AB", PAUSED.T, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(15, 1, "BAD")]).write(folder / "a.edf")
    content = (folder / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        for end in (b"\x14", b"\x15"):
            content = content.replace(b"+%d%s" % (second, end), b"+%d%s" % (second + 50, end))
    (folder / "a.edf").write_bytes(content)
    return folder / "a.edf"


@pytest.mark.parametrize("write", [brainvision, eeglab, discontinuous_edf])
def test_a_pause_stays_on_the_time_axis_and_is_a_join(write, tmp_path):
    frame = lsw.read_series(write(tmp_path))
    assert frame.index[[999, 1000, -1]].tolist() == pytest.approx([9.99, 60, 69.99])
    assert "joins between runs" in frame.attrs["read"]
    assert read_array(2 * frame.iloc[100:])[1].joins == (900,)
    if write is discontinuous_edf:
        assert frame.index[frame["A"].isna()][[0, -1]].tolist() == pytest.approx([65, 65.99])
    s = lsw.estimate(frame, levels=2, stride=10, smoothing=100)
    assert s.sampling_rate == pytest.approx(100) and s.time[100] == pytest.approx(60)
    assert np.nanmax(np.abs(lsw.coherence(s).pair(0, 1))) < 0.5


@pytest.mark.slow
def test_the_command_skips_what_a_file_marks(tmp_path):
    raw = mne.concatenate_raws([raw_of(run @ [[1, 1], [0, 1]]) for run in np.split(PAUSED, 2)])
    raw.annotations.append(2, 5, "BAD_move")
    raw.save(tmp_path / "a_raw.fif", verbose=False)
    options = ["--bands", "alpha=8:13", "--measure", "granger", "--smoothing", "150"]
    assert not main(
        ["analyse", str(tmp_path / "a_raw.fif"), "--out", str(tmp_path / "out"), *options]
    )
    assert pd.read_csv(tmp_path / "out" / "coherence.csv").coherence[0] == pytest.approx(
        0.7, abs=0.1
    )
    assert pd.read_csv(tmp_path / "out" / "granger.csv").granger.notna().all()
    page = (tmp_path / "out" / "report.html").read_text()
    assert "There is a clear link" in page and "No abrupt change" in page


@pytest.mark.parametrize("dated", [False, True])
def test_joins_can_be_marked_by_the_labels_of_any_frame(dated):
    index = pd.date_range("2020", periods=400) if dated else pd.RangeIndex(400)
    runs = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), index)
    runs.iloc[200:] += 50

    def at_the_join(joins):
        runs.attrs["joins"] = joins
        return float(lsw.estimate(runs, levels=2, smoothing=40).pair(0, 1)[1, 200])

    # A reader's joins are seconds, which do not count rows.
    assert at_the_join([200.0]) > 5 > 0.3 > abs(at_the_join(["2020-07-19" if dated else 200]))
    if dated:
        with pytest.warns(lsw.DataWarning, match="not in the index"):
            at_the_join([pd.Timestamp("2020-07-19 12:00")])


def test_a_bad_channel_can_be_named_and_a_cut_file_is_refused(tmp_path):
    raw = raw_of(np.tile(X, (10, 1)))
    raw.info["bads"] = ["B"]
    raw.save(tmp_path / "a.fif", verbose="error")
    assert list(lsw.read_series(tmp_path / "a.fif")) == ["A"]
    assert list(lsw.read_series(tmp_path / "a.fif", columns=["B", "A"])) == ["B", "A"]
    data = (tmp_path / "a.fif").read_bytes()
    (tmp_path / "a.fif").write_bytes(data[: data.find(b"\0\0\x01\x2c\0\0\0\x04", len(data) // 2)])
    with pytest.raises(ValueError, match="cut short"):
        lsw.read_series(tmp_path / "a.fif")


def test_what_is_no_eeg_is_named():
    with pytest.warns(lsw.DataWarning, match="'B' record the eyes, heart or muscles"):
        read_array(raw_of(X, kinds=["eeg", "ecg"]))
    power = mne.time_frequency.AverageTFRArray(
        raw_of(X).info, np.ones((2, 3, 50)), np.arange(50) / 100, [4, 8, 12]
    )
    with pytest.raises(TypeError, match="AverageTFRArray, which holds power"):
        lsw.estimate(power)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_free_text_is_left_out_with_a_note(kind, tmp_path):
    table, path = pd.DataFrame(X, columns=["a", "b"]), tmp_path / f"x.{kind}"
    getattr(table.assign(remark=["calm", "wind from NE", None, "ok"] * 500), f"to_{kind}")(
        path, index=False
    )
    frame = lsw.read_series(path)
    assert (
        list(frame) == ["a", "b"] and "left out 'remark', which holds text" in frame.attrs["read"]
    )
    with pytest.raises(ValueError, match="'remark'"):
        lsw.read_series(path, columns=["a", "remark"])


def test_a_valid_range_is_for_the_values_that_were_read(tmp_path):
    rain = np.abs(X).astype(float)
    rain[7, 0] = -9
    xr.DataArray(rain, dims=("time", "channel"), name="rain", attrs={"valid_min": 0.0}).to_netcdf(
        tmp_path / "a.nc"
    )
    x = xr.load_dataarray(tmp_path / "a.nc")
    assert np.argwhere(np.isnan(read_array(x)[0])).tolist() == [[7, 0]]
    x[:, 1] -= 1
    assert np.argwhere(np.isnan(read_array(x)[0])).tolist() == [[7, 0]]
    (tmp_path / "a.nc").unlink()
    with pytest.warns(lsw.DataWarning, match="outside its valid range.*drop_encoding"):
        read_array(x)
    assert not np.isnan(read_array(x.drop_encoding())[0]).any()


def test_netcdf_values_are_those_of_its_own_library_whatever_the_file_is_called(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 100)
        file.createVariable("time", "f8", "time")[:] = np.arange(100)
        rain = file.createVariable("rain", "i2", "time", fill_value=-1)
        rain[:] = [*range(-20, 80)]
        rain._Unsigned, rain.valid_range = "true", np.array([0, -6], "i2")
        for kind in ("i8", "u8"):
            file.createVariable(kind, kind, "time")[:95] = np.arange(95) % 7
        heat = file.createVariable("heat", "i2", "time", fill_value=-9999)
        heat.scale_factor, heat.add_offset = 0.01, 5.0
        heat[:95] = 20 + X[:95, 0]
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        for path in (tmp_path / "a.nc", shutil.copy(tmp_path / "a.nc", tmp_path / "a.h5")):
            for name in ("rain", "i8", "u8", "heat"):
                found = lsw.read_series(path, variable=name, na_values=[]).iloc[:, 0]
                np.testing.assert_allclose(found, file[name][:].astype(float).filled(np.nan))


def test_a_matlab_object_beside_the_matrix_is_no_damage(tmp_path):
    def tag(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return tag(14, tag(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    numbers = struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)
    inner = array(13, tag(5, struct.pack("<2i", 6, 1)), tag(1, b""), tag(6, numbers))
    scipy.io.savemat(tmp_path / "a.mat", {"x": X, "fs": 100.0})
    with open(tmp_path / "a.mat", "ab") as file:
        file.write(array(17, tag(1, b"subject"), tag(1, b"MCOS"), tag(1, b"string"), inner))
    frame = lsw.read_series(tmp_path / "a.mat")
    np.testing.assert_array_equal(frame, X)
    assert frame.index[1] == 0.01
