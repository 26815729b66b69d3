"""`variance` and `standard_error` of the kernel estimator."""

import jax
import jax.numpy as jnp

from .._numerics.blocks import map_leading
from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .._numerics.machine import require_memory
from .._numerics.progress import shows_its_time
from .._numerics.settings import own_settings
from .._results.levels import Field
from .._results.matrices import in_data_units
from .._spectrum.checks import check_real
from .._spectrum.estimator import smoother_of
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .work import check_kernel_estimate


@own_settings
@shows_its_time
def variance(s: Spectrum) -> Field:
    """Var Ŝ for Gaussian data by the paper's formula, with `s` put in for the true spectrum.

    It is (level, time, channel, channel), and follows the kernels, the bias correction and the
    pooling that made `s`.

    >>> lsw.variance(lsw.estimate(lsw.datasets.eu_stock_returns(), levels=3)).values.shape
    (3, 1024, 4, 4)
    """
    s = check_for_formula(s, "variance")
    stored = stored_variance(s)
    values = in_data_units(stored, 2 * s._exponent, s._labels, "variance")
    return Field._of(values=values, quantity="variance", **s._context())


@own_settings
@shows_its_time
def standard_error(s: Spectrum) -> Field:
    """The square root of `variance`. It stays within float32 in units where that does not.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns() * 1e-12, levels=3)
    >>> bool(lsw.standard_error(s).values.min() > 0)
    True
    """
    s = check_for_formula(s, "standard_error")
    stored = _root(stored_variance(s))
    values = in_data_units(stored, s._exponent, s._labels, "standard error")
    return Field._of(values=values, quantity="standard error", **s._context())


_root = jitted()(safe_sqrt)


def check_for_formula(s: Spectrum, call: str) -> Spectrum:
    instead = "lsw.confidence_interval or lsw.bootstrap, with their default method"
    return check_real(check_kernel_estimate(s, call, instead), call, instead)


def stored_variance(s: Spectrum) -> jax.Array:
    require_room_for_variance(s)
    return s._recipe.blanked(_variance(s._stored, s._recipe))


def require_room_for_variance(s: Spectrum) -> None:
    cure = "Estimate with fewer levels=, a larger stride=, narrower smoothing= or fewer channels."
    require_memory("The variance", float(s._stored.nbytes), cure, copies=4)
    band = (4.0 * s._recipe.margin + 1) ** 2 * s.levels * s._stored.dtype.itemsize
    require_memory("The variance's band of lags", band, cure, copies=3)


@jitted()
def _variance(stored: jax.Array, recipe: Recipe) -> jax.Array:
    return map_leading(variance_of, stored.ndim - 4)(stored, recipe)


def variance_of(spectrum: jax.Array, recipe: Recipe) -> jax.Array:
    """Of one estimate under this recipe, if `spectrum` is the truth."""
    recipe = recipe.independent()
    trials = jnp.asarray(recipe.trials_in_windows(spectrum.dtype))
    return smoother_of(recipe).variance(spectrum) / trials[..., None, None]
