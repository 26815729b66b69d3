"""Warnings for data that leave a coherence nothing to measure. They need concrete values."""

from contextlib import nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import warn
from .._numerics.arguments import listing
from .._numerics.backend import is_concrete, is_traced, where_it_is
from .._numerics.compiling import is_staging
from .._numerics.null_space import NullSpace
from .._results.levels import LevelResult
from .._wavelets.periods import describe_band
from .counts import coefficients_of_noise
from .dependence import Dependence
from .recipe import Recipe
from .result import Spectrum

_WIDER = "Use wider smoothing, fewer channels, or pool=True over trials."
_SHORTEST_SILENCE = 16


def fewest_coefficients(s: Spectrum) -> float:
    """In the windows of the levels that were asked for; infinite if that cannot be known."""
    if not s._origin.from_recipe or is_traced(s._recipe):
        return np.inf
    # Under an outer `jit` this must run now, which is one operation at a time.
    with jax.ensure_compile_time_eval() if is_staging() else nullcontext():
        like: Any = np.zeros(s._trials() + (1, 1), s._exponent.dtype)
        counts = np.asarray(coefficients_of_noise(s._recipe, like))
    return float(usual_counts(counts, s._recipe).min())


def usual_counts(counts: np.ndarray, recipe: Recipe) -> np.ndarray:
    """(..., level that was asked for): the median over the times that have a value."""
    if recipe.held is not None:
        empty = np.asarray(recipe.held) == 0
        empty = np.expand_dims(empty, tuple(range(empty.ndim - 2, counts.ndim - 2)))
        usual = np.ma.median(
            np.ma.array(counts, mask=np.broadcast_to(empty, counts.shape)), axis=-1
        )
        return np.ma.filled(usual, np.inf)[..., recipe.basis.essential()]
    return np.median(counts, axis=-1)[..., recipe.basis.essential()]


def warn_if_singular(s: Spectrum, found: Dependence) -> None:
    """Say when the data, or the window, leave nothing for partial coherence to measure."""
    count = len(s.channels)
    if count < 2:
        return
    held = fewest_coefficients(s) / (1 + s.is_complex)
    too_short = held <= count
    if too_short:
        warn(
            f"The smoothing window holds {held:.1f} independent coefficients in "
            f"{s._recipe.trials * _narrowest(s):.0f} samples, too short for {count} channels: the "
            f"matrices are singular or nearly so, and partial coherence is meaningless. {_WIDER} "
            "Or pass penalty='auto' to partial_coherence."
        )
    if not is_concrete(s._stored):
        return
    if is_concrete(found.copies) and (copies := copied_channels(s, found)):
        warn(
            f"Channels {listing(copies)} are linearly dependent, as copies of one another: the "
            "spectrum is singular, so partial coherence is meaningless. Keep one of each set."
        )
    elif not too_short and count > 2 and np.asarray(s._floored).all() and not _lacks_some(found):
        warn(
            f"Every matrix was floored, as the window is too short for {count} channels: they are "
            f"nearly singular, so partial coherence is meaningless. {_WIDER}"
        )


def _lacks_some(found: Dependence) -> bool:
    """Under a reference, every matrix is floored in the direction that the recording lacks."""
    return is_concrete(found.vectors) and bool(np.asarray(found.vectors).any())


def warn_if_silent(s: Spectrum) -> None:
    """Say when a channel stands still for a whole window, in all the trials that are pooled."""
    if (
        not s._origin.from_recipe
        or not is_concrete(s._series)
        or is_traced(s._recipe.weights)
        or len(s.channels) < 2
    ):
        return
    series = where_it_is(s._series)
    # A chosen window has no sharp end to be outlasted.
    window = _narrowest(s) if s._recipe.kernels else min(_narrowest(s), series.shape[-1] ** 0.5)
    least = max(int(window), _SHORTEST_SILENCE)
    with jax.ensure_compile_time_eval():
        sparse = series[..., :: least // 2]
        suspects = np.argwhere(
            np.asarray((sparse[..., 1:] == sparse[..., :-1]).all(axis=-3).any(axis=-1))
        )
    for *trial, channel in suspects:
        moves = np.flatnonzero(
            np.diff(np.asarray(series)[(*trial, slice(None), channel)]).any(axis=0)
        )
        ends = np.concatenate([[-1], moves, [series.shape[-1] - 1]])
        if s._recipe.weights is not None:
            # What bridges a gap may stand still too.
            counts = np.asarray(s._recipe.weights)[tuple(trial)].any(axis=(0, 1))
            still = np.diff(np.append(0, np.cumsum(counts))[ends + 1])
        else:
            still = np.diff(ends)
        if still[run := still.argmax()] >= least:
            warn(
                f"Channel {s.channels[channel]!r} is silent (constant) from "
                f"{s._labels.describe(ends[run] + 1)} to {s._labels.describe(ends[run + 1])}, so "
                "its coherence there means nothing. Cut the stretch out, widen the window or, if "
                "it is a dropout, set it to NaN and pass missing='skip'."
            )
            return


def warn_if_leaking(result: LevelResult) -> None:
    if result._leaking and len(result.channels) > 1:
        each = (
            f"{j + 1} ({describe_band(low, high, result.sampling_rate)})"
            for j, (low, high) in enumerate(result.bands)
            if j in result._leaking
        )
        warn(
            f"Most of the power at level {', '.join(each)} leaks in from other frequencies, so a "
            "link there may belong to them; see .own_band. Use lsw.bands(...), or a longer "
            "wavelet such as 'sym8'."
        )


def _narrowest(s: Spectrum) -> float:
    samples = s._recipe.samples
    return float(np.min(np.asarray(samples))) if is_concrete(samples) else np.inf


def dependence_of(s: Spectrum) -> Dependence:
    if s._origin.from_data and isinstance(s._series, jax.Array | np.ndarray):
        return Dependence.of_series(s._series)
    stored = np.asarray(s._stored) if is_concrete(s._stored) else jax.lax.stop_gradient(s._stored)
    covariance, eps = stored.real.sum(axis=(-4, -3)), float(jnp.finfo(s._exponent.dtype).eps)
    # An estimate's diagonal was raised by up to so many roundings.
    eps *= 8 * s._channel_count**0.5 if s._origin.from_data else 1
    covariance = covariance.astype(float) if is_concrete(s._stored) else covariance
    return Dependence.of(covariance, 0 * covariance[..., 0], eps)


def copied_channels(s: Spectrum, found: Dependence) -> list[str]:
    return [
        s.channels[p] for p in np.flatnonzero(found.copies.reshape(-1, len(s.channels)).any(axis=0))
    ]


def with_null_space(s: Spectrum, found: Dependence | None = None) -> Spectrum:
    """For direct links: with the directions that the recording lacks, if it may lack any."""
    if s._channel_count < 3 or s._recipe.null is not None:
        return s
    found = found or dependence_of(s)
    if is_traced(found.vectors):
        null = found.null_space(jax.lax.stop_gradient(s._exponent))
    elif found.vectors.any():
        null = found.null_space(np.asarray(s._exponent) if is_concrete(s._exponent) else 0)
    else:
        return s
    return s._with(
        _recipe=s._recipe.but(
            null=NullSpace(*(jnp.asarray(each, s._exponent.dtype) for each in null))
        )
    )
