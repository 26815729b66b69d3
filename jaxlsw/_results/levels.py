"""Results that are given at each level and time."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from .._numerics.arguments import check_count, listing
from .._wavelets.bank import FilterBank
from .base import MATRIX_AXES, Result, Variables


class Bounds(NamedTuple):
    """The two ends of an interval, at one level or for one pair."""

    lower: jax.Array
    upper: jax.Array


@dataclass(frozen=True)
class Grid:
    """The levels and times that a result is given at."""

    basis: FilterBank
    stride: int
    half_widths: tuple[int, ...]
    # For an estimate from the past alone: the samples that each level's filter takes to fill.
    warm_up: tuple[int, ...] | None = None


class LevelResult(Result):
    """A result whose arrays are (..., level, time, channel, channel)."""

    _matrices: ClassVar[tuple[str, ...]] = ()
    _grid: Grid
    # Marks are held as floats, so that `jax.grad` accepts a whole result.
    _floored: Any
    _gaps: Any
    # The levels that mostly hold other bands' power. It is advice, which `jit` does not carry.
    _leaking: tuple[int, ...] = ()

    def _context(self) -> dict[str, Any]:
        """The labels and marks that a result derived from this one inherits."""
        names = "_labels", "_grid", "_floored", "_gaps", "_leaking"
        return {name: getattr(self, name) for name in names}

    @property
    def time(self) -> Any:
        """The times that were kept, from the series' own index if it had one."""
        return self._labels.time[:: self._grid.stride]

    @property
    def wavelet(self) -> str:
        """The wavelet's name."""
        return self._grid.basis.wavelet

    @property
    def levels(self) -> int:
        """How many levels there are. They are numbered from 1, the finest."""
        return self._grid.basis.levels

    @property
    def level_names(self) -> tuple[str, ...]:
        """The names of `bands`, which stand for their levels. Other banks have none."""
        return self._grid.basis.level_names()

    @property
    def is_complex(self) -> bool:
        """Whether this comes from `bands` or `morlet`, which keep phase."""
        return self._grid.basis.is_complex

    @property
    def stride(self) -> int:
        """Samples from one kept time to the next."""
        return self._grid.stride

    @property
    def floored(self) -> jax.Array:
        """(level, time): True where the estimate's eigenvalues were raised to the floor."""
        return self._floored > 0

    @property
    def gaps(self) -> jax.Array | None:
        """(sample, channel): True where a value was imputed. None for a complete series."""
        return None if self._gaps is None else self._gaps > 0

    @property
    def bands(self) -> np.ndarray:
        """(level, 2): each level's band in Hz, or in cycles per sample without a rate."""
        return (self.sampling_rate or 1.0) * self._grid.basis.bands()

    def levels_covering(self, low: float, high: float | None = None) -> list[int]:
        """The levels whose bands overlap `low` to `high` Hz, or hold the one frequency `low`."""
        if self.sampling_rate is None:
            raise ValueError("Levels have no band in Hz without a rate: pass sampling_rate=.")
        high = low if high is None else high
        if not 0 <= low <= high:
            raise ValueError(f"A band needs 0 ≤ low ≤ high, not {low} and {high}.")
        lower, upper = self.bands.T
        found = np.flatnonzero((lower < high) & ((upper > low) | (upper >= high)))
        if not len(found):
            raise ValueError(
                f"No level covers {low:g} to {high:g} Hz; "
                f"they span {lower.min():g} to {upper.max():g} Hz."
            )
        return [int(j) + 1 for j in found]

    @property
    def cone_of_influence(self) -> np.ndarray:
        """(level, time): True where the filter, with the kernel for octaves, reaches an end."""
        reach = self._grid.basis.reach() + np.array(self._grid.half_widths)[:, None]
        samples = np.arange(0, self._labels.length, self.stride)
        if self._grid.warm_up is not None:
            return samples < np.array(self._grid.warm_up)[:, None]
        return (samples < reach[:, :1]) | (samples >= self._labels.length - reach[:, 1:])

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        present = [name for name in self._matrices if getattr(self, name) is not None]
        changes = {name: getattr(self, name).take(at, -2).take(at, -1) for name in present}
        return changes | {"_gaps": None if self._gaps is None else self._gaps.take(at, -1)}

    @property
    def _channel_count(self) -> int:
        """It needs no labels."""
        return getattr(self, self._matrices[0]).shape[-1]

    def _trials(self) -> tuple[int, ...]:
        return getattr(self._floored, "shape", ())[:-2]

    def _level_position(self, level: Any) -> int:
        if isinstance(level, str):
            if level not in self.level_names:
                known = listing(self.level_names) or f"only numbers, from 1 to {self.levels}"
                raise ValueError(f"There is no level {level!r}; there are {known}.")
            return self.level_names.index(level)
        if not 1 <= check_count("level", level, -np.inf) <= self.levels:  # type: ignore[arg-type]
            raise ValueError(f"level must be from 1 (the finest) to {self.levels}, not {level}.")
        return int(level) - 1

    def _at_level(self, array: Any, level: int | str) -> jax.Array:
        return array[..., self._level_position(level), :, :, :]

    def _at_pair(self, array: Any, first: Any, second: Any) -> jax.Array:
        return array[..., self._labels.position(first), self._labels.position(second)]

    def plot(self, level: int | str | None = None, pair: Any = None, **options: Any) -> Any:
        """Draw the result, and return the matplotlib axes.

        Args:
            level: alone, all pairs at this level (default 1).
            pair: two channels. Alone, all levels of that pair; with `level`, one curve.
            kind: "lines", "image" (level by time, for a pair), or for a level "heatmap" (channel
                by channel), "graph", or "scalp" for a map of power. The default is lines, or a heat
                map above eight channels.
            positions: for a graph or a scalp map, in place of the recording's own: (channel, 2 or
                3), a dict by name, or an MNE montage or its name.
            db: show power in decibels.
            interval: a result with `.lower` and `.upper`, drawn as a band.
            significant: a `coherence_test`, whose discoveries are shaded, or a boolean array.
            diagonal: whether to show each channel with itself. Coherences default to False.
            span: (first, last) on the time axis, to show or to average over.
            ax: axes to draw on, in the shape that would be returned.
            **options: the rest go to matplotlib, such as `color`, `lw` or `cmap`; also `ylim`,
                `title`, `xlabel`, `ylabel` and `figsize`.
        """
        from .._plots.levels import plot_result

        return plot_result(self, level, pair, **options)

    def to_mne(self) -> Any:
        """Power as MNE's time–frequency object, or links as mne-connectivity's.

        Each level's frequency is the middle of its band. A test gives its effect.
        """
        from .._files.to_mne import to_mne

        return to_mne(self)

    def _coordinates(self) -> dict[str, Any]:
        return super()._coordinates() | {
            "level": list(self.level_names) or np.arange(1, self.levels + 1)
        }

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {
            "levels": f"{self.levels} ({listing(self.level_names) or self.wavelet})"
        }
        if self.stride > 1:
            facts["times"] += f", stride {self.stride}"
        if self._trials():
            facts["trials"] = " × ".join(map(str, self._trials()))
        return facts


class Field(LevelResult):
    """A quantity for each level, time and pair of channels: a coherence, say, or a variance.

    `values` is (level, time, channel, channel), and `quantity` names it.
    """

    _leaves: ClassVar[tuple[str, ...]] = ("values", "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_grid", "quantity")
    _matrices: ClassVar[tuple[str, ...]] = ("values",)
    values: jax.Array
    quantity: str

    def level(self, level: int | str) -> jax.Array:
        """(time, channel, channel) at one level; level 1 is the finest."""
        return self._at_level(self.values, level)

    def pair(self, first: Any, second: Any) -> jax.Array:
        """(level, time) for two channels, given by name or position."""
        return self._at_pair(self.values, first, second)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def _variables(self) -> Variables:
        return {self.quantity.replace(" ", "_"): (self.values, MATRIX_AXES)}

    def _title(self) -> str:
        return self.quantity.capitalize()
