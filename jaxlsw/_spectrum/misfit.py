"""How badly the model fits a channel's Fourier spectrum, and so how far to trust A⁻¹.

The model's spectrum Σⱼ Sⱼ|ψ̂ⱼ|², with every Sⱼ ≥ 0, has no peak narrower than an octave. Beside
such a peak A⁻¹ gives negative power, however long the series.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._inputs.on_disk import OnDisk
from .._numerics.backend import einsum, materialise
from .._numerics.blocks import fill_blocks, window
from .._numerics.compiling import jitted
from .._numerics.plan import block_size, budget, steps_in_a_trip
from .._wavelets.filters import squared_gains

# The correction is whole up to the first misfit, and gone from the second. Found by trial: five LSW
# processes, AR(0.9), white noise and the stock returns had 0.4 to 4.2, and real EEG 8 to 59.
FITS, FAILS = 4.0, 8.0
# A level with less of its power from its own octave describes another. White noise gives Haar's
# levels about a half, and a random walk a quarter.
LEAST_OWN_SHARE = 1 / 6
# The share of the correction is rounded to sixteenths, which float32 holds exactly.
_STEPS = 16
# In a bin. With fewer, its mean is too skewed for the deviance to be near χ².
_LEAST_FREQUENCIES = 3
# The share of the series under the taper's two cosine ends.
_TAPERED = 0.3
# Multiplicative updates of Whittle's fit.
_UPDATES = 40
# Samples that can be read at once, for any number of channels.
_SEGMENT = 2**16
# Relative to a channel's mean density: what is below this is rounding error in float32.
_LEAST_DENSITY = 1e-12


class _Bins(NamedTuple):
    """Third-octave bins of the Fourier frequencies of one length."""

    edges: np.ndarray
    # (bin,): independent frequencies, fewer than there are as the taper joins neighbours
    counts: np.ndarray
    # (bin, level): mean |ψ̂ⱼ|², scaled so that white noise is the sum over levels
    gains: np.ndarray


def misfit(series: jax.Array, wavelet: str, trials: float) -> jax.Array:
    """(channel,): Whittle's deviance over its degrees of freedom, for (trial, channel, time).

    `trials` counts those that are independent, which the imputations of one series are not.
    """
    power, size = _power_in_segments(series, wavelet)
    return misfit_of_power(power, wavelet, size, trials * series.shape[-1] / size)


def own_band_shares(series: jax.Array, wavelet: str, levels: int) -> tuple[jax.Array, ...]:
    """Each (level, channel): the share of a level's periodogram that comes from its own octave,
    and the most that chance leaves room for. NaN where the series resolves none of the octave."""
    (power, size), dtype = _power_in_segments(series, wavelet), series.dtype
    bins = _bins(wavelet, size)
    if len(bins.counts) < 3:
        return (jnp.full((levels, series.shape[1]), jnp.nan, dtype),) * 2
    octave = np.floor(-np.log2((bins.edges[1:] + bins.edges[:-1] - 1) / 2 / size))
    inside = octave[:, None] == np.arange(1, levels + 1)
    gains = np.pad(bins.gains, [(0, 0), (0, levels)], "edge")[:, :levels]
    own, rest = (einsum("bj,bp->jp", (gains * at).astype(dtype), power) for at in (inside, ~inside))
    count = np.where(inside.any(axis=0), bins.counts @ inside, np.nan)[:, None]
    # Wilson and Hilferty's quantile of the own octave's χ², at a normal score of −4.
    least = np.maximum(1 - 1 / (9 * count) - 4 / (3 * np.sqrt(count)), 1e-3) ** 3
    return tuple(own / (own + by.astype(dtype) * rest) for by in (count / count, least))


def _power_in_segments(series: jax.Array, wavelet: str) -> tuple[jax.Array, int]:
    series, (starts, size) = lax.stop_gradient(series), segments(series.shape[-1])
    if len(starts) == 1:
        return binned_power(series, wavelet), size
    return lax.map(lambda at: binned_power(window(series, at, size), wavelet), starts).sum(0), size


def segments(length: int) -> tuple[np.ndarray, int]:
    """The starts and the length of the parts that a long series is judged in, as trials are."""
    size = _SEGMENT if length > 2 * _SEGMENT else length
    return np.linspace(0, length - size, -(-length // size)).astype(np.int32), size


def misfit_of_power(power: jax.Array, wavelet: str, length: int, trials: float) -> jax.Array:
    bins, dtype = _bins(wavelet, length), power.dtype
    if len(bins.counts) < 3:
        return jnp.zeros(power.shape[1], dtype)
    counts, gains = (each.astype(dtype) for each in (bins.counts[:, None], bins.gains))
    whole, widths = power.sum(axis=0, keepdims=True), np.diff(bins.edges)[:, None] / length
    density = power / jnp.where(whole == 0, 1, whole) / widths.astype(dtype) + _LEAST_DENSITY

    def update(_: int, model: jax.Array) -> jax.Array:
        fitted = jnp.sum(gains[:, :, None] * model[None], axis=1)
        pull = gains[:, :, None] * (counts / fitted)[:, None]
        return model * jnp.sum(pull * (density / fitted)[:, None], axis=0) / jnp.sum(pull, axis=0)

    weights = gains * counts
    start = einsum("bj,bp->jp", weights / weights.sum(axis=0)[None], density)
    ratio = density / einsum(
        "bj,jp->bp", gains, lax.fori_loop(0, _UPDATES, update, start, unroll=steps_in_a_trip())
    )
    deviance = 2 * jnp.sum(counts * (ratio - jnp.log(ratio) - 1), axis=0)
    # A level for each three bins has been fitted.
    return trials * deviance / (2 / 3 * len(counts))


def trusted_share(misfits: jax.Array) -> jax.Array:
    """The share of A⁻¹ to apply. The worst channel decides, as all share one matrix."""
    # In steps, so that a slight change of the data leaves the estimator as it is.
    return jnp.round(_STEPS * jnp.clip((FAILS - jnp.max(misfits)) / (FAILS - FITS), 0, 1)) / _STEPS


def binned_power(series: jax.Array, wavelet: str) -> jax.Array:
    """(bin, channel): the tapered periodogram's sums."""
    length = series.shape[-1]
    edges = _bins(wavelet, length).edges
    if len(edges) < 4:
        return jnp.zeros(series.shape[:2], series.dtype)
    taper, trends = (each.astype(series.dtype) for each in _taper_and_trends(length))
    # Frequencies are added up in runs that lie within one bin, and the runs by a small product.
    run = 2 ** max(length.bit_length() // 2 - 2, 0)
    starts = np.arange(0, length // 2 + 1 + run, run)
    whole_runs = (starts[:-1, None] >= edges[:-1]) & (starts[1:, None] <= edges[1:])
    frequency = (starts[:-1][~whole_runs.any(axis=1), None] + np.arange(run)).ravel()
    singly = (frequency[:, None] >= edges[:-1]) & (frequency[:, None] < edges[1:])
    inside = np.vstack([whole_runs, singly]).astype(series.dtype)

    def some(x: jax.Array) -> jax.Array:
        # An offset or a steady drift is no rhythm, but the taper would make it look like one.
        offset, slope = einsum("npt,kt->knp", x, trends * taper)[..., None]
        waves = jnp.fft.rfft((x - offset * trends[0] - slope * trends[1]) * taper)
        power = jnp.mean(waves.real**2 + waves.imag**2, axis=0)
        power = materialise(jnp.pad(power, [(0, 0), (0, starts[-1] - power.shape[1])]))
        runs = einsum("prs,s->pr", power.reshape(len(power), -1, run), np.ones(run, x.dtype))
        return einsum("pf,fb->bp", jnp.hstack([runs, power[:, frequency]]), inside)

    channels = series.shape[1]
    size = block_size(channels, max(budget(2**18) // series[:, 0].size, 8))
    return fill_blocks(
        lambda at: some(window(series, at, size, 1)), channels, size, 1, recompute=False
    )


def _taper(length: int) -> np.ndarray:
    time = np.arange(length)
    from_end = np.minimum(time + 1, length - time) / (length + 1)
    return np.sin(np.pi * np.minimum(from_end / _TAPERED, 0.5)) ** 2


def _taper_and_trends(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The taper, and a constant and a line that are orthonormal under it."""
    taper, trends = _taper(length), np.stack([np.ones(length), np.linspace(-1, 1, length)])
    return taper, trends / np.sqrt(trends**2 @ taper)[:, None]


@lru_cache(maxsize=32)
def _bins(wavelet: str, length: int) -> _Bins:
    descending = [(length + 1) // 2]
    while (last := descending[-1]) > _LEAST_FREQUENCIES + 1:
        descending.append(min(round(last / 2 ** (1 / 3)), last - _LEAST_FREQUENCIES))
    edges, levels = np.array(descending[::-1], np.int32), length.bit_length() - 1
    sizes = np.diff(edges)

    squares = _taper(min(length, 512)) ** 2
    overlap = np.abs(np.fft.fft(squares, max(len(squares), 8))[1:8] / squares.sum()) ** 2
    shared = np.maximum(sizes[:, None] - np.arange(1, 8), 0) @ overlap
    gains = np.zeros((len(sizes), levels))
    for row, first, size in zip(gains, edges, sizes, strict=False):
        frequencies = np.linspace(first, first + size - 1, min(size, 512)) / length
        row[:] = squared_gains(wavelet, levels, frequencies).mean(axis=1)
    gains = gains * 0.5 ** np.arange(1, levels + 1) + _LEAST_DENSITY
    return _Bins(edges, sizes.astype(float) ** 2 / (sizes + 2 * shared), gains)


def misfit_on_disk(recording: OnDisk, wavelet: str) -> jax.Array:
    length = recording.shape[-1]
    starts, size = segments(length)
    power = sum(np.asarray(_power(recording.stretch(int(at), size), wavelet)) for at in starts)
    return _misfit(power, wavelet, size, length / size)


_power, _misfit = jitted(1)(binned_power), jitted(1, 2, 3)(misfit_of_power)
