"""The links that a whole recording shows beyond doubt: their strength, timing and course."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from ..._inference.intervals.confidence_interval import interval_of
from ..._inference.intervals.ends import normal_quantile
from ..._inference.intervals.robust import errors_of
from ..._spectrum.checks import check_spectrum
from ..._spectrum.estimate import estimate_again


class Link(NamedTuple):
    level: int
    first: int
    second: int
    value: float
    lower: float
    upper: float
    # In radians, positive if the first leads; and how far to either side it may be.
    phase: float
    doubt: float


class Course(NamedTuple):
    """A link through the moving window."""

    link: Link
    # (3, time): the value and its 95% interval
    curves: np.ndarray
    # None if the recording holds too few windows to tell.
    changes: bool | None


def whole_recording(s: lsw.Spectrum) -> lsw.Spectrum:
    """With one window over all of it."""
    length, dtype = s._recipe.length, s._exponent.dtype
    endless, ones = jnp.full(s.levels, 1e3 * length, dtype), jnp.ones(s.levels, dtype)
    windows = lsw.Windows(endless, ones, ones, endless, ones)
    return estimate_again(s, s._recipe.but(kernels=(), windows=windows, stride=length))


class Intervals:
    """Of any statistic of one spectrum, for which the recording is whitened once."""

    def __init__(self, s: lsw.Spectrum) -> None:
        self.s = check_spectrum(s, "the report")
        self._errors = errors_of(self.s)

    def of(self, statistic: Any, alpha: float) -> np.ndarray:
        """(3, level, time, channel, channel): the statistic, and the ends of its interval."""
        is_lagged = statistic is lsw.imaginary_coherence
        found = interval_of(self.s, alpha, None, None if is_lagged else statistic, self._errors)
        parts = np.array([found.estimate, found.lower, found.upper])
        if not is_lagged:
            return parts
        size = np.sqrt(np.diagonal(parts[0], 0, -2, -1).real)
        return np.clip(parts.imag / size[..., None] / size[..., None, :], -1, 1)


def clear_links(whole: Intervals, statistic: Any, usable: np.ndarray) -> list[Link]:
    """Of the (level, channel) that are `usable`: each pair at its clearest level, clearest first.

    The intervals hold for all of them together, by Bonferroni's rule.
    """
    first, second = np.triu_indices(len(whole.s.channels), 1)
    tried = usable[:, first] & usable[:, second]
    if not tried.any():
        return []
    # A power of two, so that like recordings share their compiled code.
    alpha = 0.05 / 2 ** int(np.ceil(np.log2(tried.sum())))
    value, lower, upper = whole.of(statistic, alpha)[:, :, 0, first, second]
    field = lsw.coherency(whole.s, partial=statistic is lsw.partial_coherence)
    coherency = np.asarray(field)[:, 0, first, second]
    # Across the coherency, its error is that along it over √(1 − r²).
    across = (upper - lower) / 2 / np.sqrt(np.maximum(1 - np.abs(coherency) ** 2, 1e-12))
    doubt = np.arcsin(np.minimum(across / np.maximum(np.abs(coherency), 1e-12), 1))
    clear = np.where(tried, np.nan_to_num(np.maximum(lower, -upper)), 0)
    level, pairs = clear.argmax(axis=0), np.argsort(-clear.max(axis=0), kind="stable")
    numbers = value, lower, upper, np.angle(coherency), doubt
    return [
        Link(int(j), int(first[at]), int(second[at]), *(each[j, at] for each in numbers))
        for j, at in zip(level[pairs], pairs, strict=True)
        if clear[j, at] > 0
    ]


def courses_of(s: lsw.Spectrum, links: list[Link], statistic: Any) -> list[Course]:
    """A link changes if windows that do not overlap differ, by Cochran's Q at the 1% level."""
    from scipy.special import chdtrc

    channels = sorted({p for each in links for p in (each.first, each.second)})
    ends, found = Intervals(s.sel(channels)).of(statistic, 0.05), []
    for link in links:
        curves = ends[:, link.level, :, channels.index(link.first), channels.index(link.second)]
        apart = -(-int(s._recipe.samples[link.level]) // s.stride)
        z = np.arctanh(np.clip(curves[:, apart // 2 :: apart], -0.999999, 0.999999))
        value, lower, upper = z[:, np.isfinite(z).all(axis=0)]
        # An interval may have been cut short at one end.
        error = np.maximum(upper - value, value - lower) / normal_quantile(0.05) + 1e-6
        mean = np.sum(value / error**2) / max(np.sum(error**-2.0), 1e-30)
        chance = chdtrc(len(value) - 1, np.sum(((value - mean) / error) ** 2))
        found.append(Course(link, curves, bool(chance < 0.01) if len(value) > 1 else None))
    return found
