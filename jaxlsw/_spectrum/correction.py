"""The core's last two steps, correct and floor, as a recipe asks for them."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .. import core
from .._numerics.hermitian import by_parts
from .._numerics.matrices import along_levels
from .recipe import Recipe

_Value = TypeVar("_Value")


def finish(
    smoothed: list[jax.Array], recipe: Recipe, deviation: jax.Array, corrected: bool = False
) -> tuple[jax.Array, jax.Array]:
    """The estimate (level, time, P, P), and where it was floored.

    The first of the `smoothed` periodograms makes the estimate, and the last the floor's reference.
    If they are `corrected` already, their levels are not mixed again.
    """
    dtype = deviation.dtype

    def floored() -> tuple[jax.Array, jax.Array]:
        spectrum, reference = smoothed[0], smoothed[-1] if recipe.floors_relatively else None
        if recipe.bias_correct and not corrected:
            spectrum = core.correct(spectrum, recipe.basis, share=recipe.share)
        if not recipe.regularise:
            return spectrum, jnp.zeros(spectrum.shape[:2], dtype)
        if reference is not None and not corrected:
            reference = along_levels(recipe.reference(dtype), reference)
        found, marks = core.floor_with_marks(
            spectrum, reference, deviation=deviation, tol=recipe.tol
        )
        return found, marks.astype(dtype)

    def plain() -> tuple[jax.Array, jax.Array]:
        gains = jnp.diag(recipe.correction(dtype))[:, None, None, None]
        # A sum of squares needs no floor, only enough to outlast its own rounding.
        eps, unit = (
            float(jnp.finfo(dtype).eps) * recipe.regularise,
            np.eye(len(deviation), dtype=dtype),
        )
        factor = (1 + 16 * len(deviation) ** 0.5 * eps * unit) * (1 if corrected else gains)
        spectrum = by_parts(lambda part: part * factor, smoothed[0])
        spectrum = spectrum + (eps * deviation) ** 2 * unit if recipe.regularise else spectrum
        return spectrum, jnp.zeros(spectrum.shape[:2], dtype)

    if recipe.regularise and (recipe.is_signed or not recipe.floors_relatively):
        return floored()
    return unless_uncorrected(recipe, floored, plain)


def unless_uncorrected(
    recipe: Recipe, corrected: Callable[[], _Value], plain: Callable[[], _Value]
) -> _Value:
    if recipe.share is not None:
        return lax.cond(recipe.share == 0, plain, corrected)
    return corrected() if recipe.bias_correct else plain()
