"""From the file's frame to what is estimated, with a note of each thing that is decided."""

import argparse
import math
from typing import Any

import numpy as np

from .._inputs.checks import listing
from .._numerics.backend import working_dtype
from .._numerics.machine import memory_limit
from .arguments import MOST_CHANNELS

# The analysis holds about this many arrays of the spectrum's size. One that must be thinned is
# brought down to so many bytes, which is still more times than a figure can show.
_COPIES, _THINNED = 8, 2**28


def prepare(frame: Any, options: argparse.Namespace, notes: list[str]) -> Any:
    if frame.shape[1] > MOST_CHANNELS:
        raise ValueError(
            f"There are {frame.shape[1]} channels, over the limit of {MOST_CHANNELS}. Choose some "
            "with --columns or, if the file is transposed, put one time on each row."
        )
    if options.missing == "drop":
        complete = frame.dropna()
        notes.append(
            f"Dropped {len(frame) - len(complete)} rows with gaps; {len(complete)} are left."
        )
        frame = complete
    if options.log_returns:
        rows, columns = np.nonzero(frame.to_numpy() <= 0)
        if len(rows):
            raise ValueError(
                f"Log-returns need positive values, but {frame.columns[columns[0]]!r} is "
                f"{frame.iat[rows[0], columns[0]]:g} at {frame.index[rows[0]]}. Use --differences."
            )
        frame = frame.apply(np.log)
    if options.log_returns or options.differences:
        notes.append(f"Took {'log-returns' if options.log_returns else 'first differences'}.")
        frame = frame.diff().iloc[1:]
    flat = (frame.max() == frame.min()).to_numpy()
    if flat.any() and not flat.all() and not options.columns:
        notes.append(f"Left out {listing(frame.columns[flat])}, as constant.")
        frame = frame.loc[:, ~flat]
    return frame


def settings_for(frame: Any, options: argparse.Namespace, notes: list[str]) -> dict[str, Any]:
    """The estimator's options. With no stride given, they are thinned until the result fits."""
    (length, channels), stride = frame.shape, options.stride or 1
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
        "sampling_rate": options.sampling_rate,
        "missing": "impute" if options.missing == "impute" else "raise",
    }
