"""From the options that `compare` and `regress` share to a statistic of the trials."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._connectivity.granger import granger, granger_of
from ..._connectivity.local_models import Models
from ..._connectivity.measures import MEASURES
from ..._connectivity.synchrony import require_phase
from ..._inputs.trials import Trials
from ..._numerics.arguments import check_count, listing
from ..._numerics.machine import require_memory
from ..._numerics.units import times_power_of_two
from ..._results.levels import Field
from ..._results.matrices import in_data_units
from ..._spectrum.coherence import coherence, partial_coherence
from ..._spectrum.degenerate import with_null_space
from ..._spectrum.estimate import estimate_trials
from ..._spectrum.gaps.missing import check_without_imputing, prepared
from ..._spectrum.options import check_recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.smoothing.cycles import default_kernels
from ..._wavelets.bank import FilterBank
from ..._wavelets.choice import Bands, check_bank
from ..statistic.limits import Limits, limits_of_entries, limits_of_measure
from ..statistic.probing import probe
from ..statistic.traced import bare, trace_statistic
from .statistics import (
    OfDirection,
    OfSpectrum,
    OfSynchrony,
    PooledStatistic,
    Units,
    scale_of,
    smooth_units,
)

_MODEL = {"order", "conditional", "time_reversed", "detrend"}


class Options(NamedTuple):
    wavelet: Any
    statistic: Any
    levels: Any
    smoothing: Any
    bias_correct: bool | str
    stride: int
    align: bool
    boundary: str | None
    missing: str | None


class Measured(NamedTuple):
    statistic: PooledStatistic
    # The result for all trials together, and one with the statistic's own labels.
    s: Any
    like: Any
    # The same as `s`, for other trials.
    again: Callable[[Trials], Any]
    limits: Limits
    # In one unit's terms.
    numbers: int
    constants: Any = ()


@dataclass(frozen=True)
class Study:
    measured: Measured
    # (level, 1): those that are to be tested
    levels: np.ndarray
    context: dict[str, Any]

    @property
    def statistic(self) -> PooledStatistic:
        return self.measured.statistic

    def units(self, owners: np.ndarray, others: Trials | None = None) -> Units:
        """`owners` gives the unit of each trial, or of each of some `others`."""
        measured, count = self.measured, int(owners.max()) + 1
        s = measured.s if others is None else measured.again(others)
        cure = "Ask for fewer levels=, a larger stride=, or use fewer channels."
        size = float(measured.numbers) * count * s._floored.dtype.itemsize
        require_memory("The periodograms", size, cure, 1.5)
        units = smooth_units(self.statistic, s._unlabelled(), owners, count)
        units = units._replace(constants=measured.constants)
        return units._replace(scale=scale_of(self.statistic, units, measured.limits))

    def in_data_units(self, values: Any) -> Any:
        s = self.measured.s
        if self.statistic.quantity != "power":
            return values
        return in_data_units(values, s._exponent, self.context["_labels"], "power", s._stored.real)


def study_of(trials: Trials, options: Options, fewest: int) -> Study:
    """The default window will do for the `fewest` trials that are pooled."""
    wavelet, statistic, levels = options[:3]
    listed = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else None
    listed = [levels] if isinstance(levels, str) else listed
    if listed is not None:
        levels = (
            None if isinstance(wavelet, Bands) else max(check_count("level", j) for j in listed)
        )
    if isinstance(statistic, str) and statistic in MEASURES:
        require_phase(wavelet, options.smoothing)
    basis = check_bank(wavelet, levels, options.align, options.boundary, trials.labels.samples)
    options = options._replace(missing=check_without_imputing(options.missing, trials.labels))
    directed = statistic == "granger" or getattr(statistic, "func", statistic) is granger
    measured = (_of_direction if directed else _of_spectrum)(trials, basis, options, fewest)
    s, labelled = measured.s, measured.statistic.quantity is not None
    chosen = np.ones((s.levels if labelled else 1, 1), bool)
    if listed is not None and labelled:
        chosen[:, 0] = np.isin(np.arange(s.levels), [s._level_position(j) for j in listed])
    context = measured.like._context()
    context["_labels"] = context["_labels"].noted_as(trials.labels)
    return Study(measured, chosen, context)


def _of_direction(trials: Trials, basis: FilterBank, options: Options, fewest: int) -> Measured:
    model = dict(getattr(options.statistic, "keywords", {}))
    if model.keys() - _MODEL or len(getattr(options.statistic, "args", ())):
        raise TypeError(f"A partial of granger may set {listing(sorted(_MODEL))}, and no more.")

    def fitted(trials: Trials, smoothing: Any) -> Any:
        g = granger_of(trials, basis, smoothing, options.stride, options.missing, fewest, **model)
        return jax.lax.stop_gradient(g)

    g = fitted(trials, options.smoothing)
    model["order"] = g.order
    models = Models(g.order, len(g.channels), g.conditional, g.detrend)
    statistic = OfDirection(g.quantity, models, (1, -1)[: 1 + g.time_reversed])
    numbers = (2 + (g.order + 1) * models.channels) ** 2 * g._recipe.points
    return Measured(statistic, g, g, partial(fitted, smoothing=g.smoothing), Limits(), numbers)


def _of_spectrum(trials: Trials, basis: FilterBank, options: Options, fewest: int) -> Measured:
    smoothing, labels = options.smoothing, trials.labels
    if basis.is_complex and smoothing is None:
        kernels = default_kernels(basis, labels.length, fewest, labels.sampling_rate)
        smoothing = kernels[0] if len(kernels) == 1 else list(kernels)
    recipe, method = check_recipe(
        trials, basis, smoothing, options.bias_correct, True, None, options.stride
    )
    s = jax.lax.stop_gradient(estimate_trials(trials, recipe, method, options.missing))
    statistic, constants, limits, like = _statistic(options.statistic, s)
    s = with_null_space(s) if options.statistic is partial_coherence else s

    def again(others: Trials) -> Spectrum:
        own = s._recipe.but(trials=others.count, lengths=others.lengths)
        values, _, rows = prepared(others, options.missing, constant=True)
        series = times_power_of_two(values.values, (values.exponent - s._exponent)[:, None])
        own = rows.weigh(own) if rows else own.but(weights=None)
        return s._with(_series=jax.lax.stop_gradient(series), _recipe=own)

    numbers = s._stored.size * (1 + s.is_complex)
    return Measured(statistic, s, like, again, limits, numbers, constants)


def _statistic(given: Any, s: Spectrum) -> tuple[PooledStatistic, list[Any], Limits, Any]:
    """The statistic, what it closes over, its limits, and a result with its labels."""
    if given is None or given == "power":
        return OfSpectrum("power"), [], Limits(0.0), s
    if isinstance(given, str) and (measure := MEASURES.get(given)):
        return OfSynchrony(given, measure), [], limits_of_measure(measure), s
    if not callable(given):
        raise TypeError(
            "statistic must be 'power', a measure of synchrony, 'granger', or a function such as "
            f"lsw.coherence, not {given!r}."
        )
    pooled = given(s)
    if given in (coherence, partial_coherence):
        if len(s.channels) < 2:
            raise ValueError("A coherence needs two channels. For one, pass statistic='power'.")
        limits = limits_of_entries(pooled.quantity, s.is_complex, False)
        return OfSpectrum(pooled.quantity), [], limits, s
    if not isinstance(bare(pooled), jax.Array) or jnp.iscomplexobj(bare(pooled)):
        raise TypeError(
            "statistic must return one real result or array, such as imaginary_coherence."
        )
    traced, constants = trace_statistic(given, s)
    like = pooled if isinstance(pooled, Field | Spectrum) else s
    statistic = OfSpectrum(like.quantity if like is pooled else None, traced)
    limits = jax.tree.map(statistic.as_rows, probe(traced, constants, s._unlabelled()))
    return statistic, constants, limits, like
