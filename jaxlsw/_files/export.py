"""Results as pandas tables and xarray arrays."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.extras import import_extra
from .._numerics.machine import require_memory
from .._results.base import MATRIX_AXES, Result
from .._results.levels import LevelResult


def _arrays(result: Result, parts: bool) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each array with a name for every axis."""
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for name, (array, axes) in result._variables().items():
        leading = np.ndim(array) - len(axes)
        trials = ("trial",) if leading == 1 else tuple(f"trial_{i + 1}" for i in range(leading))
        array = np.asarray(array)
        split = parts and array.dtype.kind == "c"
        own = {f"{name}_real": array.real, f"{name}_imag": array.imag} if split else {name: array}
        arrays |= {name: (trials + axes, each) for name, each in own.items()}
    return arrays


def metadata_of(result: Result) -> pd.DataFrame | None:
    if not result._labels.trials:
        return None
    (name, numbers), *columns = result._labels.trials
    if result._trials() != (len(numbers),):
        return None
    return pd.DataFrame({name: list(each) for name, each in columns}, pd.Index(numbers, name=name))


def _of_trials(result: Result, taken: Any) -> dict[str, np.ndarray]:
    """The trials' own numbers and metadata, under names that are not `taken`."""
    if (metadata := metadata_of(result)) is None:
        return {}
    taken = {*taken, "trial", "imputed", "floored"}
    return {"trial": metadata.index.to_numpy()} | {
        "metadata_" * (name in taken) + name: each.to_numpy() for name, each in metadata.items()
    }


def _imputed(result: Result) -> np.ndarray | None:
    """(..., kept time, channel): whether any sample nearest to that time was imputed."""
    over_time = any("time" in axes for _, axes in result._variables().values())
    if not isinstance(result, LevelResult) or result._gaps is None or not over_time:
        return None
    starts = np.maximum(np.arange(len(result.time)) * result.stride - result.stride // 2, 0)
    return np.logical_or.reduceat(np.asarray(result._gaps) > 0, starts, axis=-2)


def to_frame(result: Result, parts: bool = False) -> pd.DataFrame:
    arrays, coordinates = _arrays(result, parts), result._coordinates()
    sizes = {
        axis: size
        for axes, array in arrays.values()
        for axis, size in zip(axes, array.shape, strict=True)
    }
    shape = tuple(sizes.values())
    size = 8 * np.prod(shape, dtype=float) * (len(shape) + len(arrays))
    require_memory(
        "The table", size, "Select channels with sel(), use stride=, or use to_xarray()."
    )

    def spread(array: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
        ordered = array.transpose([axes.index(axis) for axis in sizes if axis in axes])
        full = ordered.reshape([sizes[axis] if axis in axes else 1 for axis in sizes])
        return np.broadcast_to(full, shape).ravel()

    columns: dict[str, Any] = {}
    for axis, count in sizes.items():
        labels = pd.Index(coordinates.get(axis, np.arange(count)))
        columns[axis] = labels.take(spread(np.arange(count), (axis,)))
    columns |= {name: spread(array, axes) for name, (axes, array) in arrays.items()}
    if (imputed := _imputed(result)) is not None:
        trials = tuple(axis for axis in sizes if axis.startswith("trial"))[: imputed.ndim - 2]
        channels = [axis for axis in sizes if axis.startswith("channel")]
        columns["imputed"] = np.any(
            [spread(imputed, (*trials, "time", axis)) for axis in channels], axis=0
        )
    columns |= {name: spread(a, ("trial",)) for name, a in _of_trials(result, columns).items()}
    return pd.DataFrame(columns)


def to_xarray(result: Result, parts: bool = False) -> Any:
    xarray = import_extra("xarray", "to_xarray")
    arrays = _arrays(result, parts)
    used = {axis for axes, _ in arrays.values() for axis in axes}
    coordinates: dict[str, Any] = {
        axis: (axis, pd.Index(labels, name=axis))
        for axis, labels in result._coordinates().items()
        if axis in used
    }
    if {"level", "time"} <= used:
        level_result: Any = result
        floored = np.asarray(level_result.floored)
        trials = next(iter(arrays.values()))[0][: floored.ndim - 2]
        coordinates["floored"] = ((*trials, "level", "time"), floored)
        if (imputed := _imputed(result)) is not None:
            axes, either = (
                (("channel",), imputed)
                if "channel" in used
                else (MATRIX_AXES[2:], imputed[..., None] | imputed[..., None, :])
            )
            coordinates["imputed"] = ((*trials, "time", *axes), either)
        coordinates["cone_of_influence"] = (("level", "time"), level_result.cone_of_influence)
        coordinates["band_low"], coordinates["band_high"] = (
            ("level", b) for b in level_result.bands.T
        )
    coordinates |= {
        name: ("trial", each) for name, each in _of_trials(result, {*coordinates, *arrays}).items()
    }
    attributes = {"sampling_rate": result.sampling_rate} if result.sampling_rate else {}
    dataset = xarray.Dataset(arrays, coordinates, attributes)
    return dataset if len(arrays) > 1 else dataset[next(iter(arrays))].assign_attrs(attributes)
