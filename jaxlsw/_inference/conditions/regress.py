"""`regress`: does a power or a link change from a baseline, or follow a covariate?"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from ..._inputs.checks import check_batching
from ..._inputs.spans import baseline_span
from ..._numerics.arguments import check_between, check_count, check_key
from ..._numerics.compiling import jitted
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._spectrum.coherence import coherence
from ..p_values import require_replicates
from .design import Design
from .effects import as_observed, exchanged, flipped, permuted
from .permutation import Permutations
from .predictors import Layout, Predictors, read_layout, read_predictors, require_units
from .result import Regression
from .slopes import (
    Slopes,
    baseline_times,
    change_of_all,
    changes_of_subjects,
    equal_sets,
    over_subjects,
    over_trials,
    with_baselines,
)
from .statistics import PooledStatistic, Units
from .study import Options, Study, study_of


@own_settings
def regress(
    key: jax.Array,
    x: Any,
    design: Any = None,
    wavelet: Any = "haar",
    *,
    statistic: Any = coherence,
    subjects: Any = None,
    baseline: Any = None,
    replicates: int = 999,
    alpha: float = 0.05,
    levels: Any = None,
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
) -> Regression:
    """Test whether the statistic follows the first column of `design`, with the others held fixed.

    Runs of times are scored and corrected as in `compare`. Returns a `Regression`, with the
    `.slope`, its `.p_values` and their `.clusters()`.

    Args:
        x: trials (trial, time, channel), or subjects (subject, trial, time, channel), as in
            `compare`.
        design: an array, a frame, or names in `Epochs.metadata`, with a row for each trial or for
            each subject. None tests for a change from the `baseline`.
        subjects: the subject of each trial, or its name in the metadata. If the first column
            varies within subjects, each has its own slope, and their mean is tested. Rows for
            subjects are in the order of their first trials.
        baseline: (first, last) on the time axis. The statistic is then its change from its mean
            there, which for power is in decibels.

    The other options are `compare`'s.

    >>> x = np.random.default_rng(0).normal(size=(40, 128, 2))
    >>> dose = np.linspace(0, 1, 40)
    >>> x[..., 1] += dose[:, None] * x[..., 0]
    >>> test = lsw.regress(jax.random.key(0), x, dose, levels=2, stride=8)
    >>> bool(test.p_value < 0.01)
    True
    """
    key, replicates = check_key(key), check_count("replicates", replicates)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    require_replicates(replicates, alpha)
    if design is None and baseline is None:
        raise ValueError("regress needs a design, or a baseline=(first, last) to test against.")
    layout = read_layout(x, subjects, channels, sampling_rate)
    predictors = None if design is None else read_predictors(design, layout)
    unit, count = "subject" if layout.subjects else "trial", len(layout.subjects or layout.owners)
    permutes = predictors is not None and predictors.others is not None
    require_units(count, unit, len(predictors.names) if predictors and permutes else 0, alpha)
    span = None
    if baseline is not None:
        span = baseline_span(layout.trials.labels, check_count("stride", stride), baseline)
        if predictors is None and span.all():
            raise ValueError(f"The baseline {baseline} is the whole trial, so nothing is left.")
    options = Options(
        wavelet, statistic, levels, smoothing, bias_correct, stride, align, boundary, missing
    )
    study = study_of(layout.trials, options, int(np.bincount(layout.owners).min()))
    if span is not None and study.statistic.quantity is None:
        raise TypeError("With a baseline, statistic must return a labelled result, over time.")
    units, tested = study.units(np.arange(len(layout.owners))), study.levels
    if predictors is None:
        effect, found = _from_baseline(study, units, layout, np.asarray(span))
        tested = tested & ~np.asarray(span)[None]
    else:
        effect, found = _on_predictors(study, units, layout, predictors, span)
    enough = found.enough if study.statistic.quantity else np.ones((1, 1), bool)
    permutations = Permutations(key, replicates, batching, progress)
    p_values = permutations.test(effect, found.observed, tested & enough, 4 * found.slope.size)[0]
    slope, p_values = _laid_out(study.statistic, found.slope, p_values, enough)
    return Regression._of(
        slope=slope if span is not None else study.in_data_units(slope),
        p_values=p_values,
        quantity=study.statistic.quantity,
        alpha=alpha,
        replicates=replicates,
        predictors=() if predictors is None else predictors.names,
        from_baseline=span is not None,
        count=count,
        unit=unit,
        **study.context,
    )


def _within(span: np.ndarray | None, units: Units) -> Any:
    """(level or 1, time): the times of the baseline at which all trials together have a value."""
    if span is None:
        return None
    held = units.s._recipe.held
    return span[None] if held is None else span[None] & (held > 0)


def _from_baseline(
    study: Study, units: Units, layout: Layout, span: np.ndarray
) -> tuple[Task, Slopes]:
    """Each trial is paired with its own baseline, which is as noisy and so has the same bias."""
    statistic, owners = study.statistic, layout.owners
    paired = with_baselines(units, baseline_times(np.flatnonzero(span), len(span), owners))
    if layout.subjects:
        members = owners == np.arange(len(layout.subjects))[:, None]
        found = changes_of_subjects(statistic, paired, _within(span, units), members)
        return Task(flipped, found.residuals), found
    design = Design((len(owners), len(owners)), True, "trial")
    both, observed = as_observed(statistic, design, paired)
    enough = paired.enough(np.stack([design.observed(), ~design.observed()])).all(axis=0)
    change = change_of_all(statistic, both, _within(span, units))
    return Task(exchanged, statistic, design, paired), Slopes(change, enough, None, observed)


def _on_predictors(
    study: Study, units: Units, layout: Layout, predictors: Predictors, span: np.ndarray | None
) -> tuple[Task, Slopes]:
    # A column of any size is tested at unit size, which float32 can square.
    size, dtype = abs(predictors.column).max(), units.weights.dtype
    others = None if predictors.others is None else predictors.others.astype(dtype)
    design, within = ((predictors.column / size).astype(dtype), others), _within(span, units)
    if predictors.roots is not None:
        sets, roots = equal_sets(layout.owners), predictors.roots.astype(dtype)
        found = over_subjects(study.statistic, units, within, *sets, *design, roots)
    else:
        count = len(layout.subjects) or 1
        found = over_trials(study.statistic, units, within, layout.owners, count, *design)
    effect = Task(flipped if others is None else permuted, found.residuals)
    return effect, found._replace(slope=found.slope / size.astype(dtype))


@jitted(0, once=True)
def _laid_out(
    statistic: PooledStatistic, slope: jax.Array, p_values: jax.Array, enough: jax.Array
) -> tuple[Any, Any]:
    slope, p_values = (jnp.where(enough[None], each, jnp.nan) for each in (slope, p_values))
    return statistic.laid_out(slope), statistic.laid_out(p_values, 1)
