"""`save` and `load`: one `.npz` of plain arrays and a JSON header. See docs/files.md."""

import dataclasses
import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core.recipe import Recipe
from .._core.windows import Windows
from .._numerics.backend import is_traced, require_memory
from .._numerics.smoothing import Kernel
from .._results.base import MATRIX_AXES, Field, Result
from .._results.checks import warn
from .._results.fit import Fit
from .._results.intervals import Bootstrap, Interval
from .._results.labels import Grid, Labels
from .._results.predictions import Autocovariance, Prediction
from .._results.significance import CoherenceTest, StationarityTest
from .._results.spectrum import Spectrum
from .._wavelets.basis import Basis
from .stored_index import decode_index, encode_index

FORMAT_VERSION = 2

# The only classes that a file can name. These names, and their fields', are part of the format.
_RESULTS: tuple[type, ...] = (
    Spectrum, Field, Interval, Bootstrap, Fit, StationarityTest, CoherenceTest, Autocovariance,
    Prediction,
)  # fmt: skip
_CLASSES: dict[str, Any] = {
    cls.__name__: cls for cls in (*_RESULTS, Recipe, Basis, Kernel, Labels, Grid, Windows)
}
# What a version 1 file meant by the fields that it lacks.
_ADDED_IN_2 = {"Recipe": {"floor": "minimal", "share": None, "windows": None}}
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    RuntimeError, OSError,
)  # fmt: skip


def save(path: str | os.PathLike[str], result: Result) -> None:
    """Write any result to exactly this path. An earlier file is replaced whole or not at all.

    An estimate's file includes the series that it was made from.

    >>> lsw.save("returns.npz", lsw.estimate(lsw.datasets.eu_stock_returns(), levels=3))
    >>> lsw.load("returns.npz").channels
    ('DAX', 'SMI', 'CAC', 'FTSE')
    """
    if not isinstance(result, Result):
        raise TypeError(f"save(path, result) takes a jaxlsw result, not {type(result).__name__}.")
    if is_traced(result):
        raise TypeError("A result cannot be saved inside jit, vmap or grad; return it first.")
    arrays: dict[str, Any] = {}
    header = {"format": "jaxlsw", "version": FORMAT_VERSION, "result": _encode(result, "", arrays)}
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    scratch = target.with_name(f".jaxlsw-{secrets.token_hex(6)}.tmp")
    try:
        with open(scratch, "xb") as file:
            np.savez(file, header=np.array(json.dumps(header)), **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. Nothing in the file is run, as it holds no pickle.

    >>> lsw.save("truth.npz", lsw.datasets.worked_example())
    >>> lsw.load("truth.npz").levels
    10
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                header = json.loads(stored["header"].item())
                if header["format"] != "jaxlsw":
                    raise ValueError("its header is another program's")
                if header["version"] <= FORMAT_VERSION:
                    require_memory(f"The result in {path}", size, "Load it on a larger machine.")
                    return _consistent(_decode(header["result"], stored))
        except MemoryError:
            raise
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is damaged, or is not a jaxlsw result ({type(error).__name__}: {error})."
            ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, which is newer than this jaxlsw's "
        f"version {FORMAT_VERSION}. Upgrade jaxlsw to read it."
    )


def _field_names(cls: Any) -> list[str]:
    if issubclass(cls, Result):
        return [*cls._static, *cls._leaves]
    return [field.name for field in dataclasses.fields(cls)]


def _encode(value: Any, place: str, arrays: dict[str, Any]) -> Any:
    """JSON for `value`, whose arrays go into `arrays` under the names of their places."""

    def inner(name: Any, part: Any) -> Any:
        return _encode(part, f"{place}.{name}".lstrip("."), arrays)

    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        arrays[place] = np.asarray(value)
        return {"type": "array", "name": place}
    if isinstance(value, tuple | list):
        kind = "list" if isinstance(value, list) else "tuple"
        return {"type": kind, "items": [inner(i, item) for i, item in enumerate(value)]}
    if isinstance(value, dict) and all(isinstance(key, str | int) for key in value):
        items = [[key, inner(i, item)] for i, (key, item) in enumerate(value.items())]
        return {"type": "dict", "items": items}
    if type(value) not in _CLASSES.values():
        raise TypeError(
            f"A {type(value).__name__} cannot be saved. Have the statistic return arrays, or "
            "tuples, lists and dicts of them."
        )
    fields = {}
    for name in _field_names(type(value)):
        part, key = getattr(value, name), name.lstrip("_")
        if isinstance(value, Labels) and name == "index" and part is not None:
            fields[key], arrays[f"{place}.index"] = encode_index(part)
            fields[key] |= {"type": "index", "name": f"{place}.index"}
        else:
            fields[key] = inner(key, part)
    return {"type": type(value).__name__, "fields": fields}


def _decode(node: Any, stored: Any) -> Any:
    if not isinstance(node, dict):
        return node
    kind = node["type"]
    if kind == "array":
        return _on_device(stored[node["name"]], node["name"])
    if kind == "index":
        return decode_index(node, stored[node["name"]])
    if kind in ("tuple", "list"):
        return (tuple if kind == "tuple" else list)(_decode(item, stored) for item in node["items"])
    if kind == "dict":
        return {key: _decode(item, stored) for key, item in node["items"]}
    cls = _CLASSES[kind]
    found = _ADDED_IN_2.get(kind, {}) | node["fields"]
    fields = {name: _decode(found[name.lstrip("_")], stored) for name in _field_names(cls)}
    if cls is Prediction and stored["values"].dtype != fields["values"].dtype:
        # Observed values are never rounded.
        fields |= {f: stored[f.lstrip("_")] for f in ("values", "_past") if fields[f] is not None}
    return cls._of(**fields) if issubclass(cls, Result) else cls(**fields)


def _on_device(array: np.ndarray, name: str) -> Any:
    """A JAX array, unless float32 would lose what float64 held."""
    if array.dtype == np.float64 != jax.dtypes.canonicalize_dtype(array.dtype) and array.size:
        peaks = (
            np.abs(array).max(axis=(-4, -3)) if array.ndim >= 4 else np.abs(array).max(axis=None)
        )
        if np.any((peaks > 3e38) | ((peaks > 0) & (peaks < 1e-35))) and name != "stored":
            warn(f"The saved {name} do not fit in float32, so they are kept as NumPy float64.")
            return array
    return jnp.asarray(array)


def _consistent(result: Any) -> Result:
    """The result, if its arrays have the shapes that its labels promise."""
    if isinstance(result, Fit):
        _consistent(result.spectrum)
        return result
    coordinates = result._coordinates()
    if isinstance(result, Spectrum):
        variables = {
            "stored": (result._stored, MATRIX_AXES),
            "floored": (result._floored, MATRIX_AXES[:2]),
            "exponent": (result._exponent, ("channel",)),
        }
        if result._series is not None:
            variables["series"] = (result._series, ("channel", "sample"))
        coordinates["sample"] = range(result._recipe.length)
    else:
        variables = result._variables()
    for name, (array, axes) in variables.items():
        for axis, size in zip(axes, np.shape(array)[np.ndim(array) - len(axes) :], strict=True):
            if axis in coordinates and len(coordinates[axis]) != size:
                raise ValueError(f"the {axis} axis of {name} does not match its labels")
    return result
