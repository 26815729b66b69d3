"""Windowed sums of d dᴴ as matrix products, for coefficients (trial, channel, time).

For d = a + ib, the one real product M = [a + b, b − a][a, b]ᵀ holds both parts of d dᴴ, at half
the cost: the real part is symmetric, and the imaginary one is not. Sums are kept in that form.
"""

import jax
import jax.numpy as jnp
import numpy as np

from .backend import einsum, materialise
from .blocks import fill_blocks, window
from .plan import block_size, budget
from .smoothing import Kernel

# Up to this many blocks are added one by one, and more by a product with a band of ones.
_MOST_ADDED = 12
# So few outer products are quicker element by element, inside the sum that they join.
_MOST_OUTER = 4


def hermitian(sums: jax.Array, is_complex: bool) -> jax.Array:
    """d dᴴ (..., P, P), from what the functions below give."""
    return jax.lax.complex((sums + sums.mT) / 2, (sums - sums.mT) / 2) if is_complex else sums


def block_grams(blocks: jax.Array, weights: jax.Array | None = None) -> jax.Array:
    """(block, P, P): the sum over each block of (trial, P, block, time), weighted along time."""
    _, channels, count, _ = blocks.shape
    parts = [blocks.real, blocks.imag] if jnp.iscomplexobj(blocks) else [blocks]
    mixed = [parts[0] + parts[1], parts[1] - parts[0]] if len(parts) == 2 else parts
    mixed = mixed if weights is None else [part * weights for part in mixed]
    # Each factor is stored in the order that XLA's product reads it.
    rows = [part.transpose(2, 1, 0, 3).reshape(count, channels, -1) for part in mixed]
    columns = [part.transpose(2, 0, 3, 1).reshape(count, -1, channels) for part in parts]
    left, right = jnp.concatenate(rows, axis=2), jnp.concatenate(columns, axis=1)
    if left.shape[-1] > _MOST_OUTER:
        if len(parts) == 1 and weights is None:
            left = materialise(left)
            right = left.mT
        return einsum("bps,bsq->bpq", left, right)
    left, right = materialise((left, right))
    terms = [left[:, :, at, None] * right[:, None, at] for at in range(left.shape[-1])]
    return sum(terms[1:], terms[0])


def rows_needed(kernel: Kernel, stride: int, count: int) -> int:
    """For `count` windows, in whole strides."""
    return (count + 2 * kernel.half_width // stride) * stride


def windowed_grams(d: jax.Array, kernel: Kernel, stride: int, count: int) -> jax.Array:
    """(count, P, P): Σₘ w(m) d dᴴ over trials, for windows that start at 0, stride, 2·stride, …"""
    rows = rows_needed(kernel, stride, count)
    d = jnp.pad(d[..., :rows], [(0, 0), (0, 0), (0, max(rows - d.shape[-1], 0))])
    if not kernel._flat:
        return _weighted(d, jnp.asarray(kernel.weights, d.real.dtype), stride, count)
    return _flat(d, kernel, stride, count)


def _flat(d: jax.Array, kernel: Kernel, stride: int, count: int) -> jax.Array:
    """A flat window is some whole strides and the head of the next, so neighbours share them."""
    blocks = d.reshape(*d.shape[:2], -1, stride)
    (whole, head), end = divmod(2 * kernel.half_width, stride), kernel._flat
    edges, weights = blocks[:, :, whole : whole + count, : head + 1], None
    if end != 1:
        edges = jnp.concatenate([blocks[:, :, :count, :1], edges], axis=-1)
        weights = jnp.array([end - 1, *[1] * head, end], d.real.dtype)
    grams, terms = block_grams(blocks), [block_grams(edges, weights)]
    if whole <= _MOST_ADDED:
        terms += [grams[at : at + count] for at in range(whole)]
    else:
        ahead = np.arange(len(grams)) - np.arange(count)[:, None]
        band = ((ahead >= 0) & (ahead < whole)).astype(grams.dtype)
        terms.append(einsum("kb,bpq->kpq", band, grams))
    return sum(terms[1:], terms[0]) * (1 / (2 * kernel.half_width - 1 + 2 * end))


def _weighted(d: jax.Array, weights: jax.Array, stride: int, count: int) -> jax.Array:
    """Dᵀ diag(w) D, a few windows at a time as they overlap."""
    size = block_size(count, budget(2**17) // (len(weights) * d[..., 0].size))
    starts = stride * np.arange(size, dtype=np.int32)

    def some(piece: jax.Array) -> jax.Array:
        rows = jax.vmap(lambda start: window(piece, start, len(weights)), out_axes=2)(starts)
        return block_grams(rows, weights)

    span = int(starts[-1]) + len(weights)
    return fill_blocks(some, count, size, 0, lambda at: window(d, at * stride, span))
