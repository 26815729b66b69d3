"""The strongest direct links over a whole recording, with their intervals."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from .._spectrum.estimate import estimate_again


class Link(NamedTuple):
    level: int
    first: int
    second: int
    value: float
    lower: float
    upper: float


def strongest_links(s: lsw.Spectrum, most: int) -> list[Link]:
    """Those whose intervals lie furthest from zero, each pair at its best level."""
    length, dtype = s._recipe.length, s._exponent.dtype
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
