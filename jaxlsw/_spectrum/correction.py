"""The estimator's last steps, on a smoothed periodogram in either layout: correct, then floor."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.floor import floor_eigenvalues
from .._numerics.hermitian import by_parts, floor_either
from .._numerics.relative_floor import floor_relative
from .recipe import Recipe


def mix_levels(matrix: Any, packed: jax.Array) -> jax.Array:
    """A matrix applied along the level axis of (entry, level, time)."""
    return einsum("ejl,elt->ejt", jnp.broadcast_to(matrix, (len(packed), *matrix.shape)), packed)


@dataclass(frozen=True)
class Layout:
    """Spectra as (entry, level, time)."""

    time_axis = -1

    def pack(self, values: jax.Array) -> jax.Array:
        return values

    def unpack(self, packed: jax.Array) -> jax.Array:
        return packed

    def scale(self, values: jax.Array, channels: jax.Array) -> jax.Array:
        return values * pk.outer(channels)[:, None, None]

    def weigh(self, values: jax.Array, levels: jax.Array) -> jax.Array:
        return values * levels[:, None]

    def identity(self, values: jax.Array) -> np.ndarray:
        return pk.identity(values)


@dataclass(frozen=True)
class _Matrices(Layout):
    """Spectra as (level, time, P, P)."""

    time_axis = 1

    def pack(self, values: jax.Array) -> jax.Array:
        return pk.triangle(jnp.moveaxis(values, (-2, -1), (0, 1)))

    def unpack(self, packed: jax.Array) -> jax.Array:
        return pk.unpack(packed)

    def scale(self, values: jax.Array, channels: jax.Array) -> jax.Array:
        return by_parts(lambda part: part * (channels[:, None] * channels), values)

    def weigh(self, values: jax.Array, levels: jax.Array) -> jax.Array:
        return by_parts(lambda part: part * levels[:, None, None, None], values)

    def identity(self, values: jax.Array) -> np.ndarray:
        return np.eye(values.shape[-1], dtype=values.real.dtype)


Packed, Matrices = Layout(), _Matrices()


def finish(
    smoothed: list[jax.Array],
    given: Layout,
    recipe: Recipe,
    deviation: jax.Array,
    layout: Layout,
    mixed: bool = False,
) -> tuple[jax.Array, jax.Array]:
    """The estimate in `layout` and in the series' units, and where it was floored.

    `smoothed` is of the standardised series. Its first makes the estimate and its last the
    floor's reference, once their levels are `mixed`.
    """
    dtype = deviation.dtype

    def floored() -> tuple[jax.Array, jax.Array]:
        packed, unsigned = given.pack(smoothed[0]), given.pack(smoothed[-1])
        if recipe.bias_correct and not mixed:
            packed = mix_levels(recipe.correction(dtype), packed)
        touched = jnp.zeros(packed.shape[1:], bool)
        if recipe.floors_relatively:
            reference = unsigned if mixed else mix_levels(recipe.reference(dtype), unsigned)
            packed, touched = floor_either(floor_relative, packed, reference)
        elif recipe.regularise:
            packed, touched = floor_either(partial(floor_eigenvalues, tol=recipe.tol), packed)
        return layout.unpack(Packed.scale(packed, deviation)), touched.astype(dtype)

    def plain() -> tuple[jax.Array, jax.Array]:
        values = smoothed[0]
        if not mixed:
            values = given.weigh(values, jnp.diag(recipe.correction(dtype)))
        if recipe.regularise:
            # A sum of squares needs no floor, only enough to outlast its own rounding.
            eps, unit = float(jnp.finfo(dtype).eps), given.identity(values)
            lift = 1 + 16 * len(deviation) ** 0.5 * eps * unit
            values = by_parts(lambda part: part * lift, values) + eps**2 * unit
        values = given.scale(values, deviation)
        shape = jax.eval_shape(given.pack, values).shape[1:]
        return values if given == layout else layout.unpack(given.pack(values)), jnp.zeros(
            shape, dtype
        )

    if recipe.regularise and (recipe.is_signed or not recipe.floors_relatively):
        return floored()
    return unless_uncorrected(recipe, floored, plain)


def unless_uncorrected(recipe: Recipe, corrected: Any, plain: Any) -> Any:
    if recipe.share is not None:
        return lax.cond(recipe.share == 0, plain, corrected)
    return corrected() if recipe.bias_correct else plain()


def floor_in_units(
    packed: jax.Array, deviation: jax.Array, tol: float | None, reference: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """The estimator's floor, for a spectrum of channels with these standard deviations."""
    units = pk.outer(deviation)[:, None, None]
    divisor = jnp.where(units == 0, 1, units)
    if reference is None:
        floored, touched = floor_either(partial(floor_eigenvalues, tol=tol), packed / divisor)
    else:
        floored, touched = floor_either(floor_relative, packed / divisor, reference / divisor)
    return floored * units, touched
