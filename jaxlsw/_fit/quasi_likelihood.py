"""`quasi_likelihood`: an objective for any parametrisation of the spectrum."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.trials import one_length, read_trials
from .._numerics import packed as pk
from .._numerics.arguments import listing
from .._numerics.backend import einsum
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.floor import ridge
from .._numerics.packed import mix_levels
from .._numerics.settings import own_settings
from .._numerics.units import times_power_of_two
from .._spectrum.checks import check_real, require_all_values
from .._spectrum.result import Spectrum
from .._spectrum.simulate import require_semidefinite
from .._wavelets.bank import level_weights
from .._wavelets.inner_products import matrix_a
from .deviance import deviance


@own_settings
def quasi_likelihood(s: Spectrum, x: Any) -> jax.Array:
    """Σⱼ 2^−j Σₖ log N(d_{j,k}; 0, Σₗ A_{jl} Sₗ(k)), a scalar to maximise.

    The weights undo the redundancy of the transform, so the total is on the scale of the
    series' own log-likelihood. But it is none: neighbouring coefficients are dependent, so its
    curvature overstates the certainty, and 95% intervals from it can cover under 80%. For intervals
    or a posterior, use `log_likelihood`.

    Trials of `x` add up, unless `s` has the same trials, each of
    which then gets its own value.

    >>> truth = lsw.datasets.worked_example()
    >>> x = lsw.simulate(jax.random.key(0), truth)
    >>> doubled = truth.replace(values=2 * truth.values)
    >>> bool(lsw.quasi_likelihood(truth, x) > lsw.quasi_likelihood(doubled, x))
    True
    """
    s = require_all_values(
        check_real(s, "quasi_likelihood", "lsw.coherence_test"), "quasi_likelihood"
    )
    series = one_length(read_trials(x, None, None, not s._leading), "quasi_likelihood").prepare(
        constant=True
    )
    *leading, _, count, length = series.values.shape
    wanted = (*s._stored.shape[:-4], s._recipe.length, len(s.channels))
    if (*leading, length, count) != wanted:
        raise ValueError(
            f"x must have shape {wanted} to match the spectrum, not {(*leading, length, count)}."
        )
    if series.labels.channels != s.channels and set(series.labels.channels) == set(s.channels):
        raise ValueError(
            f"x must have its channels in the spectrum's order: {listing(s.channels)}."
        )
    total, invalid = _quasi_likelihood(s._unlabelled(), series.values, series.exponent)
    require_semidefinite(invalid, "has no likelihood")
    return total


@jitted()
def _quasi_likelihood(s: Spectrum, series: jax.Array, exponent: jax.Array) -> Any:
    def one(s: Spectrum, series: jax.Array, exponent: jax.Array) -> tuple[jax.Array, jax.Array]:
        recipe, dtype = s._recipe, s._stored.dtype
        basis, (trials, count, length) = recipe.basis, series.shape
        d = basis.analyse(
            times_power_of_two(series.astype(dtype), (exponent - s._exponent)[:, None])
        )
        observed = pk.pack(einsum("jnpt,jnqt->jtpq", d, d)) / trials
        expected = mix_levels(
            matrix_a(basis.wavelet, basis.levels).astype(dtype), pk.pack(s._stored)
        )
        if recipe.stride > 1:
            nearest = (np.arange(length) + recipe.stride // 2) // recipe.stride
            expected = expected[..., np.minimum(nearest, recipe.points - 1)]
        # A singular model is very unlikely rather than undefined, so an optimiser can leave it.
        lift = ridge(dtype, count) * pk.identity(expected)
        scale = jnp.mean(observed, axis=-1, keepdims=True) + 1e-20
        terms = deviance(expected + lift * (expected + 1e-4 * scale), observed)
        constant = count * math.log(2 * math.pi) + 2 * math.log(2) * s._exponent.sum()
        weights = level_weights(basis.levels).astype(dtype)
        total = -0.5 * trials * jnp.sum(weights * jnp.sum(terms + constant, axis=-1))
        return total, jnp.isnan(terms[:, :: recipe.stride])

    return map_leading(one, s._leading)(s, series, exponent)
