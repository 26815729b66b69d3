"""The links that a whole recording shows beyond doubt, with their intervals."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from ..._spectrum.estimate import estimate_again

# The fewest samples in each of the stretches that a large recording is judged on.
_STRETCH = 2**13
# The values that the page's slower analyses take.
MOST_VALUES = 2**22


class Link(NamedTuple):
    level: int
    first: int
    second: int
    value: float
    lower: float
    upper: float


def stretches_of(s: lsw.Spectrum) -> tuple[int, int]:
    """How many stretches stand for a large recording, 0 if it is used whole; and their length."""
    size = max(_STRETCH, 2 ** int(4 * s._recipe.basis.reach().max()).bit_length())
    count = max(MOST_VALUES // (s._series[..., 0].size * size), 4)
    large = (
        s._recipe.length > 2 * count * size
        and s._gaps is None
        and s._recipe.weights is None
        and not s._recipe.lengths
    )
    return count * large, size


def whole_recording(s: lsw.Spectrum) -> lsw.Spectrum:
    """With one window over all of it."""
    s = s._in_working_units()
    series, dtype, (count, size) = s._series, s._exponent.dtype, stretches_of(s)
    if count:
        starts = np.linspace(0, series.shape[-1] - size, count).astype(int)
        rows = np.concatenate([np.asarray(series)[..., at : at + size] for at in starts])
        recipe = s._recipe.but(length=size, trials=count * s._recipe.trials)
        s = s._with(_series=jnp.asarray(rows), _recipe=recipe, _labels=s._labels.first(size))
    length = s._recipe.length
    endless, ones = jnp.full(s.levels, 1e3 * length, dtype), jnp.ones(s.levels, dtype)
    whole = s._recipe.but(
        kernels=(), windows=lsw.Windows(endless, ones, ones, endless, ones), stride=length
    )
    return estimate_again(s, whole)


def clear_links(whole: lsw.Spectrum, statistic: Any, usable: np.ndarray) -> list[Link]:
    """Of the (level, channel) that are `usable`: each pair at its clearest level, clearest first.

    The intervals hold for all of them together, by Bonferroni's rule.
    """
    first, second = np.triu_indices(len(whole.channels), 1)
    tried = usable[:, first] & usable[:, second]
    if not tried.any():
        return []
    # A power of two, so that like recordings share their compiled code.
    alpha = 0.05 / 2 ** int(np.ceil(np.log2(tried.sum())))
    interval = lsw.confidence_interval(whole, alpha, statistic=statistic)
    value, lower, upper = (
        np.asarray(each)[:, 0, first, second]
        for each in (interval.estimate, interval.lower, interval.upper)
    )
    clear = np.where(tried, np.nan_to_num(np.maximum(lower, -upper)), 0)
    level, pairs = clear.argmax(axis=0), np.argsort(-clear.max(axis=0), kind="stable")
    return [
        Link(int(j), int(first[at]), int(second[at]), value[j, at], lower[j, at], upper[j, at])
        for j, at in zip(level[pairs], pairs, strict=True)
        if clear[j, at] > 0
    ]
