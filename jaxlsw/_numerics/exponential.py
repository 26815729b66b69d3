"""The window that holds the past alone, and its local mean, which is one recursion."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .arguments import check_between
from .backend import is_traced
from .cholesky import safe_sqrt
from .grams import block_grams, hermitian


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Exponential:
    """The weights 2^(−age/`half_life`) on the present and the past. Made by `exponential`."""

    half_life: Any

    def __repr__(self) -> str:
        known = not is_traced(self.half_life) and np.ndim(self.half_life) == 0
        return f"exponential({float(self.half_life):g})" if known else "exponential"


def exponential(half_life: Any) -> Exponential:
    """A `smoothing` that uses the past alone. A sample's weight halves in `half_life` samples.

    With it the filters end at the present too, and nothing is chosen from later data. The half-life
    may be traced, and so learnt.

    >>> x = lsw.datasets.eu_stock_returns().to_numpy()
    >>> lsw.estimate(x, smoothing=lsw.exponential(23), levels=2).delay.round().tolist()
    [33.0, 34.0]
    """
    if is_traced(half_life):
        return Exponential(jnp.where(half_life > 0, half_life, jnp.nan))
    return Exponential(check_between("half_life", half_life, 0))


class RunningMean(NamedTuple):
    # (level, P, P), and (2, level): the sum of the weights so far, and of their squares
    mean: jax.Array
    totals: jax.Array

    @classmethod
    def empty(cls, levels: int, channels: int, dtype: Any) -> "RunningMean":
        mean = jnp.zeros((levels, channels, channels), dtype)
        return cls(mean, jnp.zeros((2, levels), mean.real.dtype))


def running_means(
    d: jax.Array, weights: jax.Array, half_life: Any, size: int, start: RunningMean
) -> RunningMean:
    """After each block of `size` coefficients (level, trial, channel, time), on a new first axis.

    `weights` are (level, trial, time). It keeps a mean and not a sum, so rounding dies away.
    """
    rate = math.log(2) / jnp.asarray(half_life, weights.dtype)
    ages = jnp.arange(size - 1, -1, -1, dtype=weights.dtype)
    roots = safe_sqrt(weights.reshape(*weights.shape[:2], -1, size)) * jnp.exp(-rate / 2 * ages)
    blocks = d.reshape(*d.shape[:3], -1, size)
    blocks = jnp.where(roots[:, :, None] == 0, 0, blocks) * roots[:, :, None]
    sums = block_grams(blocks.transpose(1, 2, 3, 0, 4).reshape(*d.shape[1:3], -1, size))
    sums = hermitian(sums, jnp.iscomplexobj(d)).reshape(-1, *start.mean.shape)
    totals = jnp.stack([jnp.sum(roots**power, axis=(1, 3)) for power in (2, 4)])
    lost = jnp.expm1(-rate * size * np.array([[1], [2]], weights.dtype))

    def step(old: RunningMean, block: RunningMean) -> tuple[RunningMean, RunningMean]:
        totals = old.totals + (lost * old.totals + block.totals)
        share = (1 / jnp.where(block.totals[0] > 0, totals[0], 1))[:, None, None]
        change = block.mean - block.totals[0][:, None, None] * old.mean
        new = RunningMean(old.mean + share * change, totals)
        return new, new

    return lax.scan(step, start, RunningMean(sums, jnp.moveaxis(totals, -1, 0)))[1]


def means_at_kept_times(
    d: jax.Array, weights: jax.Array, half_life: Any, stride: int
) -> RunningMean:
    """`running_means` from nothing, at the times 0, `stride`, 2 `stride`, …"""
    length = (d.shape[-1] - 1) // stride * stride + 1
    d, weights = (
        jnp.pad(each[..., :length], [(0, 0)] * (each.ndim - 1) + [(stride - 1, 0)])
        for each in (d, weights)
    )
    return running_means(
        d, weights, half_life, stride, RunningMean.empty(len(d), d.shape[2], d.dtype)
    )
