"""What an xarray object states about itself, by the CF conventions."""

import os
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .calendars import calendar_of
from .checks import warn
from .time_axis import TIME_NAMES
from .time_units import YEAR, dates_since, seconds_per_unit, with_unit

# What NetCDF writes where nothing was, unless a variable names its own. Bytes have none.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535,
    "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806, "u8": 18446744073709551614,
}  # fmt: skip


def _bounds(x: Any) -> set[Any]:
    variables = x.variables if hasattr(x, "data_vars") else x.coords
    said = (each.attrs | each.encoding for each in variables.values())
    named = {each.get(key) for each in said for key in ("bounds", "climatology")}
    return named | {name for name in variables if str(name).endswith(("_bnds", "_bounds"))}


def _time_variable(x: Any) -> Any:
    """The name of the variable that holds the time, which may lie along any dimension; or None."""
    variables, bounds = x.variables if hasattr(x, "data_vars") else x.coords, _bounds(x)

    def evidence(name: Any) -> tuple[bool, ...]:
        each = variables[name]
        dated = each.dtype.kind == "M" or " since " in str(each.attrs.get("units", ""))
        dated = dated or (each.dtype == object and calendar_of(each.values) is not None)
        declared = each.attrs.get("axis") == "T" or each.attrs.get("standard_name") == "time"
        named = str(name).lower() in TIME_NAMES - (
            {"t", "sample"} if name not in x.coords else set()
        )
        lasting = name in x.dims and (each.dtype.kind == "m" or _counts_time(name, each))
        return declared, named and dated, named, dated, lasting

    along = [n for n, each in variables.items() if each.ndim == 1 < each.size and n not in bounds]
    best = max(
        along, key=lambda name: (any(evidence(name)), *evidence(name), name in x.dims), default=None
    )
    return best if best is not None and any(evidence(best)) else None


def _counts_time(name: Any, variable: Any) -> bool:
    unit = str(variable.attrs.get("units", ""))
    return seconds_per_unit(name) == YEAR or (
        unit.isalpha() and bool(seconds_per_unit(f"({unit})"))
    )


class TimeAxis(NamedTuple):
    dimension: Hashable
    # The name of the variable that holds the time, or None.
    variable: Hashable


def time_axis(x: Any, otherwise: int = -2) -> TimeAxis:
    """The dimension that is named so, or that the time lies along; else the one at that place."""
    dims, variable = list(x.dims), _time_variable(x)
    named = [dim for dim in dims if str(dim).lower() in TIME_NAMES]
    found = named or ([] if variable is None else x[variable].dims) or dims[otherwise:]
    return TimeAxis(next(iter(found), None), variable)


def channel_dimension(x: Any, time: TimeAxis) -> Hashable:
    """Of a DataArray; None if it has only time and trials."""
    trials = [dim for dim in x.dims if str(dim).lower().startswith(("trial", "epoch"))]
    others = [dim for dim in x.dims if dim not in (time.dimension, *trials)] or [None]
    return next((dim for dim in others if str(dim).lower().startswith("ch")), others[-1])


def time_index(x: Any, time: TimeAxis) -> Any:
    """The stamps along a dimension, as dates or under a name that states their unit; or None."""
    import pandas as pd

    dim, name = time
    if name is None or x[name].dims != (dim,):
        name = dim
    if name == dim and dim not in x.coords:
        return None
    index = x.indexes[name] if name in x.indexes else pd.Index(x[name].values, name=name)
    unit = x[name].attrs.get("units")
    if index.dtype.kind not in "iuf" or not isinstance(unit, str):
        return index
    dates = dates_since(index.to_numpy(float), unit)
    return index.rename(with_unit(name, unit)) if dates is None else dates.rename(name)


def series_in(dataset: Any, time: TimeAxis) -> dict[Any, Any]:
    """The variables over this dimension, but for the time itself and the bounds of cells."""
    aside = _bounds(dataset) | {time.variable}
    return {
        name: each / np.timedelta64(1, "s") if each.dtype.kind == "m" else each
        for name, each in dataset.data_vars.items()
        if time.dimension in each.dims and name not in aside
    }


def valid_values(array: Any, as_read: bool = False) -> np.ndarray:
    """With NaN for what was never written, or lies outside the valid range (CF, section 2.5.1).

    That holds only for values as they were read. Arithmetic drops their encoding, but an edit in
    place does not, so those in memory count only if the file holds the same invalid value.
    """
    as_read = as_read or not (array.variable._in_memory or array.chunks)
    values = np.asarray(array.values)
    if array.encoding.get("dtype") is None or values.dtype.kind not in "iuf":
        return values
    bad = invalid(values, np.dtype(array.encoding["dtype"]), array.attrs | array.encoding)
    if bad.any() and not as_read:
        stored = _invalid_in_file(array)
        if stored is None:
            warn(
                f"{bad.sum()} values of {array.name!r} lie outside its valid range, and count as "
                "gaps. If you changed them since they were read, pass x.drop_encoding()."
            )
        bad &= stored is None or np.isin(values, stored)
    return np.where(bad, np.nan, values) if bad.any() else values


def _invalid_in_file(array: Any) -> np.ndarray | None:
    """None if its file, or its variable there, is gone."""
    import xarray

    source = array.encoding.get("source")
    if not isinstance(source, str) or not os.path.exists(source):
        return None
    with (
        suppress(OSError, ValueError, KeyError),
        xarray.open_dataset(source, decode_times=False) as file,
    ):
        own = file[array.name]
        return np.unique(
            own.values[
                invalid(own.values, np.dtype(own.encoding["dtype"]), own.attrs | own.encoding)
            ]
        )
    return None


def invalid(
    values: np.ndarray, stored: np.dtype, said: dict[Any, Any], filled: bool = True
) -> np.ndarray:
    """Of unpacked values, by their attributes. `filled` says that NetCDF's default fill applies."""
    scale, offset = said.get("scale_factor", 1), said.get("add_offset", 0)
    packed = (values - offset) / scale if (scale, offset) != (1, 0) else values
    packed, bad = np.round(packed) if stored.kind in "iu" else packed, np.zeros(values.shape, bool)
    if filled and "_FillValue" not in said and stored.str[1:] in _DEFAULT_FILLS:
        bad |= packed == _as_meant(np.array(_DEFAULT_FILLS[stored.str[1:]], stored), said)
    limits = said.get("valid_range", (said.get("valid_min"), said.get("valid_max")))
    for limit, beyond in zip(
        np.ravel(limits) if "valid_range" in said else limits, (np.less, np.greater), strict=False
    ):
        kind = (limit := np.asarray(limit)).dtype.kind
        if kind == "f" != stored.kind:
            # Limits belong in the stored type. Those of the other kind are in physical units.
            bad |= beyond(values, limit)
        elif kind in "iuf":
            bad |= beyond(
                packed, _as_meant(limit, said) if limit.itemsize == stored.itemsize else limit
            )
    return bad


def _as_meant(stored: np.ndarray, said: dict[Any, Any]) -> np.ndarray:
    """Classic NetCDF has no unsigned integers, so `_Unsigned` says how to read their bits."""
    kind = {"true": "u", "false": "i"}.get(str(said.get("_Unsigned")).lower())
    return (
        stored.astype(f"{kind}{stored.itemsize}") if kind and stored.dtype.kind in "iu" else stored
    )


def unpacked(stored: np.ndarray, said: dict[Any, Any], filled: bool) -> np.ndarray:
    """What xarray and `valid_values` together make of a variable's numbers."""
    scale, offset = said.get("scale_factor", 1), said.get("add_offset", 0)
    values = _as_meant(stored, said)
    values = values * np.float64(scale) + offset if (scale, offset) != (1, 0) else values
    bad = invalid(values, stored.dtype, said, filled)
    for name in {"_FillValue", "missing_value"} & said.keys():
        bad |= np.isin(stored, said[name])
    return np.where(bad, np.nan, values) if bad.any() else values
