"""Formats that carry their own labels: Parquet and Feather by pyarrow, and NetCDF by xarray."""

import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.checks import listing
from ..._inputs.containers import time_dimension
from ..._inputs.time_axis import as_index
from ..assembly import Found, check_names
from ..cells import MOST_ARRAY_BYTES, MOST_COLUMNS, Refusal, check_size
from ..extras import import_extra
from ..options import Options


def read_arrow(path: Path, options: Options) -> Found:
    with open(path, "rb") as file:
        kind = "Parquet" if file.read(4) == b"PAR1" else "Feather"
    datasets = import_extra("pyarrow.dataset", f"Reading {kind}")
    source = datasets.dataset(path, format=kind.lower())
    check_size(8 * source.count_rows() * len(source.schema), MOST_ARRAY_BYTES)
    frame = source.to_table().to_pandas(date_as_object=False)
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index()
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    check_names(names, options)
    found = Found({}, [kind])
    for name, (_, column) in zip(names, frame.items(), strict=True):
        stamps = None if column.dtype.kind in "biuf" else as_index(pd.Index(column, name=name))
        if stamps is not None and stamps.dtype.kind in "mM":
            chosen = found.index is None and options.time in (True, name)
            found.index = stamps if chosen else found.index
            found.notes.append(
                f"time from column {name!r} (override with time=)"
                if chosen
                else f"left out the dates in {name!r}"
            )
            continue
        try:
            found.columns[name] = column.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            found.columns[name] = Refusal(
                f"the column {name!r} does not hold numbers. Choose the channels with columns="
            )
    return found


def read_netcdf(path: Path, options: Options) -> Found:
    with open(path, "rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    for module in ("netCDF4", "xarray"):
        library = import_extra(module, "Reading NetCDF", "xarray netCDF4")
    # netCDF4 would fill a classic file that is cut short with zeros.
    with library.open_dataset(
        path, engine="scipy" if classic else "netcdf4", decode_timedelta=True
    ) as data:
        time = options.time if options.time in data.dims else time_dimension(data)
        bounds = {
            each.attrs.get("bounds", each.encoding.get("bounds"))
            for each in data.variables.values()
        }
        series = {
            str(name): each.squeeze(
                [dim for dim in each.dims if each.sizes[dim] == 1 and dim != time]
            )
            for name, each in data.data_vars.items()
            if time in each.dims and each.dtype.kind in "biuf" and name not in bounds
        }
        chosen = options.variables or list(series)
        if (
            not chosen
            or set(chosen) - series.keys()
            or (
                not options.variables
                and len(chosen) > 1
                and any(each.ndim > 1 for each in series.values())
            )
        ):
            held = ", ".join(f"{name!r} {dict(each.sizes)}" for name, each in series.items())
            raise Refusal(
                f"it holds the variables {held}. Choose with variable="
                if held
                else "it holds no numbers over time"
            )
        check_size(8 * sum(series[name].size for name in chosen), MOST_ARRAY_BYTES)
        columns: dict[str, Any] = {}
        for name in chosen:
            columns |= _channels(series[name].transpose(time, ...), len(chosen) > 1)
        index = data.indexes.get(time)
    check_names([*columns, str(time)], options)
    notes = ["NetCDF", f"variable {listing(chosen)} over {time!r}"]
    empty = [
        name for name, values in columns.items() if np.isnan(values).all() and not options.columns
    ]
    notes += [f"left out {listing(empty, 3)}, with no values"] * bool(empty)
    return Found(
        {name: values for name, values in columns.items() if name not in empty},
        notes,
        index,
        all_channels=True,
    )


def _channels(variable: Any, with_name: bool) -> dict[str, np.ndarray]:
    """One for each place on the dimensions after time, named by its coordinates."""
    if (count := math.prod(variable.shape[1:])) > MOST_COLUMNS:
        raise Refusal(
            f"the variable {variable.name!r} has {count:,} series, over the limit of "
            f"{MOST_COLUMNS:,}. "
            "Select or average some with xarray, and pass that"
        )

    def spelt(dim: str, label: Any) -> str:
        label = label.decode(errors="replace") if isinstance(label, bytes) else label
        return (
            label.strip()
            if isinstance(label, str)
            else f"{dim}={label:g}"
            if isinstance(label, float)
            else f"{dim}={label}"
        )

    axes = [
        [spelt(dim, label) for label in variable[dim].values.tolist()] for dim in variable.dims[1:]
    ]
    names = [
        " ".join(parts)
        for parts in product(*[[str(variable.name)]] * (with_name or not axes), *axes)
    ]
    if len(set(names)) < count:
        raise Refusal(f"the variable {variable.name!r} has the same label for two of its series")
    return dict(zip(names, variable.values.reshape(len(variable), -1).T.astype(float), strict=True))
