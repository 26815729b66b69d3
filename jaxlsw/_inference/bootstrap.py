"""`bootstrap`: simulate from a spectrum, estimate again, and summarise any statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from .._core.coherence import coherence_packed
from .._core.estimator import estimate_packed
from .._core.simulator import draw_trials
from .._numerics import packed as pk
from .._numerics.backend import is_traced, require_memory
from .._numerics.blocks import block_size, window
from .._numerics.compiling import jitted
from .._numerics.replicates import Batching, map_replicates
from .._numerics.runner import progress_bar, workers
from .._results.base import Field
from .._results.checks import check_batching, check_between, check_choice, check_count, check_key
from .._results.intervals import Bootstrap
from .._results.matrices import in_data_units
from .._results.spectrum import Spectrum
from .._spectrum.coherence import coherence, partial_coherence
from .._spectrum.simulate import checked_transfer
from .statistic import TracedStatistic, bare, trace_statistic
from .summaries import in_passes, summarise
from .variance import check_kernel_estimate


def bootstrap(
    key: jax.Array,
    s: Spectrum,
    replicates: int = 200,
    *,
    statistic: Callable[[Spectrum], Any] | None = None,
    alpha: float = 0.05,
    method: str = "percentile",
    batch_size: int | None = None,
    keep_draws: bool = False,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    memory: float = 1e9,
) -> Bootstrap:
    """Pointwise intervals from Gaussian series that are simulated and then estimated as `s` was.

    Args:
        key: replicate i depends on the key and i alone.
        statistic: any JAX function of a `Spectrum`, such as `coherence`. It may return a labelled
            result, an array or a pytree of arrays. The default is the spectrum itself.
        alpha: one minus the coverage.
        method: "percentile", the paper's.
        batch_size: replicates that a device takes at once. It changes no answer.
        keep_draws: also return every replicate's value.
        mesh: devices to share the replicates among.
        progress: whether to show a bar. By default, long runs do on terminals and in notebooks.
        memory: bytes of draws to hold at once. Beyond that the replicates are regenerated for
            one part of the result at a time, which costs time and no accuracy.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), levels=3)
    >>> lsw.bootstrap(jax.random.key(0), s, 50, statistic=lsw.coherence).lower.shape
    (3, 1024, 4, 4)
    """
    key, s = check_key(key), check_kernel_estimate(s, "bootstrap")
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function such as lsw.coherence, not {statistic!r}.")
    request = _Request(
        check_count("replicates", replicates, 2),
        statistic,
        check_between("alpha", alpha, 0, 1),
        check_choice("method", method, "percentile"),
        check_batching(batch_size, mesh),
        keep_draws,
        progress,
        check_between("memory", memory, 0),
    )
    return each_trial(request.run, key, s)


def each_trial(run: Callable[[jax.Array, Spectrum], Any], key: jax.Array, s: Spectrum) -> Any:
    """`run(key, s)` for each trial in turn, with a key of its own."""
    if not s._leading:
        return run(key, s)
    keys = jax.random.split(key, len(s._stored))
    return jax.lax.map(lambda trial: each_trial(run, *trial), (keys, s))


def replicate_work(s: Spectrum, batching: Batching, replicates: int) -> int:
    """About how many numbers one replicate holds; refuses a batch that cannot fit."""
    recipe, count = s._recipe, len(s.channels)
    work = s.levels * count * (recipe.trials * recipe.length + recipe.points * (count + 1) // 2)
    batch = batching.width(replicates, work) * workers() * float(work) * s._stored.dtype.itemsize
    cure = "Use a smaller batch_size=, fewer levels=, a larger stride= or fewer channels."
    require_memory("One batch of replicates", batch, cure, copies=4)
    return work


@dataclass(frozen=True)
class _Pointwise:
    """A built-in statistic at `count` kept times, so that a pass estimates those times only."""

    quantity: str
    count: int

    def __call__(self, arguments: Any, key: jax.Array) -> jax.Array:
        s, transfer, _, first = arguments
        recipe = s._recipe if self.quantity == "spectrum" else s._recipe.but(regularise=True)
        packed, _ = estimate_packed(draw_trials(key, transfer, recipe), recipe, first, self.count)
        if self.quantity == "spectrum":
            return packed
        return coherence_packed(packed, self.quantity == "partial coherence", definite=True)


@dataclass(frozen=True)
class _Custom:
    """`count` entries of a user's flattened statistic."""

    statistic: TracedStatistic
    count: int

    def __call__(self, arguments: Any, key: jax.Array) -> jax.Array:
        s, transfer, constants, first = arguments
        series = draw_trials(key, transfer, s._recipe)
        replicate = _as_replicate(s, series, *estimate_packed(series, s._recipe))
        return window(self.statistic.flat(constants, replicate), first, self.count)


def _as_replicate(s: Spectrum, series: Any, packed: jax.Array, floored: jax.Array) -> Spectrum:
    return s._with(
        _stored=pk.unpack(packed),
        _floored=floored.astype(packed.dtype),
        _series=series,
        _transfer=None,
        _origin="estimate",
    )


@dataclass(frozen=True)
class _Request:
    replicates: int
    statistic: Callable[[Spectrum], Any] | None
    alpha: float
    method: str
    batching: Batching
    keep_draws: bool
    progress: bool | None
    memory: float

    def run(self, key: jax.Array, s: Spectrum) -> Bootstrap:
        estimate = s if self.statistic is None else self.statistic(s)
        if any(self.statistic is known for known in (None, coherence, partial_coherence)):
            fields = self._pointwise(key, s, estimate.quantity)
        else:
            fields = self._custom(key, s)
        labelled = isinstance(estimate, Field | Spectrum)
        return Bootstrap._of(
            estimate=bare(estimate),
            quantity=estimate.quantity if labelled else None,
            alpha=self.alpha,
            method=self.method,
            replicates=self.replicates,
            **fields,
            **(estimate if labelled else s)._context(),
        )

    def _pointwise(self, key: jax.Array, s: Spectrum, quantity: str) -> dict[str, Any]:
        count = len(s.channels)
        shape = (count * (count + 1) // 2, s.levels, s._recipe.points)
        require_memory("The bootstrap's result", 4.0 * s._stored.nbytes, _SMALLER)
        summary, draws, passes = self._draw(key, s, partial(_Pointwise, quantity), [], shape)
        arrays = dict(zip(_SUMMARIES, _unpack_summary(summary), strict=True))
        if draws is not None:
            arrays["draws"] = jax.vmap(pk.unpack)(draws)
        if quantity == "spectrum":
            arrays = {
                name: in_data_units(array, s._exponent, s._labels, "interval", arrays["upper"])
                for name, array in arrays.items()
            }
        return arrays | {"passes": passes}

    def _custom(self, key: jax.Array, s: Spectrum) -> dict[str, Any]:
        assert self.statistic is not None
        recipe = s._recipe
        series = jax.ShapeDtypeStruct(
            (recipe.trials, len(s.channels), recipe.length), s._stored.dtype
        )
        template = s._with(
            _series=series, _floored=s._stored[..., 0, 0], _transfer=None, _origin="estimate"
        )
        statistic, constants = trace_statistic(self.statistic, template)
        draw = partial(_Custom, statistic)
        summary, draws, passes = self._draw(key, s, draw, constants, (statistic.size,))
        arrays = {name: statistic.unflatten(summary[row]) for name, row in _SUMMARIES.items()}
        return arrays | {
            "passes": passes,
            "draws": None if draws is None else statistic.unflatten(draws),
        }

    def _draw(
        self,
        key: jax.Array,
        s: Spectrum,
        make_draw: Any,
        constants: list[Any],
        shape: tuple[int, ...],
    ) -> tuple[jax.Array, jax.Array | None, int]:
        """The summary of draws of this shape, the draws if they are kept, and the passes made."""
        total = shape[-1]
        column = float(self.replicates) * math.prod(shape[:-1]) * s._stored.dtype.itemsize
        size = total if self.keep_draws else block_size(total, self.memory // column)
        cure = "Leave keep_draws off, or use fewer replicates. " if self.keep_draws else ""
        require_memory("The draws", column * size, cure + _SMALLER, 3 if self.keep_draws else 1.5)
        work = replicate_work(s, self.batching, self.replicates)
        arguments = (s._unlabelled(), checked_transfer(s, floor=True), constants)
        passes, traced = -(-total // size), is_traced(key, arguments)
        probabilities = (self.alpha / 2, 0.5, 1 - self.alpha / 2)

        with progress_bar(
            passes * self.replicates, "bootstrap", not traced and self.progress
        ) as tick:

            def draws_from(first: Any) -> jax.Array:
                inputs = (*arguments, jnp.asarray(first, jnp.int32))
                return map_replicates(
                    make_draw(size), inputs, key, self.replicates, work, self.batching, tick
                )

            if self.keep_draws:
                draws = draws_from(0)
                return summarise(draws, probabilities), draws, passes
            summary = in_passes(
                lambda at: summarise(draws_from(at), probabilities), total, size, traced
            )
        return summary, None, passes


_SMALLER = "Estimate with fewer levels=, a larger stride= or fewer channels."
# Rows of what `summarise` returns.
_SUMMARIES = {"lower": 0, "median": 1, "upper": 2, "standard_error": 4}


@jitted()
def _unpack_summary(summary: jax.Array) -> list[jax.Array]:
    return [pk.unpack(summary[row]) for row in _SUMMARIES.values()]
