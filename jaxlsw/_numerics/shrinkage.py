"""Shrinking an effect that chance could explain."""

from typing import Any

import jax
import jax.numpy as jnp


def shrink(effect: jax.Array, chance: Any) -> jax.Array:
    """Zero while the effect's square is below `chance`, and nearly all of it far above."""
    return effect * (1 - chance / jnp.maximum(effect**2, chance))
