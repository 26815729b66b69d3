"""`online`: the estimate from the past alone, as data arrive."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.labels import make_labels
from .._inputs.trials import Trials
from .._numerics.arguments import check_count
from .._numerics.backend import is_traced, working_dtype
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.exponential import RunningMean, exponential, running_means
from .._numerics.settings import own_settings
from .._results.base import Result, Variables
from .._wavelets.bank import FilterBank
from .._wavelets.choice import Bands, check_bank
from .options import check_recipe
from .past import LEVELS, History, as_spectrum, coefficients_of, finished, recipe_from_the_past
from .recipe import Recipe
from .result import Spectrum

# A stream is as long as any band needs.
_ENDLESS = 2**40


class OnlineState(Result):
    """All that `online` remembers: the filters' state, and the running mean.

    It is a pytree of fixed size. `save` and `load` resume a stream.
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "_filters",
        "_gaps",
        "_last",
        "_begun",
        "_mean",
        "_totals",
    )
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_bank")

    # As in `History` and `RunningMean`.
    _filters: jax.Array
    _gaps: jax.Array
    _last: jax.Array
    _begun: jax.Array
    _mean: jax.Array
    _totals: jax.Array
    _bank: FilterBank

    def _holding(self, history: History, running: RunningMean) -> "OnlineState":
        return self._with(**dict(zip(self._leaves, (*history, *running), strict=True)))

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        mean = self._mean[..., at[:, None], at]
        return {"_filters": self._filters[..., at, :], "_last": self._last[..., at], "_mean": mean}

    def _variables(self) -> Variables:
        return {"periodogram": (self._mean, ("level", "channel_1", "channel_2"))}

    def _coordinates(self) -> dict[str, Any]:
        levels = list(self._bank.level_names()) or np.arange(1, self._bank.levels + 1)
        return super()._coordinates() | {"level": levels}

    def _facts(self) -> dict[str, str]:
        return {"channels": super()._facts()["channels"], "levels": str(self._bank.levels)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Online:
    """The estimator that `online` returns. It holds no data, which are all in the state."""

    _recipe: Recipe
    _sampling_rate: float | None = field(metadata={"static": True})

    @own_settings
    def init(self, channels: Any) -> OnlineState:
        """The state before any data, for so many channels or for their names."""
        named = not isinstance(channels, int | np.integer)
        count = len([channels] if isinstance(channels, str) else channels) if named else channels
        count, bank = check_count("channels", count), self._recipe.bank
        labels = make_labels(1, count, channels if named else None, None, self._sampling_rate)
        dtype = self._recipe.half_life.dtype
        running = RunningMean.empty(
            bank.levels, count, np.result_type(dtype, np.complex64 if bank.is_complex else dtype)
        )
        state = OnlineState._of(_labels=labels, _bank=bank)
        return state._holding(History.empty(bank.causal(), 1, count, dtype), running)

    def update(self, state: OnlineState, chunk: Any) -> OnlineState:
        """The state after a chunk (time, channel), or one sample (channel,).

        A row with a NaN or an infinite value gets no weight. Each new size of chunk compiles once.
        """
        count = len(self._checked(state).channels)
        if hasattr(chunk, "columns") and set(map(str, chunk.columns)) == set(state.channels):
            chunk = chunk.rename(columns=str)[list(state.channels)]
        chunk = chunk if isinstance(chunk, jax.Array) or is_traced(chunk) else np.asarray(chunk)
        if chunk.dtype.kind not in "biuf":
            raise TypeError(f"chunk must hold real numbers, not {chunk.dtype}.")
        chunk = chunk.reshape(-1, count) if chunk.ndim < 2 and count in (1, chunk.size) else chunk
        if chunk.ndim != 2 or chunk.shape[1] != count:
            raise ValueError(f"chunk must have shape (time, {count}), not {chunk.shape}.")
        if not len(chunk):
            return state
        history = History(state._filters, state._gaps, state._last, state._begun)
        running = RunningMean(state._mean, state._totals)
        return state._holding(
            *_update(state._bank, self._recipe.half_life, history, running, chunk)
        )

    @own_settings
    def spectrum(self, state: OnlineState) -> Spectrum:
        """The spectrum now, with one time."""
        running = RunningMean(self._checked(state)._mean, state._totals)
        found = _finished(running, self._recipe, state._mean.ndim - 3)
        return as_spectrum(found, jnp.zeros_like(state._last[..., 0, :]), state._labels)

    def _checked(self, state: Any) -> OnlineState:
        if not isinstance(state, OnlineState):
            raise TypeError(
                f"state must come from init or update, not be a {type(state).__name__}."
            )
        if state._bank != self._recipe.bank:
            raise ValueError(
                "This state was made with another wavelet, other bands or other levels. Resume it "
                "with the arguments of online that began it."
            )
        return state


@own_settings
def online(
    wavelet: Any,
    half_life: Any,
    *,
    levels: int | None = None,
    bias_correct: bool | str = "auto",
    sampling_rate: float | None = None,
) -> Online:
    """`estimate(x, wavelet, smoothing=exponential(half_life))`, chunk by chunk.

    Returns an `Online`, with `.init(channels)`, `.update(state, chunk)` and `.spectrum(state)`. All
    three work under `jit`, `vmap`, `grad` and `lax.scan`. The half-life is in samples.

    >>> monitor = lsw.online("haar", 23, levels=2)
    >>> state = monitor.init(4)
    >>> for chunk in np.split(lsw.datasets.eu_stock_returns().to_numpy(), 8):
    ...     state = monitor.update(state, chunk)
    >>> lsw.coherence(monitor.spectrum(state)).values.shape
    (2, 1, 4, 4)
    """
    labels = make_labels(_ENDLESS, 1, None, None, sampling_rate)
    if not isinstance(wavelet, Bands):
        levels = LEVELS if levels is None else levels
    elif wavelet.ranges[0][0] is None:
        raise ValueError(
            "A stream has no length to take the lowest frequency from. Give morlet one."
        )
    basis, dtype = (
        check_bank(wavelet, levels, True, None, labels.samples),
        working_dtype(np.dtype(float)),
    )
    trials = Trials(np.zeros((0, 1)), labels, False)
    recipe = check_recipe(trials, basis, 0, bias_correct, True, None, 1)[0].but(length=1)
    return Online(recipe_from_the_past(recipe, exponential(half_life), dtype), labels.sampling_rate)


# A call takes under a millisecond, of which `jitted`'s own choices would be a fifth.
@partial(jax.jit, static_argnums=0)
@own_settings
def _update(
    bank: FilterBank, half_life: jax.Array, history: History, running: RunningMean, chunk: jax.Array
) -> tuple[History, RunningMean]:
    x = chunk[None].astype(history.last.dtype)
    d, weights, history = coefficients_of(x, history, bank.causal())
    means = running_means(d, weights, half_life, len(chunk), running)
    return history, RunningMean(means.mean[0], means.totals[0])


@jitted(2)
def _finished(running: RunningMean, recipe: Recipe, leading: int) -> Any:
    def one(running: RunningMean) -> Any:
        return finished(RunningMean(running.mean[None], running.totals[None]), recipe)

    return map_leading(one, leading)(running)
