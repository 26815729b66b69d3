"""What pooling missed: levels that share a curve may yet differ a little.

The bias correction magnifies that, so the corrected residual is searched for slow curves.
"""

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.backend import einsum

# Prior variance over noise, and the cosine beyond which it falls as the cube of the frequency.
_COSINES, _STRENGTHS, _CORNERS = 24, 4.0 ** np.arange(6), np.array([1, 2, 4, 8])


def restored(residual: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Its posterior mean and variance (entry, level, bin), averaged over priors by evidence.

    The entries of a level share a prior. A level, and each entry, is as likely to need none.
    """
    dtype, bins = residual.dtype, residual.shape[-1]
    order, time = np.arange(min(_COSINES, bins - 1)), (np.arange(bins)[:, None] + 0.5) / bins
    curves = np.hstack([time**0, time, np.cos(np.pi * order[2:] * time)])
    curves = (np.linalg.qr(curves)[0].T * bins**0.5).astype(dtype)
    raw = einsum("ejb,kb->ejk", residual, curves) / bins
    own = einsum("ejb,kb->ejk", noise, curves**2) / bins**2 + float(jnp.finfo(dtype).eps) ** 2
    ratios = _STRENGTHS[:, None, None] / (1 + (order / _CORNERS[:, None]) ** 3)
    ratios = np.vstack([0 * order, ratios.reshape(-1, len(order))]).astype(dtype)
    kept = ratios / (1 + ratios)
    evidence = 0.5 * (einsum("ejk,hk->ejh", raw**2 / own, kept) - np.log1p(ratios).sum(axis=1))
    of_level = jax.nn.softplus(evidence).sum(axis=0).at[:, 0].add(float(np.log(len(kept) - 1)))
    share = einsum("ejh,hk->ejk", jax.nn.softmax(of_level) * jax.nn.sigmoid(evidence), kept)
    return einsum("ejk,kb->ejb", share * raw, curves), einsum("ejk,kb->ejb", share * own, curves**2)
