"""Choosing each level's windows, by predicting every bin from those that are not too near it.

GCV takes neighbouring coefficients for independent, and so picks windows that are far too narrow
at coarse levels. Here the bins within a few wavelets' lengths are left out of the prediction.
Scores are (width, flat share), in nats; lower is better.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.cholesky import unit_diagonal
from ..._wavelets.bank import FilterBank
from .windows import Bins, Windows, bell

# The grid of candidates. The choice is their mean by evidence, and so lies between them too.
_WIDTHS_PER_OCTAVE = 1.5
_FLAT_SHARES = np.array([0, 0.125, 0.375, 0.7, 1])
# What is left out on each side, in units of 2ʲ samples: as a rule, and at the least. In between
# it is held to a share of the series, or coarse levels could see no change at all.
_GAP, _LEAST_GAP, _GAP_SHARE = 4, 1.5, 1 / 24
# A channel's power counts for less than a link, and for less again in a rhythmic series, whose
# power waxes and wanes much faster than its links change.
_POWER_WEIGHT, _RHYTHMIC_POWER_WEIGHT = 0.6, 0.2
# The prior is the width to this power, as too narrow a window costs more than too wide a one.
_LEAN_TO_WIDE = 0.5
# Beyond this many channels, each is scored with the one that it is most coherent with, in so many
# parts of the series, so that a link that changes its sign counts too.
_ALL_PAIRS, _PARTS = 6, 8
# Relative to a level's mean power, so that silence and copies have a finite score.
_LEAST_POWER = 1e-3
# Errors in the leakage are relative to the local power only where that is below this share.
_QUIET = 0.25
# A modulus is biased upwards in a narrow window, so a complex bank's narrowest is this much wider.
_MODULUS_WIDTH = 4


class _Entries(NamedTuple):
    """The entries that are scored: every channel's power, and then some pairs."""

    channels: int
    rows: Any
    columns: Any

    @classmethod
    def of(cls, binned: jax.Array, bank: FilterBank) -> "_Entries":
        channels, count = pk.order(binned), binned.shape[-1]
        own, pairs = np.arange(channels), np.tril_indices(channels, -1)
        if channels <= _ALL_PAIRS:
            return cls(channels, *(np.append(own, at) for at in pairs))
        parts = np.arange(count)[:, None] * _PARTS // count == np.arange(_PARTS)
        r = unit_diagonal(einsum("ejb,bs->ejs", binned, parts.astype(binned.real.dtype)))
        evidence = einsum("ejs,j->e", _inner(r, r), (1 / bank.scales()).astype(r.real.dtype))
        partner = jnp.where(np.eye(channels, dtype=bool), -1, pk.square(evidence)).argmax(axis=1)
        return cls(
            channels, *(jnp.append(own, end(own, partner)) for end in (jnp.maximum, jnp.minimum))
        )


def gains(binned: jax.Array, correction: Any, bins: Bins) -> jax.Array:
    """(level,): the corrected spectrum over the periodogram, on average."""
    power = _mean_power(lax.stop_gradient(binned), bins)
    gain = jnp.maximum(jnp.mean(einsum("jl,pl->pj", correction, power) / power, axis=0), 0)
    # In steps, like the windows, so that a slight change of the data leaves the estimator as it is.
    white = jnp.sum(correction, axis=1)
    return lax.stop_gradient(white * jnp.round(32 * gain / white) / 32)


def choose_windows(
    binned: jax.Array,
    correction: Any,
    rhythmic: Any,
    bins: Bins,
    trials: int,
    bank: FilterBank,
    shares: Any,
) -> Windows:
    """For a periodogram (entry, level, bin). `rhythmic` is 0 where the model fits, and up to 1.

    Each bin counts by its `shares` (level or 1, bin).
    """
    binned, correction = lax.stop_gradient((binned, correction))
    dtype, entries = binned.real.dtype, _Entries.of(binned, bank)
    gain, size = gains(binned, correction, bins), lax.rsqrt(_mean_power(binned, bins))
    own = pk.take(
        binned, jnp.asarray(pk.positions(entries.channels))[entries.rows, entries.columns]
    )
    leak = einsum("jl,elb->ejb", correction - jnp.diag(gain), own)
    units = (size[entries.rows] * size[entries.columns])[..., None]
    octaves = np.arange(0, np.log2(max(bins.count / 2, 1)) + 0.01, 1 / _WIDTHS_PER_OCTAVE)
    widths = (bins.size * 2**octaves).astype(dtype)
    power_weight = _POWER_WEIGHT + rhythmic * (_RHYTHMIC_POWER_WEIGHT - _POWER_WEIGHT)

    def one_level(level: tuple[jax.Array, ...]) -> jax.Array:
        own, leak, scale, samples = level
        # A rhythm keeps its phase for longer than the wavelet lasts.
        gap = jnp.minimum(_GAP * (1 + rhythmic) * scale, _GAP_SHARE * bins.length)
        gap = jnp.minimum(jnp.maximum(gap, _LEAST_GAP * scale), bins.length / 4)
        local, mean = _predictions(jnp.concatenate([own, leak]), widths, gap, bins, samples)
        (local, leak_local), (mean, leak_mean) = jnp.split(local, 2, 1), jnp.split(mean, 2)
        flat = _FLAT_SHARES.astype(dtype)[None, :, None, None]
        predicted = (1 - flat) * local[:, None] + flat * mean[None, None]
        independent = trials * samples / scale

        scores = _likelihood(own, predicted, entries, power_weight, independent)
        chance = _chances(scores, widths, scale * (_MODULUS_WIDTH if bank.is_complex else 1))
        chosen = _average_choice(chance, widths)
        power = einsum("hf,hfpb->pb", chance, predicted[:, :, : entries.channels].real)
        scores = _squared_error(leak, leak_local, leak_mean, power, entries, independent)
        leaking = _average_choice(_chances(scores, widths, chosen[0] / 1.5), widths)
        return jnp.concatenate([chosen, leaking])

    scales = bank.scales().astype(dtype)
    samples = jnp.broadcast_to(bins.samples.astype(dtype) * shares, binned.shape[1:])
    by_level = ((own * units).swapaxes(0, 1), (leak * units).swapaxes(0, 1), scales, samples)
    width, flat, leak_width, leak_flat = lax.map(one_level, by_level).T
    return Windows(width, flat, gain, leak_width, leak_flat)


def _mean_power(binned: jax.Array, bins: Bins) -> jax.Array:
    even = (bins.samples / bins.length).astype(binned.real.dtype)
    power = einsum("pjb,b->pj", pk.diagonal(binned), even)
    return jnp.where(power <= 0, 1, power)


def _predictions(
    values: jax.Array, widths: np.ndarray, gap: jax.Array, bins: Bins, samples: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """From the bins beyond the gap: under each width (width, entry, bin), and their mean."""
    distances = bins.distances(values.real.dtype)
    apart = jnp.where(distances > gap, samples[None], 0)
    local = bell(distances[None], widths[:, None, None]) * apart[None]
    local = einsum("eb,hab->hea", values, local) / local.sum(axis=-1)[:, None]
    return local, einsum("eb,ab->ea", values, apart) / apart.sum(axis=-1)[None]


def _likelihood(
    seen: jax.Array, predicted: jax.Array, entries: _Entries, power_weight: Any, counts: jax.Array
) -> jax.Array:
    """The Gaussian score of each channel's power, plus what each pair's correlation adds."""
    channels, seen = entries.channels, seen[None, None]
    power = predicted[:, :, :channels].real + _LEAST_POWER
    ratio = seen[:, :, :channels].real / power
    total = power_weight * jnp.sum(jnp.log(power) + ratio, axis=2)
    if channels > 1:
        p, q = entries.rows[channels:], entries.columns[channels:]
        shrink = lax.rsqrt(power[:, :, p] * power[:, :, q])
        r, cross = predicted[:, :, channels:] * shrink, seen[:, :, channels:] * shrink
        left, both = jnp.maximum(1 - _inner(r, r), 1e-6), ratio[:, :, p] + ratio[:, :, q]
        links = jnp.log(left) + _inner(r, r * both - 2 * cross) / left
        # Pairs that share a channel are not independent evidence.
        total += jnp.sum(links, axis=2) * (min(channels - 1, 0.7 * channels) / len(p))
    return 0.5 * einsum("hfb,b->hf", total - total[-1:, -1:], counts)


def _squared_error(
    seen: jax.Array,
    local: jax.Array,
    mean: jax.Array,
    power: jax.Array,
    entries: _Entries,
    counts: jax.Array,
) -> jax.Array:
    """For the leakage, which has either sign. A loud stretch's must not swamp a quiet one."""
    size = lax.rsqrt(jnp.minimum(power + _LEAST_POWER, _QUIET))
    relative = size[entries.rows] * size[entries.columns]
    error, move = (seen - mean) * relative, (local - mean[None]) * relative[None]
    kept = (1 - _FLAT_SHARES.astype(seen.real.dtype))[None]
    cross, square = (
        einsum("heb,b->h", _inner(move, each), counts)[:, None] for each in (error[None], move)
    )
    totals = einsum("eb,b->", _inner(error, error), counts) + kept * (kept * square - 2 * cross)
    least = jnp.maximum(jnp.min(totals), 1e-30)
    return 0.5 * entries.channels * jnp.sum(counts) * (totals / least - 1)


def _inner(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.real(pk.conjugate(a) * b)


def _chances(scores: jax.Array, widths: np.ndarray, narrowest: jax.Array) -> jax.Array:
    allowed = (widths >= narrowest) | (widths == widths[-1])
    evidence = _LEAN_TO_WIDE * np.log(widths)[:, None] - scores
    return jax.nn.softmax(jnp.where(allowed[:, None], evidence, -jnp.inf), axis=(0, 1))


def _average_choice(chance: jax.Array, widths: np.ndarray) -> jax.Array:
    """Width and flat share. An average is steadier than the best; it is rounded to a grid."""
    shares = _FLAT_SHARES.astype(chance.dtype)[None]
    local = jnp.sum(chance * (1 - shares), axis=1).at[-1].add(1e-12)
    octave = jnp.sum(local * np.log2(widths)) / jnp.sum(local)
    flat = jnp.sum(chance * shares)
    return jnp.stack([2 ** (jnp.round(4 * octave) / 4), jnp.round(20 * flat) / 20])
