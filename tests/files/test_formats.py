import bz2
import gzip
import lzma
import sys
import zipfile

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import jaxlsw as lsw
from jaxlsw._files import cells

from ..support import correlated

X = correlated(200, 2)
FRAME = pd.DataFrame(X, pd.date_range("2020", periods=200, freq="10ms", name="time"), ["a", "b"])


def edf(path, *more, kind=edfio.Edf, signal=edfio.EdfSignal):
    signals = [
        signal(X[:, p], 100, label=name, physical_dimension="uV") for p, name in enumerate("ab")
    ]
    status = signal(np.arange(200.0) % 2, 100, label="Status")
    kind([*signals, status, *more], annotations=[edfio.EdfAnnotation(1, None, "go")]).write(path)


def new_mat(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"], file["fs"] = X.T, [[100.0]]
        for name in "ab":
            file[f"#refs#/{name}"] = np.array([[ord(name)]], np.uint16)
        file["labels"] = np.array([[file[f"#refs#/{name}"].ref] for name in "ab"], h5py.ref_dtype)
        file["labels"].attrs["MATLAB_class"] = np.bytes_("cell")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table.csv", FRAME.to_csv())


def fif(path):
    mne.io.RawArray(X.T, mne.create_info(["a", "b"], 100, "eeg"), verbose=False).save(
        path, verbose=False
    )


WRITERS = {
    "x.edf": edf,
    "x.bdf": lambda path: edf(path, kind=edfio.Bdf, signal=edfio.BdfSignal),
    "x.parquet": FRAME.to_parquet,
    "flat.parquet": FRAME.reset_index().to_parquet,
    "old.mat": lambda path: scipy.io.savemat(path, {"x": X.T, "fs": 100, "labels": ["a", "b"]}),
    "struct.mat": lambda path: scipy.io.savemat(
        path, {"EEG": {"data": X, "srate": 100, "labels": np.array(["a", "b"], object)}}
    ),
    "new.mat": new_mat,
    "x.npz": lambda path: np.savez_compressed(
        path, x=X, time=np.arange(200) / 100, channels=["a", "b"]
    ),
    "x.nc": FRAME.to_xarray().to_netcdf,
    "classic.nc": lambda path: xr.DataArray(FRAME, name="v").to_netcdf(path, engine="scipy"),
    "x.csv.gz": lambda path: path.write_bytes(gzip.compress(FRAME.to_csv().encode())),
    "x.csv.bz2": lambda path: path.write_bytes(bz2.compress(FRAME.to_csv().encode())),
    "x.csv.xz": lambda path: path.write_bytes(lzma.compress(FRAME.to_csv().encode())),
    "x.zip": zipped,
    "x_raw.fif": fif,
}


@pytest.mark.parametrize("name", WRITERS)
def test_values_names_and_rate(name, tmp_path):
    WRITERS[name](tmp_path / name)
    frame = lsw.read_series(tmp_path / name)
    np.testing.assert_allclose(frame, X, atol=1e-4)
    assert list(frame.columns) == ["a", "b"]
    assert lsw.Spectrum(np.ones((1, 200, 1, 1)), time=frame.index).sampling_rate == 100
    assert lsw.read_series(tmp_path / name, columns=["b"]).equals(frame[["b"]])


@pytest.mark.parametrize("name", [name for name in WRITERS if "fif" not in name])
def test_a_file_that_is_cut_short_says_so(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-301])
    with pytest.raises(ValueError, match="looks like .* cut short"):
        lsw.read_series(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.csv", b"\x89PNG\r\n" + bytes(50), "a PNG image"),
        ("x.nc", b"<!DOCTYPE html><p>Not found", "a web page"),
        ("x.edf", bytes(range(200)), "named as an EDF recording"),
        ("x.json", b'{"a": "b"}', "JSON"),
    ],
)
def test_an_unknown_file_says_what_it_looks_like(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        lsw.read_series(tmp_path / name)


def test_mixed_rates(tmp_path):
    edf(tmp_path / "x.edf", edfio.EdfSignal(np.arange(20.0), 10, label="breath"))
    with pytest.raises(ValueError, match="100 Hz: 'a', 'b'; 10 Hz: 'breath'.*columns="):
        lsw.read_series(tmp_path / "x.edf")
    assert lsw.read_series(tmp_path / "x.edf", columns="breath").index[1] == 0.1


def test_several_arrays_are_listed_and_chosen(tmp_path):
    arrays = {"first": X, "second": 2 * X}
    np.savez(tmp_path / "x.npz", **arrays)
    scipy.io.savemat(tmp_path / "x.mat", arrays)
    xr.Dataset({name: (("time", "site"), x) for name, x in arrays.items()}).to_netcdf(
        tmp_path / "x.nc"
    )
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="'first'.*'second'.*variable="):
            lsw.read_series(path)
        np.testing.assert_array_equal(lsw.read_series(path, variable="second"), 2 * X)


def test_the_limit_is_on_what_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_BYTES", 2**21)
    (tmp_path / "x.gz").write_bytes(gzip.compress(b"1,2\n" * 2**20))
    with pytest.raises(ValueError, match="unpacks to more than the limit of 2 MiB"):
        lsw.read_series(tmp_path / "x.gz")


@pytest.mark.parametrize(
    ("name", "module"), [("x.edf", "edfio"), ("new.mat", "h5py"), ("x_raw.fif", "mne")]
)
def test_a_missing_extra_gives_its_cure(name, module, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module}$"):
        lsw.read_series(tmp_path / name)
