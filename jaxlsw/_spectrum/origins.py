"""Where a spectrum's values came from, which decides what may be assumed and repeated."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from .._numerics import packed as pk
from .._numerics.cholesky import safe_sqrt
from .._numerics.matrices import floor_in_units
from .._numerics.packed import mix_levels
from .estimator import estimate_packed, reference_of, standardise
from .recipe import Recipe

# (trial, channel, time), or None for values that have no series behind them.
Series = Any


@dataclass(frozen=True)
class Origin:
    """Values of the user's own: nothing is known of them, and they stand for the truth."""

    name: ClassVar[str] = "given"
    # Whether the values are positive semi-definite by construction, and follow from the series.
    from_data: ClassVar[bool] = False
    # Whether they are what the recipe makes of the series.
    from_recipe: ClassVar[bool] = False

    # The calls that would repeat the estimate with a centred window.
    refuses: ClassVar[tuple[str, ...]] = ()

    def replaced(self) -> "Origin":
        """The origin of other values under the same settings."""
        return GIVEN

    def linear(self, packed: jax.Array, series: Series, recipe: Recipe) -> jax.Array:
        """The values before any floor, under this recipe's windows."""
        return packed

    def regularised(self, packed: jax.Array, series: Series, recipe: Recipe) -> jax.Array:
        """The values, floored now if the estimator was told not to."""
        return packed

    def deviation(self, packed: jax.Array, series: Series) -> jax.Array:
        """Each channel's standard deviation."""
        return safe_sqrt(jnp.mean(pk.diagonal(packed).sum(axis=1), axis=-1))

    def reference(self, packed: jax.Array, series: Series, recipe: Recipe) -> jax.Array:
        """What a relative floor is relative to."""
        a = recipe.basis.leakage().astype(packed.dtype)
        return mix_levels(recipe.reference(packed.dtype), mix_levels(a, packed))


@dataclass(frozen=True)
class _Estimated(Origin):
    name: ClassVar[str] = "estimate"
    from_data: ClassVar[bool] = True
    from_recipe: ClassVar[bool] = True

    def linear(self, packed: jax.Array, series: Series, recipe: Recipe) -> jax.Array:
        return estimate_packed(series, recipe.but(regularise=False))[0]

    def regularised(self, packed: jax.Array, series: Series, recipe: Recipe) -> jax.Array:
        if recipe.regularise:
            return packed
        return floor_in_units(packed, self.deviation(packed, series), recipe.tol)[0]

    def deviation(self, packed: jax.Array, series: Series) -> jax.Array:
        return standardise(series)[1]

    def reference(self, packed: jax.Array, series: Series, recipe: Recipe) -> jax.Array:
        return reference_of(series, recipe)


@dataclass(frozen=True)
class _Fitted(Origin):
    name: ClassVar[str] = "fit"
    from_data: ClassVar[bool] = True

    def replaced(self) -> Origin:
        return self


@dataclass(frozen=True)
class _FromThePast(Origin):
    name: ClassVar[str] = "past"
    from_data: ClassVar[bool] = True
    refuses: ClassVar[tuple[str, ...]] = (
        "bootstrap", "coherence_test", "power_test", "standard_error", "variance",
    )  # fmt: skip

    def replaced(self) -> Origin:
        return self


GIVEN, ESTIMATED, FITTED, PAST = Origin(), _Estimated(), _Fitted(), _FromThePast()
ORIGINS = {origin.name: origin for origin in (GIVEN, ESTIMATED, FITTED, PAST)}
