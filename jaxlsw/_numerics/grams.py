"""Windowed sums of d dᴴ as matrix products, for coefficients (trial, channel, time)."""

import jax
import jax.numpy as jnp
import numpy as np

from .backend import einsum, materialise
from .blocks import block_size, budget, fill_blocks, window
from .packed import conjugate
from .smoothing import Kernel

# Up to this many blocks are added one by one, and more by a product with a band of ones.
_MOST_ADDED = 12


def block_grams(blocks: jax.Array) -> jax.Array:
    """(block, P, P): the sum over each block of (trial, P, block, time)."""
    return _gram(_by_block(blocks))


def _gram(rows: jax.Array) -> jax.Array:
    return (
        rows * conjugate(rows).mT
        if rows.shape[-1] == 1
        else einsum("bps,bqs->bpq", rows, conjugate(rows))
    )


def _by_block(blocks: jax.Array) -> jax.Array:
    """(block, P, trial and time): XLA's products are quickest with the sum on the last axis."""
    trials, channels, count, size = blocks.shape
    return materialise(blocks.transpose(2, 1, 0, 3).reshape(count, channels, trials * size))


def is_flat(kernel: Kernel) -> bool:
    return kernel.family == "daniell" and len(kernel.parameters) == 1


def rows_needed(kernel: Kernel, stride: int, count: int) -> int:
    """For `count` windows, in whole strides."""
    return (count + (2 * kernel.half_width + 1) // stride) * stride


def windowed_grams(d: jax.Array, kernel: Kernel, stride: int, count: int) -> jax.Array:
    """(count, P, P): Σₘ w(m) d dᴴ over trials, for windows that start at 0, stride, 2·stride, …"""
    taps = 2 * kernel.half_width + 1
    if not is_flat(kernel):
        return _weighted(d, jnp.asarray(kernel.weights, d.dtype), stride, count)
    return flat_windows(*strides_and_heads(d, taps, stride), taps, stride, count)


def strides_and_heads(d: jax.Array, taps: int, stride: int) -> tuple[jax.Array, jax.Array]:
    """Each stride's Gram product (block, P, P), and its head (block, P, trial and time).

    A flat window is some whole strides and the head of the next, so neighbours share them.
    """
    blocks = d.reshape(*d.shape[:2], -1, stride)
    return materialise(block_grams(blocks)), _by_block(blocks[..., : taps % stride])


def flat_windows(
    grams: jax.Array, heads: jax.Array, taps: int, stride: int, count: int
) -> jax.Array:
    whole, rest = divmod(taps, stride)
    terms = [_gram(heads[whole:])] if rest else []
    if whole <= _MOST_ADDED:
        terms += [grams[at : at + count] for at in range(whole)]
    else:
        ahead = np.arange(len(grams)) - np.arange(count)[:, None]
        band = ((ahead >= 0) & (ahead < whole)).astype(grams.dtype)
        terms.append(einsum("kb,bpq->kpq", band, grams))
    return sum(terms[1:], terms[0]) * (1 / taps)


def _weighted(d: jax.Array, weights: jax.Array, stride: int, count: int) -> jax.Array:
    """Dᵀ diag(w) D, a few windows at a time as they overlap."""
    size = block_size(count, budget(2**17) // (len(weights) * d[..., 0].size))
    starts = stride * np.arange(size, dtype=np.int32)

    def some(piece: jax.Array) -> jax.Array:
        rows = jax.vmap(lambda start: window(piece, start, len(weights)), out_axes=2)(starts)
        return einsum("kps,kqs->kpq", _by_block(rows * weights), _by_block(conjugate(rows)))

    span = int(starts[-1]) + len(weights)
    return fill_blocks(some, count, size, 0, lambda at: window(d, at * stride, span))
