"""NetCDF by xarray, read as the CF conventions say."""

import math
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..._inputs import cf
from ..._inputs.extras import import_extra
from ..._numerics.arguments import listing
from ..assembly import Found, check_names
from ..cells import MOST_ARRAY_BYTES, MOST_COLUMNS, Refusal, check_size
from ..clock import numeric_index
from ..options import Options


def read_netcdf(path: Path, options: Options) -> Found | list[Found]:
    with open(path, "rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    for module in ("netCDF4", "xarray"):
        library = import_extra(module, "Reading NetCDF", "xarray netCDF4")
    # netCDF4 would fill a classic file that is cut short with zeros.
    with library.open_dataset(
        path, engine="scipy" if classic else "netcdf4", decode_times=False, decode_timedelta=False
    ) as data:
        if options.time in data.variables and data[options.time].ndim == 1:
            axis = cf.TimeAxis(data[options.time].dims[0], options.time)
        else:
            axis = cf.time_axis(data)
            axis = axis._replace(dimension=options.time) if options.time in data.dims else axis
        time = axis.dimension
        series = {
            str(name): each.squeeze([d for d in each.dims if each.sizes[d] == 1 and d != time])
            for name, each in cf.series_in(data, axis).items()
            if each.dtype.kind in "biuf"
        }
        trial = next((d for d in data.dims if str(d).lower().startswith(("trial", "epoch"))), None)
        trial = None if options.trials is False or trial == time else trial
        chosen = _chosen(series, trial, options)
        check_size(8 * sum(series[name].size for name in chosen), MOST_ARRAY_BYTES)
        notes = ["NetCDF", f"variable {listing(chosen)} over {time!r}"]
        index, arrays = _index(library, data, axis, notes), [series[name].load() for name in chosen]
        known = [str(time), str(axis.variable)]
    if not all(trial in each.dims for each in arrays):
        return _found(arrays, time, index, notes, known, options)
    trials = ([each.isel({trial: i}) for each in arrays] for i in range(arrays[0].sizes[trial]))
    return [_found(each, time, index, list(notes), known, options) for each in trials]


def _chosen(series: dict[str, Any], trial: Any, options: Options) -> list[str]:
    chosen = options.variables or list(series)
    gridded = any(len(set(each.dims) - {trial}) > 1 for each in series.values())
    if (
        not chosen
        or set(chosen) - series.keys()
        or (gridded and len(chosen) > 1 and not options.variables)
    ):
        held = ", ".join(f"{name!r} {dict(each.sizes)}" for name, each in series.items())
        raise Refusal(
            f"it holds the variables {held}. Choose with variable="
            if held
            else "it holds no numbers over time"
        )
    return chosen


def _index(library: Any, data: Any, time: cf.TimeAxis, notes: list[str]) -> Any:
    name = time.variable
    if name is not None:
        alone = library.Dataset(coords={name: data[name].variable})
        unit = str(data[name].attrs.get("units", ""))
        # xarray knows the calendars, but not months and years as units.
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            fixed = " since " in unit and not unit.lower().startswith(("month", "year"))
            data = library.decode_cf(alone, decode_timedelta=False) if fixed else data
    index = cf.time_index(data, time)
    if index is None or index.dtype.kind not in "iuf":
        return index
    return numeric_index(str(index.name), index.to_numpy(float), notes)


def _found(
    arrays: list[Any], time: Any, index: Any, notes: list[str], known: list[str], options: Options
) -> Found:
    columns: dict[str, Any] = {}
    for each in arrays:
        columns |= _channels(each.transpose(time, ...), len(arrays) > 1)
    check_names([*columns, *(set(known) - columns.keys())], options)
    empty = [
        name for name, values in columns.items() if np.isnan(values).all() and not options.columns
    ]
    notes += [f"left out {listing(empty, 3)}, with no values"] * bool(empty)
    kept = {name: values for name, values in columns.items() if name not in empty}
    return Found(kept, notes, index, all_channels=True)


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
    return dict(
        zip(
            names,
            cf.valid_values(variable, as_read=True).reshape(len(variable), -1).T.astype(float),
            strict=True,
        )
    )
