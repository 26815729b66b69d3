"""What every interval and test settles first: can the estimate be repeated, and in what memory?"""

import jax
import jax.numpy as jnp
import numpy as np

from .._connectivity.result import Synchrony
from .._inputs.checks import warn
from .._numerics.arguments import check_choice
from .._numerics.backend import is_concrete
from .._numerics.replicates import Batching, Replicates
from .._spectrum.checks import check_spectrum
from .._spectrum.degenerate import usual_counts
from .._spectrum.origins import FITTED
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .intervals.ends import FEWEST_FOR_A_LINK


def check_kernel_estimate(s: Spectrum, call: str, instead: str) -> Spectrum:
    """`s`, if the kernel estimator's distribution under the model is what describes it."""
    s = check_spectrum(s, call)
    if s._origin == FITTED:
        raise ValueError(
            f"{call} describes the kernel estimator, so it cannot give the uncertainty of a "
            f"spectrum from fit. Use {instead}."
        )
    if s._gaps is None:
        return s
    if is_concrete(s._gaps):
        raise ValueError(
            f"{call} does not allow for imputed values, and would overstate the certainty. "
            f"Use {instead}."
        )
    # Under tracing, nobody knows yet whether there is any gap.
    gappy, complete = s._gaps.any(axis=(-2, -1))[..., None, None, None], s._without_gaps()
    series = None if complete._series is None else jnp.where(gappy, jnp.nan, complete._series)
    return complete._with(_stored=jnp.where(gappy[..., None], jnp.nan, s._stored), _series=series)


def check_method(
    s: Spectrum, call: str, method: str | None, *of_the_model: str
) -> tuple[Spectrum, str]:
    """ "robust" by default; the model's first method where there are no data to go by."""
    has_data = s._series is not None and (s._origin.from_recipe or s._origin == FITTED)
    if method is None:
        method = "robust" if has_data else of_the_model[0]
    if check_choice("method", method, "robust", *of_the_model) != "robust":
        s = check_kernel_estimate(s, f"{call} with method={method!r}", "the default method")
    elif not has_data:
        raise ValueError(
            f"{call} with method='robust' works from the data, and these values are your own. "
            f"Use method={of_the_model[0]!r}, or a spectrum straight from estimate."
        )
    return s, method


def warn_if_few(s: Spectrum, counts: jax.Array) -> None:
    """For `counts` (..., channel, level, time), at the levels that were asked for."""
    if not is_concrete(counts):
        return
    usual = usual_counts(np.asarray(counts), s._recipe)
    *_, channel, level = np.unravel_index(usual.argmin(), usual.shape)
    if usual.min() < FEWEST_FOR_A_LINK:
        name = s.level_names[level] if s.level_names else f"level {level + 1}"
        warn(
            f"At {name}, a window of {s.channels[channel]!r} holds only {usual.min():.1f} "
            "independent coefficients, as it is too short or one narrow line fills the level. Its "
            "links there could be anything. Widen the window, pool trials, or filter the line out."
        )


def replicates_of(s: Spectrum | Synchrony, count: int, batching: Batching) -> Replicates:
    """So many series like the one behind `s`, each estimated as that was."""
    return replicates_for(s._recipe, s._channel_count, s._floored.dtype, count, batching)


def replicates_for(
    recipe: Recipe, channels: int, dtype: np.dtype, count: int, batching: Batching
) -> Replicates:
    per_level = recipe.trials * recipe.length + recipe.points * (channels + 1) // 2
    return batching.of(count, recipe.basis.levels * channels * per_level, dtype.itemsize)
