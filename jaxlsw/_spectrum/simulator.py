"""Series from a transfer function: xₜ = Σⱼ Σₖ ψ_{j,k}(t) V_{j,k} z_{j,k}."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import packed as pk
from .._numerics.backend import einsum, materialise
from .._numerics.cholesky import cholesky, semidefinite_cholesky
from .._numerics.hermitian import to_real
from .._numerics.random import map_keys, transposed_normal
from .recipe import Recipe

Noise = Callable[[jax.Array, tuple[int, ...], Any], Any]


def transfer_function(packed: jax.Array, definite: bool) -> jax.Array:
    """V as (P, P, level, time), from a packed spectrum; NaN where that is indefinite.

    For a complex spectrum it is (2P, 2P, …), and gives the real parts and then the imaginary ones.
    """
    packed = to_real(packed) / 2 if jnp.iscomplexobj(packed) else packed
    return pk.lower_square(pk.map_matrices(cholesky if definite else semidefinite_cholesky, packed))


def draw_series(
    key: jax.Array, transfer: jax.Array, recipe: Recipe, noise: Noise = jax.random.normal
) -> jax.Array:
    """One series (channel, time) from V (P, P, level, kept time).

    Unless the boundary is periodic, the spectrum is mirrored but the innovations are not, so
    the ends keep their full variance and neither borrows power from the other.
    """
    basis, length = recipe.basis, recipe.length
    shape = (basis.levels, basis.period(length), len(transfer))
    # Of the mirror image, only the two ends reach the series.
    stride, spans = recipe.stride, [(0, length)]
    if basis.boundary != "periodic":
        near = -(-basis.halo() // stride) * stride
        last = (length - near) // stride * stride
        images = [(last, length), (0, near)] if near < last else [(0, length)]
        spans += [(length + first, length + end) for first, end in images]
    parts = []
    for (first, _), z in zip(
        spans, _innovations(key, shape, spans, transfer.dtype, noise), strict=True
    ):
        start = first % length // stride
        kept = transfer[..., start : start + (z.shape[-1] + stride // 2 - 1) // stride + 1]
        parts.append(_apply(kept, z, stride)[..., :: -1 if first else 1])
    weighted = jnp.concatenate(parts, axis=-1)
    if basis.is_complex:
        weighted = jax.lax.complex(*jnp.split(weighted, 2))
    return basis.synthesise(weighted.swapaxes(0, 1))[..., :length]


def draw_trials(key: jax.Array, transfer: jax.Array, recipe: Recipe) -> jax.Array:
    """As many Gaussian series as the recipe pools, as (trial, channel, time)."""
    if recipe.trials == 1:
        return draw_series(key, transfer, recipe)[None]
    keys = jax.random.split(key, recipe.trials)
    return map_keys(lambda trial: draw_series(trial, transfer, recipe), keys)


def _innovations(
    key: jax.Array,
    shape: tuple[int, int, int],
    spans: list[tuple[int, int]],
    dtype: Any,
    noise: Noise,
) -> list[jax.Array]:
    """(P, level, time) for each span of times, out of noise of the whole `shape`."""
    sizes = [end - first for first, end in spans]
    times = np.concatenate([np.arange(*span) for span in spans])
    if noise is jax.random.normal:
        z = materialise(transposed_normal(key, shape, (2, 0, 1), dtype, times))
    else:
        z = jnp.asarray(noise(key, shape, dtype), dtype)
        if z.shape != shape:
            raise ValueError(f"noise(key, shape, dtype) must return shape {shape}, not {z.shape}.")
        z = z[:, times].transpose(2, 0, 1)
    return jnp.split(z, np.cumsum(sizes)[:-1], axis=-1)


def _apply(transfer: jax.Array, z: jax.Array, stride: int) -> jax.Array:
    """V z for z (P, level, time), with each time taking the nearest V that was kept."""
    if stride == 1 and len(z) <= pk.MOST_ELEMENTWISE:
        return sum((transfer[:, q] * z[q] for q in range(1, len(z))), transfer[:, 0] * z[0])
    if stride == 1:
        # Levels and times share an axis, to keep the rank low under `vmap`.
        flat = transfer.reshape(*transfer.shape[:2], -1) * z.reshape(1, len(z), -1)
        return jnp.sum(flat, axis=1).reshape(z.shape)
    length, lead = z.shape[-1], stride // 2
    held = jnp.concatenate([transfer, transfer[..., -1:]], axis=-1)
    z = jnp.pad(z, [(0, 0), (0, 0), (lead, held.shape[-1] * stride - lead - length)])
    product = einsum("pqjk,qjks->pjks", held, z.reshape(*z.shape[:2], -1, stride))
    return product.reshape(z.shape)[..., lead : lead + length]
