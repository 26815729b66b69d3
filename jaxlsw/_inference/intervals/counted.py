"""Intervals for an estimate from the past alone, from the coefficients that its window has held."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.cholesky import safe_sqrt
from ..._numerics.compiling import jitted
from .ends import (
    FEWEST_FOR_A_LINK,
    Power,
    least_correlation,
    least_difference,
    lengthening,
    normal_quantile,
)


@jitted(2, 3, 4)
def counted_ends(
    values: jax.Array, counts: jax.Array, quantity: str, is_complex: bool, alpha: float
) -> list[jax.Array]:
    """For Gaussian coefficients, with so many independent real ones (..., level, time)."""
    z, own = normal_quantile(alpha), np.eye(values.shape[-1], dtype=bool)
    others = (values.shape[-1] - 2) * (quantity == "partial coherence") * (1 + is_complex)
    left = counts[..., None, None] - others
    variance = 2 / jnp.maximum(left, 1)

    def sum_and_difference(r: jax.Array) -> list[Power]:
        return [Power(p, p * jnp.sqrt(variance), variance) for p in (2 + 2 * r, 2 - 2 * r)]

    if quantity == "spectrum":
        size = safe_sqrt(jnp.diagonal(values, 0, -2, -1).real)
        size, ends = size[..., None] * size[..., None, :], []
        for part in (values.real, values.imag)[: 1 + is_complex]:
            a, b = sum_and_difference(jnp.clip(part / jnp.where(size > 0, size, 1), -1, 1))
            ends.append(
                jnp.stack([least_difference(a, b, z), -least_difference(b, a, z)]) * size / 4
            )
        real = jnp.where(own, jnp.maximum(ends[0], 0), ends[0])
        return list(jax.lax.complex(real, jnp.where(own, 0, ends[1])) if is_complex else real)
    a, b = sum_and_difference(r := jnp.where(own, 0, values))
    lower, upper = least_correlation(a, b, z), -least_correlation(b, a, z)
    if is_complex:
        shortened = safe_sqrt(r * r - lengthening(alpha) * variance / 2 * (1 - r * r) ** 2)
        lower = jnp.maximum(lower + shortened - r, 0)
    ends = [
        jnp.where(left < FEWEST_FOR_A_LINK, *each) for each in ((is_complex - 1, lower), (1, upper))
    ]
    return [jnp.where(own, values, end) for end in ends]
