"""What a recording says of itself: stretches that are bad, and joins between its runs.

A frame keeps them in its `attrs` as times, so that they outlast slicing and arithmetic.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from .checks import warn

TIME = "time (s)"
# MNE's "BAD boundary" and "EDGE boundary", EEGLAB's event, and BrainVision's marker.
_JOIN = re.compile(r"(bad[ _])?boundary$|edge([ _]boundary)?$|new segment", re.I)


class Span(NamedTuple):
    """Samples that are marked bad, in the named channels or else in all."""

    first: int
    last: int
    channels: tuple[str, ...] = ()


class Marks(NamedTuple):
    bad: tuple[Span, ...] = ()
    joins: tuple[int, ...] = ()

    def blanked(self, values: np.ndarray, names: list[str], first: int = 0) -> np.ndarray:
        """(time, channel) from sample `first`, with NaN written into it where it is bad."""
        for span in self.bad:
            at = [p for p, name in enumerate(names) if name in span.channels or not span.channels]
            values[max(span.first - first, 0) : max(span.last - first, 0), at] = np.nan
        return values

    def cover(self, gaps: np.ndarray) -> bool:
        """Whether they account for all of the rows that have a gap."""
        left = gaps.copy()
        for span in self.bad:
            left[span.first : span.last] = False
        return not left.any()

    def as_attrs(self, times: Any) -> dict[str, Any]:
        found = {
            "bad": [[float(times[span.first]), float(times[span.last - 1])] for span in self.bad],
            "joins": [float(times[at]) for at in self.joins],
        }
        return {name: each for name, each in found.items() if each}


def annotated(annotations: Any, rate: float, length: int, joins: Any = ()) -> Marks:
    """From (onset, duration, text, channels), in seconds from the first sample."""
    bad, joins = [], set(joins)
    for onset, duration, text, channels in annotations:
        if _JOIN.match(text):
            # EEGLAB puts a boundary half-way between two samples.
            joins.add(round(onset * rate + 0.25))
        elif text.lower().startswith("bad"):
            first, last = (
                min(max(round(at * rate), 0), length) for at in (onset, onset + duration)
            )
            bad += [Span(first, last, tuple(channels))] * (last > first)
    return Marks(tuple(bad), tuple(sorted(int(at) for at in joins if 0 < at < length)))


def marks_of_raw(raw: Any) -> Marks:
    said = raw.annotations
    each = zip(
        said.onset - raw.first_time, said.duration, said.description, said.ch_names, strict=True
    )
    return annotated(each, raw.info["sfreq"], raw.n_times)


def _labelled_joins(index: Any, joins: Any) -> tuple[int, ...]:
    """The user's own, by the label of each run's first row.

    A reader's are in seconds, and mean nothing once its index is replaced by counts or dates.
    """
    found = set()
    for label in joins:
        if isinstance(label, float) and index.dtype.kind != "f":
            continue
        at = int(index.searchsorted(label))
        if 0 < at < len(index):
            if label not in index:
                warn(f"attrs['joins'] has {label}, which is not in the index, so it is ignored.")
            else:
                found.add(at)
    return tuple(sorted(found))


def marks_of_frame(frame: Any) -> Marks:
    if not {"bad", "joins"} & frame.attrs.keys():
        return Marks()
    if frame.index.name != TIME:
        return Marks((), _labelled_joins(frame.index, frame.attrs.get("joins", ())))
    times = frame.index.to_numpy()
    spans = (
        Span(int(np.searchsorted(times, start)), int(np.searchsorted(times, end, "right")))
        for start, end in frame.attrs.get("bad", ())
    )
    joins = np.unique(np.searchsorted(times, frame.attrs.get("joins", ()))).tolist()
    return Marks(tuple(spans), tuple(at for at in joins if 0 < at < len(times)))
