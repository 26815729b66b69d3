"""`transfer` and `simulate`: from a spectrum to series."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .. import core
from .._numerics import packed as pk
from .._numerics.arguments import check_count, check_key
from .._numerics.backend import is_concrete
from .._numerics.blocks import fill_blocks, map_leading
from .._numerics.compiling import jitted
from .._numerics.machine import require_memory
from .._numerics.matrices import floor_in_units
from .._numerics.packed import mix_levels
from .._numerics.plan import block_size, budget
from .._numerics.random import map_keys, map_numbered
from .._numerics.settings import own_settings
from .._numerics.units import times_power_of_two
from .._results.matrices import is_lopsided, locate
from .._wavelets.innovations import Distribution
from .checks import check_real, check_spectrum, require_all_values
from .recipe import Recipe
from .result import Spectrum


@own_settings
def transfer(s: Spectrum) -> jax.Array:
    """The lower-triangular V with S = V Vᵀ, as (level, time, channel, channel).

    S may be singular. `Spectrum.from_transfer` goes back.

    >>> v = lsw.transfer(lsw.datasets.worked_example())
    >>> float(v[1, 0, 0, 0].round(4))
    2.0
    """
    s = require_all_values(check_real(s, "transfer", "lsw.simulate", values_only=True), "transfer")
    v = jnp.moveaxis(checked_transfer(s._with(_transfer=None)), (-4, -3), (-2, -1))
    return times_power_of_two(v, s._exponent[..., None, None, :, None])


@own_settings
def simulate(
    key: jax.Array, s: Spectrum, n: int | None = None, *, noise: Distribution = jax.random.normal
) -> jax.Array:
    """Draw xₜ = Σⱼ Σₖ ψ_{j,k}(t) V_{j,k} z_{j,k}, as (time, channel) or (n, time, channel).

    Args:
        key: series i of `n` is drawn from `jax.random.fold_in(key, i)`.
        s: a positive semi-definite spectrum. A strided one still gives every sample.
        noise: `noise(key, shape, dtype)`, with mean 0 and variance 1. The shape is (level, time,
            channel), with twice the times unless the boundary is periodic, and twice the
            channels for a complex spectrum.

    >>> lsw.simulate(jax.random.key(0), lsw.datasets.worked_example(), 5).shape
    (5, 1024, 3)
    """
    key, s = check_key(key), require_all_values(check_spectrum(s, "simulate"), "simulate")
    if not callable(noise):
        raise TypeError(f"noise must be a function of (key, shape, dtype), not {noise!r}.")
    n = None if n is None else check_count("n", n)
    size = float(n or 1) * s._exponent.size * s._recipe.length * s._stored.dtype.itemsize
    require_memory(f"{n} series", size, "Simulate fewer at a time, with a new key for each call.")
    # Only the default is cached: a user's function may close over values that change.
    run = _simulate_gaussian if noise is jax.random.normal else partial(_simulate, noise=noise)
    return run(key, checked_transfer(s), s._exponent, s._recipe, n)


def _simulate(
    key: jax.Array,
    v: jax.Array,
    exponent: jax.Array,
    recipe: Recipe,
    n: int | None,
    noise: Distribution = jax.random.normal,
) -> jax.Array:
    leading = exponent.shape[:-1]

    def one(key: jax.Array) -> jax.Array:
        keys = jax.random.split(key, leading) if leading else key
        draw = map_leading(lambda key, v: draw_series(key, v, recipe, noise), len(leading))
        return times_power_of_two(draw(keys, v), exponent[..., None]).swapaxes(-1, -2)

    if n is None:
        return one(key)
    size = block_size(n, budget(2**17) // (exponent.size * recipe.basis.levels * recipe.length))
    return fill_blocks(lambda start: map_numbered(one, key, start + jnp.arange(size)), n, size, 0)


_simulate_gaussian = jitted(4)(_simulate)


def checked_transfer(s: Spectrum, floor: bool = False) -> jax.Array:
    """V as (..., P, P, level, time) in stored units; `floor` mends an unregularised estimate."""
    v, invalid = _transfer(s._unlabelled(), floor)
    require_semidefinite(invalid, "has no transfer function to simulate from")
    return v


@jitted(1)
def _transfer(s: Spectrum, floor: bool) -> tuple[jax.Array, jax.Array]:
    def one(s: Spectrum) -> tuple[jax.Array, jax.Array]:
        if s._transfer is not None:
            v = jnp.moveaxis(s._transfer, (-2, -1), (0, 1))
        else:
            definite = s._origin.from_recipe and (floor or s._recipe.regularise)
            v = transfer_function(regularised(s) if floor else pk.pack(s._stored), definite)
            if s.level_names:
                v = jnp.where(jnp.isnan(v[-1, -1]), jnp.nan, _without_spill(s, v))
            if not s._origin.from_data:
                v = jnp.where(is_lopsided(s._stored), jnp.nan, v)
        return v, jnp.isnan(v[-1, -1])

    return map_leading(one, s._leading)(s)


def _without_spill(s: Spectrum, v: jax.Array) -> jax.Array:
    """V for named bands, less what each will get through its neighbours' tapers."""
    leakage, packed = s._recipe.basis.leakage(), pk.pack(s._stored)
    # Bands that mostly overlap cannot be told apart.
    if np.diag(leakage).min() < 0.6:
        return v
    own = mix_levels(np.linalg.inv(leakage).astype(packed.dtype), packed)
    floored = floor_in_units(own, s._origin.deviation(packed, s._series), None)[0]
    return transfer_function(floored, definite=False)


def regularised(s: Spectrum) -> jax.Array:
    """One trial's packed values, floored now if the estimator was told not to."""
    return s._origin.regularised(pk.pack(s._stored), s._series, s._recipe)


def require_semidefinite(invalid: jax.Array, consequence: str) -> None:
    if is_concrete(invalid) and np.asarray(invalid).any():
        raise ValueError(
            f"The spectrum is indefinite (not positive semi-definite) at {locate(invalid)}, the "
            f"first of {np.sum(np.asarray(invalid))} such matrices, so it {consequence}. Estimate "
            "it with regularise=True, or build it with Spectrum.from_transfer."
        )


def transfer_function(packed: jax.Array, definite: bool) -> jax.Array:
    """V as (P, P, level, time), since replicates read it with time innermost."""
    return jnp.moveaxis(core.transfer(pk.unpack(packed), definite=definite), (-2, -1), (0, 1))


def draw_series(
    key: jax.Array, transfer: jax.Array, recipe: Recipe, noise: Distribution = jax.random.normal
) -> jax.Array:
    """One series (channel, time), from V (P, P, level, kept time)."""
    v = jnp.moveaxis(transfer, (0, 1), (-2, -1))
    return core.simulate_from(
        key, v, recipe.basis, stride=recipe.stride, length=recipe.length, noise=noise
    ).T


def draw_trials(key: jax.Array, transfer: jax.Array, recipe: Recipe) -> jax.Array:
    """As many Gaussian series as the recipe pools, as (trial, channel, time)."""
    if recipe.trials == 1:
        return draw_series(key, transfer, recipe)[None]
    keys = jax.random.split(key, recipe.trials)
    return map_keys(lambda trial: draw_series(trial, transfer, recipe), keys)
