"""What the fields of a complex spectrum return."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from .._numerics.compiling import jitted
from .._results.base import Field
from .recipe import Recipe
from .result import Spectrum

# The share of unrelated Gaussian pairs whose phase counts as reliable.
_BY_CHANCE = 0.05


class BandField(Field):
    """A `Field` of a complex spectrum, which also knows where the phase means something."""

    _leaves: ClassVar[tuple[str, ...]] = (*Field._leaves, "_coherency", "_chance")
    _matrices: ClassVar[tuple[str, ...]] = ("values", "_coherency")
    _coherency: jax.Array
    # (level,): the coherence that unrelated channels seldom pass
    _chance: jax.Array

    @property
    def reliable(self) -> jax.Array:
        """True where the coherence is above what the window gives by chance. It is not a test."""
        return jnp.abs(self._coherency) > self._chance[..., None, None, None]


def band_field(s: Spectrum, quantity: str, values: jax.Array, coherency: jax.Array) -> BandField:
    others = len(s.channels) - 2 if quantity.startswith("partial") else 0
    chance = _chance(s._recipe, s._floored[..., 0], others)
    return BandField._of(
        values=values, quantity=quantity, _coherency=coherency, _chance=chance, **s._context()
    )


@jitted()
def _chance(recipe: Recipe, like: jax.Array, others: Any) -> jax.Array:
    freedom = jnp.maximum(recipe.coefficients / 2 - 1 - others, 1e-3)
    return jnp.broadcast_to(jnp.sqrt(1 - _BY_CHANCE ** (1 / freedom)), like.shape).astype(
        like.dtype
    )
