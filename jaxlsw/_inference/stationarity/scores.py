"""Normal scores, so that heavy tails do not pass for bursts.

They are taken of the residuals: scores of the series itself would distort a rhythm or a trend.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import lapack
from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._spectrum.estimator import standardise
from ..._spectrum.whitening import whiten

# Counts leave clusters of nearly equal residuals, whose order must not follow their neighbours.
# So noise of this many standard deviations is added before they are ranked.
_JITTER = 0.2


def with_normal_scores(key: jax.Array, series: jax.Array) -> jax.Array:
    """Two series in place of one (1, channel, time): for the joint statistic, and for the rest.

    The first also gives the size of each sample's residuals its χ² score, as channels may have
    their large values together. That would pass one channel's change on to the others.
    """
    from scipy.special import chdtri, ndtri

    _, channels, length = series.shape
    shares = (np.arange(length) + 0.5) / length
    circle, response = whiten(standardise(series)[0])
    noise = jax.random.normal(key, (channels, length), jnp.float32).astype(series.dtype)
    scores = _by_rank(circle[0, :, :length] + _JITTER * noise, ndtri(shares))
    covariance = einsum("pt,qt->pq", scores, scores) / length
    back = lapack.invert_lower(
        lapack.cholesky(covariance + 1e-4 * np.eye(channels, dtype=series.dtype))
    )
    sizes = jnp.sum(einsum("pq,qt->pt", back, scores) ** 2, axis=0) + 1e-12
    joint = scores * jnp.sqrt(_by_rank(sizes, chdtri(channels, 1 - shares)) / sizes)
    both = jnp.concatenate([circle, circle]).at[..., :length].set(jnp.stack([joint, scores]))
    # Ranks would hide a NaN.
    return jnp.fft.irfft(jnp.fft.rfft(both) * response)[..., :length] + 0 * series


def _by_rank(values: jax.Array, quantiles: np.ndarray) -> jax.Array:
    return pk.take(jnp.asarray(quantiles, values.dtype), jnp.argsort(jnp.argsort(values)))
