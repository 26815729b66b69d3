"""Files of bare arrays: NumPy's, MATLAB's and HDF5. Names, times and a rate may lie beside them."""

import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.checks import listing
from ..assembly import Found, check_names
from ..cells import MOST_ARRAY_BYTES, MOST_COLUMNS, Refusal, check_size
from ..extras import import_extra
from ..options import Options
from ..time_column import numeric_index

_RATES = {"fs", "srate", "sfreq", "fsample", "rate", "sampling_rate", "sample_rate", "samplingrate"}
_NAMES = {"channels", "ch_names", "channel_names", "labels", "label", "names", "columns"}
_TIMES = {"t", "time", "times", "date", "dates"}


class Stored(NamedTuple):
    shape: tuple[int, ...]
    is_numeric: bool
    load: Callable[[], Any]

    @property
    def sizes(self) -> list[int]:
        return [size for size in self.shape if size != 1]

    def values(self) -> np.ndarray:
        check_size(8 * math.prod(self.shape), MOST_ARRAY_BYTES)
        return np.squeeze(self.load())


def read_npy(path: Path, options: Options) -> Found:
    check_size(path.stat().st_size, MOST_ARRAY_BYTES)
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise Refusal(
            f"it must hold real numbers as (time, channel), not {array.dtype} {array.shape}"
        )
    array = array.reshape(len(array), -1)
    if array.shape[1] > MOST_COLUMNS:
        raise Refusal(f"its shape {array.shape} looks transposed: time must come first")
    columns = {f"X{p + 1}": np.array(column, float) for p, column in enumerate(array.T)}
    check_names(list(columns), options)
    return Found(columns, ["NumPy array"], unnamed=set(columns))


def read_npz(path: Path, options: Options) -> Found:
    stored, headers = {}, np.lib.format
    with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as arrays:
        check_size(sum(member.file_size for member in archive.infolist()), MOST_ARRAY_BYTES)
        if "header" in arrays and "jaxlsw" in str(arrays["header"]):
            raise Refusal("it is a saved result. Open it with lsw.load")
        for name in arrays:
            with archive.open(f"{name}.npy") as file:
                old = headers.read_magic(file) == (1, 0)
                shape, _, dtype = (
                    headers.read_array_header_1_0 if old else headers.read_array_header_2_0
                )(file)
            if not dtype.hasobject:
                stored[name] = Stored(shape, dtype.kind in "biuf", partial(arrays.get, name))
        return _choose(stored, options, "NumPy archive")


def read_mat(path: Path, options: Options) -> Found:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name], simplify_cells=True)[name]

    def fields(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from fields(f"{name}.{key}", inner)
        elif not isinstance(value, list):
            array = np.asarray(value)
            yield name, Stored(array.shape, array.dtype.kind in "biuf", lambda: array)

    check_size(path.stat().st_size, MOST_ARRAY_BYTES)
    stored: dict[str, Stored] = {}
    for name, shape, kind in whosmat(path):
        if kind == "struct":
            stored |= fields(name, load(name))
        else:
            numeric = kind in ("double", "single", "logical") or "int" in kind
            stored[name] = Stored(shape, numeric, partial(load, name))
    return _choose(stored, options, "MATLAB file")


def read_hdf5(path: Path, options: Options) -> Found:
    h5py = import_extra("h5py", "Reading MATLAB 7.3 or HDF5")
    stored: dict[str, Stored] = {}

    def text(item: Any) -> str:
        return "".join(map(chr, np.ravel(item)))

    def load(item: Any, kind: bytes) -> Any:
        if kind == b"cell":
            return np.array([text(file[each][()]) for each in np.ravel(item[()])])
        if kind == b"char":
            return np.array([text(row) for row in item[()].T])
        return (
            item.asstr()[()]
            if h5py.check_string_dtype(item.dtype)
            else item[()].T
            if is_matlab
            else item[()]
        )

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            kind = np.bytes_(item.attrs.get("MATLAB_class", b""))
            numeric = item.dtype.kind in "biuf" and kind != b"char"
            shape = item.shape[::-1] if is_matlab else item.shape
            stored[name.replace("/", ".")] = Stored(shape, numeric, partial(load, item, kind))

    with h5py.File(path, "r") as file:
        # MATLAB writes its own header first, and arrays with their axes reversed.
        is_matlab = file.userblock_size > 0
        file.visititems(note)
        return _choose(stored, options, "MATLAB 7.3 file" if is_matlab else "HDF5 file")


def _choose(stored: dict[str, Stored], options: Options, kind: str) -> Found:
    def called(names: set[str]) -> list[str]:
        return [name for name in stored if name.rpartition(".")[2].lower() in names]

    series = {
        name: each
        for name, each in stored.items()
        if each.is_numeric and each.sizes and 0 not in each.sizes
    }
    matrices = [name for name, each in series.items() if len(each.sizes) > 1]
    chosen = (
        options.variables or matrices or [name for name in series if name not in called(_TIMES)]
    )
    if not chosen or set(chosen) - series.keys() or (len(chosen) > 1 and not options.variables):
        held = ", ".join(f"{name!r} {each.shape}" for name, each in series.items())
        raise Refusal(
            f"it holds the arrays {held}. Choose with variable="
            if held
            else "it holds no array of numbers"
        )
    notes, parts = [kind, f"array {listing(chosen)}"], []
    if others := [name for name in series if name not in chosen + called(_TIMES)]:
        notes[-1] += f", not {listing(others)} (choose with variable=)"
    for name in chosen:
        values = series[name].values()
        if values.ndim > 2 or values.dtype.kind == "c":
            raise Refusal(
                f"the array {name!r} is {values.dtype} {values.shape}, not real (time, "
                "channel). Load it yourself, and pass trials on the first axis"
            )
        values = values.reshape(len(values), -1)
        if values.shape[1] > len(values):
            values = values.T
            notes.append(f"{name!r} has more columns than rows, so its rows are the channels")
        parts.append(values)
    length, count = len(parts[0]), sum(part.shape[1] for part in parts)
    if any(len(part) != length for part in parts) or count > MOST_COLUMNS:
        raise Refusal(
            f"the arrays {listing(chosen)} differ in length, or have over {MOST_COLUMNS:,} channels"
        )

    given = (
        np.atleast_1d(stored[name].values())
        for name in called(_NAMES)
        if not stored[name].is_numeric
    )
    names = next(
        ([str(each).strip() for each in labels] for labels in given if len(labels) == count), None
    )
    names = names or (chosen if len(chosen) == count else None)
    columns = dict(
        zip(
            names or [f"X{p + 1}" for p in range(count)],
            np.hstack(parts).T.astype(float),
            strict=True,
        )
    )
    check_names(names or list(columns), options)
    found = Found(columns, notes, unnamed=set() if names else set(columns))
    rates = [name for name in called(_RATES) if stored[name].is_numeric and not stored[name].sizes]
    times = [
        name for name in called(_TIMES) if stored[name].sizes == [length] and name not in chosen
    ]
    if rates and stored[rates[0]].values() > 0:
        found.rate, found.all_channels = float(stored[rates[0]].values()), True
    elif times and options.time:
        stamps, label = stored[times[0]].values(), times[0].rpartition(".")[2]
        numeric = stored[times[0]].is_numeric
        found.index = (
            numeric_index(label, stamps.astype(float)) if numeric else pd.Index(stamps, name=label)
        )
        notes.append(f"time from the array {times[0]!r}")
    return found
