"""What is permuted: units between two sets, the rows of a design, or the signs of subjects."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from .design import Design
from .statistics import PooledStatistic, Units


def exchanged(
    statistic: PooledStatistic, design: Design, units: Units, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    first = design.draw(key)
    return _differences(units, statistic.of_sets(units, jnp.stack([first, ~first])))


@jitted(0, 1, once=True)
def as_observed(
    statistic: PooledStatistic, design: Design, units: Units
) -> tuple[jax.Array, jax.Array]:
    """The statistic in both sets, and their difference as it is tested."""
    both = statistic.of_sets(units, np.stack([design.observed(), ~design.observed()]))
    return both, _differences(units, both)[1]


def _differences(units: Units, both: jax.Array) -> tuple[jax.Array, jax.Array]:
    return both[0] - both[1], units.scale.forth(both[0]) - units.scale.forth(both[1])


class Residuals(NamedTuple):
    """Values (unit, row, level, time), less what the other columns of a design explain."""

    values: jax.Array
    squares: jax.Array
    # (unit, column), orthonormal. The last is tested, and the others are held fixed.
    design: jax.Array

    @classmethod
    def of(cls, values: jax.Array, column: jax.Array, others: jax.Array) -> "Residuals":
        values -= einsum("uk,k...->u...", others, einsum("uk,u...->k...", others, values))
        design = jnp.hstack([others, column[:, None] / jnp.linalg.norm(column)])
        return cls(values, values * values, design)

    def score(self, design: jax.Array | None = None) -> jax.Array:
        """The slope over its sandwich standard error (MacKinnon and White, 1985: HC2).

        The whole design is fitted again to the residuals, as in Freedman and Lane (1983).
        """
        design = self.design if design is None else design
        eps = float(jnp.finfo(design.dtype).eps)
        weights = design[:, -1] ** 2 / jnp.maximum(1 - jnp.sum(design**2, axis=1), eps**0.5)
        weighted = weights[:, None] * design
        slopes, cross = (einsum("uk,u...->k...", each, self.values) for each in (design, weighted))
        fitted = einsum("jk,k...->j...", einsum("uj,uk->jk", weighted, design), slopes)
        total = einsum("u,u...->...", weights, self.squares)
        variance = jnp.maximum(total + jnp.sum(slopes * (fitted - 2 * cross), 0), eps**0.5 * total)
        return slopes[-1] * jax.lax.rsqrt(jnp.where(variance <= 0, jnp.inf, variance))


def permuted(residuals: Residuals, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    score = residuals.score(jax.random.permutation(key, residuals.design))
    return score, score


def flipped(residuals: Residuals, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    kept = jax.random.bernoulli(key, np.float32(0.5), residuals.design.shape)
    score = residuals.score(jnp.where(kept, residuals.design, -residuals.design))
    return score, score
