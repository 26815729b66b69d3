"""Local autoregressions, from windowed Gram products of each sample with its predecessors.

A channel's predecessors are first made uncorrelated by Burg's lattice, which changes no fit and
keeps float32 exact on steep spectra. Series are (trial, channel, time), of unit variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import lapack
from .._numerics import packed as pk
from .._numerics.autoregression import burg
from .._numerics.backend import einsum
from .._spectrum.recipe import FAINT, Recipe

# A band is the mean of so many frequencies.
_FREQUENCIES = 48
# Models are fitted so many times in each half of a window, at least, and joined by straight lines.
_FITS = 4


class LocalFit(NamedTuple):
    """Of each model's channels on a constant and on their lattice terms."""

    # (model, term, term): the inverse of the terms' Gram matrix
    precision: jax.Array
    # (model, term, target), and (model, target, target)
    weights: jax.Array
    noise: jax.Array


@dataclass(frozen=True)
class Models:
    order: int
    channels: int
    conditional: bool
    detrend: bool = False

    @cached_property
    def members(self) -> np.ndarray:
        """(model, member): all channels together, or each pair."""
        if self.conditional:
            return np.arange(self.channels)[None]
        return np.transpose(np.triu_indices(self.channels, 1))

    @cached_property
    def rows(self) -> np.ndarray:
        """(model, row) in `stacked`: the constant, the members' terms, and then their present."""
        first = 1 + (self.order + 1) * self.members
        terms = (first[..., None] + np.arange(self.order)).reshape(len(first), -1)
        return np.hstack([0 * first[:, :1], terms, first + self.order])

    @property
    def terms(self) -> int:
        return 1 + self.order * self.members.shape[1]

    def lattice(self, series: jax.Array) -> jax.Array:
        """(channel, row, lag from 0): each lag less what newer ones say of it, then the present."""
        filters = burg(
            jax.lax.stop_gradient(series), self.order, self.order + 1, lambda own, _: own
        )[1]
        return jnp.concatenate([jnp.roll(filters[:, :-1], 1, axis=-1), filters[:, -1:, ::-1]], 1)

    def times(self, recipe: Recipe, first: Any, count: int, way: int) -> jax.Array:
        """Of so many samples from `first`, mirrored at the ends, the nearest with enough past."""
        times, last = jnp.abs(first + jnp.arange(count)), recipe.length - 1
        times = jnp.minimum(times, 2 * last - times)
        return jnp.clip(times, self.order * (way > 0), last - self.order * (way < 0))

    def stacked(
        self, series: jax.Array, lattice: jax.Array, times: jax.Array, way: int
    ) -> jax.Array:
        """(trial, row, time). A `way` of −1 runs time backwards."""
        lagged = pk.take(series, times - way * np.arange(self.order + 1)[:, None], -1)
        rows = einsum("pjl,nplt->npjt", lattice, lagged).reshape(len(series), -1, len(times))
        return jnp.concatenate([jnp.ones_like(rows[:, :1]), rows], axis=1)

    def regression(self, gram: jax.Array) -> LocalFit:
        own, eps = gram[self.rows[:, :, None], self.rows[:, None]], float(jnp.finfo(gram.dtype).eps)
        unit = np.eye(own.shape[-1], dtype=gram.dtype)
        lower = lapack.cholesky(own * (1 + 64 * eps * unit) + eps**2 * unit)
        back, rest = (
            lapack.invert_lower(lower[:, : self.terms, : self.terms]),
            lower[:, self.terms :],
        )
        return LocalFit(
            einsum("mki,mkj->mij", back, back),
            einsum("mki,mqk->miq", back, rest[..., : self.terms]),
            einsum("mpk,mqk->mpq", rest[..., self.terms :], rest[..., self.terms :]),
        )

    def by_source(self, weights: jax.Array) -> jax.Array:
        """(..., model, source, term, target), without the constant."""
        return weights[..., 1:, :].reshape(*weights.shape[:-2], -1, self.order, weights.shape[-1])

    def slopes(self, fit: LocalFit, lattice: jax.Array) -> tuple[jax.Array, jax.Array]:
        """On the lags themselves (model, target, source, lag), and the innovations' covariance.

        Channels are in units of their own innovations, which Geweke's measure ignores.
        """
        own = lattice[self.members]
        own /= own[:, :, -1:, :1]
        slopes = einsum("mpjq,mpjl->mqpl", self.by_source(fit.weights), own[:, :, :-1, 1:])
        unit = np.eye(own.shape[1], dtype=own.dtype)[..., None]
        return slopes - unit * own[:, None, :, -1, 1:], fit.noise

    def as_matrix(self, values: jax.Array) -> jax.Array:
        """From (model, source, target, ...) to (source, target, ...), with a diagonal of zero."""
        at = self.members[:, :, None], self.members[:, None]
        apart = (at[0] != at[1]).reshape(values.shape[:3] + (1,) * (values.ndim - 3))
        whole = jnp.zeros((self.channels, self.channels, *values.shape[3:]), values.dtype)
        return whole.at[at].add(jnp.where(apart, values, 0))


def frequencies_of(recipe: Recipe) -> np.ndarray:
    """(level, frequency), evenly over each band."""
    low, high = np.clip(recipe.basis.bands(), 0, 0.5).T[..., None]
    return low + (high - low) * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES


def fitted_times(recipe: Recipe) -> tuple[int, int]:
    """The samples from one fit to the next, and how many fits reach the last kept time."""
    step = max(recipe.stride, recipe.margin // _FITS)
    return step, -(-(recipe.points - 1) * recipe.stride // step) + 1


def at_kept_times(values: jax.Array, recipe: Recipe, nearest: bool = False) -> jax.Array:
    """From (fit, source, target, level) to (level, kept time, source, target)."""
    place = np.arange(0, recipe.length, recipe.stride) / fitted_times(recipe)[0]
    place = np.round(place) if nearest else place
    before, after = (pk.take(values, ends(place).astype(np.int32)) for ends in (np.floor, np.ceil))
    share = (place % 1).astype(values.dtype)[:, None, None, None]
    return jnp.moveaxis(before + share * (after - before), -1, 0)


def row_weights(recipe: Recipe, times: jax.Array, way: int, dtype: np.dtype) -> jax.Array:
    """(trial, time). In the place of levels, the recipe's weights are for each way of time."""
    return jnp.maximum(pk.take(recipe.weights[int(way < 0)], times, -1).astype(dtype), FAINT)


def unit_line(times: jax.Array, constant: jax.Array, weights: jax.Array) -> jax.Array:
    """(trial, time): the time, at right angles to the `constant` row and of unit length."""
    mass, u = constant**2 * weights, (times - times[len(times) // 2]).astype(weights.dtype)
    u -= jnp.sum(mass * u) / jnp.sum(mass)
    squares = jnp.sum(mass * u * u)
    return (
        constant * u * jnp.where(squares > 0, jax.lax.rsqrt(jnp.where(squares > 0, squares, 1)), 0)
    )


def transitions(lattice: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A (channel, term, term) and b (channel, term): the next terms are A·terms + b·present.

    Each stage of the lattice is a rotation, so these are as exact for a smooth series as for any.
    """
    order = lattice.shape[1] - 1
    leads = jnp.hstack([jnp.diagonal(lattice, 1, 1, 2), lattice[:, -1, :1]])
    sines = -jnp.hstack([lattice[:, 1:-1, 1], lattice[:, -1, -1:]]) / leads[:, 1:]
    unit = jnp.eye(order + 1, dtype=lattice.dtype)

    def stage(forward: jax.Array, given: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        cosine, sine, backward = given
        return cosine * forward + sine * backward, cosine * backward - sine * forward

    stages = (leads[:, :-1] / leads[:, 1:]).T[..., None], sines.T[..., None], unit[:-1]
    first, later = jax.lax.scan(stage, jnp.tile(unit[-1], (len(lattice), 1)), stages, reverse=True)
    whole = jnp.concatenate([first[None], later[:-1]]).swapaxes(0, 1)
    return whole[..., :-1], whole[..., -1]
