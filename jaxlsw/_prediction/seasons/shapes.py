"""A season of any shape: a mean for each place in the cycle, beside the series' own past.

A short or jagged season spreads over all its harmonics, none of which need stand out alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln

from ..._numerics import lapack
from ..._numerics.backend import einsum

# All whole periods up to this are tried, and a cycle has at most so many places.
_ALL_UP_TO, MOST_PLACES = 24, 366


class Shape(NamedTuple):
    period: jax.Array
    # Twice the log likelihood ratio, less Schwarz's price; −∞ if chance could give as much.
    evidence: jax.Array


def places_in_cycle(clock: jax.Array, period: jax.Array) -> jax.Array:
    count = jnp.minimum(jnp.round(period), MOST_PLACES)
    return (jnp.floor(clock % period * (count / period) + 0.5) % count).astype(jnp.int32)


def best_shape(
    x: jax.Array,
    terms: jax.Array,
    counted: jax.Array,
    residual: jax.Array,
    clock: jax.Array,
    calendar: jax.Array,
    chance: float,
    shortest: jax.Array,
) -> Shape:
    """The `residual` is what the orthonormal `terms` leave of `x`, where that is `counted`."""
    length, dtype = len(residual), residual.dtype
    waves = jnp.fft.rfft(residual, 2 * length)
    longest = max(min(length // 3, MOST_PLACES), 2)
    repeated = 2 + jnp.fft.irfft(waves.real**2 + waves.imag**2)[2 : longest + 1].argmax()
    whole = jnp.append(jnp.arange(2, _ALL_UP_TO + 1), repeated).astype(dtype)
    steps = jnp.diff(x, prepend=x[0]) * counted
    steps -= counted * steps.sum() / counted.sum()
    columns, total = jnp.vstack([counted, steps, residual, terms]).T, jnp.sum(residual**2)

    def tested(candidate: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        period, cycles, tries = candidate
        place = places_in_cycle(clock, jnp.maximum(period, 2))
        sums = jax.ops.segment_sum(columns, place, MOST_PLACES)
        # A place that the gaps always hide has no mean to pay for.
        count = jnp.maximum(jnp.sum(sums[:, 0] > 0, dtype=dtype), 2)
        scaled = sums[:, 1:] * lax.rsqrt(jnp.maximum(sums[:, :1], 1))
        # The terms less their own means by place, by Woodbury's identity. The constant is left out.
        own, shared = scaled[:, 1], scaled[:, 3:]
        left = (1 + 1e-5) * jnp.eye(shared.shape[1], dtype=dtype) - einsum(
            "ck,cl->kl", shared, shared
        )
        more = einsum("kl,cl,c->k", lapack.invert_lower(lapack.cholesky(left)), shared, own)
        after = jnp.maximum(total - jnp.sum(own**2) - jnp.sum(more**2), 1e-5 * total)
        spare = counted.sum() - len(terms) - count + 1
        # Wallace's χ² for an F, and the first term of its tail.
        chi_square, half = (spare + (count - 3) / 2) * jnp.log(total / after), (count - 1) / 2
        x = jnp.maximum(chi_square / 2, half + 1)
        log_p = half * jnp.log(x) - x - gammaln(half) - jnp.log(x - jnp.maximum(half - 1, 0))
        possible = (period >= shortest.astype(dtype)) & (period * cycles <= length) & (spare > 2)
        clear = possible & (log_p < jnp.log(chance / tries))
        # Of two periods that the gaps make alike, the one with fewer hidden places is taken.
        price = (count - 1) * jnp.log(spare) + (place.max().astype(dtype) + 1 - count) / 10
        share = jnp.sum(scaled[:, 0] ** 2) / jnp.sum(steps**2)
        plain = -spare * jnp.log(jnp.maximum(1 - share, 1e-5))
        return jnp.where(clear, chi_square - price, -jnp.inf), jnp.where(
            possible, plain - 2 * price, -jnp.inf
        )

    # The calendar's periods are expected, so two cycles will do, and each has the whole chance.
    expected = np.arange(len(calendar) + len(whole)) < len(calendar)
    periods = jnp.concatenate([calendar, whole])
    cycles, tries = (np.where(expected, *each).astype(dtype) for each in ((2, 3), (1, len(whole))))
    evidence, of_steps = lax.map(tested, (periods, cycles, tries))
    # The past predicts a smooth wave well, and so hides it behind its harmonics. The steps alone
    # then choose among the multiples, at twice the price as they are not white.
    multiples = periods % periods[evidence.argmax()] == 0
    return Shape(periods[jnp.where(multiples, of_steps, -jnp.inf).argmax()], evidence.max())


def without_shape(x: jax.Array, seen: jax.Array, clock: jax.Array, period: jax.Array) -> jax.Array:
    """Less the mean at each place in the cycle of what a quadratic trend leaves."""
    place, curves = places_in_cycle(clock, period), np.vander(np.linspace(-1, 1, len(x)), 3)
    curves = np.linalg.qr(curves)[0].astype(x.dtype)
    rest = (x - einsum("tk,sk,s->t", curves, curves, x)) * seen
    sums, counts = (
        jax.ops.segment_sum(each, place, MOST_PLACES) for each in (rest, seen.astype(x.dtype))
    )
    return x - (sums / jnp.maximum(counts, 1))[place]
