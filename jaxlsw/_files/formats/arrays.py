"""Files of bare arrays: NumPy's, MATLAB's and HDF5. Names, times and a rate may lie beside them."""

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._inputs import cf
from ..._inputs.extras import import_extra
from ..assembly import Found, check_names
from ..cells import MOST_ARRAY_BYTES, MOST_COLUMNS, Refusal, check_size
from ..options import Options
from .stored import Stored, held, read_stored


def read_npy(path: Path, options: Options) -> Found | list[Found]:
    check_size(path.stat().st_size, MOST_ARRAY_BYTES)
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim == 3 and array.dtype.kind in "biuf" and array.size:
        return read_stored({"x": held(array)}, options, "NumPy array")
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


def read_npz(path: Path, options: Options) -> Found | list[Found]:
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
        return read_stored(stored, options, "NumPy archive")


def read_mat(path: Path, options: Options) -> Found | list[Found]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque

    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name], simplify_cells=True)[name]

    check_size(path.stat().st_size, MOST_ARRAY_BYTES)
    stored: dict[str, Stored] = {}
    try:
        listed = whosmat(path)
    except TypeError:
        # SciPy cannot list a string, a date or a table, though it can read round one.
        for name, value in loadmat(path, simplify_cells=True).items():
            if not name.startswith("__") and not isinstance(value, MatlabOpaque):
                stored |= _fields(name, value)
        return read_stored(stored, options, "MATLAB file, without its strings, dates and tables")
    for name, shape, kind in listed:
        if kind in ("struct", "cell"):
            stored |= _fields(name, load(name))
        else:
            numeric = kind in ("double", "single", "logical") or "int" in kind
            stored[name] = Stored(shape, numeric, partial(load, name))
    return read_stored(stored, options, "MATLAB file")


def _fields(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    """The arrays in a struct, a cell or an array of structs, whose fields are gathered."""
    items = list(np.ravel(value)) if getattr(value, "dtype", None) == np.dtype(object) else value
    if isinstance(items, dict):
        for key, inner in items.items():
            yield from _fields(f"{name}.{key}", inner)
    elif not isinstance(items, list):
        yield name, held(items)
    elif items and all(isinstance(each, dict) for each in items):
        for key in items[0]:
            if all(isinstance(each.get(key), str) for each in items):
                yield f"{name}.{key}", held([each[key] for each in items])
    elif all(isinstance(each, str) for each in items):
        yield name, held(np.array(items, str))
    elif all(isinstance(each, np.ndarray) and each.dtype.kind in "biuf" for each in items):
        yield name, _cell([held(each) for each in items])


def _cell(items: list[Stored]) -> Stored:
    if len(items) == 1:
        return items[0]
    shape = (len(items), *max((each.shape for each in items), key=np.prod))
    return Stored(shape, True, lambda: [each.values() for each in items], True)


def _conventions(item: Any) -> dict[str, Any]:
    """A dataset's attributes on packing and on missing values, as NetCDF's readers give them."""
    names = (
        "scale_factor add_offset _FillValue missing_value _Unsigned valid_range valid_min valid_max"
    )
    found = {
        name: np.asarray(item.attrs[name]).squeeze()[()]
        for name in names.split()
        if name in item.attrs
    }
    return {
        name: each.decode() if isinstance(each, bytes) else each for name, each in found.items()
    }


def read_hdf5(path: Path, options: Options) -> Found | list[Found]:
    h5py = import_extra("h5py", "Reading MATLAB 7.3 or HDF5")
    stored: dict[str, Stored] = {}

    def array_of(item: Any) -> Stored | None:
        kind = np.bytes_(item.attrs.get("MATLAB_class", b""))
        if item.attrs.get("MATLAB_empty") or item.shape is None:
            return None
        shape = item.shape[::-1] if is_matlab else item.shape
        if h5py.check_ref_dtype(item.dtype):
            inner = [file[each] for each in np.ravel(item[()]) if each]
            # Cells within cells are settings, and may refer to themselves.
            plain = (
                isinstance(i, h5py.Dataset) and not h5py.check_ref_dtype(i.dtype) for i in inner
            )
            items = [each for each in map(array_of, inner) if each] if all(plain) else []
            if not items or len(items) < len(inner):
                return None
            if all(each.is_numeric for each in items):
                return _cell(items)
            return Stored(shape, False, lambda: np.array([str(each.values()) for each in items]))
        if kind == b"char" or (item.name.startswith("/#") and not kind and item.dtype == "u2"):
            return Stored(shape, False, lambda: ["".join(map(chr, row)) for row in item[()].T])
        if h5py.check_string_dtype(item.dtype):
            return Stored(shape, False, lambda: item.asstr()[()])
        if is_matlab or item.dtype.kind not in "iuf" or not shape:
            return Stored(
                shape, item.dtype.kind in "biuf", lambda: item[()].T if is_matlab else item[()]
            )
        return Stored(
            shape,
            True,
            lambda: cf.unpacked(item[()], _conventions(item), "_NCProperties" in file.attrs),
        )

    def note(name: str, item: Any) -> None:
        path = name.replace("/", ".")
        if name.startswith("#") or "cfg" in path.split(".")[:-1]:
            return
        if isinstance(item, h5py.Dataset) and (array := array_of(item)):
            stored[path] = array
        for key in [] if is_matlab else item.attrs:
            value = held(item.attrs[key])
            if not (value.is_numeric and value.sizes):
                stored[f"{path}.{key}".lstrip(".")] = value

    with h5py.File(path, "r") as file:
        # MATLAB writes its own header first, and arrays with their axes reversed.
        is_matlab = file.userblock_size > 0
        note("", file)
        file.visititems(note)
        return read_stored(stored, options, "MATLAB 7.3 file" if is_matlab else "HDF5 file")
