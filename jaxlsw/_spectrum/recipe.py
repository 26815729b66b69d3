"""Everything that defines the estimator, so that it can be repeated exactly."""

import math
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from .._numerics.backend import is_concrete
from .._numerics.null_space import NullSpace
from .._numerics.packed import take
from .._numerics.smoothing import Kernel, margin_of, moving_mean
from .._wavelets.analytic import Analytic
from .._wavelets.bank import FilterBank, Run, steps_within
from .._wavelets.traced import TracedBank
from .smoothing.windows import Bins, Windows

_STATIC = {"static": True}
# The share of the other levels' terms in the floor's reference. Without any, a direction that a
# level's own window has hardly seen would magnify their noise without bound. Found by trial on the
# series of the `real` and `fit` benchmarks.
_NEIGHBOURS = 0.03
# The weight of a coefficient that does not count. It tells only in a window with no other, whose
# value is never shown, but is needed by the correction of its neighbouring levels.
FAINT = 1e-6
# Independent values, below which a power is not known within a half: √(2/10) = 0.45.
_FEWEST = 10


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recipe:
    # As `basis`, but for any traced `edges`.
    bank: FilterBank = field(metadata=_STATIC)
    length: int = field(metadata=_STATIC)
    # One for all levels, or one for each; none if there are `windows`.
    kernels: tuple[Kernel, ...]
    bias_correct: bool | str = field(default=True, metadata=_STATIC)
    regularise: bool = field(default=True, metadata=_STATIC)
    tol: float | None = field(default=None, metadata=_STATIC)
    stride: int = field(default=1, metadata=_STATIC)
    trials: int = field(default=1, metadata=_STATIC)
    floor: str = field(default="minimal", metadata=_STATIC)
    # What the data chose, and replicates keep: how much of A⁻¹ "auto" applies, and its windows.
    share: Any = None
    windows: Windows | None = None
    # Of the pooled trials, if they differ. Each time is the mean over those that reach it.
    lengths: tuple[int, ...] | None = field(default=None, metadata=_STATIC)
    # Whether the mean over the pooled trials was taken out, which uses one of them up.
    evoked_removed: bool = field(default=False, metadata=_STATIC)
    edges: Any = None
    # If any samples are left out: (level, trial, time), 1 for a coefficient that counts and else 0;
    # and (level, kept time), the share of each window that counts, or 0 where that is too little.
    weights: Any = None
    held: Any = None
    # For an estimate from the past alone: its window's half-life, and the independent real
    # coefficients (level, kept time) that this has held.
    half_life: Any = None
    counts: Any = None
    # Only within a call on direct links: the directions that the recording lacks.
    null: NullSpace | None = field(default=None, metadata={"within a call": True})

    @property
    def basis(self) -> FilterBank:
        return (
            self.bank
            if self.edges is None
            else TracedBank(**vars(self.bank) | {"edges": self.edges})
        )

    def settled(self) -> "Recipe":
        """With static edges, if those that were traced are now known and serve all trials."""
        if not is_concrete(self.edges):
            return self
        edges = np.unique(np.asarray(self.edges).reshape(-1, self.bank.levels, 2), axis=0)
        known: dict[str, Any] = vars(self.bank) | {"edges": tuple(map(tuple, edges[0].tolist()))}
        return self if len(edges) > 1 else self.but(bank=Analytic(**known), edges=None)

    def but(self, **changes: Any) -> "Recipe":
        return replace(self, **changes)

    @property
    def points(self) -> int:
        """How many times the estimate is kept at."""
        return -(-self.length // self.stride)

    @property
    def margin(self) -> int:
        return margin_of(self.kernels)

    @property
    def smoothing(self) -> Kernel | list[Kernel]:
        """The kernels, as a user would give them."""
        return self.kernels[0] if len(self.kernels) == 1 else list(self.kernels)

    def span(self, count: int) -> int:
        """The samples that so many kept times are smoothed from."""
        return (count - 1) * self.stride + 1 + 2 * self.margin

    def runs(self, singly: bool = False) -> list[Run]:
        """The levels, one by one or together with those that have the same step."""
        widths = np.array([kernel._width for kernel in self.kernels] or [1])
        steps = steps_within(self.basis.longest_steps(), self.stride, widths)
        alike = groupby(range(len(steps)), lambda j: j if singly else steps[j])
        return [Run(range(at[0], at[-1] + 1), steps[at[0]]) for at in (list(g) for _, g in alike)]

    @property
    def grid(self) -> int:
        """The samples between times at which every level has a coefficient."""
        return math.lcm(*(run.step for run in self.runs()))

    def coarse(self, run: Run) -> "Recipe":
        """The kernels and the stride, counted in the coefficients of a run."""
        own = self.kernels if len(self.kernels) == 1 else [self.kernels[j] for j in run.levels]
        kernels = tuple(kernel._coarse(run.step) for kernel in own)
        return self.but(kernels=kernels, stride=self.stride // run.step)

    @property
    def applied(self) -> Any:
        """The share of the bias correction that is applied."""
        return float(bool(self.bias_correct)) if self.share is None else self.share

    @property
    def floors_relatively(self) -> bool:
        return self.regularise and self.floor == "relative"

    @property
    def bins(self) -> Bins:
        return Bins(self.length)

    @property
    def samples(self) -> Any:
        """For each level, how many samples of one trial the window holds."""
        if self.windows:
            return self.windows.samples(self.length)
        widths = np.array([2.0 * kernel.half_width + 1 for kernel in self.kernels])
        return np.broadcast_to(widths, self.basis.levels)

    @property
    def is_signed(self) -> bool:
        """Whether any weight may be negative."""
        return any(kernel is not kernel._unsigned for kernel in self.kernels)

    @property
    def whole_trials(self) -> float:
        """As many trials of the full length as hold the same samples."""
        return self.trials if self.lengths is None else sum(self.lengths) / self.length

    def independent(self) -> "Recipe":
        """For as many trials as are independent: without the longest, if their mean is gone."""
        if not self.evoked_removed:
            return self
        lengths, weights = self.lengths and list(self.lengths), self.weights
        if weights is not None:
            weights = jnp.delete(weights, lengths.index(self.length) if lengths else 0, -2)
        if lengths:
            lengths.remove(self.length)
        return self.but(
            trials=self.trials - 1,
            lengths=tuple(lengths or ()) or None,
            evoked_removed=False,
            weights=weights,
        )

    def weighted(self, d: jax.Array, levels: range, first: Any = 0, step: int = 1) -> jax.Array:
        """Coefficients (level, trial, channel, time from `first`), ready for the trials' mean.

        Their `weights`, if there are any, follow as one more channel, until `split`.
        """
        times = jnp.minimum(first + step * jnp.arange(d.shape[-1]), self.length - 1)
        draws = d.shape[-3] // self.trials
        if self.weights is not None:
            own = take(self.weights[levels.start : levels.stop], times, -1).repeat(draws, axis=1)
            return jnp.concatenate([d, own[:, :, None].astype(d.dtype)], axis=2)
        if self.lengths is None:
            return d
        reaches = (times < np.repeat(self.lengths, draws)[:, None, None]).astype(d.real.dtype)
        return d * reaches * jax.lax.rsqrt(reaches.mean(axis=0, keepdims=True))

    def split(self, d: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """What `weighted` gave: the coefficients, and any weights (trial, level, time)."""
        if self.weights is None:
            return d, None
        return d[:, :, :-1], jnp.maximum(d[:, :, -1].real, FAINT).swapaxes(0, 1)

    def shares(self, bins: Bins, dtype: DTypeLike) -> Any:
        """(level or 1, bin): how much of each bin counts."""
        if self.weights is None:
            return np.ones((1, bins.count), dtype)
        return jnp.maximum(bins.means(self.weights.mean(axis=1, dtype=dtype)), FAINT)

    @property
    def kept_share(self) -> Any:
        """Of all samples, for sums that take the skipped ones along."""
        if self.weights is None:
            return 1.0
        return self.weights.max(axis=-3).mean(axis=(-2, -1), dtype=np.float32) * (
            self.trials / self.whole_trials
        )

    def enough_of(self, share: jax.Array, trials: Any) -> jax.Array:
        """The `share` (..., level, time) of so many trials' windows; 0 where it is too little."""
        return unless_too_little(
            share, trials * (self.samples / self.basis.scales())[:, None] / _FEWEST
        )

    def blanked(self, values: jax.Array, axes: int = 2) -> jax.Array:
        """With NaN where a window holds too little, for so many `axes` after level and time."""
        if self.held is None:
            return values
        nothing = complex(np.nan, np.nan) if jnp.iscomplexobj(values) else np.nan
        return jnp.where(self.held.reshape(self.held.shape + (1,) * axes) == 0, nothing, values)

    def trials_in_windows(self, dtype: Any) -> Any:
        """([level,] kept time) or a number: as many whole ones as give the same variance."""
        if self.held is not None:
            return self.trials * jnp.maximum(self.held, FAINT)
        if self.lengths is None:
            return self.trials
        reaching = np.sum(np.arange(self.length) < np.array(self.lengths)[:, None], axis=0)
        half_width = self.margin if self.kernels else math.isqrt(self.length)
        return 1 / moving_mean(jnp.asarray(1 / reaching, dtype), half_width)[:: self.stride]

    def correction(self, dtype: DTypeLike) -> Any:
        """The matrix applied along the level axis: A⁻¹, its row sums, a blend or the identity."""
        if not self.bias_correct:
            return np.eye(self.basis.levels, dtype=dtype)
        return self.basis.blend(self.share, dtype)

    def reference(self, dtype: Any) -> jax.Array:
        """The matrix, with no negative entry, that gives the relative floor its reference."""
        correction = self.correction(dtype)
        others = jnp.abs(correction) * (1 - np.eye(len(correction), dtype=dtype))
        return jnp.diag(jnp.sum(correction, axis=1)) + _NEIGHBOURS * others

    def uncorrected(self) -> "Recipe":
        """The smoothed periodogram, under the same windows."""
        windows = self.windows and replace(self.windows, gain=jnp.ones_like(self.windows.gain))
        return self.but(bias_correct=False, share=None, regularise=False, windows=windows)


def unless_too_little(share: jax.Array, ample: Any) -> jax.Array:
    """0 for a window that has lost over half of what it held, and so has less than enough.

    A whole one has `ample` times enough.
    """
    return jnp.where((share >= 0.5) | ((share * ample >= 1) & (share > FAINT**0.5)), share, 0)
