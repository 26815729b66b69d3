"""`save` and `load`: one `.npz` of plain arrays and a JSON header. See docs/saving.md."""

import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._fit.result import Fit
from .._inputs.checks import warn
from .._inputs.on_disk import OnDisk
from .._numerics.backend import is_traced
from .._numerics.machine import TooLargeError, require_memory
from .._numerics.settings import own_settings
from .._results.base import MATRIX_AXES, Result
from .._spectrum.result import Spectrum
from .encoding import decode, encode
from .schema import FORMAT_VERSION

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    RuntimeError, OSError,
)  # fmt: skip


@own_settings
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
    if isinstance(result, Spectrum) and isinstance(result._series, OnDisk):
        try:
            result = result._read("save")
        except TooLargeError:
            warn("The recording is too large to be saved with its spectrum. Intervals need it.")
            result = result._with(_series=None)
    arrays: dict[str, Any] = {}
    header = {"format": "jaxlsw", "version": FORMAT_VERSION, "result": encode(result, "", arrays)}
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


@own_settings
def load(path: str | os.PathLike[str]) -> Any:
    """The result that `save` wrote. Nothing in the file is run, as it holds no pickle.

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
                    return _consistent(decode(header["result"], stored))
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
