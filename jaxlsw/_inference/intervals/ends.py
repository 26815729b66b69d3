"""The ends of an interval for a power. Those for a cross-spectrum and a coherence follow from them.

For channels of equal power, the sum and the difference have independent powers a and b. The
cross-spectrum is (a − b)/4, and Fisher's z is ½ log(a/b). The ends of each combine those of a and
b by the method of variance estimates recovery (Zou and Donner, 2008).
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.cholesky import safe_sqrt

# With fewer independent coefficients, Fisher's z has no variance, and a link may be anything.
FEWEST_FOR_A_LINK = 3


def log_power_ratio(z: Any, variance: jax.Array) -> jax.Array:
    """log(truth/estimate) at this normal score, for a χ² estimate of this relative variance.

    Its mean and variance are the series of the digamma and the trigamma function.
    """
    mean = variance / 2 + variance**2 / 12
    return mean + z * jnp.sqrt(variance + variance**2 / 2 + variance**3 / 6)


class Power(NamedTuple):
    estimate: jax.Array
    error: jax.Array
    # Of its own level's periodogram, whose skew it has.
    relative_variance: jax.Array

    def reach(self, z: float) -> jax.Array:
        """From the estimate to the end at this normal score."""
        variance = self.relative_variance
        skew = jnp.expm1(log_power_ratio(z, variance)) - z * jnp.sqrt(variance)
        return z * self.error + jnp.maximum(self.estimate, 0) * skew


def least_difference(a: Power, b: Power, z: float) -> jax.Array:
    return a.estimate - b.estimate - safe_sqrt(a.reach(-z) ** 2 + b.reach(z) ** 2)


def least_correlation(a: Power, b: Power, z: float) -> jax.Array:
    """Where a corrected power may be zero this reaches −1, as no symmetric interval would."""
    down, up, (x, y) = a.reach(-z) ** 2, b.reach(z) ** 2, (a.estimate, b.estimate)
    above = jnp.maximum(x * x - down, 0)
    below = x * y + safe_sqrt(x * x * up + (y * y - up) * down)
    return (above - below) / (above + below + float(jnp.finfo(x.dtype).eps) ** 2)


def normal_quantile(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def student(z: Any, freedom: float) -> Any:
    """Student's t at this normal score, by Fisher's expansion."""
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def lengthening(alpha: float) -> float:
    """In squared errors: how much further noise in two parts reaches than noise in one."""
    return -2 * math.log(alpha) - normal_quantile(alpha) ** 2


def unpack_ends(lower: jax.Array, upper: jax.Array) -> list[jax.Array]:
    """Above the diagonal an imaginary part changes sign, so its ends change places."""
    low, high = pk.unpack(lower), pk.unpack(upper)
    if not jnp.iscomplexobj(low):
        return [low, high]
    return [
        jax.lax.complex(low.real, jnp.minimum(low.imag, high.imag)),
        jax.lax.complex(high.real, jnp.maximum(low.imag, high.imag)),
    ]
