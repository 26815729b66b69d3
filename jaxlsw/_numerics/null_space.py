"""The directions that a recording lacks, and the pseudo-inverse that leaves them free."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from . import packed as pk
from .matrices import inverted
from .matrix_functions import conjugated

# Power in those directions, over the channels' mean, at which an inverse is within 1/(10 P) of the
# pseudo-inverse. More would cost float32 its digits.
_LOUD = 10


class NullSpace(NamedTuple):
    # (P, P): the orthogonal projector onto it, for channels divided by their `sizes` (P,)
    projector: jax.Array
    sizes: jax.Array

    def over(self, deviation: jax.Array) -> "NullSpace":
        """For channels that have been divided by this."""
        return self._replace(sizes=self.sizes / jnp.where(deviation > 0, deviation, 1))

    def closed(self, matrices: jax.Array) -> jax.Array:
        """(..., P, P) over the sizes, with unrelated noise in place of what lies in the space."""
        scaled = matrices / self.sizes[:, None] / self.sizes
        power = jnp.diagonal(scaled, 0, -2, -1).real.mean(axis=-1)[..., None, None]
        return conjugated(self._rest(scaled), scaled) + power * self.projector

    def pseudo_inverse(self, matrices: jax.Array) -> jax.Array:
        """Q (Q S Q + Π)⁻¹ Q with Q = I − Π, up to a scale for each channel."""
        closed = self.closed(matrices)
        unit = jax.lax.rsqrt(jnp.diagonal(closed, 0, -2, -1).real)
        units = unit[..., None] * unit[..., None, :]
        return conjugated(self._rest(closed), inverted(closed * units) * units)

    def drowning(self, packed: jax.Array) -> jax.Array:
        """Loud noise in the space, to add to (entry, level, time). An inverse then ignores it."""
        power = (pk.diagonal(packed) / self.sizes[:, None, None] ** 2).mean(axis=0)
        return _LOUD * power * (pk.triangle(self.projector) * pk.outer(self.sizes))[:, None, None]

    def _rest(self, like: jax.Array) -> jax.Array:
        return (np.eye(len(self.sizes), dtype=self.sizes.dtype) - self.projector).astype(like.dtype)


def drowned(packed: jax.Array, null: NullSpace | None) -> jax.Array:
    return packed if null is None else packed + null.drowning(packed)
