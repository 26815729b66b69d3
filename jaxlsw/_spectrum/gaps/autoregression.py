"""Each channel's own autoregression, which holds what octave levels cannot.

That is a steep slope, a narrow rhythm, or changes slower than the last level. It is fitted by
Burg's method, whose lattice is always stable, and the levels describe only what it leaves.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..._numerics.shrinkage import shrink

# A coefficient must exceed this many times its sampling variance, in square, to count.
_EVIDENCE = 4


def prewhiten(
    series: jax.Array, given: jax.Array, order: int, span: int
) -> tuple[jax.Array, jax.Array]:
    """The innovations of draws (draw, channel, time), and the filter that makes them.

    The filter (channel, span, span) acts on consecutive samples; its first `order` rows have
    too little past, and are of lower orders. `given` (channel, time) is what was observed.
    """
    dtype, channels = series.dtype, series.shape[1]
    # Deeper in a gap, draws only repeat the last round's fit.
    weights = (given | jnp.roll(given, 1, axis=-1) | jnp.roll(given, 2, axis=-1)).astype(dtype)
    count = weights.sum(axis=-1) + 1
    limit = 1 - 8 * float(jnp.finfo(dtype).eps)

    def stage(state: Any, lag: jax.Array) -> tuple[Any, None]:
        forward, backward = state[0]
        backward = jnp.roll(backward, 1, axis=-1)
        counted = jnp.where(jnp.arange(series.shape[-1]) >= lag, weights, 0)
        product, power = (
            (each.mean(axis=0) * counted).sum(axis=-1)
            for each in (2 * forward * backward, forward**2 + backward**2)
        )
        own = jnp.clip(product / (power + 1e-12), -limit, limit)
        # Unlike filters would put lags between channels, which the levels cannot describe.
        chance, common = _EVIDENCE * (1 - own**2) / count, own.mean()
        reflection = shrink(common, chance.mean()) + shrink(own - common, chance)
        reflection = jnp.clip(reflection, -limit, limit)[:, None]
        return tuple(_advance(ahead, back, reflection, lag) for ahead, back in state), None

    impulses = jnp.tile(jnp.eye(span, dtype=dtype)[:, None], (1, channels, 1))
    start = ((series, series), (impulses, impulses))
    (innovations, _), (responses, _) = lax.scan(stage, start, jnp.arange(1, order + 1))[0]
    return innovations, responses.transpose(1, 2, 0)


def _advance(
    forward: jax.Array, backward: jax.Array, reflection: jax.Array, lag: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Prediction errors of the next order, at the same variance, where there is enough past."""
    earlier, gain = jnp.roll(backward, 1, axis=-1), lax.rsqrt(1 - reflection**2)
    reached = jnp.arange(forward.shape[-1]) >= lag
    return (
        jnp.where(reached, gain * (forward - reflection * earlier), forward),
        gain * (earlier - reflection * forward),
    )
