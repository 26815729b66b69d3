"""What filters read in a gap and across a join, so that neither rings in the data beside it.

A channel is taken for an autoregression of order one. Its `loss` is one less its correlation ρ
from sample to sample: near 1 for white noise, and near 0 for a series that wanders.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs import on_disk
from ..._inputs.on_disk import Reader
from ..._numerics.packed import take
from ..._numerics.smoothing import neighbours

# The distance to a sample that is not there.
_FAR = 1e30

Read = Callable[[int, int], np.ndarray]


def _between(xp: Any, ends: Any, distances: Any, mean: Any, loss: Any) -> Any:
    """The conditional mean given the values at both ends: a line as ρ → 1, and the mean at 0."""
    rate, (since, until) = -xp.log1p(-xp.clip(loss, 1e-12, 1 - 1e-6)), distances
    shares = (
        xp.exp(-rate * near) * xp.expm1(-2 * rate * far)
        for near, far in ((since, until), (until, since))
    )
    pulls = [share * (end - mean) for share, end in zip(shares, ends, strict=True)]
    return mean + (pulls[0] + pulls[1]) / xp.expm1(-2 * rate * (since + until))


def held_over(x: Any, kept: Any) -> Any:
    """(..., time, channel), with the last row that is `kept` in place of each that is not."""
    xp: Any = np if isinstance(x, np.ndarray) else jnp
    at = xp.where(kept, xp.arange(kept.shape[-1]), kept.argmax(axis=-1)[..., None])
    at = np.maximum.accumulate(at, -1) if xp is np else jax.lax.cummax(at, at.ndim - 1)
    rows = x.reshape(-1, x.shape[-1])[
        at + xp.arange(0, kept.size, kept.shape[-1]).reshape(*kept.shape[:-1], 1)
    ]
    return (
        rows
        if xp is np and kept.any(axis=-1).all()
        else xp.where(kept.any(axis=-1)[..., None, None], rows, 0)
    )


def bridged_trial(x: jax.Array, kept: jax.Array) -> jax.Array:
    """(channel, time), which was `held_over`."""
    time, (before, after) = jnp.arange(len(kept)), neighbours(kept)

    def mean_of(values: jax.Array, where: jax.Array) -> jax.Array:
        return jnp.sum(values, -1, keepdims=True, where=where) / jnp.maximum(
            where.sum(dtype=x.dtype), 1
        )

    mean = mean_of(x, kept)
    steps, power = mean_of(jnp.diff(x) ** 2, kept[1:] & kept[:-1]), mean_of((x - mean) ** 2, kept)
    distances = [
        jnp.where(kept[at], jnp.maximum(jnp.abs(time - at), 1).astype(x.dtype), _FAR)
        for at in (before, after)
    ]
    loss = steps / jnp.where(power > 0, 2 * power, 1)
    return jnp.where(kept, x, _between(jnp, (x, take(x, after, -1)), distances, mean, loss))


class Runs(NamedTuple):
    # (run, channel), and (channel,)
    means: np.ndarray
    loss: np.ndarray


def _runs(read: Read, kept: np.ndarray, edges: list[int]) -> Runs:
    """From the rows that are `kept`, read a chunk at a time."""
    channels = read(0, 1).shape[1]
    means, (squares, steps) = np.zeros((len(edges) - 1, channels)), np.zeros((2, channels))
    pairs, rows = 0, max(on_disk.CHUNK // channels, 1)
    for mean, (start, end) in zip(means, pairwise(edges), strict=True):
        if not (count := kept[start:end].sum()):
            continue
        origin = read(at := start + int(kept[start:end].argmax()), at + 1)[0].astype(float)
        for first in range(start, end, rows):
            last = min(first + rows + 1, end)
            x, own = read(first, last) - origin, kept[first:last]
            x[~own] = 0
            moves = np.diff(x, axis=0)[own[1:] & own[:-1]]
            mean += x[:rows].sum(axis=0) / count
            squares += np.einsum("tp,tp->p", x[:rows], x[:rows])
            steps, pairs = steps + np.einsum("tp,tp->p", moves, moves), pairs + len(moves)
        squares -= count * mean**2
        mean += origin
    power = squares / max(kept.sum(), 1)
    return Runs(means, steps / max(pairs, 1) / np.where(power > 0, 2 * power, 1))


def levelled(read: Read, kept: np.ndarray, joins: tuple[int, ...]) -> Read:
    """Each run less its mean, and moved on from the last as far as one predicts the other."""
    (levels, loss), rows = _runs(read, kept, [0, *joins, len(kept)]), np.flatnonzero(kept)
    for at in np.unique(np.searchsorted(rows, joins)):
        if 0 < at < len(rows):
            ends = rows[at - 1 : at + 1]
            runs = np.searchsorted(joins, ends, "right")
            before, after = (
                read(t, t + 1)[0] - levels[run] for t, run in zip(ends, runs, strict=True)
            )
            levels[runs[1]] += np.maximum(1 - loss, 0) ** (2 * np.ptp(ends)) * (after - before)
    return lambda first, last: (
        read(first, last) - levels[np.searchsorted(joins, np.arange(first, last), "right")]
    )


def levelled_in_memory(x: np.ndarray, joins: tuple[int, ...]) -> np.ndarray:
    """Each trial of (..., time, channel)."""

    def one(trial: np.ndarray) -> np.ndarray:
        read = levelled(
            lambda first, last: trial[first:last], np.isfinite(trial).all(axis=1), joins
        )
        return read(0, len(trial)).astype(np.result_type(x.dtype, np.float32), copy=False)

    return np.stack([one(trial) for trial in x.reshape(-1, *x.shape[-2:])]).reshape(x.shape)


def bridged_on_disk(reader: Reader, kept: np.ndarray) -> Reader:
    """The recording as `levelled` and `bridged_trial` would make it in memory."""
    joins, rows = reader.labels.joins, np.flatnonzero(kept)
    read = levelled(reader.read, kept, joins) if joins else reader.read
    (mean,), loss = _runs(read, kept, [0, len(kept)])
    # The first and last sample of each gap, and the rows on either side of it.
    starts, ends = np.flatnonzero(np.diff(~kept, prepend=False, append=False)).reshape(-1, 2).T
    sides = rows[0], rows[-1]

    def bridged(first: int, last: int) -> np.ndarray:
        x = np.array(read(first, last), np.result_type(reader.dtype, np.float32))
        for gap in range(np.searchsorted(ends, first, "right"), np.searchsorted(starts, last)):
            time = np.arange(max(starts[gap], first), min(ends[gap], last))
            beside = starts[gap] - 1, ends[gap]
            distances = [
                np.abs(time - at)[:, None] if 0 <= at < len(kept) else _FAR for at in beside
            ]
            values = [
                x[at - first] if first <= at < last else read(at, at + 1)[0]
                for at in np.clip(beside, *sides)
            ]
            x[time - first] = _between(np, values, distances, mean, loss)
        return x

    return reader._replace(read=bridged)
