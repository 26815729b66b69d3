"""Which coefficients count, in a series with rows that are left out and with joins."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.blocks import window
from ..._wavelets.bank import FilterBank

# The share of its filter's energy that a coefficient may have on skipped rows, or beyond a join.
_MOST_LOST = 0.05
# The energy is taken as even between these quantiles, which crowd in its tails.
_QUANTILES = np.clip(np.sin(np.linspace(0, np.pi / 2, 16)) ** 2, 1e-3, 1 - 1e-3)


def coefficient_weights(bank: FilterBank, kept: jax.Array, starts: jax.Array | None) -> jax.Array:
    """(level, trial, time) of 0 and 1, for rows `kept` (trial, time). Runs begin at `starts`."""
    edges, length = bank.energy_quantiles(_QUANTILES), kept.shape[-1]
    before, after = max(-int(edges.min()), 0), max(int(edges.max()), 0) + 1
    padding = [(0, 0), (before, after)], "wrap" if bank.boundary == "periodic" else "symmetric"
    gone = jnp.cumsum(jnp.pad(jnp.pad(~kept, *padding), [(0, 0), (1, 0)]), -1, jnp.int32)
    run = None if starts is None else jnp.pad(jnp.cumsum(starts[None], -1, jnp.int32), *padding)
    # Each part of the energy starts after the last, unless both lie on one sample.
    last = edges[:, 1:]
    first = np.minimum(edges[:, :-1] + (np.arange(last.shape[1]) > 0), last)

    def one_level(ends: jax.Array) -> jax.Array:
        total = jnp.zeros(kept.shape, jnp.float32)
        for mass, (a, b) in zip(np.diff(_QUANTILES).tolist(), ends + before, strict=True):
            lost = (window(gone, b + 1, length) - window(gone, a, length)).astype(total.dtype)
            lost *= 1 / (b + 1 - a).astype(total.dtype)
            if run is not None:
                own = run[:, before : before + length]
                lost = jnp.where(
                    (window(run, a, length) != own) | (window(run, b, length) != own), 1, lost
                )
            total += mass * lost
        # Half precision holds them exactly, and `jax.grad` accepts it.
        return (total <= _MOST_LOST).astype(jnp.float16)

    return jax.lax.map(one_level, np.stack([first, last], -1).astype(np.int32))


def ages(kept: jax.Array, starts: jax.Array | None) -> jax.Array:
    """(..., time): how many samples of its unbroken stretch precede each; −1 if it is skipped."""
    time = jnp.arange(kept.shape[-1], dtype=jnp.int32)
    begun = jnp.where(kept, 0 if starts is None else jnp.where(starts, time, 0), time + 1)
    return time - jax.lax.cummax(begun, kept.ndim - 1)
