"""A row made fit for the search: without mistyped values, and of one size throughout."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.backend import einsum
from ..._numerics.smoothing import moving_mean

# A value is wild if it stands out from both neighbours by so many times what one step in twenty
# reaches. For white noise that is 8 standard deviations. A sharp season is spared as it recurs.
_WILD, _RARE = 3, 0.95
# The steps' size is evened out only if it changes by this factor, and by more than chance.
_UNEVEN = 1.5


def wild_values(x: jax.Array) -> jax.Array:
    """(time,), of a series with no gap. Only a few in a series can be."""
    padded = jnp.concatenate([x[2:3], x, x[-3:-2]])
    up, down = x - padded[:-2], x - padded[2:]
    # At an end, the other neighbour is the next but one.
    away = jnp.where(up * down > 0, jnp.minimum(jnp.abs(up), jnp.abs(down)), 0)
    usual = jnp.quantile(jnp.abs(jnp.diff(x)), min(_RARE, 1 - 4 / len(x)))
    third = jax.lax.top_k(away, 3)[0][-1]
    # What has two more of its kind may be a season, which must come three times.
    return (away > _WILD * usual) & (away > 2 * third) & (usual > 0)


def evened(x: jax.Array) -> jax.Array:
    """With its steps divided by their size, as a logarithm does to a series that grows."""
    steps, length = jnp.diff(x), len(x) - 1
    squares = (steps - steps.mean()) ** 2
    logs = jnp.log(moving_mean(squares, max(length // 12, 1)) + 1e-6 * squares.mean() + 1e-30) / 2
    curves = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3))[0].astype(x.dtype)
    size = einsum("tk,k->t", curves, einsum("tk,t->k", curves, logs))
    # A sixth of the series fixes a logarithm to √(3/T), and its range is about five times that.
    uneven = jnp.ptp(size) > max(np.log(_UNEVEN), 5 * (3 / length) ** 0.5)
    return jnp.where(uneven, jnp.cumsum(jnp.append(0, steps * jnp.exp(size.mean() - size))), x)
