"""Each channel's autoregression by Burg's lattice, which is always stable."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .backend import einsum, materialise
from .blocks import fill_blocks, window
from .plan import block_size, budget, steps_in_a_trip

# From each channel's reflection coefficient and its sampling variance, the one to use.
Choice = Callable[[jax.Array, jax.Array], jax.Array]


def prediction_errors(series: jax.Array, order: int, choose: Choice) -> tuple[jax.Array, jax.Array]:
    """`burg`'s errors and its taps (channel, lag)."""
    trials, channels, length = series.shape

    def some(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        errors, filters = burg(x, order, order + 1, choose)
        return errors, filters[None, :, -1, ::-1]

    # Every stage reads its channels again, so they go a few at a time, within the cache.
    size = block_size(channels, budget(2**15) // (trials * length))
    errors, taps = fill_blocks(some, channels, size, 1, lambda at: window(series, at, size, 1))
    return errors, taps[0]


def burg(
    series: jax.Array, order: int, span: int, choose: Choice, weights: Any = 1.0
) -> tuple[jax.Array, jax.Array]:
    """The prediction errors of (trial, channel, time), and the filter that makes them.

    The series is of order one, and the errors keep its variance. The filter (channel, span, span)
    acts on consecutive samples; its first `order` rows have too little past, and are of lower
    orders. `weights` (channel, time) say how far each sample counts in the fit.
    """
    impulses = jnp.tile(jnp.eye(span, dtype=series.dtype)[:, None], (1, series.shape[1], 1))
    (errors, responses), _ = _lattice([series, impulses], order, choose, weights)
    return errors, responses.transpose(1, 2, 0)


def usual_order(length: int) -> int:
    """The longest that R's `ar` tries, within a quarter of the series."""
    return min(int(10 * math.log10(length)), length // 4)


def continuations(x: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """The `count` samples before and after each row of (..., time), predicted from the row."""
    rows, order = x.reshape(-1, x.shape[-1]), max(usual_order(x.shape[-1]), 1)
    mean = rows.mean(axis=-1, keepdims=True)
    size = lax.stop_gradient(jnp.abs(rows - mean).max(axis=-1, keepdims=True))
    scaled = (rows - mean) / jnp.where(size > 0, size, 1)
    (errors,), (reflections, last) = _lattice([scaled[None]], order, lambda own, _: own)
    # Backwards in time, the first forward errors take the place of the last backward ones.
    edges = jnp.concatenate([errors[0, :, :order].T, last], axis=1)
    k = jnp.tile(reflections[..., 0], (1, 2))
    unscaled = jnp.cumprod(jnp.sqrt(1 - k * k), axis=0)
    later = np.tri(order, dtype=x.dtype).T

    def step(backward: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        # The lattice, run on innovations of zero. Its taps, once rounded, could be unstable.
        forward = einsum("mn,nr->mr", later, k * backward)
        return jnp.concatenate([forward[:1], (backward - k * forward)[:-1]]), forward[0]

    start = edges.at[1:].multiply(unscaled[:-1])
    found = lax.scan(step, start, length=count, unroll=steps_in_a_trip())[1]
    before, after = (found.T.reshape(2, -1, count) * size + mean).reshape(2, *x.shape[:-1], count)
    return before[..., ::-1], after


def _lattice(
    signals: list[jax.Array], order: int, choose: Choice, weights: Any = 1.0
) -> tuple[list[jax.Array], Any]:
    """Each signal's errors, under the filter that is fitted to the first; and for each stage,
    its reflection coefficients and the last backward error that it was given."""
    dtype, (_, channels, length) = signals[0].dtype, signals[0].shape
    weights = jnp.broadcast_to(jnp.asarray(weights, dtype), (channels, length))
    count, limit = weights.sum(axis=-1) + 1, 1 - 8 * float(jnp.finfo(dtype).eps)

    def stage(state: Any, lag: jax.Array) -> tuple[Any, Any]:
        # Delayed first and stored, so that the two errors can then be updated in place.
        delayed = materialise([_delayed(back) for _, back in state])
        forward, earlier = state[0][0], delayed[0]
        counted = jnp.where(jnp.arange(length) >= lag, weights, 0)
        product, power = (
            _total(each * counted) for each in (2 * forward * earlier, forward**2 + earlier**2)
        )
        own = jnp.clip(product / (power + 1e-12), -limit, limit)
        reflection = jnp.clip(choose(own, (1 - own**2) / count), -limit, limit)[:, None]
        advanced = [
            _advance(a, b, reflection, lag) for (a, _), b in zip(state, delayed, strict=True)
        ]
        return advanced, (reflection, state[0][1][0, :, -1])

    start, lags = [(each, each) for each in signals], jnp.arange(1, order + 1)
    state, stages = lax.scan(stage, start, lags, unroll=steps_in_a_trip())
    return [forward for forward, _ in state], stages


def _total(terms: jax.Array) -> jax.Array:
    """(channel,): the sum over time and mean over trials. Folded first, so no term is stored."""
    size = terms.shape[-1] // 8
    folded = sum(terms[..., part * size : (part + 1) * size] for part in range(8))
    return (materialise(folded).sum(axis=-1) + terms[..., 8 * size :].sum(axis=-1)).mean(axis=0)


def _delayed(x: jax.Array) -> jax.Array:
    """By one sample. XLA fuses this into its readers, where it would copy for a roll."""
    return lax.pad(x, x.dtype.type(0), [(0, 0, 0)] * (x.ndim - 1) + [(1, -1, 0)])


def _advance(
    forward: jax.Array, earlier: jax.Array, reflection: jax.Array, lag: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Prediction errors of the next order, at the same variance, where there is enough past."""
    gain = materialise(lax.rsqrt(1 - reflection**2))
    reached = jnp.arange(forward.shape[-1]) >= lag
    return (
        jnp.where(reached, gain * (forward - reflection * earlier), forward),
        gain * (earlier - reflection * forward),
    )
