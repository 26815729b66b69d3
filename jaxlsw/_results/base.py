"""What all results share: they are immutable pytrees that carry their labels."""

import html
import inspect
import os
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np

from .._inputs.labels import Labels
from .._numerics.arguments import check_count, listing
from .._numerics.settings import own_settings, unsharded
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
            static = (fields[name] for name in cls._static)
            return leaves, tuple(getattr(each, "without_notes", each) for each in static)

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
        one = jax.tree.map(lambda array: array[int(index)], unsharded(self))
        return one._with(_labels=one._labels.noted_as(self._labels))

    @property
    def metadata(self) -> "pd.DataFrame | None":
        """`Epochs.metadata`, by the trials' own numbers, if there is a result for each trial."""
        from .._files.export import metadata_of

        return metadata_of(self)

    def to_frame(self, parts: bool = False) -> "pd.DataFrame":
        """A tidy table: a column for each axis and each array, and a row for each entry.

        With `parts`, a complex array is two real ones, `…_real` and `…_imag`, as files need.
        """
        from .._files.export import to_frame

        return to_frame(self, parts)

    def to_xarray(self, parts: bool = False) -> Any:
        """A DataArray with named axes, or a Dataset of several arrays. See also `to_frame`."""
        from .._files.export import to_xarray

        return to_xarray(self, parts)

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Write `to_xarray(parts=True)`."""
        self.to_xarray(True).to_netcdf(path)

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame(parts=True)`."""
        self.to_frame(True).to_parquet(path)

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


def __getattr__(name: str) -> Any:
    """Pickles of earlier releases look for these here."""
    if name not in ("Bounds", "Field", "Grid"):
        raise AttributeError(name)
    from . import levels

    return getattr(levels, name)
