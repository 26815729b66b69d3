"""What `states` returns."""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.arguments import listing
from .._numerics.backend import is_concrete
from .._numerics.units import times_power_of_two
from .._results.base import Result, Variables
from .._spectrum.gaps.missing import check_without_imputing, prepared
from .._spectrum.origins import GIVEN
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .chain import Model, decode
from .recordings import Recordings, blocks_of, starts_of


class States(Result):
    """The `path` of states over time, each state's `spectra`, and the chain's `transitions`.

    States are numbered from 0, in the order of their share of the time. Entry (i, j) of
    `transitions` is the chance that a block in state i is followed by one in state j. `by` says
    what told the states apart.
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "_chances", "_seen", "transitions", "_shapes", "_means", "_covariance", "_stored",
        "_floored", "_exponent", "_recipe",
    )  # fmt: skip
    _static: ClassVar[tuple[str, ...]] = ("_labels", "by", "_lengths")

    # (block, state) and (block,), with several recordings end to end
    _chances: jax.Array
    _seen: jax.Array
    # As in `Model`.
    transitions: jax.Array
    _shapes: jax.Array
    _means: jax.Array
    _covariance: jax.Array
    # As a spectrum's, with a state in the place of each time.
    _stored: jax.Array
    _floored: jax.Array
    _exponent: jax.Array
    _recipe: Recipe
    by: str
    # Of the recordings, if there are several.
    _lengths: tuple[int, ...] | None

    @property
    def count(self) -> int:
        """How many states there are."""
        return self.transitions.shape[-1]

    @property
    def stride(self) -> int:
        """The samples in a block."""
        return self._recipe.stride

    @property
    def time(self) -> Any:
        """When each block starts. For several recordings, a list with each one's own, from zero."""
        time = self._labels.time[:: self.stride]
        return time if self._lengths is None else [time[: len(each)] for each in self._split(time)]

    @property
    def path(self) -> Any:
        """(block,): the likeliest state, or −1 where all was skipped. A list for several."""
        return self._split(self._path)

    @property
    def probabilities(self) -> Any:
        """(block, state), given the whole recording. A list for several recordings."""
        return self._split(self._chances, -2)

    @property
    def spectra(self) -> tuple[Spectrum, ...]:
        """Each state's spectrum, with one time: the estimate over all of its blocks."""
        length = self._recipe.length
        labels = replace(self._labels, length=length, index=None, joins=())
        shared: dict[str, Any] = {"_exponent": self._exponent, "_labels": labels, "_origin": GIVEN}
        shared["_recipe"] = self._recipe.but(stride=length)
        return tuple(
            Spectrum._of(
                _stored=self._stored[..., k : k + 1, :, :],
                _floored=self._floored[..., k : k + 1],
                **shared,
            )
            for k in range(self.count)
        )

    def predict(
        self, x: Any, *, missing: str | None = None, sampling_rate: Any = None, channels: Any = None
    ) -> "States":
        """The same states, with the `path` of another recording, or of a list of them.

        Its channels are matched by name. A bare array's are taken to be in the same order.
        """
        if channels is None and not _has_names(x):
            channels = self.channels
        rate = sampling_rate or (None if _has_names(x) else self.sampling_rate)
        recordings = Recordings.read(x, channels, rate, like=self._labels)
        trials = recordings.joined(self.stride)
        missing = check_without_imputing(missing, trials.labels)
        given = prepared(trials, missing)
        shift = jnp.asarray(given.series.exponent) - self._exponent
        series = times_power_of_two(given.series.values, shift[None, :, None])
        recipe = given.weigh(self._recipe.but(length=trials.labels.length))
        blocks = blocks_of(series, recipe, starts_of(trials.labels, self.stride))
        model = Model(self.transitions, self._shapes, self._means, self._covariance)
        return self._with(
            _chances=decode(model, blocks, self.by).chances,
            _seen=blocks.counts.any(axis=0),
            _labels=trials.labels,
            _lengths=recordings.lengths if recordings.several else None,
        )

    def stays(self) -> Any:
        """A table with a row for each unbroken stay: its `state`, `start` and `duration`.

        Both are in seconds from the start of the recording, or in samples without a rate.
        """
        import pandas as pd

        path, rate = np.asarray(self._one()._path), self.sampling_rate or 1
        rows: list[Any] = []
        lengths, fresh = (
            self._lengths or [self._labels.length],
            starts_of(self._labels, self.stride),
        )
        ends = np.cumsum([-(-length // self.stride) for length in lengths])
        for number, (last, length) in enumerate(zip(ends, lengths, strict=True)):
            own = slice(last - -(-length // self.stride), last)
            firsts = np.flatnonzero((np.diff(path[own], prepend=-2) != 0) | fresh[own])
            edges = np.append(firsts * self.stride, length) / rate
            rows += zip(
                [number] * len(firsts), path[own][firsts], edges, np.diff(edges), strict=False
            )
        table = pd.DataFrame(rows, columns=["recording", "state", "start", "duration"])
        table = table[table.state >= 0].reset_index(drop=True)
        return table if self._lengths else table.drop(columns="recording")

    def summary(self) -> Any:
        """A table with each state's `share` of the time, its `mean_stay`, and what sets it apart.

        Stays are in seconds, or in samples without a rate. `link` and `power` name the largest
        differences from the other states.
        """
        import pandas as pd

        stays = self.stays().groupby("state").duration.agg(["sum", "mean", "size"])
        stays = stays.reindex(range(self.count)).fillna({"sum": 0, "size": 0})
        columns = {"share": stays["sum"] / stays["sum"].sum(), "mean_stay": stays["mean"]}
        apart = pd.DataFrame(
            [self._sets_apart(k) for k in range(self.count)], columns=["link", "power"]
        )
        table = pd.DataFrame(columns | {"stays": stays["size"].astype(int)})
        return table.join(apart).rename_axis("state")

    def to_pandas(self) -> Any:
        """The path as a Series over time; for several recordings, over the recording and time."""
        import pandas as pd

        if self._one()._lengths is None:
            return pd.Series(np.asarray(self.path), self.time, name="state")
        each = (pd.Series(np.asarray(a), b) for a, b in zip(self.path, self.time, strict=True))
        return pd.concat(dict(enumerate(each)), names=["recording", "time"]).rename("state")

    def to_annotations(self) -> Any:
        """The stays as MNE's `Annotations`, for `raw.set_annotations`. A list for several."""
        from .._files.to_mne import to_annotations

        return to_annotations(self)

    def to_mne(self) -> Any:
        """The same as `to_annotations`."""
        return self.to_annotations()

    def plot(self, level: int | str | None = None, **options: Any) -> Any:
        """Draw the path above each state's network, and return the matplotlib axes.

        The `level` is by default the one at which the states' links differ most. `positions`,
        `title` and `figsize` are as in `Field.plot`.
        """
        from .._plots.states import plot_states

        return plot_states(self._one(), level, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._path, dtype, copy=copy)

    @property
    def _path(self) -> jax.Array:
        return jnp.where(self._seen, self._chances.argmax(axis=-1), -1)

    def _one(self) -> "States":
        if self._trials():
            raise ValueError("These are several fits. Take one with .trial(i).")
        return self

    def _split(self, values: Any, axis: int = -1) -> Any:
        if self._lengths is None:
            return values
        ends = np.cumsum([-(-length // self.stride) for length in self._lengths])
        return (np if isinstance(values, np.ndarray) else jnp).split(values, ends[:-1], axis)

    def _links(self) -> np.ndarray:
        """(state, level, P, P): the coherence, or the complex coherency."""
        stored = np.asarray(self._stored).swapaxes(0, 1)
        size = np.sqrt(np.diagonal(stored, 0, -2, -1).real)
        return stored / size[..., None] / size[..., None, :]

    def _sets_apart(self, state: int) -> tuple[str, str]:
        if self.count == 1:
            return "", ""
        shares = np.asarray(self._chances).sum(axis=0) + 1e-9
        shares[state] = 0
        names = self._recipe.basis.level_names()
        levels = names or [f"level {j + 1}" for j in range(len(self._stored))]
        links, link = self._links(), ""
        others = np.average(links, 0, shares)
        if len(self.channels) > 1:
            change = np.triu(np.abs(links[state] - others), 1)
            j, p, q = at = np.unravel_index(change.argmax(), change.shape)
            own, other = (
                abs(a[at]) if np.iscomplexobj(a) else a[at] for a in (links[state], others)
            )
            turn = abs(np.angle(links[state][at] * np.conj(others[at])))
            shifted = np.iscomplexobj(links) and abs(own - other) < change[at] / 2
            link = f"{self.channels[p]} – {self.channels[q]}, {levels[j]}: {own:.2f} against "
            link += f"{other:.2f}" + f", at a phase {turn:.1f} radians apart" * bool(shifted)
        powers = np.diagonal(np.asarray(self._stored), 0, -2, -1).real
        change = 10 * np.log10(powers[:, state] / np.average(powers, 1, shares))
        j, p = np.unravel_index(np.abs(change).argmax(), change.shape)
        return link, f"{self.channels[p]}, {levels[j]}: {change[j, p]:+.1f} dB"

    def _trials(self) -> tuple[int, ...]:
        return self.transitions.shape[:-2]

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        changes = {
            name: getattr(self, name)[..., at[:, None], at]
            for name in ("_shapes", "_covariance", "_stored")
        }
        return changes | {"_means": self._means[..., at], "_exponent": self._exponent[..., at]}

    def _variables(self) -> Variables:
        variables: Variables = {"probability": (self._chances, ("time", "state"))}
        if self._lengths is not None:
            sizes = [-(-length // self.stride) for length in self._lengths]
            variables["recording"] = np.repeat(np.arange(len(sizes)), sizes), ("time",)
        return variables | {"path": (self._path, ("time",))}

    def _coordinates(self) -> dict[str, Any]:
        time = self.time if self._lengths is None else np.concatenate(self.time)
        return super()._coordinates() | {"time": time}

    def _title(self) -> str:
        return f"States: {self.count}, by {'power and links' if self.by == 'all' else 'links'}"

    def _facts(self) -> dict[str, str]:
        facts = {"channels": f"{len(self.channels)} ({listing(self.channels, 4)})"}
        facts["blocks"] = f"{self._chances.shape[-2]}, of {self.stride} samples"
        if self._lengths:
            facts["recordings"] = str(len(self._lengths))
        if is_concrete(self._chances) and not self._trials():
            unit = "s" if self.sampling_rate else "samples"
            for row in self.summary().itertuples():
                said = f"{row.share:.0%} of the time, in stays of {row.mean_stay:.3g} {unit}"
                facts[f"state {row.Index}"] = "; ".join(filter(None, [said, row.link, row.power]))
        return facts


def _has_names(x: Any) -> bool:
    first = x[0] if isinstance(x, list | tuple) and len(x) else x
    return not isinstance(first, np.ndarray | jax.Array | list | tuple)
