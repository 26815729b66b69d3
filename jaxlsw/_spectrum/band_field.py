"""What the fields of a complex spectrum return."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.compiling import jitted
from .._numerics.normalise import unit_matrices
from .._numerics.settings import own_settings
from .._results.levels import Field
from .counts import chance_coherence, coefficients_of_noise
from .recipe import Recipe
from .result import Spectrum

_unit_matrices = own_settings(jitted()(unit_matrices))


class BandField(Field):
    """A `Field` of a complex spectrum, which also knows where the phase means something."""

    _leaves: ClassVar[tuple[str, ...]] = (*Field._leaves, "_cross", "_chance")
    _matrices: ClassVar[tuple[str, ...]] = ("values", "_cross")
    # Matrices with the coherency, at any scale: often the spectrum's own, which saves a copy.
    _cross: jax.Array
    # (level, time): the coherence that unrelated channels seldom pass
    _chance: jax.Array
    # For `coherence_test` of an imaginary coherence. No pytree, file or selection keeps it.
    _spectrum: Spectrum | None = None

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return super()._subset(at) | {"_spectrum": None}

    @property
    def _coherency(self) -> jax.Array:
        return _unit_matrices(self._cross)

    @property
    def reliable(self) -> jax.Array:
        """True where the coherence is above what the window gives by chance. It is not a test.

        A lag must also be clear of half a period, where a lead, a lag and a change of sign are one.
        """
        size, chance = jnp.abs(self._coherency), self._chance[..., None, None]
        if not self.quantity.endswith("lag"):
            return size > chance
        # The arc that holds the phase, doubled as a long series has many tries.
        odds = (1 - size**2) * chance**2 / ((1 - chance**2) * size**2 + 1e-30)
        doubt = 2 * jnp.arcsin(jnp.sqrt(jnp.clip(odds, 1e-10, 1)))
        clear = jnp.abs(jnp.angle(self._coherency)) < jnp.pi - jnp.minimum(doubt, jnp.pi / 2)
        return (size > chance) & clear


def band_field(s: Spectrum, quantity: str, values: jax.Array, cross: jax.Array) -> BandField:
    others = len(s.channels) - 2 if quantity.startswith("partial") else 0
    chance = _chance(s._recipe, s._floored, others)
    return BandField._of(
        values=s._recipe.blanked(values),
        quantity=quantity,
        _cross=cross,
        _chance=s._recipe.blanked(chance, 0),
        **s._context(),
    )


@jitted(once=True)
def _chance(recipe: Recipe, like: jax.Array, others: Any) -> jax.Array:
    return chance_coherence(coefficients_of_noise(recipe, like), others)
