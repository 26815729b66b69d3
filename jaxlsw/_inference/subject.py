"""The estimate that the model-free methods study, and how much of it was really observed."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._numerics import packed as pk
from .._spectrum.estimator import settled, smoothed_periodogram, standardise
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .._wavelets.averages import averages

# Windows that were chosen for the least error have a bias as large as their noise. Intervals and
# tests use this share of their width, and none of their pull towards the mean over all times.
_WIDTH_KEPT = 0.6
# Deep in a long gap nothing is known; this keeps the intervals there finite.
_LEAST_OBSERVED = 0.02


class Subject(NamedTuple):
    # (trial, channel, time) over `deviation`. With gaps, each trial comes as several imputations.
    series: jax.Array
    deviation: jax.Array
    recipe: Recipe
    # (channel, level, kept time): the share of the information that the gaps leave; else None.
    observed: jax.Array | None

    @property
    def trials(self) -> jax.Array:
        """Each trial once."""
        return self.series[:: len(self.series) // self.recipe.trials]


def is_smoothed_by_choice(s: Spectrum) -> bool:
    """Whether the data chose how smooth `s` is, so that its `Subject` is another estimate."""
    return s._recipe.windows is not None or not s._origin.from_recipe


def subject_of(s: Spectrum) -> Subject:
    """For one trial of a spectrum from `estimate` or `fit`."""
    assert s._series is not None
    (series, deviation), recipe = standardise(s._series), s._recipe
    if not s._origin.from_recipe:
        checked = recipe.but(kernels=(), bias_correct="auto", floor="relative")
        recipe = settled(jax.lax.stop_gradient(series), checked, True)
    if recipe.windows is not None:
        chosen = recipe.windows
        narrower = replace(
            chosen,
            width=_WIDTH_KEPT * chosen.width,
            flat=0 * chosen.flat,
            leak_width=_WIDTH_KEPT * chosen.leak_width,
            leak_flat=0 * chosen.leak_flat,
        )
        recipe = recipe.but(windows=narrower)
    observed = None if s._gaps is None else _observed(series, s._gaps, recipe)
    return Subject(series, deviation, recipe, observed)


def _observed(series: jax.Array, gaps: jax.Array, recipe: Recipe) -> jax.Array:
    """The share of the power on which the imputations agree, unless the gap fills the window."""
    agreed = series.reshape(recipe.trials, -1, *series.shape[1:]).mean(axis=1)
    known, whole = (pk.diagonal(smoothed_periodogram(each, recipe)) for each in (agreed, series))
    # What other channels predict of a long gap says nothing new about the links there.
    plain = recipe.but(basis=averages([0] * recipe.basis.levels), lengths=None)
    present = pk.diagonal(
        smoothed_periodogram(jnp.sqrt(1 - jax.lax.stop_gradient(gaps).T)[None], plain)
    )
    share = jnp.minimum(known / jnp.where(whole > 0, whole, 1), 1.5 * present)
    return jnp.clip(share, _LEAST_OBSERVED, 1)


def lost_to_gaps(observed: jax.Array) -> jax.Array:
    """By what factor the gaps raise each entry's variance. A product needs both of its factors."""
    lost = 1 / pk.outer(observed)
    return jnp.where(pk.identity(lost) == 1, lost**0.75, lost)
