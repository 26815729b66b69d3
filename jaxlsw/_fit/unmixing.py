"""The bias correction of a fit: Wiener's estimate of S from A S, in the place of A⁻¹.

Each level's prior size is fitted by marginal likelihood. That of an empty level goes to zero, and
with it the noise that A⁻¹ would put between that level and its neighbours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import lapack
from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.hermitian import as_parts
from .._wavelets.bank import FilterBank
from .periodogram import Tracked

# The scale of a Cauchy prior on a level's log size, about an even spread of power; and the prior
# correlation of neighbouring levels.
_SPREAD, _ALIKE = 2.0, 0.9


class Unmixing(NamedTuple):
    """Each level is in units of its mean periodogram. Matrices are (level, level)."""

    leakage: jax.Array
    # The second moments of the tracked periodograms, and of their errors.
    seen: jax.Array
    noise: jax.Array
    # How many independent curves those are the mean of.
    curves: jax.Array
    # (level,): the mean periodogram, and the spectrum that spreads it evenly
    level: jax.Array
    even: jax.Array

    @classmethod
    def of(cls, tracked: Tracked, basis: FilterBank) -> "Unmixing":
        powers = pk.diagonal(tracked.values)
        level = jnp.exp(jnp.log(powers.mean(axis=-1)).mean(axis=0))
        loudness = (powers / level[:, None]).mean(axis=(1, 2), keepdims=True)
        scaled = tracked.values / level[:, None] * pk.outer(jax.lax.rsqrt(loudness))
        scaled = as_parts(scaled * pk.multiplicity(scaled) ** 0.5)
        seen = einsum("cejb,celb->jl", scaled, scaled) / powers[:, 0].size
        sizes = jnp.sqrt(jnp.mean((powers / level[:, None] / loudness) ** 2, axis=(0, 2)))
        even = level * even_weights(basis, level.dtype)
        # A mean power has relative variance 2/n, and its curve is taken to err as much again.
        noise = 4 * tracked.covariances * sizes[:, None] * sizes / tracked.samples.sum()
        leakage = basis.leakage().astype(level.dtype) * even / level[:, None]
        return cls(leakage, seen, noise, jnp.asarray(len(powers), level.dtype), level, even)

    def prior(self, parameters: jax.Array) -> jax.Array:
        at, sizes = np.arange(len(parameters)), jnp.exp(parameters)
        return sizes[:, None] * sizes * (_ALIKE ** np.abs(at[:, None] - at)).astype(sizes.dtype)

    def _whitening(self, parameters: jax.Array) -> jax.Array:
        signal = einsum("ja,ab,lb->jl", self.leakage, self.prior(parameters), self.leakage)
        total = signal + self.noise
        lift = 1 + 64 * float(jnp.finfo(total.dtype).eps) * jnp.eye(len(total), dtype=total.dtype)
        return lapack.invert_lower(lapack.cholesky(total * lift))

    def loss(self, parameters: jax.Array) -> jax.Array:
        """In nats for each curve, so that its curvature is near one."""
        back = self._whitening(parameters)
        misfit = einsum("ja,ab,jb->", back, self.seen, back) / 2 - jnp.log(jnp.diag(back)).sum()
        unlikely = jnp.log1p((parameters / _SPREAD) ** 2).sum()
        return misfit + unlikely / self.curves

    def matrix(self, parameters: jax.Array) -> jax.Array:
        back = self._whitening(parameters)
        gain = einsum("ja,ba,cb,cl->jl", self.prior(parameters), self.leakage, back, back)
        return self.even[:, None] * gain / self.level


def even_weights(basis: FilterBank, dtype: Any) -> np.ndarray:
    """(level,): the spectrum over the periodogram, if the power is spread as white noise's is."""
    return basis.correction().sum(axis=1).astype(dtype)
