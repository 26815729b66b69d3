"""The strongest direct links over a whole recording, with their intervals."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from .._spectrum.estimate import estimate_again

# Samples in each of the stretches that a large recording is judged on, and values in all.
STRETCH, _MOST_VALUES = 2**13, 2**22


class Link(NamedTuple):
    level: int
    first: int
    second: int
    value: float
    lower: float
    upper: float


def stretches_of(s: lsw.Spectrum) -> int:
    """How many stretches stand for a large recording; 0 if it is used whole."""
    count = max(_MOST_VALUES // (s._series[..., 0].size * STRETCH), 4)
    large = s._recipe.length > 2 * count * STRETCH and s._gaps is None and not s._recipe.lengths
    return count if large and s._recipe.basis.reach().max() < STRETCH / 4 else 0


def strongest_links(s: lsw.Spectrum, most: int) -> list[Link]:
    """Those whose intervals lie furthest from zero, each pair at its best level."""
    series, dtype, count = s._series, s._exponent.dtype, stretches_of(s)
    if count:
        starts = np.linspace(0, series.shape[-1] - STRETCH, count).astype(int)
        rows = np.concatenate([np.asarray(series)[..., at : at + STRETCH] for at in starts])
        recipe = s._recipe.but(length=STRETCH, trials=count * s._recipe.trials)
        s = s._with(_series=jnp.asarray(rows), _recipe=recipe, _labels=s._labels.first(STRETCH))
    length = s._recipe.length
    endless, ones = jnp.full(s.levels, 1e3 * length, dtype), jnp.ones(s.levels, dtype)
    whole = s._recipe.but(
        kernels=(), windows=lsw.Windows(endless, ones, ones, endless, ones), stride=length
    )
    interval = lsw.confidence_interval(estimate_again(s, whole), statistic=lsw.partial_coherence)
    value, lower, upper = (
        np.asarray(each)[:, 0] for each in (interval.estimate, interval.lower, interval.upper)
    )
    clear, (first, second) = np.maximum(lower, -upper), np.triu_indices(len(s.channels), 1)
    level = clear[:, first, second].argmax(axis=0)
    ranked = np.argsort(-clear[level, first, second], kind="stable")[:most]
    places = zip(*(each[ranked].tolist() for each in (level, first, second)), strict=True)
    return [Link(j, p, q, value[j, p, q], lower[j, p, q], upper[j, p, q]) for j, p, q in places]
