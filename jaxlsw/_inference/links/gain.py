"""Bursts that multiply all channels at once, as a change of gain does.

Surrogates keep the size of each innovation, which is right for x = h ∗ (σ e). But in x = σ (h ∗ e)
the burst spreads every line and steep slope over the levels, alike in all channels, and that
passes for a link. There σ is divided out first. It is the same for all channels, so it adds none.
"""

import jax
import jax.numpy as jnp

from ..._numerics.smoothing import moving_mean
from ..._spectrum.whitening import Whitened, centred, unit_variance, whiten

# The loudness is a mean within so many samples, taken twice; below so many times its median it is
# no burst. Found by trial on the `significance` benchmark, where 1 to 2 and 1 to 4 served alike.
_HALF_WIDTH, _ORDINARY = 2, 2
# Relative to the mean power: a series that is usually quieter than this is standing still.
_STILL = 0.01
# The models agree for white noise, where the second gains up to about this much by chance.
_CLEARLY = 0.1


def without_shared_gain(series: jax.Array) -> tuple[jax.Array, Whitened]:
    """The series (trial, channel, time) under the likelier of the two models, and that whitened."""
    steps = unit_variance(jnp.diff(series, axis=-1, prepend=series[..., :1]))
    power = moving_mean(moving_mean(jnp.mean(steps**2, axis=1), _HALF_WIDTH), _HALF_WIDTH)
    # Rare counts stand still most of the time, and have no ordinary loudness to divide by.
    usual = _ORDINARY * jnp.median(power)
    usual = jnp.where(usual > _STILL, usual, jnp.inf)
    loudness = jnp.sqrt(jnp.maximum(power / usual, 1))[:, None]
    both = jnp.stack([series, centred(series / loudness)])
    whitened = jax.lax.map(whiten, both)
    # By Kolmogorov's formula, the innovations' log variance is the mean of the log spectrum.
    tiny = float(jnp.finfo(power.dtype).tiny)
    before, after = jnp.log(whitened.density[..., 1:] + tiny).mean(axis=(1, 2))
    before += jnp.log(
        jnp.mean((whitened.innovations[0] / loudness) ** 2, axis=(0, 2)) + tiny
    ).mean()
    choice = (before - after > _CLEARLY).astype(jnp.int32)
    return jax.tree.map(lambda each: each[choice], (both, whitened))
