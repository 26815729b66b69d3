"""What all results share: they are immutable pytrees that carry their labels."""

import html
import inspect
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from .._inputs.labels import Labels
from .._numerics.arguments import check_count, listing
from .._numerics.settings import own_settings, unsharded
from .._wavelets.bank import FilterBank
from .._wavelets.periods import describe_rate

if TYPE_CHECKING:
    import pandas as pd

# An array and the names of its last axes; any axes before them are trials.
Variables = dict[str, tuple[Any, tuple[str, ...]]]
MATRIX_AXES = ("level", "time", "channel_1", "channel_2")


class Result:
    """A pytree whose arrays are leaves and whose labels are static."""

    _leaves: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ("_labels",)
    _labels: Labels

    def __init_subclass__(cls) -> None:
        def flatten(result: Result) -> tuple[list[Any], tuple[Any, ...]]:
            fields = vars(result)
            leaves = [(jax.tree_util.GetAttrKey(name), fields[name]) for name in cls._leaves]
            return leaves, tuple(fields[name] for name in cls._static)

        def unflatten(static: tuple[Any, ...], leaves: Any) -> Result:
            return cls._of(**dict(zip(cls._static + cls._leaves, (*static, *leaves), strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        _give_own_settings(cls)

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        """Build without checks. Leaves that are not given are None."""
        result = object.__new__(cls)
        vars(result).update(dict.fromkeys(cls._leaves) | fields)
        return result

    def _with(self, **changes: Any) -> Self:
        return self._of(**vars(self) | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed once it is made.")

    @property
    def channels(self) -> tuple[str, ...]:
        """The channel names."""
        return self._labels.channels

    @property
    def time(self) -> Any:
        """The series' own index; without one, seconds if the rate is known, else samples."""
        return self._labels.time

    @property
    def sampling_rate(self) -> float | None:
        """Samples per second, if given or read from a regular index."""
        return self._labels.sampling_rate

    def sel(self, *channels: Any) -> Self:
        """The same result for these channels only, given by name or position."""
        if len(channels) == 1 and isinstance(channels[0], list | tuple):
            channels = tuple(channels[0])
        at = np.array([self._labels.position(channel) for channel in channels], int)
        if len(set(at)) != len(at) or not len(at):
            raise ValueError(f"Select at least one channel, and each once; not {channels}.")
        return self._with(_labels=self._labels.subset(at), **self._subset(at))

    def trial(self, index: int) -> Self:
        """The result for one position on the first trial axis, counted from 0."""
        trials = self._trials()
        if not trials:
            raise ValueError(f"This {type(self).__name__} has no trials to choose from.")
        if check_count("index", index, -trials[0]) >= trials[0]:
            raise ValueError(f"There is no trial {index}; there are {trials[0]}, from 0.")
        return jax.tree.map(lambda array: array[int(index)], unsharded(self))

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table: a column for each axis and each array, and a row for each entry."""
        from .._files.export import to_frame

        return to_frame(self)

    def to_xarray(self) -> Any:
        """A DataArray with named axes, or a Dataset where there are several arrays."""
        from .._files.export import to_xarray

        return to_xarray(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """The same as `lsw.save(path, self)`."""
        from .._files.storage import save

        save(path, self)

    def _variables(self) -> Variables:
        raise NotImplementedError

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        """The fields that change when only the channels at these positions are kept."""
        raise NotImplementedError

    def _trials(self) -> tuple[int, ...]:
        array, axes = next(iter(self._variables().values()))
        return array.shape[: array.ndim - len(axes)]

    def _coordinates(self) -> dict[str, Any]:
        names = list(self.channels)
        return {"time": self.time, "channel": names, "channel_1": names, "channel_2": names}

    def _title(self) -> str:
        return type(self).__name__

    def _facts(self) -> dict[str, str]:
        facts = {"channels": f"{len(self.channels)} ({listing(self.channels, 4)})"}
        time = self.time
        facts["times"] = f"{len(time)} ({format_time(time[0])} to {format_time(time[-1])})"
        if self.sampling_rate:
            facts["rate"] = describe_rate(self.sampling_rate)
        return facts

    def __repr__(self) -> str:
        lines = [f"  {name}: {fact}" for name, fact in self._facts().items()]
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        # MathJax would read a pair of dollar signs in channel names as a formula.
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(fact)}</td></tr>'
            for name, fact in self._facts().items()
        )
        head = f'<tr><th colspan="2" style="text-align:left">{html.escape(self._title())}</th></tr>'
        return f'<table class="tex2jax_ignore mathjax_ignore">{head}{rows}</table>'


def _give_own_settings(cls: type) -> None:
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name != "__init__":
            continue
        if isinstance(member, property) and member.fget:
            setattr(cls, name, property(own_settings(member.fget)))
        elif isinstance(member, classmethod):
            setattr(cls, name, classmethod(own_settings(member.__func__)))
        elif inspect.isfunction(member):
            setattr(cls, name, own_settings(member))


_give_own_settings(Result)


def format_time(time: Any) -> str:
    return f"{time:.8g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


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
        return (samples < reach[:, :1]) | (samples >= self._labels.length - reach[:, 1:])

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        present = [name for name in self._matrices if getattr(self, name) is not None]
        changes = {name: getattr(self, name)[..., at[:, None], at] for name in present}
        return changes | {"_gaps": None if self._gaps is None else self._gaps[..., at]}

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
                by channel) or "graph". The default is lines, or a heat map above eight channels.
            interval: a result with `.lower` and `.upper`, drawn as a band.
            significant: a `coherence_test`, whose discoveries are shaded, or a boolean array.
            diagonal: whether to show each channel with itself. Coherences default to False.
            span: (first, last) on the time axis, to show or to average over.
            ax: axes to draw on, in the shape that would be returned.
            **options: the rest go to matplotlib, such as `color`, `lw` or `cmap`; also `ylim`,
                `title` and `figsize`.
        """
        from .._plots.levels import plot_result

        return plot_result(self, level, pair, **options)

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
