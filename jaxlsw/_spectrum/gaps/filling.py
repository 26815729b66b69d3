"""Missing values under a locally estimated covariance, by stochastic EM.

Each round estimates the local spectrum from completed series, and then draws the missing values
from their conditional distribution. Draws keep the power that conditional means would lose.
Time is cut into short blocks, each of which depends on the one before, so a gap of any length
is solved exactly for that model and the cost is linear. How widely to smooth is chosen on
observed values that are held out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics import lapack
from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.floor import floor_eigenvalues
from ..._numerics.shrinkage import shrink
from ..._numerics.smoothing import Kernel, mirror, smooth
from ..._numerics.tridiagonal import solve_chain
from ..._wavelets.bank import level_weights
from ..._wavelets.basis import Basis
from ..correction import mix_levels
from .covariance import components, lagged_covariance, window_covariance

# Long, so that the strong slow levels of a smooth signal do not leak into its weak fine ones.
WAVELET = "sym8"
DRAWS = 8
_MOST_LEVELS = 5
_HELD_OUT = 0.12
_LONG_GAP = 64
# (memory in samples, how far the spectrum is drawn towards an even spread over levels)
_CANDIDATES = np.array([(memory, even) for memory in (1e9, 256, 96, 32) for even in (0, 1)])
# Rounds that warm up with the first candidate, and that finish with the chosen one.
_WARM_UP, _FINISH = 7, 4
# The local amplitude is smoothed twice over this many samples on each side.
_AMPLITUDE_WIDTH = 32


class Filled(NamedTuple):
    # (channel, time), and (draw, channel, time)
    mean: jax.Array
    error: jax.Array
    draws: jax.Array


def block_length(channels: int) -> int:
    return 8 if channels <= 8 else 4 if channels <= 24 else 2


def fill_gaps(series: jax.Array, wavelet: str, evenness: float) -> Filled:
    """For a series (channel, time) with NaN at its gaps.

    `evenness`, up to 1, limits how far the spectrum may be drawn towards an even spread.
    """
    channels, length = series.shape
    size, dtype = block_length(channels), series.dtype
    seen = ~jnp.isnan(series)
    known, count = jnp.where(seen, series, 0), seen.sum(axis=1, keepdims=True, dtype=dtype)
    centre = known.sum(axis=1, keepdims=True) / count
    x = jnp.where(seen, known - centre, 0)
    unit = jnp.sqrt(jnp.sum(x * x, axis=1, keepdims=True) / count)
    x, seen = (jnp.pad(each, [(0, 0), (0, -length % size)]) for each in (x / unit, seen))

    # The randomness is fixed, so the same series always gives the same answer.
    keys = jax.random.split(jax.random.key(0), 2)
    training = seen & (jax.random.uniform(keys[0], x.shape, jnp.float32) > _HELD_OUT)
    noise = jax.random.normal(
        keys[1], (x.shape[1] // size, size * channels, DRAWS // 2), jnp.float32
    )
    noise = jnp.concatenate([noise, -noise], axis=-1).astype(dtype)
    basis = Basis(wavelet, max(1, min(_MOST_LEVELS, length.bit_length() - 5)), True, "reflect")
    candidates = jnp.asarray(_CANDIDATES, dtype).at[:, 1].multiply(evenness)

    def one_round(state: Any, number: jax.Array) -> tuple[Any, None]:
        last, scores = state
        trial = number - _WARM_UP
        finishing = trial >= len(candidates)
        trying = (trial >= 0) & ~finishing
        setting = candidates[jnp.where(finishing, scores[0].argmin(), jnp.maximum(trial, 0))]
        given = jnp.where(finishing, seen, training)
        spectrum = _local_spectrum(jnp.where(given, x, last.draws), given, basis, size, *setting)
        filled = _condition(x, given, spectrum, wavelet, size, noise)
        now = trying & (jnp.arange(len(candidates)) == trial)
        scores = jnp.where(now, _score(x, filled, seen & ~given)[:, None], scores)
        kept = jax.tree.map(lambda old, new: jnp.where(trying, old, new), last, filled)
        return (kept, scores), None

    start = Filled(x, x, jax.vmap(_first_guesses, out_axes=1)(x, training))
    rounds = jnp.arange(_WARM_UP + len(candidates) + _FINISH)
    scores = jnp.zeros((2, len(candidates)), dtype)
    (filled, scores), _ = lax.scan(jax.checkpoint(one_round), (start, scores), rounds)
    filled = _rescaled(filled, scores[1, scores[0].argmin()])
    mean, error, draws = (each[..., :length] * unit for each in filled)
    return Filled(mean + centre, error, draws + centre)


def _first_guesses(x: jax.Array, given: jax.Array) -> jax.Array:
    """(draw, time): lines across short gaps, and in long ones copies of what was observed.

    EM moves slowly where much is missing, so it must start with about the right power there.
    """
    time = jnp.arange(len(x))
    before = lax.cummax(jnp.where(given, time, 0))
    after = lax.cummin(jnp.where(given, time, len(x) - 1), reverse=True)
    share = ((time - before) / jnp.maximum(after - before, 1)).astype(x.dtype)
    x = jnp.where(given, x, 0)
    lines = (1 - share) * x[before] + share * x[after]
    near = after - before <= _LONG_GAP
    source, count = jnp.argsort(~near, stable=True), jnp.maximum(near.sum(), 1)
    # There and back, so that the copies join without a jump.
    place = (time + 2 * count * np.arange(DRAWS)[:, None] // DRAWS) % (2 * count)
    return jnp.where(near, lines, lines[source[jnp.minimum(place, 2 * count - 1 - place)]])


def _local_spectrum(
    completed: jax.Array,
    given: jax.Array,
    basis: Basis,
    size: int,
    memory: jax.Array,
    even: jax.Array,
) -> jax.Array:
    """The packed `components` (entry, level + 2, block).

    Each channel's amplitude is followed closely, and only the shape gets the long `memory`.
    """
    dtype = completed.dtype
    d = jnp.concatenate([basis.analyse(completed), completed[None]])
    d = d.reshape(*d.shape[:-1], -1, size)
    periodogram = pk.pack(einsum("jnpbt,jnqbt->jbpq", d, d)) / (len(completed) * size)

    autos, weights = pk.diagonal(periodogram)[:, :-1], level_weights(basis.levels)
    share = given.reshape(len(given), -1, size).mean(axis=-1, dtype=dtype)
    # Relative to what was observed, or a long gap would keep whatever power it started with.
    usual = einsum("pjb,pb->pj", autos, share / share.sum(axis=-1, keepdims=True))
    relative = autos / (usual[..., None] + 1e-20)
    power = einsum("pjb,j->pb", relative, (weights / weights.sum()).astype(dtype))
    kernel = Kernel("daniell", (min(_AMPLITUDE_WIDTH // size, (share.shape[1] - 1) // 2),) * 2)
    total, share = smooth(
        mirror(jnp.stack([share * power, share]), kernel.half_width), kernel, kernel.half_width
    )
    # Deep inside a gap there is no local amplitude, and the average stands in.
    lacking = jnp.maximum(0.15 - share, 0)
    amplitude = jnp.sqrt((total + lacking) / (share + lacking) + 1e-12)[:, None]

    corrected, spread = (
        components(basis.wavelet, basis.levels, c).astype(dtype) for c in (True, False)
    )
    raw = mix_levels((1 - even) * corrected + even * spread, periodogram)
    # The constant may fall with the amplitude, but a burst at fine levels must not raise it.
    units = pk.outer(jnp.hstack([amplitude] * (basis.levels + 1) + [jnp.minimum(amplitude, 1)]))
    own = jnp.insert(periodogram, basis.levels, periodogram[:, -2], axis=1)
    shape, own = _two_sided_average(jnp.stack([raw, own]) / units, jnp.exp(-size / memory))
    scale = pk.outer(jnp.sqrt(pk.diagonal(own).mean(axis=-1, keepdims=True) + 1e-20))
    # A little of the even spread at each level keeps an empty one from promising certainty.
    least = own * (0.02 * np.array([*weights, weights[-1], 0])).astype(dtype)[:, None]
    return (floor_eigenvalues((shape - least) / scale)[0] * scale + least) * units


def _two_sided_average(values: jax.Array, decay: jax.Array) -> jax.Array:
    """Along the last axis, with weights decay^|distance|."""
    count = values.shape[-1]

    def onwards(total: jax.Array) -> jax.Array:
        # By doubling, as a loop over time would take a launch for each step on a GPU.
        for step in (2**power for power in range((count - 1).bit_length())):
            earlier = jnp.pad(total[..., :-step], [(0, 0)] * (total.ndim - 1) + [(step, 0)])
            total = materialise(total + decay**step * earlier)
        return total

    def totals(rows: jax.Array) -> jax.Array:
        forth, back = onwards(jnp.stack([rows, rows[..., ::-1]]))
        return forth + back[..., ::-1] - rows

    return totals(values) / totals(jnp.ones(count, values.dtype))


def _condition(
    x: jax.Array, given: jax.Array, spectrum: jax.Array, wavelet: str, size: int, noise: jax.Array
) -> Filled:
    channels, n = len(x), size * len(x)
    # Block b given block b − 1: the rows of the inverse Cholesky factor whiten it.
    covariance = window_covariance(lagged_covariance(spectrum, wavelet, 2 * size - 1))
    whitening = lapack.invert_lower(lapack.cholesky(covariance))
    own = whitening[:, n:, n:].at[0].set(whitening[0, :n, :n])
    previous = whitening[:, n:, :n].at[0].set(0)
    following = jnp.roll(previous, -1, axis=0)

    values, absent = (
        each.T.reshape(-1, n) for each in (jnp.where(given, x, 0), (~given).astype(x.dtype))
    )
    residuals = einsum("bij,bj->bi", own, values) + einsum(
        "bij,bj->bi", previous, jnp.roll(values, 1, axis=0)
    )
    right = einsum("bji,bj->bi", own, residuals) + einsum(
        "bji,bj->bi", following, jnp.roll(residuals, -1, axis=0)
    )
    diagonal = einsum("bki,bkj->bij", own, own) + einsum("bki,bkj->bij", following, following)
    diagonal = diagonal * absent[:, :, None] * absent[:, None] + np.eye(n, dtype=x.dtype) * (
        1 - absent[:, None]
    )
    below = (
        einsum("bki,bkj->bij", own, previous)
        * absent[:, :, None]
        * jnp.roll(absent, 1, axis=0)[:, None]
    )
    mean, variance, deviations = solve_chain(diagonal, below, -right * absent, noise)

    mean = jnp.where(given, x, mean.reshape(-1, channels).T)
    error = jnp.where(given, 0, jnp.sqrt(variance).reshape(-1, channels).T)
    return Filled(
        mean, error, mean + jnp.where(given, 0, deviations.reshape(-1, channels, DRAWS).T)
    )


def _score(x: jax.Array, filled: Filled, held_out: jax.Array) -> jax.Array:
    """Minus twice the held-out values' log density, and how far their variance is from its claim.

    The second is relative, and is zero unless chance would hardly explain it.
    """
    error, count = jnp.where(held_out, filled.error, 1), held_out.sum(dtype=x.dtype) + 1
    squares = jnp.where(held_out, ((x - filled.mean) / error) ** 2, 0)
    total = jnp.sum(squares + 2 * jnp.log(error))
    excess = jnp.sum(squares - held_out) / count
    chance = 3 * (jnp.sum((squares - held_out * (1 + excess)) ** 2) + 20) / count**2
    excess = shrink(excess, chance)
    return jnp.where(jnp.isnan(total), jnp.array([jnp.inf, 0], x.dtype), jnp.stack([total, excess]))


def _rescaled(filled: Filled, excess: jax.Array) -> Filled:
    """Mend the spread of short gaps, which depends on detail within the finest octave.

    Held-out values say nothing of long gaps, where the variance nears the channel's own, one.
    """
    factor = jnp.sqrt(1 + excess * jnp.maximum(1 - filled.error**2, 0))
    deviations = filled.draws - filled.mean
    return Filled(filled.mean, factor * filled.error, filled.mean + factor * deviations)
