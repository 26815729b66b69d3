"""One checked call of `bootstrap`, run on one spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import is_traced
from ..._numerics.blocks import block_size
from ..._numerics.compiling import jitted
from ..._numerics.machine import require_memory
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching, Work, map_replicates, spread_replicates
from ..._numerics.sharding import Columns
from ..._results.base import Field
from ..._results.matrices import in_data_units
from ..._spectrum.coherence import coherence, partial_coherence
from ..._spectrum.result import Spectrum
from ..intervals.ends import as_rows, from_rows, unpack_ends
from ..subject import is_smoothed_by_choice
from ..work import replicate_work
from . import allowances
from .replicate import Custom, Pointwise, Source, as_replicate
from .resampling import Trials, resampled_source
from .result import Bootstrap
from .simulation import simulated_source
from .simultaneous import Arms, Excursion, Scale, stretch
from .statistic import bare, flatten, kinds_of, trace_statistic
from .summaries import Summary, in_passes, summarise

_SMALLER = "Estimate with fewer levels=, a larger stride= or fewer channels."
# Rows of what `summarise` returns.
_SUMMARIES = {"lower": 0, "median": 1, "upper": 2, "standard_error": 4}


@dataclass(frozen=True)
class Request:
    replicates: int
    statistic: Callable[[Spectrum], Any] | None
    alpha: float
    method: str
    batching: Batching
    keep_draws: bool
    progress: bool | None
    memory: float
    pointwise: bool | None
    simultaneous: bool

    @property
    def robust(self) -> bool:
        return self.method == "robust"

    def run(self, key: jax.Array, s: Spectrum) -> Bootstrap:
        estimate: Any = s if self.statistic is None else self.statistic(s)
        arrays = bare(estimate)
        built_in = any(self.statistic is known for known in (None, coherence, partial_coherence))
        if built_in and (self.robust or not s.is_complex):
            fields = self._built_in(key, s, estimate)
        else:
            fields = self._custom(key, s, estimate)
        labelled = isinstance(estimate, Field | Spectrum)
        return Bootstrap._of(
            estimate=arrays,
            quantity=estimate.quantity if labelled else None,
            alpha=self.alpha,
            method=self.method,
            replicates=self.replicates,
            simultaneous=self.simultaneous,
            **fields,
            **(estimate if labelled else s)._context(),
        )

    def _built_in(self, key: jax.Array, s: Spectrum, estimate: Any) -> dict[str, Any]:
        count, is_spectrum = len(s.channels), estimate.quantity == "spectrum"
        two_parts = is_spectrum and s.is_complex
        shape = (count * (count + 1) // 2 * (1 + two_parts), s.levels, s._recipe.points)
        require_memory("The bootstrap's result", 4.0 * s._stored.nbytes, _SMALLER)
        source = self._source(s, is_spectrum)
        floor = self.method == "percentile" and s._recipe.regularise
        draw = partial(Pointwise, estimate.quantity, floor)
        quantiles, draws, passes = self._draw(key, source, draw, [], shape)

        summary, values = quantiles, s._stored if is_spectrum else estimate.values
        scale = Scale(not is_spectrum, 0.0 if s.is_complex else -1.0)
        if is_spectrum:
            summary, scale = self._spectrum_ends(summary, source)
        elif s.is_complex:
            summary = allowances.reflect_moduli(summary, _as_rows(values), True)
        if self.simultaneous:
            arms = Arms(scale, quantiles[:3], None)
            summary = self._band(key, summary, source, [], Excursion(draw(shape[-1]), 0), arms)
        if self.robust and is_smoothed_by_choice(s):
            summary = allowances.hold_estimate(summary, _as_rows(values))

        arrays = _unpacked(summary, draws, two_parts)
        if is_spectrum:
            arrays = {
                name: in_data_units(array, s._exponent, s._labels, "interval", arrays["upper"])
                for name, array in arrays.items()
            }
        return arrays | {"passes": passes}

    def _spectrum_ends(self, summary: jax.Array, source: Any) -> tuple[jax.Array, Scale]:
        if self.method == "percentile":
            return summary, Scale()
        if self.method == "calibrated":
            least = np.where(pk.identity(summary[0]) == 1, 0, -np.inf).astype(summary.dtype)
            return allowances.calibrate_spectrum(summary, source, self.alpha), Scale(least=least)
        centre, slope, is_power, _ = source.entries
        # The neighbours' share of a corrected power takes most of its skew away.
        slope *= 1 - 0.65 * source.recipe.applied
        scale = Scale(
            False, jnp.where(is_power, 0, -jnp.inf), centre, jnp.where(is_power, slope, 0)
        )
        alpha = self._alpha(source)
        return allowances.skew_spectrum(summary, source.entries, source.recipe, alpha), scale

    def _custom(self, key: jax.Array, s: Spectrum, estimate: Any) -> dict[str, Any]:
        trials = s._recipe.trials if s._gaps is None else len(s._series)  # type: ignore[arg-type]
        series = jax.ShapeDtypeStruct(
            (trials, len(s.channels), s._recipe.length), s._exponent.dtype
        )
        template = as_replicate(s, series, s._stored, s._floored)
        statistic, constants = trace_statistic(self.statistic or _itself, template, estimate)
        source, draw = self._source(s, False), partial(Custom, statistic)
        quantiles, draws, passes = self._draw(key, source, draw, constants, (statistic.size,))

        summary, kinds = quantiles, kinds_of(estimate)
        values = flatten(bare(estimate), summary.dtype)
        if self.robust and kinds.is_modulus.any():
            summary = allowances.reflect_moduli(summary, values, kinds.is_modulus)
        labelled = isinstance(estimate, Field | Spectrum)
        pointwise = labelled if self.pointwise is None else self.pointwise
        from_data = self.robust or (self.method == "calibrated" and s._origin.from_recipe)
        if from_data and not pointwise:
            probe = template._with(_series=s._series)._unlabelled()
            single: Any = self.pointwise is None and statistic.pointwise(constants, probe)
            estimates = [values]
            summary = allowances.widen_summaries(summary, single) if self.robust else summary
            if self.robust and not is_smoothed_by_choice(s):
                estimates.append(
                    allowances.nearly_unbiased(statistic, constants, probe, summary[1])
                )
            summary = allowances.stretch_summaries(summary, estimates, single)
        if self.simultaneous:
            least = np.where(kinds.is_modulus, 0, -np.inf).astype(summary.dtype)
            arms = Arms(Scale(kinds.is_coherence, least), quantiles[:3], kinds.band)
            excursion = Excursion(draw(statistic.size), int(kinds.band.max()) + 1)
            summary = self._band(key, summary, source, constants, excursion, arms)
        if self.robust and is_smoothed_by_choice(s):
            summary = allowances.hold_estimate(summary, values)
        arrays = {name: statistic.unflatten(summary[row]) for name, row in _SUMMARIES.items()}
        return arrays | {
            "passes": passes,
            "draws": None if draws is None else statistic.unflatten(draws),
        }

    def _source(self, s: Spectrum, is_spectrum: bool) -> Source:
        if self.robust:
            return resampled_source(s._unlabelled(), is_spectrum, self.simultaneous)
        return simulated_source(s._unlabelled(), self.method == "calibrated")

    def _alpha(self, source: Source) -> float:
        """Smaller where a few trials give the spread, as Student's t has it."""
        if not isinstance(source, Trials):
            return self.alpha
        from scipy.special import stdtrit

        return max(2 * NormalDist().cdf(stdtrit(source.recipe.trials - 1, self.alpha / 2)), 1e-12)

    def _rank(self, tail: float) -> float:
        """The k-th of n draws has k/(n + 1) of the distribution below it, on average."""
        exact = max((tail * (self.replicates + 1) - 1) / (self.replicates - 1), 0.0)
        return tail if self.method == "percentile" else exact

    def _work(self, source: Source) -> Work:
        exponent = source.s._exponent
        return replicate_work(
            source.s._recipe, len(exponent), exponent.dtype, self.batching, self.replicates
        )

    def _band(
        self,
        key: jax.Array,
        summary: jax.Array,
        source: Source,
        constants: Any,
        excursion: Excursion,
        arms: Arms,
    ) -> jax.Array:
        arguments = ((source, constants, jnp.int32(0)), arms)
        key, work = jax.random.fold_in(key, 2**31 - 1), self._work(source)
        with progress_bar(self.replicates, "simultaneous band", self.progress) as tick:
            worst = map_replicates(
                excursion, arguments, key, self.replicates, work, self.batching, tick
            )
        return stretch(summary, summarise(worst, (1 - self._rank(self.alpha),))[0], arms)

    def _draw(
        self, key: jax.Array, source: Source, make_draw: Any, constants: Any, shape: tuple[int, ...]
    ) -> tuple[jax.Array, jax.Array | None, int]:
        """The summary of draws of this shape, the draws if they are kept, and the passes made."""
        total, dtype, replicates = shape[-1], source.s._exponent.dtype, self.replicates
        column = float(replicates) * math.prod(shape[:-1]) * dtype.itemsize
        # Unless they are to be returned, each device of a mesh holds only a part of the draws.
        mesh = None if self.keep_draws else self.batching.mesh
        column /= mesh.size if mesh else 1
        size = total if self.keep_draws else block_size(total, self.memory // column)
        cure = "Leave keep_draws off, or use fewer replicates. " if self.keep_draws else ""
        require_memory("The draws", column * size, cure + _SMALLER, 3 if self.keep_draws else 1.5)
        work = self._work(source)
        passes, traced = -(-total // size), is_traced(key, source, constants)
        tail = self._rank(self._alpha(source) / 2)
        probabilities = (tail, 0.5, 1 - tail)

        with progress_bar(passes * replicates, "bootstrap", self.progress) as tick:

            def draws_from(first: Any) -> jax.Array:
                arguments = (source, constants, jnp.asarray(first, jnp.int32))
                return map_replicates(
                    make_draw(size), arguments, key, replicates, work, self.batching, tick
                )

            def one_pass(first: Any) -> jax.Array:
                if mesh is None:
                    return summarise(draws_from(first), probabilities)
                arguments, part = (
                    (source, constants, jnp.asarray(first, jnp.int32)),
                    (*shape[:-1], size),
                )
                rows = spread_replicates(
                    make_draw(size), arguments, replicates, work, self.batching
                )
                columns = Columns(rows, replicates, math.prod(part), Summary(probabilities))
                return columns.run((key, arguments), dtype, tick).reshape(-1, *part)

            if not self.keep_draws:
                return in_passes(one_pass, total, size, traced), None, passes
            draws = draws_from(0)
        return summarise(draws, probabilities), draws, passes


def _itself(s: Spectrum) -> Spectrum:
    return s


@jitted()
def _as_rows(matrices: jax.Array) -> jax.Array:
    return as_rows(pk.pack(matrices))


@jitted(2)
def _unpacked(summary: jax.Array, draws: Any, two_parts: bool) -> dict[str, jax.Array]:
    lower, median, upper, error = (
        from_rows(summary[row], two_parts) for row in _SUMMARIES.values()
    )
    lower, upper, error = *unpack_ends(lower, upper), pk.unpack(error)
    error = jax.lax.complex(error.real, jnp.abs(error.imag)) if two_parts else error
    arrays = dict(zip(_SUMMARIES, (lower, pk.unpack(median), upper, error), strict=True))
    if draws is not None:
        arrays["draws"] = jax.vmap(lambda rows: pk.unpack(from_rows(rows, two_parts)))(draws)
    return arrays
