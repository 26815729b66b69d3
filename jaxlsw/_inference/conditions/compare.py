"""`compare`: does a power or a link differ between two sets of trials?"""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from ..._connectivity.measures import MEASURES
from ..._connectivity.synchrony import require_phase
from ..._inputs.checks import check_batching
from ..._numerics import packed as pk
from ..._numerics.arguments import check_between, check_choice, check_count, check_flag, check_key
from ..._numerics.compiling import jitted
from ..._numerics.machine import require_memory
from ..._numerics.progress import progress_bar
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._numerics.units import times_power_of_two
from ..._results.base import Field
from ..._results.matrices import in_data_units
from ..._spectrum.coherence import coherence, partial_coherence
from ..._spectrum.degenerate import with_null_space
from ..._spectrum.estimate import estimate_trials
from ..._spectrum.gaps.missing import check_missing, prepared
from ..._spectrum.options import check_recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.smoothing.cycles import default_kernels
from ..._wavelets.choice import Bands, check_bank
from ..p_values import p_value
from ..statistic.limits import Limits, limits_of_entries, limits_of_measure
from ..statistic.probing import probe
from ..statistic.traced import bare, trace_statistic
from .design import Design, read_design
from .permutation import (
    Contrast,
    NullMoments,
    Units,
    difference_of,
    largest_mass,
    moments,
    run_masses,
    smooth_units,
    with_scale,
)
from .result import Comparison

# Permutations that measure the difference's mean and spread by chance, before those that test it.
_FOR_MOMENTS = 100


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
            `synchrony` by its name, or any JAX function of a `Spectrum` that
            returns one real result or array.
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
    listed = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else None
    listed = [levels] if isinstance(levels, str) else listed
    if listed is not None:
        levels = (
            None if isinstance(wavelet, Bands) else max(check_count("level", j) for j in listed)
        )
    if isinstance(statistic, str) and statistic in MEASURES:
        require_phase(wavelet, smoothing)
    length, rate = trials.labels.length, trials.labels.sampling_rate
    basis = check_bank(wavelet, levels, align, boundary, trials.labels.samples)
    if basis.is_complex and smoothing is None:
        # The window must do for the smaller set alone.
        fewest = min(np.bincount(owners < design.sizes[0]))
        kernels = default_kernels(basis, length, int(fewest), rate)
        smoothing = kernels[0] if len(kernels) == 1 else list(kernels)
    recipe, method = check_recipe(trials, basis, smoothing, bias_correct, True, None, stride)
    missing = check_choice("missing", check_missing(missing, trials.labels), "raise", "skip")
    s = jax.lax.stop_gradient(estimate_trials(trials, recipe, method, missing))
    cure = "Ask for fewer levels=, a larger stride=, or use fewer channels."
    require_memory("The periodograms", float(s._stored.nbytes) * sum(design.sizes), cure, 1.5)

    contrast, constants, limits, like = _contrast(design, statistic, s)
    s = with_null_space(s) if statistic is partial_coherence else s
    whole = units = smooth_units(s._unlabelled(), owners, design.sizes, contrast.measure)._replace(
        constants=constants
    )
    if tested.trials is not trials:
        matched = s._recipe.but(trials=tested.trials.count, lengths=tested.trials.lengths)
        values, _, rows = prepared(tested.trials, missing, constant=True)
        matched = rows.weigh(matched) if rows else matched.but(weights=None)
        series = times_power_of_two(values.values, (values.exponent - s._exponent)[:, None])
        fewer = s._with(_series=jax.lax.stop_gradient(series), _recipe=matched)._unlabelled()
        units = smooth_units(fewer, tested.owners, design.sizes, contrast.measure)._replace(
            s=whole.s, constants=constants
        )
    units = with_scale(contrast, units, limits)
    chosen = np.ones((s.levels if contrast.quantity else 1, 1), bool)
    if listed is not None and contrast.quantity:
        chosen[:, 0] = np.isin(np.arange(s.levels), [s._level_position(j) for j in listed])
    keys, size = jax.random.split(key), (2 * s._stored.size, s._stored.dtype.itemsize)
    with progress_bar(_FOR_MOMENTS + replicates, "comparison", progress) as tick:
        totals = batching.of(_FOR_MOMENTS, *size).sum(Task(moments, contrast, units), keys[0], tick)
        arguments = (
            units,
            _null_moments(
                totals,
                chosen if units.enough is None or not contrast.quantity else chosen & units.enough,
            ),
        )
        largest = batching.of(replicates, *size).stack(
            Task(largest_mass, contrast, *arguments), keys[1], tick
        )
    arrays = _conclude(contrast, whole, *arguments, totals[0] / _FOR_MOMENTS, largest)
    if contrast.quantity == "power":
        for name in ("a", "b", "difference", "bias"):
            arrays[name] = in_data_units(
                arrays[name], s._exponent, s._labels, "power", s._stored.real
            )
    return Comparison._of(
        **arrays,
        quantity=contrast.quantity,
        alpha=alpha,
        replicates=replicates,
        paired=design.paired,
        sizes=design.sizes,
        unit=design.unit,
        **like._context(),
    )


def _contrast(
    design: Design, statistic: Any, s: Spectrum
) -> tuple[Contrast, list[Any], Limits, Any]:
    """The contrast, what its statistic closes over, its limits, and a result with its labels."""
    if statistic is None or (isinstance(statistic, str) and statistic == "power"):
        return Contrast(design, "power", None), [], Limits(0.0), s
    if isinstance(statistic, str) and (measure := MEASURES.get(statistic)):
        return Contrast(design, statistic, None, measure), [], limits_of_measure(measure), s
    if not callable(statistic):
        raise TypeError(
            "statistic must be 'power', a measure of synchrony, or a function such as "
            f"lsw.coherence, not {statistic!r}."
        )
    pooled = statistic(s)
    if statistic in (coherence, partial_coherence):
        if len(s.channels) < 2:
            raise ValueError("A coherence needs two channels. For one, pass statistic='power'.")
        limits = limits_of_entries(pooled.quantity, s.is_complex, False)
        return Contrast(design, pooled.quantity, None), [], limits, s
    if not isinstance(bare(pooled), jax.Array) or jnp.iscomplexobj(bare(pooled)):
        raise TypeError(
            "statistic must return one real result or array, such as imaginary_coherence."
        )
    traced, constants = trace_statistic(statistic, s)
    like = pooled if isinstance(pooled, Field | Spectrum) else s
    contrast = Contrast(design, like.quantity if like is pooled else None, traced)
    limits = jax.tree.map(contrast.as_rows, probe(traced, constants, s._unlabelled()))
    return contrast, constants, limits, like


@jitted(once=True)
def _null_moments(totals: Any, tested: jax.Array) -> NullMoments:
    mean, squares = (total / _FOR_MOMENTS for total in totals[1:])
    variance = squares - mean * mean
    varies = tested & (variance > _FOR_MOMENTS * jnp.finfo(mean.dtype).eps * squares)
    return NullMoments(mean, jnp.where(varies, jax.lax.rsqrt(jnp.where(varies, variance, 1)), 0))


@jitted(0, once=True)
def _conclude(
    contrast: Contrast,
    whole: Units,
    units: Units,
    null: NullMoments,
    bias: jax.Array,
    largest: jax.Array,
) -> dict[str, jax.Array]:
    both, tested = (contrast.both(each, contrast.design.observed()) for each in (whole, units))
    bias += (both[0] - both[1]) - (tested[0] - tested[1])
    masses = run_masses(null.excess(difference_of(units, tested)))
    # The data's own arrangement may be drawn again, and must then count despite rounding.
    reached = masses * (1 - jnp.finfo(masses.dtype).eps ** 0.5)
    exceedances = len(largest) - jnp.searchsorted(jnp.sort(largest), reached).astype(masses.dtype)
    p_values = jnp.where(jnp.isnan(both.sum()), jnp.nan, p_value(exceedances, len(largest)))

    def laid_out(rows: jax.Array, untested: float = 0) -> jax.Array:
        if contrast.traced is not None:
            return contrast.traced.unflatten(jnp.moveaxis(rows, 0, -1).ravel())
        if contrast.quantity == "power":
            return jnp.where(
                np.eye(len(rows), dtype=bool), rows.transpose(1, 2, 0)[..., None], untested
            )
        return pk.unpack(rows)

    arrays = {"a": both[0], "b": both[1], "difference": both[0] - both[1], "bias": bias}
    if (enough := units.enough) is not None and contrast.quantity:
        arrays, p_values = jax.tree.map(
            lambda rows: jnp.where(enough, rows, jnp.nan), (arrays, p_values)
        )
    return {name: laid_out(rows) for name, rows in arrays.items()} | {
        "p_values": laid_out(p_values, 1)
    }
