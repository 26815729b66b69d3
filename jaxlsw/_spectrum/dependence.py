"""Channels that are sums of one another, also after rounding to a file's precision."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.backend import einsum

# Eigenvalues of the correlation matrix: below the first, channels are dependent; below the
# second, they are if the rounding of the recorded values accounts for what is left.
_DEPENDENT, _NEARLY_DEPENDENT = 1e-6, 0.02
# Samples that are held in float64 at once.
_CHUNK = 2**14


class Dependence(NamedTuple):
    # (..., channel, direction): the correlation matrix's eigenvectors, from the least
    vectors: np.ndarray
    # (..., direction): True for those that hold nothing
    empty: np.ndarray
    # (..., channel): what the channels were divided by
    sizes: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray, rounding: np.ndarray) -> "Dependence":
        """`rounding` is the variance that each channel has from it."""
        sizes = np.sqrt(np.abs(np.diagonal(covariance, 0, -2, -1)))
        if not (np.isfinite(covariance).all() and sizes.all()):
            return cls(
                np.zeros(covariance.shape), np.zeros(sizes.shape, bool), np.ones(sizes.shape)
            )
        values, vectors = np.linalg.eigh(covariance / sizes[..., None] / sizes[..., None, :])
        explained = 2 * np.sum(vectors**2 * (rounding / sizes**2)[..., None], axis=-2)
        return cls(vectors, values < np.clip(explained, _DEPENDENT, _NEARLY_DEPENDENT), sizes)

    @classmethod
    def of_series(cls, series: np.ndarray | jax.Array) -> "Dependence":
        """Of (..., trial, channel, time). Its steps are used, so a shared drift does not count."""
        count, sums = series.shape[-3] * (series.shape[-1] - 1), []
        with jax.ensure_compile_time_eval():
            for first in range(0, series.shape[-1] - 1, _CHUNK):
                sums.append(
                    [
                        np.asarray(each, float)
                        for each in _sums(series[..., first : first + _CHUNK + 1])
                    ]
                )
        products, moves, least = map(np.array, zip(*sums, strict=True))
        quantum = np.where(np.isfinite(least.min(axis=0)), least.min(axis=0), 0)
        # A value that is held is not rounded again.
        return cls.of(products.sum(axis=0) / count, moves.sum(axis=0) / count * quantum**2 / 6)

    @property
    def involved(self) -> np.ndarray:
        """The positions of the channels that take part."""
        count = self.sizes.shape[-1]
        shares = np.sum(self.vectors**2 * self.empty[..., None, :], axis=-1).reshape(-1, count)
        return np.flatnonzero(shares.max(axis=0) > 1e-2 / count)


def _sums(part: Any) -> tuple[Any, Any, Any]:
    """The steps' products, how many are not zero, and the least of those."""
    xp: Any = np if isinstance(part, np.ndarray) else jnp
    steps = xp.diff(part.astype(float) if xp is np else part, axis=-1)
    products = (
        (steps @ steps.mT).sum(axis=-3)
        if xp is np
        else einsum("...npt,...nqt->...pq", steps, steps)
    )
    sizes = xp.abs(steps)
    return (
        products,
        (sizes > 0).sum(axis=(-3, -1)),
        xp.where(sizes > 0, sizes, np.inf).min(axis=(-3, -1)),
    )
