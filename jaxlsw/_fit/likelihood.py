"""The quasi-likelihood of a curve θ: a log power, or twice Fisher's z of a link.

In each bin it is −(u e^−θ + v e^θ + w θ). That is concave, its information does not depend on θ,
and levels are pooled by adding their u, v and w (Wedderburn, 1974).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

# Relative to the usual power: less than this is silence, or a perfect link.
_LEAST = 1e-5


class Likelihood(NamedTuple):
    """Each is (..., bin)."""

    u: jax.Array
    v: jax.Array
    w: jax.Array
    information: jax.Array

    @classmethod
    def of_power(cls, power: jax.Array, counts: jax.Array) -> "Likelihood":
        """For a power of order one, from so many independent real coefficients."""
        half = jnp.broadcast_to(counts / 2, power.shape)
        return cls(half * (power + _LEAST), 0 * half, half, half)

    @classmethod
    def of_link(cls, cross: jax.Array, loudness: jax.Array, counts: jax.Array) -> "Likelihood":
        """The score, n (cross − ρ loudness)/(1 − ρ²), is unbiased however the loudness varies."""
        loudness = loudness * (1 + _LEAST) + _LEAST
        u, v = (counts / 8 * (loudness + sign * cross) for sign in (1, -1))
        return cls(u, v, -counts / 4 * cross, jnp.broadcast_to(counts / 4, cross.shape))

    def map(self, function: Any) -> "Likelihood":
        return Likelihood(*map(function, self))

    def at(self, theta: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Its value, its slope, and its curvature with the sign turned."""
        rise = jnp.exp(theta)
        below, above = self.u / rise, self.v * rise
        return -(below + above + self.w * theta), below - above - self.w, below + above

    def peak(self) -> jax.Array:
        """The root of the score."""
        far = jnp.sqrt(self.w**2 + 4 * self.u * self.v) + jnp.abs(self.w)
        rising = self.w < 0
        return jnp.log(jnp.where(rising, far, 2 * self.u) / jnp.where(rising, 2 * self.v, far))


class Posterior(NamedTuple):
    """Under each of some priors: the evidence (prior, curve), and moments (prior, curve, bin)."""

    evidence: jax.Array
    # The mean of `value_of` θ, and the mean and variance of θ itself.
    value: jax.Array
    mean: jax.Array
    variance: jax.Array


def value_of(theta: jax.Array, is_link: jax.Array) -> jax.Array:
    return jnp.where(is_link, jnp.tanh(theta / 2), jnp.exp(theta))
