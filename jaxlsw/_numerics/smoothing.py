"""Symmetric kernels, and smoothing along the last axis by local sums only.

Running totals and FFTs spread the rounding error of a loud stretch over the quiet ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from .backend import einsum
from .blocks import window

_RADIX = 8
_TILE = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Kernel:
    """Symmetric smoothing weights that sum to one.

    Made by `daniell`, `modified_daniell`, `fejer`, `dirichlet`, `gaussian` or `kernel`.
    `weights` holds w(−M) … w(M), and `half_width` is M.
    """

    family: str = field(metadata={"static": True})
    parameters: tuple[int, ...] = field(metadata={"static": True})
    # Only weights that may be traced are held; a named family's are derived.
    free_weights: Any = None

    @property
    def boxes(self) -> tuple[int, ...] | None:
        """Lengths of the moving averages whose convolution this is, if it is one."""
        if self.family == "daniell":
            return tuple(2 * m + 1 for m in self.parameters)
        if self.family == "modified_daniell":
            return tuple(length for m in self.parameters if m for length in (2 * m, 2))
        return None

    @property
    def half_width(self) -> int:
        return self.parameters[0] if self.boxes is None else sum(self.parameters)

    @property
    def _flat(self) -> float:
        """If all weights but the last at each end are equal, those over the others; else 0."""
        if self.family == "trapezoid":
            half_width, samples, step = self.parameters
            return (samples / step - 2 * half_width + 1) / 2
        return float(self.family == "daniell" and len(self.parameters) == 1)

    @property
    def _width(self) -> int:
        """The samples of a flat window with the same variance; for free weights, a guess."""
        if self.free_weights is not None:
            return self.half_width
        return round(1 / np.sum(self.weights**2))

    def _coarse(self, step: int) -> "Kernel":
        """For values `step` apart, each of which takes the weights that are nearest to it."""
        if step == 1:
            return self
        half_width = (self.half_width + step // 2) // step
        if self._flat:
            return Kernel("trapezoid", (half_width, 2 * self.half_width + 1, step))
        return Kernel("kernel", (half_width,), _nearest_sums(self.weights, half_width, step))

    @property
    def weights(self) -> Any:
        if self.free_weights is not None:
            return self.free_weights
        if self.family == "trapezoid":
            return _nearest_sums(
                np.full(self.parameters[1], 1 / self.parameters[1]), *self.parameters[::2]
            )
        return _named_weights(self.family, self.parameters, self.boxes)

    @property
    def _unsigned(self) -> "Kernel":
        """With the weights' absolute values, if any might be negative."""
        if self.family not in ("dirichlet", "kernel"):
            return self
        return Kernel("kernel", (self.half_width,), jnp.abs(self.weights))

    def __repr__(self) -> str:
        if self.free_weights is not None:
            return f"{self.family}(half_width={self.half_width})"
        return f"{self.family}({', '.join(map(str, self.parameters))})"


@cache
def _named_weights(
    family: str, parameters: tuple[int, ...], boxes: tuple[int, ...] | None
) -> np.ndarray:
    weights = np.ones(1)
    if boxes is not None:
        for length in boxes:
            weights = np.convolve(weights, np.ones(length))
    else:
        m, r = parameters
        half = np.pi * np.arange(1, m + 1) / (2 * m + 1)
        if family == "fejer":
            centre, side = r, (np.sin(r * half) / np.sin(half)) ** 2 / r
        else:
            centre, side = 2 * r + 1, np.sin((2 * r + 1) * half) / np.sin(half)
        weights = np.concatenate([side[::-1], [centre], side])
    weights = weights / weights.sum()
    weights.flags.writeable = False
    return weights


def _nearest_sums(weights: Any, half_width: int, step: int) -> Any:
    """A weight that lies half way between two values is shared."""
    xp = np if isinstance(weights, np.ndarray) else jnp
    padded = xp.pad(weights, half_width * step + step // 2 - len(weights) // 2)
    cells = padded if step % 2 else (padded[1:] + padded[:-1]) / 2
    return cells.reshape(-1, step).sum(axis=1)


def mirror(x: jax.Array, margin: int) -> jax.Array:
    """Extend the last axis by its mirror images, without repeating the end samples."""
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(margin, margin)], mode="reflect")


def smooth(x: jax.Array, kernel: Kernel, margin: int) -> jax.Array:
    """Smooth `x`, which has `margin` ≥ M extra samples at each end; they are dropped."""
    spare = margin - kernel.half_width
    x = x[..., spare : x.shape[-1] - spare]
    if kernel._flat and kernel.boxes is None:
        taps, end = 2 * kernel.half_width - 1, kernel._flat
        ends = x[..., : -taps - 1] + x[..., taps + 1 :]
        return (taps * _box_mean(x[..., 1:-1], taps) + end * ends) * (1 / (taps + 2 * end))
    if kernel.boxes is None:
        return _weighted_sum(x, jnp.asarray(kernel.weights, x.dtype))
    for length in kernel.boxes:
        x = _box_mean(x, length)
    return x


def moving_mean(x: jax.Array, half_width: int) -> jax.Array:
    """The mean within `half_width` along the last axis, which is mirrored at its ends."""
    half_width = min(half_width, x.shape[-1] - 1)
    return _box_mean(mirror(x, half_width), 2 * half_width + 1)


def _box_mean(x: jax.Array, length: int) -> jax.Array:
    """Moving average in O(log length) passes, one for each digit of the length in base 8."""
    count = x.shape[-1] - length + 1
    parts, span, used = [], 1, 0
    while True:
        digit = length // span % _RADIX
        if digit:
            parts.append(_comb(x, digit, span)[..., used : used + count])
            used += digit * span
        if used == length:
            return sum(parts[1:], parts[0]) * (1 / length)
        if length - used == _RADIX * span:
            parts.append(_comb(x, _RADIX, span)[..., used : used + count])
            return sum(parts[1:], parts[0]) * (1 / length)
        x, span = _comb(x, _RADIX, span), span * _RADIX


def _comb(x: jax.Array, terms: int, spacing: int) -> jax.Array:
    """Sums of `terms` samples that lie `spacing` apart."""
    if terms == 1:
        return x
    ones = (1,) * (x.ndim - 1)
    return lax.reduce_window(
        x,
        np.zeros((), x.dtype),
        lax.add,
        (*ones, terms),
        (*ones, 1),
        "VALID",
        window_dilation=(*ones, spacing),
    )


def _weighted_sum(x: jax.Array, weights: jax.Array) -> jax.Array:
    """Any weights, as products with the tiles of a banded Toeplitz matrix."""
    taps = len(weights)
    count = x.shape[-1] - taps + 1
    tiles, reach = -(-count // _TILE), -(-(taps - 1) // _TILE) + 1
    extra = (tiles + reach - 1) * _TILE - x.shape[-1]
    x = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, extra)]).reshape(*x.shape[:-1], -1, _TILE)
    lags = np.arange(reach * _TILE)[:, None] - np.arange(_TILE)
    band = jnp.where((lags >= 0) & (lags < taps), weights[np.clip(lags, 0, taps - 1)], 0)

    def add(total: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        shift, tile = step
        return total + einsum("...bi,io->...bo", window(x, shift, tiles, -2), tile), None

    steps = (jnp.arange(reach), band.reshape(reach, _TILE, _TILE))
    total, _ = lax.scan(add, jnp.zeros_like(x[..., :tiles, :]), steps)
    return total.reshape(*total.shape[:-2], -1)[..., :count]


def margin_of(kernels: Sequence[Kernel]) -> int:
    return max((kernel.half_width for kernel in kernels), default=0)


def groups_of(kernels: Sequence[Kernel], levels: int) -> list[tuple[Kernel, list[int]]]:
    """Each distinct kernel, of one for all levels or one for each, and the levels that have it."""
    if len(kernels) == 1:
        return [(kernels[0], list(range(levels)))]
    found: dict[object, tuple[Kernel, list[int]]] = {}
    for level, kernel in enumerate(kernels):
        name = kernel if kernel.free_weights is None else level
        found.setdefault(name, (kernel, []))[1].append(level)
    return list(found.values())


def padded_weights(kernels: Sequence[Kernel], dtype: DTypeLike) -> jax.Array:
    """(kernel, tap), all as wide as the widest."""
    margin = margin_of(kernels)
    return jnp.stack(
        [jnp.pad(jnp.asarray(k.weights, dtype), margin - k.half_width) for k in kernels]
    )


def smooth_levels(values: jax.Array, kernels: Sequence[Kernel]) -> jax.Array:
    """Smooth (row, level, time and margins), each level by its own kernel."""
    groups, margin = groups_of(kernels, values.shape[1]), margin_of(kernels)
    if len(groups) == 1:
        return smooth(values, groups[0][0], margin)
    parts = [smooth(values[:, np.array(at)], kernel, margin) for kernel, at in groups]
    order = np.argsort([level for _, at in groups for level in at])
    return jnp.concatenate(parts, axis=1)[:, order]


def neighbours(seen: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each time, the last that was seen up to it and the first from it on; or else the ends."""
    time = jnp.arange(len(seen))
    before = lax.cummax(jnp.where(seen, time, 0))
    return before, lax.cummin(jnp.where(seen, time, len(seen) - 1), reverse=True)


def bridged(x: jax.Array, seen: jax.Array) -> jax.Array:
    """(time,), with straight lines across what was not seen, and level ones to the ends."""
    (before, after), time = neighbours(seen), jnp.arange(len(x))
    before, after = jnp.where(seen[before], before, after), jnp.where(seen[after], after, before)
    share = ((time - before) / jnp.maximum(after - before, 1)).astype(x.dtype)
    return x[before] + share * (x[after] - x[before])
