"""The windows of `smoothing="auto"`, which are traced numbers and so act on fixed bins of time.

A level's corrected periodogram is split in two: a multiple of its own periodogram, which is
steady and shows its shape over time, and the rest, which undoes leakage and is mostly noise. Each
part has a window of its own, so the estimate is linear and its mean is the corrected spectrum's.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import is_traced
from ..._numerics.compiling import jitted

# There are √(2T) bins within these limits. A window's weights take the square of their number.
_FEWEST_BINS, _MOST_BINS = 256, 1024


@dataclass(frozen=True)
class Bins:
    """Equal stretches of a series; the last may be short."""

    length: int
    fixed_size: int | None = None

    @property
    def size(self) -> int:
        wanted = min(max(math.isqrt(2 * self.length), _FEWEST_BINS), _MOST_BINS)
        return self.fixed_size or -(-self.length // wanted)

    @property
    def count(self) -> int:
        return -(-self.length // self.size)

    @property
    def samples(self) -> np.ndarray:
        return np.minimum(self.length - self.size * np.arange(self.count), self.size)

    def means(self, values: jax.Array) -> jax.Array:
        """(..., bin), of (..., sample)."""
        padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -self.length % self.size)])
        return padded.reshape(*values.shape[:-1], -1, self.size).sum(-1) / self.samples.astype(
            values.dtype
        )

    def distances(self, dtype: Any) -> jax.Array:
        """(bin, bin), in samples."""
        place = jnp.arange(self.count, dtype=dtype) * self.size
        return jnp.abs(place[:, None] - place[None])

    def nearest_kept(self, stride: int) -> np.ndarray:
        """For each bin, the nearest of the times that a stride keeps."""
        centres = self.size * np.arange(self.count) + (self.samples - 1) / 2
        return np.minimum(np.round(centres / stride), (self.length - 1) // stride).astype(np.int32)

    def at_times(self, binned: jax.Array, times: jax.Array) -> jax.Array:
        """Values on the last axis, joined by straight lines between the bins' centres."""
        twice = jnp.clip(2 * times - (self.size - 1), 0, 2 * self.size * (self.count - 1))
        before, rest = jnp.divmod(twice, 2 * self.size)
        share = (rest.astype(binned.real.dtype) / (2 * self.size)).reshape(
            *[1] * (binned.ndim - 1), -1
        )
        after = jnp.minimum(before + 1, self.count - 1)
        return (1 - share) * pk.take(binned, before, -1) + share * pk.take(binned, after, -1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Windows:
    """The window of each level that `smoothing="auto"` chose. Pass it as `smoothing` to reuse it.

    A window is a Gaussian with standard deviation `width`, in samples, except for a share `flat`
    that is spread over the whole series. It smooths `gain` times the level's own periodogram.
    The rest of the bias correction has its own `leak_width` and `leak_flat`. All are (level,).
    """

    width: Any
    flat: Any
    gain: Any
    leak_width: Any
    leak_flat: Any

    def weights(self, bins: Bins, shares: Any = None) -> tuple[jax.Array, jax.Array]:
        """(level, bin, bin) for a level's own periodogram and for the rest; rows sum to one.

        Each bin counts by its `shares` (level, bin).
        """
        return _weights(bins, self.width, self.flat, shares), _weights(
            bins, self.leak_width, self.leak_flat, shares
        )

    def samples(self, length: int) -> jax.Array:
        """(level,): the length of the flat window that is as steady, away from the ends."""
        return _samples(self.width, self.flat, length)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.width) != 1:
            return "auto"
        each = (
            "all" if flat == 1 else f"{width:.0f}" + (f" ({flat:.0%} flat)" if flat else "")
            for width, flat in zip(np.asarray(self.width), np.asarray(self.flat), strict=True)
        )
        return f"auto, Gaussian widths by level: {', '.join(each)}"


@jitted(2, once=True)
def _samples(width: jax.Array, flat: jax.Array, length: int) -> jax.Array:
    local = jnp.minimum(2 * math.sqrt(math.pi) * width, length)
    return 1 / ((1 - flat) ** 2 / local + (1 - (1 - flat) ** 2) / length)


def bell(distances: jax.Array, width: Any) -> jax.Array:
    """exp(−d²/2σ²), with a far tail that keeps every row from vanishing."""
    return jnp.exp(-0.5 * jnp.minimum((distances / width) ** 2, 100))


def _weights(bins: Bins, width: jax.Array, flat: jax.Array, shares: Any) -> jax.Array:
    even = (bins.samples / bins.length).astype(width.dtype)[None, None]
    if shares is not None:
        even = even * shares[:, None] / jnp.sum(even * shares[:, None], axis=-1, keepdims=True)
    local = bell(bins.distances(width.dtype)[None], width[:, None, None]) * even
    flat = flat[:, None, None]
    return (1 - flat) * local / local.sum(axis=-1, keepdims=True) + flat * even
