"""The data behind an estimate, as independent trials, and how much of them was observed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._inputs.trials import contrasts
from .._numerics import packed as pk
from .._spectrum.counts import independent_coefficients
from .._spectrum.estimator import choose, counted, smoother_of, standardise
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .._spectrum.smoothing.smoother import Smoother


class Sample(NamedTuple):
    # (trial, channel, time) over `deviation`. With gaps, each trial comes as several imputations.
    series: jax.Array
    deviation: jax.Array
    recipe: Recipe
    # (channel, level, point): the share of the information that the gaps leave; else None.
    observed: jax.Array | None

    @property
    def smoother(self) -> Smoother:
        return smoother_of(self.recipe)

    @property
    def trials(self) -> jax.Array:
        """Each trial once. One imputation varies as a complete series does."""
        return self.series[:: len(self.series) // self.recipe.trials]

    @property
    def observed_pairs(self) -> jax.Array | float:
        """(entry, level, kept time). A product needs both of its factors."""
        if self.observed is None:
            return 1.0
        return pk.outer(self.smoother.at_times(self.observed, 0, self.recipe.points))

    def counts(self, density: jax.Array) -> jax.Array:
        """(entry, level, kept time): independent coefficients, less those lost in gaps."""
        complete = independent_coefficients(self.recipe, density)
        return jnp.maximum(complete * self.observed_pairs, 1)


def sample_of(s: Spectrum, induced: bool = False) -> Sample:
    """For one spectrum from `estimate` or `fit`. If `induced`, less the mean over its trials."""
    assert s._series is not None
    (series, deviation), recipe = standardise(s._series), s._recipe
    if not s._origin.from_recipe:
        checked = recipe.but(kernels=(), bias_correct="auto", floor="relative")
        recipe = choose(jax.lax.stop_gradient(series), checked)[2]
    series, recipe = independent_trials(series, recipe, induced)
    recipe = recipe.but(null=recipe.null and recipe.null.over(deviation))
    recipe = counted(smoother_of(recipe).undersmoothed(), series.dtype)
    observed = None if s._gaps is None else _observed(series, s._gaps, recipe)
    return Sample(series, deviation, recipe, observed)


def independent_trials(
    series: jax.Array, recipe: Recipe, induced: bool
) -> tuple[jax.Array, Recipe]:
    if not (recipe.evoked_removed or (induced and recipe.trials > 1)):
        return series, recipe
    by_trial = series.reshape(recipe.trials, -1, *series.shape[1:])
    lengths = recipe.lengths or [recipe.length] * recipe.trials
    series = contrasts(by_trial, lengths, recipe.evoked_removed).reshape(-1, *series.shape[1:])
    return series, recipe.but(evoked_removed=True).independent()


def _observed(series: jax.Array, gaps: jax.Array, recipe: Recipe) -> jax.Array:
    """One less Rubin's fraction of missing information: the power that imputations agree on."""
    smoother = smoother_of(recipe)
    agreed = series.reshape(recipe.trials, -1, *series.shape[1:]).mean(axis=1)
    known, whole = (
        pk.diagonal(smoother.periodograms(each, 0, recipe.points)[-1]) for each in (agreed, series)
    )
    # What other channels predict of a gap says nothing new about the links there.
    present = smoother.average(1 - jax.lax.stop_gradient(gaps).T)
    share = jnp.minimum(known / jnp.where(whole > 0, whole, 1), present)
    return jnp.clip(share, 1 / recipe.length, 1)
