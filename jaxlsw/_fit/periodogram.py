"""The tracked periodogram of one recording: its powers first, and then its links."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .._numerics import packed as pk
from .._numerics.cholesky import unit_diagonal
from .._numerics.hermitian import as_parts, from_parts
from .._spectrum.recipe import FAINT, Recipe
from .._spectrum.smoothing.by_windows import binned_periodogram
from .._spectrum.smoothing.windows import Bins
from .information import LOCAL, independent_shares, level_covariances, local_mean, observed_samples
from .likelihood import Likelihood
from .tracking import Tracks, track


class Tracked(NamedTuple):
    # (entry, level, bin): as seen, as tracked, and a local mean with the tracked powers
    binned: jax.Array
    values: jax.Array
    local: jax.Array
    tracks: Tracks
    # (level, level): `level_covariances`, over the channels; and (bin,) the samples seen
    covariances: jax.Array
    samples: jax.Array


def tracked_periodogram(series: jax.Array, gaps: Any, recipe: Recipe, bins: Bins) -> Tracked:
    """For (trial, channel, time), of unit variance."""
    binned, dtype = binned_periodogram(series, recipe, bins), series.dtype
    covariances, samples = (
        level_covariances(series, recipe),
        observed_samples(recipe, bins, gaps, dtype),
    )
    counts = pk.outer(jnp.sqrt(independent_shares(covariances)[..., None] * samples[:, None]))
    steady = binned
    if recipe.weights is not None:
        shares = recipe.shares(bins, dtype)
        around = _around(binned, shares, counts.mean(axis=(0, 2)))
        binned, steady = (
            jnp.where(shares > FAINT, binned, around),
            around + shares * (binned - around),
        )
        counts, samples = counts * shares, samples * shares.max(axis=0)
    mean = jnp.sum(pk.diagonal(binned * counts), -1) / pk.diagonal(counts).sum(axis=-1)
    (rows, columns), each = pk.pairs(series.shape[1]), counts.mean(axis=-1)
    is_power = rows == columns

    # Both stages are one program, which is then compiled once.
    def stage(roots: jax.Array, is_link: jax.Array) -> tuple[jax.Array, Tracks]:
        unit = binned * pk.outer(1 / roots)
        loudness = (pk.diagonal(unit)[rows] + pk.diagonal(unit)[columns]) / 2
        # Loudness that a pair shares is divided out, so that no burst owns a link.
        usual = local_mean(loudness, each) + 1e-3
        links = Likelihood.of_link(as_parts(unit) / usual, loudness / usual, counts)
        powers = Likelihood.of_power(loudness, counts)
        found = track(
            jax.tree.map(partial(jnp.where, is_link), links, powers), is_link, is_power != is_link
        )
        return roots * jnp.sqrt(jnp.where(is_link, 1, pk.diagonal(found.value[0]))), found

    start = jnp.sqrt(mean + float(jnp.finfo(dtype).eps) ** 2)[..., None].repeat(bins.count, -1)
    roots, both = lax.scan(stage, start, jnp.array([False, True]))
    tracks = Tracks(
        *(
            jnp.where(is_power.reshape(-1, *[1] * after), stages[0], stages[1])
            for stages, after in zip(both, (2, 2, 2, 1, 1), strict=True)
        )
    )
    links = jnp.where(is_power[:, None, None], 1, from_parts(tracks.value))
    local = _local_links(steady * pk.outer(1 / roots), each.mean(axis=0))
    sizes = pk.outer(roots)
    return Tracked(
        steady, links * sizes, local * sizes, tracks, covariances.mean(axis=0), samples.mean(axis=0)
    )


def _around(binned: jax.Array, shares: jax.Array, counts: jax.Array) -> jax.Array:
    """The local mean of the bins that count, which far from any is their mean over all times."""
    mean = jnp.sum(binned * shares, -1, keepdims=True) / shares.sum(-1, keepdims=True)
    above, below = (local_mean(each, counts) for each in (binned * shares, shares))
    return (above + FAINT**0.5 * mean) / (below + FAINT**0.5)


def _local_links(unit: jax.Array, counts: jax.Array) -> jax.Array:
    """Positive definite correlations, from a window that holds enough for so many channels."""
    channels = pk.order(unit)
    unit += 1e-6 * pk.identity(unit)
    local = unit_diagonal(local_mean(unit, counts, LOCAL + 2 * channels))
    # A level with fewer coefficients than that borrows from all the others.
    overall = jnp.sum(local.mean(axis=-1) * counts / counts.sum(), axis=-1)[:, None, None]
    borrowed = (channels / (channels + unit.shape[-1] * counts))[:, None]
    return (1 - borrowed) * local + borrowed * overall
