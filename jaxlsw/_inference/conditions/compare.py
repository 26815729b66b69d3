"""`compare`: does a power or a link differ between two sets of trials?"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from ..._inputs.checks import check_batching
from ..._numerics.arguments import check_between, check_count, check_flag, check_key
from ..._numerics.compiling import jitted
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._spectrum.coherence import coherence
from .design import read_design
from .effects import as_observed, exchanged
from .permutation import Permutations
from .result import Comparison
from .statistics import PooledStatistic
from .study import Options, study_of


@own_settings
def compare(
    key: jax.Array,
    a: Any,
    b: Any,
    wavelet: Any = "haar",
    *,
    statistic: Any = coherence,
    paired: bool = False,
    replicates: int = 999,
    alpha: float = 0.05,
    levels: Any = None,
    subjects: Any = None,
    remove_evoked: bool = False,
    smoothing: Any = None,
    bias_correct: bool | str = "auto",
    stride: int = 1,
    align: bool = True,
    boundary: str | None = None,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Pool each set's trials, and test the difference by exchanging trials or subjects.

    Runs of times with a large difference are scored by their mass, against the largest at any
    level and pair in each permutation. Returns a `Comparison`, with the `.difference` and its
    `.p_values`.

    Args:
        a, b: trials (trial, time, channel), or subjects (subject, trial, time, channel). Lists
            may hold trials of unequal length, and subjects with unequal numbers of trials.
        statistic: `coherence`, `partial_coherence`, "power" (or None), a measure of
            `synchrony` by its name, "granger", or any JAX function of a `Spectrum` that returns
            one real result or array, such as `imaginary_coherence`. For another model than
            `granger`'s default, pass `functools.partial(lsw.granger, order=5)`.
        paired: trial or subject i of `a` goes with that of `b`.
        levels: how many, from the finest; or a list of the levels or bands to test.
        subjects: for plain trials, two sequences with the subject of each trial of `a` and of
            `b`. Subjects count equally, and are permuted whole. A mean of fewer trials is
            noisier, so the test takes as many of a subject's trials in one set as in the other.
        remove_evoked: first take out the mean over each set's, or each subject's, trials.

    The other options are `estimate`'s and `bootstrap`'s, except that nothing can be imputed.

    >>> x = jax.random.normal(jax.random.key(1), (20, 128, 2))
    >>> test = lsw.compare(jax.random.key(0), x[:12].cumsum(axis=2), x[12:], levels=2)
    >>> bool(test.p_value < 0.01)
    True
    """
    key, replicates = check_key(key), check_count("replicates", replicates)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    flags = check_flag("paired", paired), check_flag("remove_evoked", remove_evoked)
    (trials, owners), tested, design = read_design(
        (a, b), subjects, *flags, channels, sampling_rate
    )
    design.require_enough(replicates, alpha)
    options = Options(
        wavelet, statistic, levels, smoothing, bias_correct, stride, align, boundary, missing
    )
    in_first = owners < design.sizes[0]
    study = study_of(trials, options, int(min(np.bincount(in_first))))
    whole = units = study.units(owners)
    if tested.trials is not trials:
        units = study.units(tested.owners, tested.trials)
    both, observed = as_observed(study.statistic, design, units)
    shown = both if units is whole else as_observed(study.statistic, design, whole)[0]
    enough: Any = np.ones((1, 1), bool)
    if whole.s._recipe.weights is not None and study.statistic.quantity:
        in_first = tested.owners < design.sizes[0]
        enough = units.enough(np.stack([in_first, ~in_first])).all(axis=0)
    p_values, bias = Permutations(key, replicates, batching, progress).test(
        Task(exchanged, study.statistic, design, units),
        observed,
        study.levels & enough,
        2 * study.measured.s._floored.size * len(trials.labels.channels) ** 2,
    )
    arrays = _laid_out(study.statistic, shown, both, bias, p_values, enough)
    return Comparison._of(
        p_values=arrays.pop("p_values"),
        **{name: study.in_data_units(each) for name, each in arrays.items()},
        quantity=study.statistic.quantity,
        alpha=alpha,
        replicates=replicates,
        paired=design.paired,
        sizes=design.sizes,
        unit=design.unit,
        **study.context,
    )


@jitted(0, once=True)
def _laid_out(
    statistic: PooledStatistic,
    shown: jax.Array,
    tested: jax.Array,
    bias: jax.Array,
    p_values: jax.Array,
    enough: jax.Array,
) -> dict[str, Any]:
    difference = shown[0] - shown[1]
    bias += difference - (tested[0] - tested[1])
    arrays = {"a": shown[0], "b": shown[1], "difference": difference, "bias": bias}
    return {
        name: statistic.laid_out(jnp.where(enough, rows, jnp.nan), name == "p_values")
        for name, rows in (arrays | {"p_values": p_values}).items()
    }
