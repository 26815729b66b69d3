"""Finding abrupt changes, so that a fit may jump there and stay smooth elsewhere.

The binned periodogram (entry, level, bin) is cut into the constant stretches with the highest
marginal likelihood. That cuts steep trends too, so each cut is then weighed against ramps of
every width and place, and kept only if it is probably sharp.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.cholesky import cholesky
from .._numerics.packed import multiplicity
from .._wavelets.bank import level_weights
from .deviance import inverse_and_log_determinant

MOST_TRANSITIONS = 16
# Coarser levels hold too few independent coefficients to place a change.
_LEVELS = 5
# The log prior odds against a cut at any one place.
_COST_OF_A_CUT = 5.0
# A ramp is sharp if it takes no more than this share of the series.
_SHARP = 1 / 16
_LOG_ODDS_AGAINST_SHARP = 2.5
_RAMP_STEPS = 8


def find_transitions(periodogram: jax.Array, samples_per_bin: float) -> jax.Array:
    """(transition, bin): curves that rise from 0 to 1 at each change. Unused rows are zero."""
    periodogram = periodogram[:, :_LEVELS]
    bins = periodogram.shape[-1]
    stretches = _Stretches(periodogram, samples_per_bin)
    cuts = _best_cuts(stretches)

    place = jnp.arange(bins)
    before = jnp.roll(lax.cummax(jnp.where(cuts, place, 0)), 1).at[0].set(0)
    after = jnp.roll(lax.cummin(jnp.where(cuts, place, bins), reverse=True), -1).at[-1].set(bins)
    left, right, both = (
        stretches.between(*ends) for ends in ((before, place), (place, after), (before, after))
    )
    gain = stretches.evidence(*left) + stretches.evidence(*right) - stretches.evidence(*both)
    gain, chosen = lax.top_k(
        jnp.where(cuts & (place > 0), gain, -jnp.inf), min(MOST_TRANSITIONS, bins // 4)
    )
    means = [stretches.mean(total[..., chosen], size[chosen]) for total, size in (left, right)]
    curves, sharp = _ramps(stretches, means[0], means[1], before[chosen], after[chosen])
    return jnp.where((jnp.isfinite(gain) & sharp)[:, None], curves, 0)


class _Stretches:
    """Constant stretches, each with an inverse-Wishart prior about the series' own average."""

    def __init__(self, periodogram: jax.Array, samples_per_bin: float) -> None:
        from scipy.special import multigammaln

        _, levels, self.bins = periodogram.shape
        channels, dtype = pk.order(periodogram), periodogram.dtype
        counts = samples_per_bin * level_weights(levels)[:, None]
        self.counts, self.weighted = counts.astype(dtype), periodogram * counts.astype(dtype)
        self.freedom = channels + 3.0
        self.prior = 0.7 * self.freedom * periodogram.mean(axis=-1, keepdims=True)
        gammas = multigammaln((self.freedom + counts * np.arange(self.bins + 1)) / 2, channels)
        # Taking out a term linear in the length changes no comparison, and keeps float32 exact.
        gammas = gammas.sum(axis=0) - gammas[:, 0].sum()
        posterior = self.freedom + counts * np.arange(self.bins + 1)
        gammas -= channels / 2 * np.sum(posterior * np.log(posterior), axis=0)
        gammas -= gammas[0] + (gammas[-1] - gammas[0]) * np.arange(self.bins + 1) / self.bins
        self.by_size = jnp.asarray(gammas, dtype)

    def between(self, first: jax.Array, last: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The totals and sizes of the stretches from `first` up to `last`."""
        place = jnp.arange(self.bins)[:, None]
        inside = ((place >= first) & (place < last)).astype(self.weighted.dtype)
        return einsum("elb,bs->els", self.weighted, inside), last - first

    def mean(self, total: jax.Array, size: jax.Array) -> jax.Array:
        return (self.prior + total) / (self.freedom + self.counts * size)

    def evidence(self, total: jax.Array, size: jax.Array) -> jax.Array:
        def log_determinant(packed: jax.Array) -> jax.Array:
            return 2 * jnp.log(pk.diagonal(cholesky(packed))).sum(axis=0)

        ratio = log_determinant(self.mean(total, size)) - log_determinant(self.prior / self.freedom)
        return self.by_size[size] - 0.5 * jnp.sum(
            (self.freedom + self.counts * size) * ratio, axis=0
        )


def _best_cuts(stretches: _Stretches) -> jax.Array:
    """Which bins start a stretch, by dynamic programming."""
    bins, weighted = stretches.bins, stretches.weighted
    place = jnp.arange(bins)

    def extend(
        state: tuple[jax.Array, jax.Array], end: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        totals, best = state
        totals = totals + jnp.where(place <= end, weighted[..., end, None], 0)
        scores = best[:-1] + stretches.evidence(totals, jnp.maximum(end + 1 - place, 0))
        scores = jnp.where(place <= end, scores - _COST_OF_A_CUT, -jnp.inf)
        return (totals, best.at[end + 1].set(scores.max())), scores.argmax()

    _, starts = lax.scan(
        extend, (jnp.zeros_like(weighted), jnp.zeros(bins + 1, weighted.dtype)), place
    )

    def step_back(start: jax.Array, at: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.where(at == start, starts[at - 1], start), at == start

    return lax.scan(step_back, starts[-1], place, reverse=True)[1]


def _ramps(
    stretches: _Stretches, left: jax.Array, right: jax.Array, first: jax.Array, last: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each change's posterior mean curve given that it is sharp, and whether it probably is."""
    bins, dtype = stretches.bins, left.dtype
    place = np.arange(bins)
    shares = np.linspace(0, 1, _RAMP_STEPS + 1, dtype=dtype)
    precision, log_determinant = inverse_and_log_determinant(
        (1 - shares) * left[..., None] + shares * right[..., None]
    )
    fits = einsum("elcs,elb->csb", multiplicity(precision) * precision, stretches.weighted)
    fits += jnp.sum(stretches.counts[..., None] * log_determinant, axis=0)[..., None]
    inside = (place >= first[:, None]) & (place < last[:, None])

    # A ramp is a stack of small steps, and each adds its gain from its own bin onwards.
    gains = jnp.where(inside[:, None], -0.5 * jnp.diff(fits, axis=1), 0)
    onwards = lax.cumsum(jnp.pad(gains, [(0, 0), (0, 0), (0, 1)]), axis=2, reverse=True)
    widths = np.array([0, *2 ** np.arange(1, max(bins.bit_length() - 1, 2))])
    heights = (np.arange(_RAMP_STEPS) + 0.5) / _RAMP_STEPS - 0.5
    shifts = np.round(widths[:, None] * heights).astype(int)
    rises = np.clip(place + shifts[..., None], 0, bins)
    scores = onwards[:, np.arange(_RAMP_STEPS)[:, None], rises].sum(axis=2)
    scores = jnp.where((inside & (place > first[:, None]))[:, None], scores, -1e30)

    narrow = widths <= _SHARP * bins
    # Half of the prior for a sharp change is on a pure step.
    prior = np.where(widths == 0, max(narrow.sum() - 1, 1), 1)[narrow]
    sharp = scores[:, narrow] + np.log(prior / prior.sum()).astype(dtype)[:, None]
    gradual = jax.nn.logsumexp(scores[:, ~narrow], axis=(1, 2)) - float(np.log((~narrow).sum()))
    is_sharp = jax.nn.logsumexp(sharp, axis=(1, 2)) - gradual > _LOG_ODDS_AGAINST_SHARP
    shapes = (place >= rises[narrow][..., None]).mean(axis=1, dtype=dtype)
    return einsum("cwp,wpb->cb", jax.nn.softmax(sharp, axis=(1, 2)), shapes), is_sharp
