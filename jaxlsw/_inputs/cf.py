"""What an xarray object states about itself, by the CF conventions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .calendars import calendar_of
from .time_axis import TIME_NAMES
from .time_units import YEAR, dates_since, seconds_per_unit, with_unit

# What NetCDF writes where nothing was, unless a variable names its own. Bytes have none.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535,
    "i4": -2147483647, "u4": 4294967295,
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


def valid_values(array: Any) -> np.ndarray:
    """With NaN for what was never written, or lies outside the valid range (CF, section 2.5.1).

    That holds only for values as they were read. Arithmetic drops their encoding.
    """
    values, stored = np.asarray(array.values), array.encoding.get("dtype")
    if stored is None or values.dtype.kind not in "iuf":
        return values
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    stored, attrs, bad = np.dtype(stored), array.attrs, np.zeros(values.shape, bool)
    packed = (values - offset) / scale if (scale, offset) != (1, 0) else values
    packed = np.round(packed) if stored.kind in "iu" else packed
    if "_FillValue" not in attrs | array.encoding and stored.str[1:] in _DEFAULT_FILLS:
        bad |= packed == stored.type(_DEFAULT_FILLS[stored.str[1:]])
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        kind = np.asarray(limit).dtype.kind
        if kind in "iuf":
            # Limits belong in the stored type. Those of the other kind are in physical units.
            bad |= beyond(values if kind == "f" != stored.kind else packed, limit)
    return np.where(bad, np.nan, values) if bad.any() else values
