"""From the file's frame to what is estimated, with a note of each thing that is decided."""

import argparse
import math
from typing import Any

import jax
import numpy as np

from .._numerics.arguments import listing
from .._numerics.backend import working_dtype
from .._numerics.compiling import jitted
from .._numerics.machine import memory_limit
from .._numerics.settings import own_settings
from .._prediction.seasons.decompose import decompose
from .._spectrum.misfit import misfit, trusted_share
from .arguments import MOST_CHANNELS

# A spectrum of so many bytes is small enough whatever the input, and a figure needs so many times.
_SMALL, _FEWEST_TIMES = 2**22, 32
# The analysis holds about this many arrays of the spectrum's size.
_COPIES = 8
# The wavelet that is taken if Haar's leaks.
_LONGER = "sym8"
_SHORTEST_TO_CHOOSE = 32


def prepare(frames: list[Any], options: argparse.Namespace, notes: list[str]) -> list[Any]:
    """A frame for each trial, or the one series."""
    if frames[0].shape[1] > MOST_CHANNELS:
        raise ValueError(
            f"There are {frames[0].shape[1]} channels, over the limit of {MOST_CHANNELS}. Choose "
            "some with --columns or, if the file is transposed, put one time on each row."
        )
    # A copy is one block, which every later call can read as an array without another.
    frames = [frame.copy() for frame in frames]
    if options.missing == "drop":
        before, frames = sum(map(len, frames)), [frame.dropna() for frame in frames]
        left = sum(map(len, frames))
        notes.append(f"Dropped {before - left} rows with gaps; {left} are left.")
    if options.log_returns:
        frames = [_logarithms(frame) for frame in frames]
        for frame in frames:
            frame.attrs.pop("units", None)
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
    """The estimator's options, with those that were not given chosen from the data."""
    longest, smoothing, levels = max(frames, key=len), options.smoothing, options.levels
    length, channels = longest.shape
    wavelet = options.bands or options.wavelet or _wavelet_for(longest, notes)
    if smoothing is None and length >= _SHORTEST_TO_CHOOSE:
        smoothing = "auto"
        notes.append("Chose each band's window from the data (--smoothing auto).")
    count = len(options.bands.names) * 2 if options.bands else levels or length.bit_length() - 1
    size, stride = length * count * channels**2 * working_dtype(float).itemsize, options.stride
    if stride is None:
        wanted = size / max(options.file.stat().st_size, _SMALL)
        # A stride wider than a window would leave samples out.
        widest = max(smoothing, 1) if isinstance(smoothing, int) else length / _FEWEST_TIMES
        needed = size * _COPIES / memory_limit()
        stride = 2 ** math.ceil(math.log2(max(min(wanted, widest / 2), needed, 1)))
        if needed > 1 and levels is None and not options.bands:
            levels = max(max(stride, math.isqrt(length)).bit_length() - 3, 1)
            notes.append(f"Kept the {levels} finest octaves (--levels), as the recording is large.")
        if stride > 1:
            notes.append(
                f"Kept one time in {stride} (--stride); all would take {size / 1e6:,.0f} MB."
            )
    return {
        "wavelet": wavelet,
        "levels": levels,
        "smoothing": smoothing,
        "stride": stride,
        "pool": len(frames) > 1,
        "sampling_rate": options.sampling_rate,
        "missing": None if options.missing == "drop" else options.missing,
    }


def _wavelet_for(frame: Any, notes: list[str]) -> str:
    """Every sample counts, one channel at a time."""
    rows = (column.interpolate(limit_direction="both").to_numpy() for _, column in frame.items())
    rows = (x for x in rows if len(x) >= _SHORTEST_TO_CHOOSE and np.ptp(x) > 0)
    if not any(_haar_leaks(((x - x.mean()) / x.std())[None, None]) for x in rows):
        return "haar"
    notes.append(f"Used the wavelet {_LONGER}, as Haar's would let power leak between bands.")
    return _LONGER


@own_settings
@jitted(once=True)
def _haar_leaks(series: jax.Array) -> jax.Array:
    """By more than the bias correction can undo."""
    return trusted_share(misfit(series, "haar", 1)) < 1
