"""The random coefficients V z of a simulated series, on the circle that its bank synthesises."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .._numerics import plan
from .._numerics.backend import einsum, materialise
from .._numerics.random import transposed_normal
from .bank import FilterBank

# Called as noise(key, shape, dtype), with mean 0 and variance 1.
Distribution = Callable[[jax.Array, tuple[int, ...], Any], ArrayLike]


def random_coefficients(
    key: jax.Array,
    transfer: jax.Array,
    bank: FilterBank,
    length: int,
    stride: int,
    noise: Distribution,
) -> jax.Array:
    """(level, channel, time on the circle), from V (level, kept time, P, P).

    Unless the boundary is periodic, the spectrum is mirrored but the innovations are not, so
    the ends keep their full variance and neither borrows power from the other.
    """
    transfer = jnp.moveaxis(transfer, (-2, -1), (0, 1))
    shape, spans = (bank.levels, bank.period(length), len(transfer)), [(0, length)]
    if bank.boundary != "periodic":
        # Of the mirror image, only the two ends reach the series.
        near = -(-bank.halo() // stride) * stride
        last = (length - near) // stride * stride
        images = [(last, length), (0, near)] if near < last else [(0, length)]
        spans += [(length + first, length + end) for first, end in images]
    parts, innovations = [], _innovations(key, shape, spans, transfer.dtype, noise)
    for (first, _), z in zip(spans, innovations, strict=True):
        start = first % length // stride
        kept = transfer[..., start : start + (z.shape[-1] + stride // 2 - 1) // stride + 1]
        parts.append(_apply(kept, z, stride)[..., :: -1 if first else 1])
    weighted = jnp.concatenate(parts, axis=-1)
    return (jax.lax.complex(*jnp.split(weighted, 2)) if bank.is_complex else weighted).swapaxes(
        0, 1
    )


def _innovations(
    key: jax.Array,
    shape: tuple[int, int, int],
    spans: list[tuple[int, int]],
    dtype: np.dtype,
    noise: Distribution,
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
    if stride == 1 and plan.elementwise(len(z)):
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
