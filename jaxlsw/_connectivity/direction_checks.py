"""What Granger causality cannot be read from, and the order that the data ask for."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._inputs.checks import warn
from .._numerics.arguments import listing
from .._numerics.autoregression import usual_order
from .._numerics.machine import one_blas_thread
from .._numerics.vector_autoregression import Autoregression, Products
from .._spectrum.dependence import Dependence

# Samples in a window for each term of a regression: the fewest, the fewest without a warning, and
# the usual rule.
FEWEST, FEW, ENOUGH = 2, 4, 10
# Of a channel's steps, so small a share is new only where most frequencies were filtered out.
_FILTERED = 1e-4
# These bound the work of choosing an order: the terms of a model, and the delays that are tried.
_MOST_TERMS, _LONGEST_DELAY = 512, 1024
# The chance of finding a delay where there is none.
_FALSE_DELAY = 1e-3
# From n samples, unrelated channels give χ²/n with as many degrees as lags, and so order/n nats on
# average. The default window keeps that below this, and less than this is not worth a longer model.
BY_CHANCE = 0.004
# Residuals whose squared autocorrelations add up to this have a spectrum that varies by √0.2 of its
# mean. A test's variance is wrong by as much, and at 5% it rejects about 8% where that is high.
_AUTOCORRELATED = 0.1
# What a recording states counts as a filter if it takes out a fifth of the frequencies, or from a
# high-pass edge in Hz that no amplifier has of itself.
_LOW_PASS, _HIGH_PASS = 0.8, 0.5
_REFERENCE = (
    "Whatever they share enters each of them and makes false directions, and dropping one does "
    "not undo that. Use differences of pairs that have no electrode in common, or the recording "
    "under a quiet reference."
)


class Delay(NamedTuple):
    lag: int
    source: int
    target: int


@one_blas_thread()
def check_channels(series: np.ndarray, names: tuple[str, ...], conditional: bool) -> None:
    """For (trial, channel, time), of unit variance."""
    steps = np.diff(series.astype(float), axis=-1)
    flat = steps.swapaxes(0, 1).reshape(len(names), -1)
    correlation = np.nan_to_num(np.corrcoef(flat + 1e-100 * np.eye(*flat.shape)))
    if (copies := np.sum(np.abs(correlation) > 1 - 1e-6, axis=0) > 1).any():
        raise ValueError(
            f"The channels {listing(np.array(names, object)[copies])} are copies or sums of one "
            "another, so none has a past of its own. Keep one of each set of copies."
        )
    if (tied := Dependence.of_series(series).involved).any():
        said = (
            f"The channels {listing(np.array(names, object)[tied])} are sums of one another, as "
            f"after an average reference. {_REFERENCE}"
        )
        if conditional and np.linalg.eigvalsh(correlation)[0] < 1e-6:
            raise ValueError(said)
        warn(said)
    steps /= steps.std(axis=(0, 2), keepdims=True) + 1e-300
    models = (Autoregression.of(steps[:, p : p + 1]) for p in range(len(names)))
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


def warn_of_stated_filters(x: Any) -> None:
    """Those that one of MNE's objects, or the first of a list, records."""
    info = getattr(x[0] if isinstance(x, list | tuple) and x else x, "info", None)
    if not isinstance(info, dict) or not {"highpass", "lowpass", "sfreq"} <= info.keys():
        return
    if info["highpass"] >= _HIGH_PASS or info["lowpass"] < _LOW_PASS * info["sfreq"] / 2:
        warn(
            f"x was filtered at {info['highpass']:g}–{info['lowpass']:g} Hz, as its info says. A "
            "filter outlasts any autoregression, which makes false directions. Pass the unfiltered "
            "recording; `bands` chooses the frequencies."
        )


@one_blas_thread()
def checked_order(
    series: np.ndarray,
    names: tuple[str, ...],
    order: int | None,
    conditional: bool,
    samples: int,
    ages: np.ndarray | None,
) -> int:
    """The `order`, or else Hannan and Quinn's, lengthened to any delay that is left beyond it.

    It stays within what a window of so many `samples` can bear.
    """
    (_, count, length), series = (
        series.shape,
        series - series.mean(axis=(0, 2), dtype=float)[:, None],
    )
    size, is_given = count if conditional else 2, order is not None
    most = max(min(samples // FEW // size - 1, _MOST_TERMS // size), 1)
    if order is None:
        products = Products.of(series, max(min(usual_order(length), most), 1), ages)
        # Every pair, a channel's at a time.
        pairs = (np.array([[p, q] for q in range(p)]) for p in range(1, count))
        order = max(1, *map(products.order_of, [np.arange(count)[None]] if conditional else pairs))
    if (residuals := _residuals(series, order, ages)) is None:
        return order
    if not (left := _delay_beyond(residuals, order)):
        if is_given:
            _warn_if_autocorrelated(residuals, names, order)
        return order
    if not is_given and left.lag <= most:
        longer = _residuals(series, left.lag, ages)
        if longer is None or not _delay_beyond(longer, left.lag):
            return left.lag
    warn(
        f"{names[left.target]!r} depends on {names[left.source]!r} {left.lag} samples earlier, "
        f"beyond the order {order} of the model, so that link is missed. Pass order={left.lag} or "
        "more, with a window that can bear it, or resample to a lower rate."
    )
    return order


def _reach(length: int) -> int:
    return min(length // 4, _LONGEST_DELAY)


def _residuals(series: np.ndarray, order: int, ages: np.ndarray | None) -> np.ndarray | None:
    """Each channel's have a sum of squares of one. None if the series is too short to judge."""
    trials, count, length = series.shape
    if order >= _reach(length) or FEWEST * order * count > trials * (length - order):
        return None
    residuals = Products.of(series, order, ages).residuals(series)
    return residuals / (np.sqrt(np.sum(residuals**2, axis=(0, 2)))[:, None] + 1e-300)


def _warn_if_autocorrelated(residuals: np.ndarray, names: tuple[str, ...], order: int) -> None:
    """By Box and Pierce's (1970) sum, to which each lag adds 1/n by chance."""
    lags = range(1, usual_order(residuals.shape[-1]) + 1)
    total = sum(np.einsum("npt,npt->p", residuals[..., :-k], residuals[..., k:]) ** 2 for k in lags)
    found = total > _AUTOCORRELATED + 3 * len(lags) / np.maximum((residuals != 0).sum((0, 2)), 1)
    if order < len(lags) and found.any():
        warn(
            f"The order {order} is too low for {listing(np.array(names, object)[found])}, whose "
            "residuals are still autocorrelated, so granger_test will find false links. Leave out "
            "order=, and the data choose it."
        )


def _delay_beyond(residuals: np.ndarray, order: int) -> Delay | None:
    """The strongest correlation of a residual with another channel's earlier one (Haugh, 1976)."""
    count, reach = residuals.shape[1], _reach(residuals.shape[2])
    least = 2 * math.log(count**2 * reach / _FALSE_DELAY)
    best, found = BY_CHANCE, None
    # Each sum is judged by its own squares, so that shared bursts do not count.
    for source, (r, variance) in enumerate(
        zip(*(_lagged_sums(each, reach) for each in (residuals, residuals**2)), strict=True)
    ):
        strength = np.where(r**2 > least * variance, r**2, 0)
        strength[: order + 1] = strength[:, source] = 0
        if strength.max() > best:
            lag, target = np.unravel_index(strength.argmax(), strength.shape)
            best, found = strength.max(), Delay(int(lag), source, int(target))
    return found


def _lagged_sums(series: np.ndarray, reach: int) -> Iterator[np.ndarray]:
    """For each source: (lag up to `reach`, target), by Fourier transforms of blocks that long."""
    trials, count, length = series.shape
    padded = np.pad(series.astype(np.float32), [(0, 0), (0, 0), (0, reach - length % -reach)])
    waves = np.fft.rfft(padded.reshape(trials, count, -1, reach), 2 * reach).transpose(3, 1, 0, 2)
    # A block with the next one after it.
    longer = waves[..., :-1] + waves[..., 1:] * (-1.0) ** np.arange(reach + 1)[:, None, None, None]
    longer = longer.reshape(reach + 1, count, -1)
    own = waves[..., :-1].reshape(longer.shape).conj()
    # A few sources at a time make a matrix product, and bound the memory.
    for some in np.array_split(own, -(-count // 16), axis=1):
        yield from np.fft.irfft(some @ longer.mT, axis=0)[: reach + 1].swapaxes(0, 1)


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
