"""The forward and backward passes of a hidden Markov chain (Rabiner, 1989)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .plan import steps_in_a_trip

Step = Callable[[jax.Array, Any], jax.Array]


def forward_backward(
    start: jax.Array,
    seen: jax.Array,
    forward: Step,
    backward: Step,
    summary: Callable[[jax.Array, jax.Array], Any],
    given: Any = None,
    axis: int = 0,
) -> tuple[Any, jax.Array, jax.Array]:
    """For the likelihoods `seen` (time, ...), with the states on `axis` of each time's.

    `forward` multiplies by the transition matrix, and `backward` by its transpose. Each also
    takes the part of `given` for the time that it leaves.

    Returns, for each time, `summary(posterior, arrival)`, the filtered chances, and the likelihood
    given the past. The posterior of a move is filtered[t − 1, i] · A[i, j] · arrival[t, j].
    """

    def ahead(predicted: jax.Array, step: Any) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        total = jnp.sum(predicted * step[0], axis=axis, keepdims=True)
        now = predicted * step[0] / total
        return forward(now, step[1]), (now, total)

    def back(later: jax.Array, step: Any) -> tuple[jax.Array, Any]:
        now, total, seen, own = step
        arrival = later * seen / total
        return backward(arrival, own), summary(now * later, arrival)

    unroll = steps_in_a_trip()
    filtered, totals = lax.scan(ahead, start, (seen, given), unroll=unroll)[1]
    steps = filtered, totals, seen, given
    found = lax.scan(back, jnp.ones_like(start), steps, reverse=True, unroll=unroll)[1]
    return found, filtered, totals
