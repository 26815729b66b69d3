"""Missing values under a locally estimated covariance, by stochastic EM.

Each round fits an autoregression to the completed series and a local spectrum to its
innovations, and then draws the missing values from their conditional distribution. Draws keep
the power that conditional means would lose.
Time is cut into short blocks, each of which depends on the one before, so a gap of any length
is solved exactly for that model and the cost is linear. How widely to smooth is chosen on
observed values that are held out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import lapack
from ..._numerics import packed as pk
from ..._numerics.autoregression import burg
from ..._numerics.backend import einsum, materialise
from ..._numerics.floor import floor_eigenvalues
from ..._numerics.packed import mix_levels
from ..._numerics.shrinkage import shrink
from ..._numerics.smoothing import Kernel, mirror, neighbours, smooth
from ..._numerics.tridiagonal import solve_chain
from ..._wavelets.bank import level_weights
from ..._wavelets.basis import Basis
from .covariance import components, lagged_covariance, window_covariance

# Long, so that the strong slow levels of a smooth signal do not leak into its weak fine ones.
WAVELET = "sym8"
# Imputations, in antithetic pairs. By Rubin's rule, m have an efficiency of 1/(1 + γ/m) when a
# share γ of the information is missing: 94% at a half.
DRAWS = 8
_MOST_LEVELS = 5
# The share of the observed values on which the candidates below are scored.
_HELD_OUT = 0.12
# In samples. Shorter gaps start as straight lines, and longer ones as copies of what was seen.
_LONG_GAP = 64
# (memory in samples, how far the spectrum is drawn towards an even spread over levels)
_CANDIDATES = np.array([(memory, even) for memory in (1e9, 256, 96, 32) for even in (0, 1)])
# Rounds that warm up with the first candidate, and that finish with the chosen one.
_WARM_UP, _FINISH = 7, 4
ROUNDS = _WARM_UP + len(_CANDIDATES) + _FINISH
# The local amplitude is smoothed twice over this many samples on each side.
_AMPLITUDE_WIDTH = 32
# A reflection coefficient must be this many standard errors from zero to count.
_EVIDENCE = 2


class Filled(NamedTuple):
    # (channel, time), and (draw, channel, time)
    mean: jax.Array
    error: jax.Array
    draws: jax.Array


def block_length(channels: int, length: int) -> int:
    """Three quarters of it is the autoregression's order, so a short series gets less."""
    if channels <= 4 and length >= 256:
        return 16
    return 8 if channels <= 8 else 4 if channels <= 24 else 2


class Filling(NamedTuple):
    """What one round hands to the next. All are for the series in its own `unit`."""

    x: jax.Array
    seen: jax.Array
    # What is seen and not held out.
    training: jax.Array
    level: jax.Array
    noise: jax.Array
    dither: jax.Array
    centre: jax.Array
    unit: jax.Array
    last: Filled
    # (2, candidate): `_score`
    scores: jax.Array


def start_filling(series: jax.Array) -> Filling:
    """For a series (channel, time) with NaN at its gaps."""
    channels, length = series.shape
    size, dtype = block_length(channels, length), series.dtype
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
    # Faint white noise bounds the filter's gain, so that the chain can be solved in this precision.
    faint = max(100 * float(jnp.finfo(dtype).eps), 1e-10) ** 0.5
    dither = faint * jax.random.normal(jax.random.key(1), x.shape, jnp.float32).astype(dtype)[None]
    jitter = noise.reshape(-1, channels, DRAWS).transpose(1, 2, 0)
    first = Filled(x, x, jax.vmap(_first_guesses, out_axes=1)(x, training, jitter))
    scores = jnp.zeros((2, len(_CANDIDATES)), dtype)
    return Filling(
        x, seen, training, _local_level(x, seen), noise, dither, centre, unit, first, scores
    )


def fill_again(
    wavelet: str, evenness: float, length: int, number: jax.Array, state: Filling
) -> Filling:
    """`evenness`, up to 1, limits how far the spectrum may be drawn towards an even spread."""
    x, seen, training, level, noise, dither, _, _, last, scores = state
    size, trial = block_length(len(x), length), number - _WARM_UP
    basis = Basis(wavelet, max(1, min(_MOST_LEVELS, length.bit_length() - 5)), True, "reflect")
    candidates = jnp.asarray(_CANDIDATES * [1, evenness], x.dtype)
    finishing = trial >= len(candidates)
    trying = (trial >= 0) & ~finishing
    setting = candidates[jnp.where(finishing, scores[0].argmin(), jnp.maximum(trial, 0))]
    given = jnp.where(finishing, seen, training)
    completed = jnp.where(given, x, last.draws) + dither
    innovations, filters = prewhiten(completed, given, size - size // 4, 2 * size)
    spectrum = _local_spectrum(innovations, given, basis, size, *setting)
    filled = _condition(x, level, given, spectrum, filters, wavelet, noise)
    now = trying & (jnp.arange(len(candidates)) == trial)
    return state._replace(
        last=jax.tree.map(lambda old, new: jnp.where(trying, old, new), last, filled),
        scores=jnp.where(now, _score(x, filled, seen & ~given)[:, None], scores),
    )


def finish_filling(length: int, state: Filling) -> Filled:
    filled = _rescaled(state.last, state.scores[1, state.scores[0].argmin()])
    mean, error, draws = (each[..., :length] * state.unit for each in filled)
    return Filled(mean + state.centre, error, draws + state.centre)


def prewhiten(
    series: jax.Array, given: jax.Array, order: int, span: int
) -> tuple[jax.Array, jax.Array]:
    """`burg` for draws, of which `given` (channel, time) was observed.

    It holds what octave levels cannot: a steep slope, a narrow rhythm, or very slow changes.
    """

    def alike(own: jax.Array, variance: jax.Array) -> jax.Array:
        # Unlike filters would put lags between channels, which the levels cannot describe.
        chance, common = _EVIDENCE**2 * variance, own.mean()
        return shrink(common, chance.mean()) + shrink(own - common, chance)

    # Deeper in a gap, draws only repeat the last round's fit.
    near = given | jnp.roll(given, 1, axis=-1) | jnp.roll(given, 2, axis=-1)
    return burg(series, order, span, alike, near)


def _local_level(x: jax.Array, seen: jax.Array) -> jax.Array:
    """The mean of what was observed nearby, to which a drifting series returns in a gap."""
    decay = jnp.asarray(np.exp(-1 / max(x.shape[1] / 16, 32)), x.dtype)
    total, share = _two_sided_average(jnp.stack([x, seen.astype(x.dtype)]), decay)
    return total / share


def _first_guesses(x: jax.Array, given: jax.Array, jitter: jax.Array) -> jax.Array:
    """(draw, time): lines across short gaps, and in long ones copies of what was observed.

    EM moves slowly where much is missing, so it must start with about the right power there.
    """
    time, (before, after) = jnp.arange(len(x)), neighbours(given)
    share = ((time - before) / jnp.maximum(after - before, 1)).astype(x.dtype)
    x = jnp.where(given, x, 0)
    lines = (1 - share) * x[before] + share * x[after]
    near = after - before <= _LONG_GAP
    source, count = jnp.argsort(~near, stable=True), jnp.maximum(near.sum(), 1)
    # There and back, so that the copies join without a jump.
    place = (time + 2 * count * np.arange(DRAWS)[:, None] // DRAWS) % (2 * count)
    copies = lines[source[jnp.minimum(place, 2 * count - 1 - place)]]
    # If neighbours are hardly ever seen together, nothing would correct the lines' smoothness.
    seen = given.sum(dtype=x.dtype) + 1
    blind = jnp.maximum(1 - 8 * (given[1:] & given[:-1]).sum(dtype=x.dtype) / seen, 0)
    steps = jnp.sum(jnp.where(given[1:], x[1:] - x[before[:-1]], 0) ** 2) / seen
    rough = jnp.where(given, 0, blind * jnp.sqrt(steps / 2 + 1e-20) * jitter)
    return jnp.where(near, lines + rough, copies)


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


def _whitening(
    spectrum: jax.Array, filters: jax.Array, wavelet: str
) -> tuple[jax.Array, jax.Array]:
    """What acts on each block, and on the one before it, to leave white noise."""
    channels, size = len(filters), filters.shape[-1] // 2
    # Only these innovations of the block before have their whole past in it. With any more,
    # the chain could be explosive.
    n, span = size * channels, size + size // 4
    covariance = window_covariance(lagged_covariance(spectrum, wavelet, span - 1))
    rows = lapack.invert_lower(lapack.cholesky(covariance))

    def of_samples(rows: jax.Array, filters: jax.Array) -> jax.Array:
        rows = rows.reshape(*rows.shape[:-1], -1, channels)
        return einsum("...tp,pts->...sp", rows, filters).reshape(*rows.shape[:-2], -1)

    both = of_samples(rows[:, -n:], filters[:, -span:])
    first = of_samples(rows[0, :n, :n], filters[:, :size, :size])
    return both[..., n:].at[0].set(first), both[..., :n].at[0].set(0)


def _condition(
    x: jax.Array,
    level: jax.Array,
    given: jax.Array,
    spectrum: jax.Array,
    filters: jax.Array,
    wavelet: str,
    noise: jax.Array,
) -> Filled:
    own, previous = _whitening(spectrum, filters, wavelet)
    following = jnp.roll(previous, -1, axis=0)
    channels, n = len(x), own.shape[-1]

    values = jnp.where(given, jnp.stack([x, level]), 0).T.reshape(-1, n, 2)
    absent = (~given).astype(x.dtype).T.reshape(-1, n)
    residuals = einsum("bij,bjk->bik", own, values) + einsum(
        "bij,bjk->bik", previous, jnp.roll(values, 1, axis=0)
    )
    right = einsum("bji,bjk->bik", own, residuals) + einsum(
        "bji,bjk->bik", following, jnp.roll(residuals, -1, axis=0)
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
    means, variance, deviations = solve_chain(diagonal, below, -right * absent[..., None], noise)

    mean, carried = means.reshape(-1, channels, 2).T
    mean = jnp.where(given, x, mean)
    # The data seldom tell whether a long gap returns to the overall mean or to the local level,
    # so the error allows an even chance of the second.
    variance = variance.reshape(-1, channels).T + (level - carried) ** 2 / 2
    error = jnp.where(given, 0, jnp.sqrt(variance))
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
