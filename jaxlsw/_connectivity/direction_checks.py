"""What Granger causality cannot be read from, and the order that the data ask for."""

import math
from typing import Any

import numpy as np

from .._inputs.checks import warn
from .._numerics.arguments import listing
from .._numerics.autoregression import usual_order
from .._numerics.machine import one_blas_thread
from .._numerics.vector_autoregression import Autoregression

# Samples in a window for each term of a regression: the fewest, the fewest without a warning, and
# the usual rule.
FEWEST, FEW, ENOUGH = 2, 4, 10
# Of a channel's steps, so small a share is new only where most frequencies were filtered out.
_FILTERED = 1e-4
# These bound the work of choosing an order.
_MOST_TERMS, _MOST_PAIRS = 512, 8


@one_blas_thread()
def check_channels(series: np.ndarray, names: tuple[str, ...], conditional: bool) -> None:
    """For (trial, channel, time), of unit variance."""
    steps = np.diff(series[:64, :, : 2**14].astype(float), axis=-1)
    flat = steps.swapaxes(0, 1).reshape(len(names), -1)
    correlation = np.nan_to_num(np.corrcoef(flat + 1e-100 * np.eye(*flat.shape)))
    if conditional:
        values, vectors = np.linalg.eigh(correlation)
        tied = (np.abs(vectors[:, 0]) > 0.01) & (values[0] < 1e-6)
    else:
        tied = np.sum(np.abs(correlation) > 1 - 1e-6, axis=0) > 1
    if tied.any():
        raise ValueError(
            f"The channels {listing(np.array(names, object)[tied])} are copies or sums of one "
            "another, as after an average reference, so none has a past of its own. Drop one."
        )
    steps /= steps.std(axis=(0, 2), keepdims=True) + 1e-300
    models = (Autoregression.of(steps[:8, p : p + 1, :2048]) for p in range(len(names)))
    if narrow := [
        name
        for name, each in zip(names, models, strict=True)
        if each.taps[0, 0, 0] ** -2 < _FILTERED
    ]:
        warn(
            f"Most frequencies of {listing(narrow)} are empty, as after a filter. That does not "
            "isolate a band's Granger causality, and it makes false directions. Pass the "
            "unfiltered series, or resample it to just above its highest frequency."
        )


@one_blas_thread()
def chosen_order(
    series: np.ndarray, conditional: bool, samples: int, ages: np.ndarray | None
) -> int:
    """By Hannan and Quinn's rule, within what a window of so many `samples` can bear."""
    _, count, length = series.shape
    size = count if conditional else 2
    most = max(min(usual_order(length), samples // FEW // size - 1, _MOST_TERMS // size), 1)
    groups = (
        [series]
        if conditional
        else [series[:, p : p + 2] for p in range(0, count - 1, math.ceil(count / _MOST_PAIRS))]
    )
    return max(1, *(Autoregression.of(each, most, ages).taps.shape[-1] - 1 for each in groups))


def require_samples(samples: int, terms: int, order: int) -> None:
    said = f"A window holds {samples} samples, for regressions of order {order} with {terms} terms."
    cure = "Widen the window, pool trials, lower the order, or pass conditional=False."
    if samples < FEWEST * terms:
        raise ValueError(f"{said} That is too few; it needs {FEWEST * terms}. {cure}")
    if samples < FEW * terms:
        warn(f"{said} With so few, unrelated channels seem to drive each other. {cure}")


def warn_if_unstable(unstable: Any) -> None:
    if share := np.mean(np.asarray(unstable)):
        warn(
            f"The local autoregression is unstable in {share:.1%} of the windows, where Granger "
            "causality has no meaning. Take out any trend or growth, or widen the window."
        )
