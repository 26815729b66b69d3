"""What every interval and test settles first: can the estimate be repeated, and in what memory?"""

from typing import Any

from .._inputs.checks import check_choice
from .._numerics.machine import require_memory
from .._numerics.replicates import REPLICATE_COPIES, Batching, Work
from .._spectrum.origins import FITTED
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum, check_spectrum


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
