"""Results as the objects of MNE and of mne-connectivity."""

from typing import Any

import numpy as np

from .._inference.conditions.result import ClusterTest
from .._inputs.extras import import_extra
from .._results.levels import Field, LevelResult
from .._spectrum.baseline import Power
from .._spectrum.result import Spectrum
from .._states.result import States
from .export import metadata_of


def to_mne(result: LevelResult) -> Any:
    if not isinstance(result, Spectrum | Power | Field | ClusterTest) or result.quantity is None:
        raise TypeError(
            f"MNE has no object for this {type(result).__name__}. Use to_xarray() or to_frame()."
        )
    if result.sampling_rate is None:
        raise ValueError("MNE needs seconds and hertz. Estimate with sampling_rate=.")
    if len(result._trials()) > 1:
        raise ValueError("MNE has one axis of trials. Take one subject with .trial(i).")
    values = np.asarray(result._effect if isinstance(result, ClusterTest) else result.values)
    of_power = isinstance(result, Spectrum | Power) or result.quantity == "power"
    if not isinstance(result, Power):
        values = (
            np.diagonal(values, 0, -2, -1).real
            if of_power
            else values.reshape(*values.shape[:-2], -1)
        )
    centres, labels = result.bands.mean(axis=1), result._labels
    order, in_seconds = np.argsort(centres), labels.start is not None
    times = np.arange(0, labels.length, result.stride) / result.sampling_rate
    times = times + (labels.start or 0.0)
    if in_seconds and labels.joins and labels.index.dtype.kind == "f":
        times = np.asarray(result.time)
    data = np.moveaxis(values[..., order, :, :], -1, -3).astype(np.result_type(values, float))
    return (_as_power if of_power else _as_links)(result, data, times, centres[order])


def info_of(result: LevelResult, rate: float) -> Any:
    """With the kinds and positions that the recording had."""
    mne = import_extra("mne", "to_mne")
    kinds = {name: kind for name, kind, *_ in result._labels.sensors}
    names = list(result.channels)
    info = mne.create_info(names, rate, [kinds.get(name, "eeg") for name in names])
    if (positions := result._labels.positions) is not None:
        placed = zip(names, positions, strict=True)
        on_scalp = {name: at for name, at in placed if kinds.get(name) == "eeg"}
        if on_scalp:
            montage = mne.channels.make_dig_montage(on_scalp, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        for channel, place in zip(info["chs"], positions, strict=True):
            channel["loc"][:3] = place
    return info


def _as_power(result: Any, data: np.ndarray, times: np.ndarray, frequencies: np.ndarray) -> Any:
    kinds = import_extra("mne.time_frequency", "to_mne")
    given = info_of(result, result.sampling_rate / result.stride), data, times, frequencies
    if not result._trials():
        trials = result._recipe.trials if isinstance(result, Spectrum) else 1
        return kinds.AverageTFRArray(*given, nave=trials, comment=result.quantity, method="lsw")
    metadata = metadata_of(result)
    numbers = np.arange(len(data)) if metadata is None else metadata.index.to_numpy()
    dropped = [() if at in numbers else ("IGNORED",) for at in range(numbers.max() + 1)]
    return kinds.EpochsTFRArray(
        *given,
        method="lsw",
        events=np.column_stack([numbers, 0 * numbers, 1 + 0 * numbers]),
        event_id={"1": 1},
        selection=numbers,
        drop_log=tuple(dropped),
        metadata=None if metadata is None or not len(metadata.columns) else metadata,
    )


def _as_links(result: Any, data: np.ndarray, times: np.ndarray, frequencies: np.ndarray) -> Any:
    kinds = import_extra("mne_connectivity", "to_mne of links", "mne-connectivity")
    names = list(result.channels)
    options = {"names": names, "indices": "all", "method": result.quantity}
    if not result._trials():
        return kinds.SpectroTemporalConnectivity(data, frequencies, times, len(names), **options)
    metadata = metadata_of(result)
    found = kinds.EpochSpectroTemporalConnectivity(data, frequencies, times, len(names), **options)
    if metadata is not None and len(metadata.columns):
        found.events = np.column_stack([metadata.index, *np.outer([0, 1], [1] * len(data))])
        found.metadata = metadata
    return found


def to_annotations(found: States) -> Any:
    mne = import_extra("mne", "to_annotations")
    if found.sampling_rate is None:
        raise ValueError("MNE needs seconds. Pass states a sampling_rate=.")

    def of(stays: Any) -> Any:
        return mne.Annotations(stays.start, stays.duration, [f"state {k}" for k in stays.state])

    stays = found.stays()
    if found._lengths is None:
        return of(stays)
    return [of(stays[stays.recording == at]) for at in range(len(found._lengths))]
