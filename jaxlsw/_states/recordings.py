"""One recording or several, as one series with joins, and the periodograms of its blocks."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.foreign import familiar
from .._inputs.labels import Labels
from .._inputs.series import read_array
from .._inputs.trials import Trials, in_order_of
from .._numerics import packed as pk
from .._numerics.backend import is_traced
from .._numerics.compiling import jitted
from .._spectrum.recipe import FAINT, Recipe
from .._spectrum.smoothing.by_windows import binned_periodogram
from .._spectrum.smoothing.windows import Bins
from .chain import Blocks


class Recordings(NamedTuple):
    # (time, channel) each, with the channels in one order
    values: list[Any]
    labels: list[Labels]
    several: bool

    @classmethod
    def read(cls, x: Any, *naming: Any, like: Labels | None = None) -> "Recordings":
        x = familiar(x)
        listed = isinstance(x, list | tuple) and len(x) > 0 and len(getattr(x[0], "shape", ())) > 1
        read = [read_array(each, *naming) for each in (x if listed else [x])]
        several = listed or read[0][0].ndim > 2
        first, values, labels = like or read[0][1], [], []
        for number, (own, named) in enumerate(read):
            this, other = (
                (f"Recording {number}", "recording 0") if like is None else ("x", "the fit")
            )
            own = in_order_of(first, own, named, this, other)
            for each in own.reshape(-1, *own.shape[-2:]):
                values.append(each)
                labels.append(replace(named, channels=first.channels, trials=()))
        return cls(values, labels, several)

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(each.length for each in self.labels)

    def joined(self, stride: int) -> Trials:
        """Each but the last is mirrored to a whole number of blocks."""
        if not self.several:
            return Trials(self.values[0], self.labels[0], False)
        xp, spare = jnp if is_traced(self.values) else np, [-n % stride for n in self.lengths[:-1]]
        parts = [
            xp.pad(each, [(0, more), (0, 0)], "symmetric")
            for each, more in zip(self.values, [*spare, 0], strict=True)
        ]
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        joins = [
            first + at
            for first, each in zip(starts, self.labels, strict=False)
            for at in (0, *each.joins)
        ]
        rate = next((each.sampling_rate for each in self.labels if each.sampling_rate), None)
        labels = replace(
            self.labels[0],
            length=starts[-1],
            index=None,
            sampling_rate=rate,
            joins=tuple(joins[1:]),
            marked=any(each.marked for each in self.labels),
        )
        return Trials(xp.concatenate(parts), labels, False)


def starts_of(labels: Labels, stride: int) -> np.ndarray:
    """(block,): True for the first block of each run."""
    first = [0, *(round(at / stride) for at in labels.joins)]
    return np.isin(np.arange(-(-labels.length // stride)), first)


@jitted()
def blocks_of(series: jax.Array, recipe: Recipe, starts: jax.Array) -> Blocks:
    """For a series (1, channel, time), in blocks of the recipe's stride."""
    bins, dtype = Bins(recipe.length, recipe.stride), series.dtype
    binned = binned_periodogram(series, recipe, bins)
    shares = recipe.shares(bins, dtype)
    counts = bins.samples / recipe.basis.scales()[:, None]
    if recipe.basis.is_complex:
        # Bands that overlap share their coefficients.
        counts = counts * np.diag(recipe.basis.leakage())[:, None]
    counts = counts.astype(dtype) * jnp.where(shares > FAINT, shares, 0)
    return Blocks(pk.unpack(binned), counts, starts)
