"""A span (first, last) of a time axis."""

from typing import Any

import numpy as np

from .labels import Labels


def within(stamps: Any, span: Any, name: str = "span") -> np.ndarray:
    """True from `span[0]` to `span[1]`; None leaves an end open. Durations may be in seconds."""
    if isinstance(span, str) or not hasattr(span, "__len__") or len(span) != 2:
        raise ValueError(f"{name} must be (first, last) on the time axis, not {span!r}.")
    (first, last), stamps = span, _in_the_terms_of(span, stamps)
    inside = np.ones(len(stamps), bool)
    # A time that was computed may miss one that was typed by a rounding.
    slack = 1e-6 * abs(stamps[-1] - stamps[0]) / len(stamps) if stamps.dtype.kind == "f" else 0
    try:
        inside &= first is None or np.asarray((stamps + slack if slack else stamps) >= first)
        inside &= last is None or np.asarray((stamps - slack if slack else stamps) <= last)
    except TypeError as error:
        raise TypeError(
            f"{name} {span} is not in the time axis' own terms, such as {stamps[0]}."
        ) from error
    if not inside.any():
        raise ValueError(f"{name} {span} holds no time; they run from {stamps[0]} to {stamps[-1]}.")
    return inside


def baseline_span(labels: Labels, stride: int, span: Any) -> np.ndarray:
    """True at the kept times of a baseline, which must lie within the trial to within a sample."""
    inside, stamps = within(labels.time, span, "The baseline"), _in_the_terms_of(span, labels.time)
    if stamps.dtype.kind in "iufmM":
        step, (first, last) = (stamps[-1] - stamps[0]) / (len(stamps) - 1) * 1.001, span
        if (first is not None and np.all(stamps[:1] - step > first)) or (
            last is not None and np.all(stamps[-1:] + step < last)
        ):
            raise ValueError(
                f"The baseline {span} reaches outside the trial, which runs from {stamps[0]} to "
                f"{stamps[-1]}. None stands for either end."
            )
    if not inside[::stride].any():
        raise ValueError(f"The baseline {span} lies between the kept times. Use a smaller stride=.")
    return inside[::stride]


def _in_the_terms_of(span: Any, stamps: Any) -> Any:
    in_seconds = stamps.dtype.kind == "m" and any(isinstance(end, int | float) for end in span)
    return stamps.total_seconds() if in_seconds else stamps
