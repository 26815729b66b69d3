"""From the file's frame to what is estimated, with a note of each thing that is decided."""

import argparse
import math
from typing import Any

import numpy as np

from .._inputs.checks import listing
from .._numerics.backend import working_dtype
from .._numerics.machine import memory_limit
from .._prediction.seasons.decompose import decompose
from .arguments import MOST_CHANNELS

# The analysis holds about this many arrays of the spectrum's size. One that must be thinned is
# brought down to so many bytes, which is still more times than a figure can show.
_COPIES, _THINNED = 8, 2**28


def prepare(frames: list[Any], options: argparse.Namespace, notes: list[str]) -> list[Any]:
    """A frame for each trial, or the one series."""
    if frames[0].shape[1] > MOST_CHANNELS:
        raise ValueError(
            f"There are {frames[0].shape[1]} channels, over the limit of {MOST_CHANNELS}. Choose "
            "some with --columns or, if the file is transposed, put one time on each row."
        )
    if options.missing == "drop":
        before, frames = sum(map(len, frames)), [frame.dropna() for frame in frames]
        left = sum(map(len, frames))
        notes.append(f"Dropped {before - left} rows with gaps; {left} are left.")
    if options.log_returns:
        frames = [_logarithms(frame) for frame in frames]
    if options.log_returns or options.differences:
        notes.append(f"Took {'log-returns' if options.log_returns else 'first differences'}.")
        frames = [frame.diff().iloc[1:] for frame in frames]
    flat = np.all([frame.max() == frame.min() for frame in frames], axis=0)
    if flat.any() and not flat.all() and not options.columns:
        notes.append(f"Left out {listing(frames[0].columns[flat])}, as constant.")
        frames = [frame.loc[:, ~flat] for frame in frames]
    if options.remove:
        frames = _without(options.remove, frames, options.sampling_rate, notes)
    if len(frames) > 1:
        mean = "was taken out" if options.remove_evoked else "is kept (see --remove-evoked)"
        notes.append(f"Pooled {len(frames)} trials. Their mean, the evoked response, {mean}.")
    return frames


def _without(
    parts: tuple[str, ...], frames: list[Any], rate: float | None, notes: list[str]
) -> list[Any]:
    found = [decompose(frame, sampling_rate=rate) for frame in frames]
    seasons = listing(dict.fromkeys(each._facts()["seasons"] for each in found))
    notes.append(f"Took out the {' and the '.join(parts)}. Seasons found: {seasons}.")
    return [
        frame - sum(np.asarray(getattr(each, part)) for part in parts)
        for frame, each in zip(frames, found, strict=True)
    ]


def _logarithms(frame: Any) -> Any:
    rows, columns = np.nonzero(frame.to_numpy() <= 0)
    if len(rows):
        raise ValueError(
            f"Log-returns need positive values, but {frame.columns[columns[0]]!r} is "
            f"{frame.iat[rows[0], columns[0]]:g} at {frame.index[rows[0]]}. Use --differences."
        )
    return frame.apply(np.log)


def settings_for(
    frames: list[Any], options: argparse.Namespace, notes: list[str]
) -> dict[str, Any]:
    """The estimator's options. With no stride given, they are thinned until the result fits."""
    (length, channels), stride = max(frames, key=len).shape, options.stride or 1
    levels, smoothing = options.levels, options.smoothing
    count = len(options.bands.names) * 2 if options.bands else levels or length.bit_length() - 1
    each = channels**2 * working_dtype(float).itemsize
    if options.stride is None and length * count * each * _COPIES > memory_limit():
        allowed = min(_THINNED, memory_limit() / _COPIES)
        size = f"{length * count * each / 1e9:,.1f} GB"
        stride = 2 ** math.ceil(math.log2(length * count * each / allowed))
        chosen = [f"--stride {stride}"]
        # A window narrower than the stride would leave samples out.
        if smoothing is None and stride > math.isqrt(length):
            smoothing = min(stride, (length - 2) // 2)
            chosen.append(f"--smoothing {smoothing}")
        if levels is None and not options.bands:
            levels = max(max(stride, math.isqrt(length)).bit_length() - 3, 1)
            chosen.append(f"--levels {levels}, the coarsest that such a window holds")
        notes.append(f"Every time point would take {size}, so this run uses {' '.join(chosen)}.")
    return {
        "wavelet": options.bands or options.wavelet,
        "levels": levels,
        "smoothing": smoothing,
        "stride": stride,
        "pool": len(frames) > 1,
        "sampling_rate": options.sampling_rate,
        "missing": "impute" if options.missing == "impute" else "raise",
    }
