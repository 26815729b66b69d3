"""`confidence_interval`: pointwise intervals from the variance formula."""

from statistics import NormalDist

import jax

from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .._results.checks import check_between, check_choice
from .._results.intervals import Interval
from .._results.matrices import in_data_units
from .._results.spectrum import Spectrum
from .variance import check_kernel_estimate, stored_variance


def confidence_interval(s: Spectrum, alpha: float = 0.05, *, method: str = "plugin") -> Interval:
    """Pointwise intervals Ŝ ± Φ⁻¹(1 − α/2) · `standard_error`."""
    s = check_kernel_estimate(s, "confidence_interval")
    alpha = check_between("alpha", alpha, 0, 1)
    method = check_choice("method", method, "plugin")
    lower, upper = _plugin(s._stored, stored_variance(s), -NormalDist().inv_cdf(alpha / 2))
    lower, upper = (
        in_data_units(end, s._exponent, s._labels, "interval", upper) for end in (lower, upper)
    )
    return Interval._of(
        estimate=s.values,
        lower=lower,
        upper=upper,
        quantity="spectrum",
        alpha=alpha,
        method=method,
        **s._context(),
    )


@jitted()
def _plugin(centre: jax.Array, variance: jax.Array, z: float) -> tuple[jax.Array, jax.Array]:
    reach = z * safe_sqrt(variance)
    return centre - reach, centre + reach
