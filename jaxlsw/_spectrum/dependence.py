"""Channels that are sums of one another, also after rounding to a file's precision.

Concrete data are examined on the host in float64, and traced data by the same steps in JAX.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import lapack
from .._numerics.backend import einsum, is_traced, where_it_is
from .._numerics.null_space import NullSpace

# Eigenvalues of the correlation matrix: below the first, channels are dependent; below the
# second, they are if the rounding of the recorded values accounts for what is left.
_DEPENDENT, _NEARLY_DEPENDENT = 1e-6, 0.02
# A channel takes part if it has this much of an equal share of the empty directions.
_INVOLVED = 1e-2
# Samples that are held in float64 at once.
_CHUNK = 2**14


class Dependence(NamedTuple):
    # (..., channel, direction): the correlation matrix's eigenvectors that hold nothing, and zeros
    vectors: Any
    # (..., channel): what the channels were divided by; and True for one that copies another
    sizes: Any
    copies: Any

    @classmethod
    def of(cls, covariance: Any, rounding: Any, eps: float) -> "Dependence":
        """`rounding` is the variance that each channel has from it, and `eps` that of the sums."""
        xp, unit = _library(covariance), np.eye(covariance.shape[-1], dtype=bool)
        power = xp.diagonal(covariance, 0, -2, -1)
        usable = xp.isfinite(covariance).all(axis=(-2, -1))[..., None] & (power > 0).all(
            axis=-1, keepdims=True
        )
        sizes = xp.sqrt(xp.where(usable, power, 1))
        r = xp.where(usable[..., None], covariance / sizes[..., None] / sizes[..., None, :], unit)
        values, vectors = _eigh(r)
        least, rounding = xp.maximum(_DEPENDENT, 4 * eps * values[..., -1:]), rounding / sizes**2

        def is_empty(variance: Any, explained: Any, least: Any) -> Any:
            return variance < xp.clip(2 * explained, least, _NEARLY_DEPENDENT)

        empty = is_empty(values, xp.sum(vectors**2 * rounding[..., None], axis=-2), least)
        alike = is_empty(
            1 - xp.abs(r), (rounding[..., None] + rounding[..., None, :]) / 2, least[..., None]
        )
        return cls(vectors * empty[..., None, :], sizes, (alike & ~unit).any(axis=-1))

    @classmethod
    def of_series(cls, series: Any) -> "Dependence":
        """Of (..., trial, channel, time). Its steps are used, so a shared drift does not count."""
        count = series.shape[-3] * (series.shape[-1] - 1)
        if is_traced(series):
            products, moves, least = _sums(jax.lax.stop_gradient(series))
        else:
            with jax.ensure_compile_time_eval():
                x, starts = where_it_is(series), range(0, series.shape[-1] - 1, _CHUNK)
                parts = [_sums(x[..., first : first + _CHUNK + 1]) for first in starts]
            products, moves, least = (np.array(each, float) for each in zip(*parts, strict=True))
            products, moves, least = products.sum(axis=0), moves.sum(axis=0), least.min(axis=0)
        # A value that is held is not rounded again.
        rounding = moves / count * _library(least).where(moves > 0, least, 0) ** 2 / 6
        return cls.of(products / count, rounding, float(jnp.finfo(series.dtype).eps))

    @property
    def involved(self) -> Any:
        """(..., channel): True for those that take part."""
        return (self.vectors**2).sum(axis=-1) > _INVOLVED / self.sizes.shape[-1]

    def null_space(self, exponent: Any) -> NullSpace:
        """In the data's own units, which are 2^`exponent` times these. Copies leave it empty.

        Channels over their sizes σ add up to zero with weights v. The direction in which the
        data never move is then v/σ in their own units, and so v/σ² in these.
        """
        xp, involved = _library(self.vectors), self.involved
        logs = xp.log2(self.sizes) + exponent
        least = xp.where(involved, logs, logs.max(axis=-1, keepdims=True)).min(
            axis=-1, keepdims=True
        )
        free = self.vectors * xp.where(involved, 4.0 ** xp.minimum(least - logs, 0), 0)[..., None]
        rank = self.vectors.any(axis=-2).sum(axis=-1) * ~self.copies.any(axis=-1)
        basis = _eigh(_outer(free))[1] * (np.arange(logs.shape[-1])[::-1] < rank[..., None, None])
        return NullSpace(_outer(basis), self.sizes)


def _library(array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else jnp


def _eigh(matrices: Any) -> Any:
    return np.linalg.eigh(matrices) if isinstance(matrices, np.ndarray) else lapack.eigh(matrices)


def _outer(rows: Any) -> Any:
    return (
        rows @ rows.mT if isinstance(rows, np.ndarray) else einsum("...pt,...qt->...pq", rows, rows)
    )


def _sums(part: Any) -> tuple[Any, Any, Any]:
    """The steps' products, how many are not zero, and the least of those."""
    xp = _library(part)
    steps = xp.diff(part.astype(float) if xp is np else part, axis=-1)
    moving = steps != 0
    least = xp.where(moving, xp.abs(steps), np.inf).min(axis=(-3, -1))
    return _outer(steps).sum(axis=-3), moving.sum(axis=(-3, -1), dtype=steps.dtype), least
