"""What filters read beyond the ends of a series (..., time), which is thereby made a circle."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.autoregression import continuations
from .._numerics.backend import materialise
from .._numerics.blocks import window
from .._numerics.packed import take

BOUNDARIES = ("reflect", "periodic", "predict")

# A prediction is made from at least this many samples, which is twenty for each of its terms.
_FITTED = 512


class Ends(NamedTuple):
    boundary: str
    # How far past an end any filter reads.
    reach: int

    def period(self, length: int) -> int:
        if self.boundary == "periodic":
            return length
        return length + (min(2 * self.reach, length) if self.boundary == "predict" else length)

    def beyond(self, x: jax.Array, wanted: Any = (True, True)) -> jax.Array:
        """What follows the last sample, and leads round to the first.

        If the part before the start, or after the end, is not `wanted`, it may be left at zero.
        """
        length = x.shape[-1]
        if self.boundary != "predict":
            return x[..., ::-1][..., : self.period(length) - length]
        if 2 * self.reach >= length:
            before, after = continuations(x, length)
            return after + fade_in((np.arange(length) + 0.5) / length).astype(x.dtype) * (
                before - after
            )
        size = min(max(2 * self.reach, _FITTED), length)
        if size == length:
            return jnp.concatenate(continuations(x, self.reach)[::-1], axis=-1)

        def onward(part: jax.Array) -> jax.Array:
            return continuations(part, self.reach)[1]

        parts = jnp.asarray(wanted), jnp.stack([x[..., size - 1 :: -1], x[..., -size:]])
        before, after = lax.map(
            lambda end: lax.cond(end[0], onward, lambda part: 0 * part[..., : self.reach], end[1]),
            parts,
        )
        return jnp.concatenate([after, before[..., ::-1]], axis=-1)

    def read(self, x: jax.Array, start: Any, size: int) -> jax.Array:
        """`size` samples of the circle, from `start`."""
        length = x.shape[-1]

        def round_the_circle() -> jax.Array:
            times = (start + jnp.arange(size)) % self.period(length)
            found = take(x, jnp.minimum(times, 2 * length - 1 - times), -1)
            if self.boundary != "predict":
                return found
            wanted = (start < 0) | (size >= self.period(length)), start + size > length
            predicted = take(
                materialise(self.beyond(x, wanted)), jnp.maximum(times - length, 0), -1
            )
            return jnp.where(times < length, found, predicted)

        if size >= length:
            return materialise(round_the_circle())
        inside = (start >= 0) & (start + size <= length)
        return lax.cond(inside, lambda: window(x, start, size), round_the_circle)


def fade_in(share: np.ndarray) -> np.ndarray:
    """From 0 to 1, with three derivatives that vanish at both ends, so that it leaks little."""
    return np.sin(np.pi / 2 * np.sin(np.pi / 2 * share) ** 2) ** 2
