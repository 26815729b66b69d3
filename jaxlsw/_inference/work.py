"""What every interval and test settles first: can the estimate be repeated, and in what memory?"""

from typing import Any

import numpy as np

from .._inputs.checks import check_choice, warn
from .._numerics.backend import is_concrete
from .._numerics.machine import require_memory
from .._numerics.replicates import REPLICATE_COPIES, Batching, Work
from .._spectrum.origins import FITTED
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum, check_spectrum
from .intervals.ends import FEWEST_FOR_A_LINK


def check_kernel_estimate(s: Spectrum, call: str, instead: str) -> Spectrum:
    """`s`, if the kernel estimator's distribution under the model is what describes it."""
    s = check_spectrum(s, call)
    if s._origin == FITTED:
        raise ValueError(
            f"{call} describes the kernel estimator, so it cannot give the uncertainty of a "
            f"spectrum from fit. Use {instead}."
        )
    if s._gaps is not None:
        raise ValueError(
            f"{call} does not allow for imputed values, and would overstate the certainty. "
            f"Use {instead}."
        )
    return s


def check_method(s: Spectrum, call: str, method: Any, *of_the_model: str) -> str:
    """ "robust" by default; the model's first method where there are no data to go by."""
    has_data = s._series is not None and (s._origin.from_recipe or s._origin == FITTED)
    if method is None:
        method = "robust" if has_data else of_the_model[0]
    if check_choice("method", method, "robust", *of_the_model) != "robust":
        check_kernel_estimate(s, f"{call} with method={method!r}", "the default method")
    elif not has_data:
        raise ValueError(
            f"{call} with method='robust' works from the data, and these values are your own. "
            f"Use method={of_the_model[0]!r}, or a spectrum straight from estimate."
        )
    return method


def warn_if_few(s: Spectrum, counts: Any) -> None:
    """For `counts` (..., channel, level, time), at the levels that were asked for."""
    if not is_concrete(counts):
        return
    usual = np.median(np.asarray(counts), axis=-1)[..., s._recipe.basis.essential()]
    *_, channel, level = np.unravel_index(usual.argmin(), usual.shape)
    if usual.min() < FEWEST_FOR_A_LINK:
        name = s.level_names[level] if s.level_names else f"level {level + 1}"
        warn(
            f"At {name}, a window of {s.channels[channel]!r} holds only {usual.min():.1f} "
            "independent coefficients, as it is too short or one narrow line fills the level. Its "
            "links there could be anything. Widen the window, pool trials, or filter the line out."
        )


def replicate_work(
    recipe: Recipe, channels: int, dtype: Any, batching: Batching, replicates: int
) -> Work:
    """About what one replicate holds; refuses a batch that cannot fit even by itself."""
    per_level = recipe.trials * recipe.length + recipe.points * (channels + 1) // 2
    work = Work(recipe.basis.levels * channels * per_level, dtype.itemsize)
    batch = batching.width(replicates, work) * work.bytes
    cure = "Use a smaller batch_size=, fewer levels=, a larger stride= or fewer channels."
    require_memory("One batch of replicates", batch, cure, copies=REPLICATE_COPIES)
    return work
