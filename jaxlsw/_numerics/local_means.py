"""Local means of products of coefficients (level, trial, channel, time), over trials too.

Only windows that lie whole inside the coefficients are taken, and they start `stride` apart.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from . import packed as pk
from . import plan
from .blocks import Index, fill_blocks, window
from .grams import hermitian, windowed_grams
from .plan import block_size, budget
from .smoothing import Kernel, margin_of, smooth_levels

# From both channels' coefficients (entry, trial, level, time), and a function that smooths.
OfPairs = Callable[[jax.Array, jax.Array, Callable[[jax.Array], jax.Array]], jax.Array]


def local_products(d: jax.Array, kernels: Sequence[Kernel], stride: int) -> jax.Array:
    """(level, window, P, P): the local mean of d dᴴ."""
    levels, trials, channels, length = d.shape
    if not by_gram_products(kernels, stride, trials, channels):
        return pk.unpack(moving_means(d, kernels, stride, _mean_product))
    margin, sums = margin_of(kernels), []
    count = (length - 2 * margin - 1) // stride + 1
    for level in range(levels):
        kernel = kernels[level % len(kernels)]
        rows = d[level, ..., margin - kernel.half_width :]
        sums.append(windowed_grams(rows, kernel, stride, count))
    return hermitian(jnp.stack(sums) * (1 / trials), jnp.iscomplexobj(d))


def by_gram_products(kernels: Sequence[Kernel], stride: int, trials: int, channels: int) -> bool:
    moving = not all(kernel._flat or kernel.boxes is None for kernel in kernels)
    width = 2 * margin_of(kernels) + 1
    return plan.gram_products(trials * channels, channels, stride, width, moving)


def moving_means(
    d: jax.Array, kernels: Sequence[Kernel], stride: int, of_pairs: OfPairs
) -> jax.Array:
    """(entry, ..., level, window), for a few pairs of channels at a time."""
    levels, trials, channels, length = d.shape
    rows, columns = pk.pairs(channels)
    size = block_size(len(rows), budget(2**18) // (levels * trials * length))
    by_channel = d.swapaxes(0, 2)

    def smoothed(values: jax.Array) -> jax.Array:
        means = smooth_levels(values.reshape(-1, levels, length), kernels)[..., ::stride]
        return means.reshape(*values.shape[:-1], -1)

    def some(start: Index) -> jax.Array:
        left, right = (pk.take(by_channel, window(at, start, size)) for at in (rows, columns))
        return of_pairs(left, right, smoothed)

    return fill_blocks(some, len(rows), size, 0)


def _mean_product(
    left: jax.Array, right: jax.Array, smoothed: Callable[[jax.Array], jax.Array]
) -> jax.Array:
    return smoothed(jnp.mean(left * pk.conjugate(right), axis=1))
