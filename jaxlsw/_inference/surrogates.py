"""Surrogate series (trial, channel, time) under each null hypothesis, and the test itself."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.compiling import jitted
from .._numerics.progress import Advance
from .._numerics.random import random_signs
from .._numerics.replicates import Replicates
from .._numerics.task import Task
from .._spectrum.estimator import standardise
from .._spectrum.recipe import Recipe
from .._spectrum.simulate import draw_trials
from .._spectrum.whitening import Whitened
from .p_values import p_value


class Null(Protocol):
    """A pytree that draws from its key alone. A bootstrap's `Source` is one too."""

    def draw(self, key: jax.Array) -> Any: ...


class Tally(NamedTuple):
    """Over the surrogates, for each value of a statistic."""

    # How many reached the data's value, and the sum of their own.
    exceedances: Any
    total: Any


def tally(
    key: jax.Array,
    null: Null,
    statistic: Task,
    observed: Any,
    replicates: Replicates,
    advance: Advance,
) -> Tally:
    """For a `statistic` of one draw, which is large where the null is false."""
    return replicates.sum(Task(_tally_one, null, statistic, observed), key, advance)


def _tally_one(null: Null, statistic: Task, observed: Any, key: jax.Array) -> Tally:
    values = statistic(null.draw(key))
    reached = jax.tree.map(lambda own, data: (own >= data).astype(own.dtype), values, observed)
    return Tally(reached, values)


@jitted(1, once=True)
def p_values_of(found: Tally, replicates: int, observed: Any) -> Any:
    """NaN where the data's value, or any surrogate's, is."""
    return jax.tree.map(
        lambda count, total, data: jnp.where(
            jnp.isnan(total + data), jnp.nan, p_value(count, replicates)
        ),
        *found,
        observed,
    )


class Signs(NamedTuple):
    """No link: each channel's innovations, with random signs.

    Their sizes stay where they are, so bursts that the channels share are no link.
    """

    whitened: Whitened
    # (trial, channel, time): 0 in a dropout, and else 1
    moving: jax.Array

    def draw(self, key: jax.Array) -> jax.Array:
        return self.whitened.coloured(random_signs(key, self.whitened.innovations)) * self.moving


class Shifts(NamedTuple):
    """The same, each moved round the circle, as shared bursts are what envelopes are tested for."""

    whitened: Whitened

    def draw(self, key: jax.Array) -> jax.Array:
        (which, where), own = jax.random.split(key), self.whitened.innovations
        length = own.shape[-1]
        shifts = jax.random.randint(where, (*own.shape[:2], 1), 0, length, jnp.int32)
        moved = jnp.take_along_axis(own, (shifts + jnp.arange(length)) % length, -1)
        return self.whitened.coloured(random_signs(which, moved))


class Model(NamedTuple):
    """No link: independent Gaussian LSW channels with the data's own powers."""

    transfer: jax.Array
    recipe: Recipe

    def draw(self, key: jax.Array) -> jax.Array:
        return standardise(draw_trials(key, self.transfer, self.recipe))[0]


class CosineSigns(NamedTuple):
    """No change: the signs of the cosine transform, flipped at random for all channels together.

    That leaves a stationary Gaussian series as likely as it was, and scatters any change over
    time. Simulating from the averaged wavelet spectrum would lose the dependence within levels.
    """

    series: jax.Array

    def draw(self, key: jax.Array) -> jax.Array:
        series, length = self.series, self.series.shape[-1]
        cosines = jnp.fft.rfft(jnp.concatenate([series, series[..., ::-1]], axis=-1))
        signs = jnp.where(jax.random.bernoulli(key, np.float32(0.5), (length + 1,)), 1, -1)
        return jnp.fft.irfft(cosines * signs.astype(series.dtype))[..., :length]


class BackgroundNoise(NamedTuple):
    """No peak: the data's innovations, resampled to keep their tails, in a background's colour."""

    innovations: jax.Array
    # (channel, frequency), on a circle so long that a surrogate's two ends are unrelated
    amplitude: jax.Array

    def draw(self, key: jax.Array) -> jax.Array:
        pool, size = self.innovations, 2 * (self.amplitude.shape[-1] - 1)
        at = jax.random.randint(key, (*pool.shape[:2], size), 0, pool.shape[-1])
        waves = jnp.fft.rfft(jnp.take_along_axis(pool, at, axis=-1))
        return jnp.fft.irfft(waves * self.amplitude, size)[..., : pool.shape[-1]]
