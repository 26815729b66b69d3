"""What every interval and test settles first: can the estimate be repeated, and in what memory?"""

from typing import Any

from .._numerics.machine import require_memory
from .._numerics.replicates import REPLICATE_COPIES, Batching, Work
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum, check_spectrum


def check_kernel_estimate(s: Spectrum, call: str) -> Spectrum:
    """`s`, if the kernel estimator's sampling distribution is what describes it."""
    s = check_spectrum(s, call)
    s._origin.require_repeatable(call)
    if s._gaps is not None:
        raise ValueError(
            f"{call} does not allow for imputed values, and would overstate the certainty. "
            "Estimate again on a stretch without gaps, or on the channels that are complete, and "
            "leave missing='raise'."
        )
    return s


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
