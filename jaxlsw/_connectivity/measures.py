"""The measures of synchrony, each a function of local means of terms of two coefficients.

Coefficients are (entry, trial, level, time), and means are (entry, term, level, time).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._numerics.cholesky import safe_sqrt

Terms = Callable[[jax.Array, jax.Array], list[jax.Array]]


@dataclass(frozen=True)
class Measure(ABC):
    terms: Terms
    # How many normal parts it has by chance; and its value for a channel with itself.
    parts: int
    itself: float

    @property
    def least(self) -> float:
        return -1.0

    def means(
        self, left: jax.Array, right: jax.Array, smoothed: Any, weights: Any = 1
    ) -> jax.Array:
        """They are linear in the trials, whose coefficients may have `weights`."""
        return smoothed(
            jnp.stack([jnp.mean(each * weights, 1) for each in self.terms(left, right)], 1)
        )

    @abstractmethod
    def value(self, means: jax.Array, trials: Any, lagged: Any = None) -> jax.Array:
        """(entry, level, time). For one trial, `lagged(f)` is Bartlett's sum of f(correlations)."""

    def strength(self, means: jax.Array) -> jax.Array:
        """What a test compares, which is about a multiple of χ² by chance."""
        return self.value(means, 1) ** 2


class Locking(Measure):
    """The length of the mean of all terms but the last, over the mean of the last."""

    @property
    def least(self) -> float:
        return 0.0

    def value(self, means: jax.Array, trials: Any, lagged: Any = None) -> jax.Array:
        length = safe_sqrt(jnp.sum(means[:, : self.parts] ** 2, axis=1))
        return _ratio(length, means[:, self.parts])


@dataclass(frozen=True)
class Debiased(Measure):
    """Its square, from products of different trials only (Vinck and others, 2010 and 2011).

    One trial's coefficients overlap, so there the square's mean by `chance` is taken out.
    """

    chance: Callable[[Any], jax.Array]

    def means(
        self, left: jax.Array, right: jax.Array, smoothed: Any, weights: Any = 1
    ) -> jax.Array:
        each = smoothed(jnp.stack([term * weights for term in self.terms(left, right)], 2))
        return jnp.concatenate([each.mean(axis=1), jnp.mean(each**2, axis=1)], axis=1)

    def value(self, means: jax.Array, trials: Any, lagged: Any = None) -> jax.Array:
        if lagged is not None:
            chance = self.chance(lagged)
            return _ratio(self.strength(means) - chance, 1 - chance)
        first, squares = jnp.split(means, 2, axis=1)
        apart = trials * first**2 - squares
        return _ratio(apart[:, :-1].sum(axis=1), apart[:, -1])

    def strength(self, means: jax.Array) -> jax.Array:
        return Locking(self.terms, self.parts, self.itself).strength(means)


class Correlation(Measure):
    """The mean of some correlations. The terms are a, b, a², b² and ab for each, and then one."""

    def value(self, means: jax.Array, trials: Any, lagged: Any = None) -> jax.Array:
        moments = (means[:, :-1] / means[:, -1:]).reshape(len(means), -1, 5, *means.shape[2:])
        a, b, aa, bb, ab = jnp.moveaxis(moments, 2, 0)
        spread = safe_sqrt(jnp.maximum(aa - a * a, 0) * jnp.maximum(bb - b * b, 0))
        return jnp.clip(_ratio(ab - a * b, spread), -1, 1).mean(axis=1)


def _ratio(above: jax.Array, below: jax.Array) -> jax.Array:
    return above / jnp.where(below <= _tiny(below), jnp.inf, below)


def _tiny(like: jax.Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 4


def _power(d: jax.Array) -> jax.Array:
    return d.real**2 + d.imag**2 + _tiny(d) ** 0.5


def _lagging(a: jax.Array, b: jax.Array) -> jax.Array:
    """Im a b̄. A phase within rounding of 0 or π has no sign."""
    along, across = a.real * b.real + a.imag * b.imag, a.imag * b.real - a.real * b.imag
    return jnp.where(
        jnp.abs(across) <= jnp.finfo(along.dtype).eps ** 0.5 * jnp.abs(along), 0, across
    )


def _phases(a: jax.Array, b: jax.Array) -> list[jax.Array]:
    turn = a * b.conj() * (lax.rsqrt(_power(a)) * lax.rsqrt(_power(b)))
    return [turn.real, turn.imag, jnp.ones_like(turn.real)]


def _signs(a: jax.Array, b: jax.Array) -> list[jax.Array]:
    return [jnp.sign(_lagging(a, b)), jnp.ones_like(a.real)]


def _weighted_signs(a: jax.Array, b: jax.Array) -> list[jax.Array]:
    across = _lagging(a, b)
    return [across, jnp.abs(across)]


def _moments(*pairs: tuple[jax.Array, jax.Array]) -> list[jax.Array]:
    terms = [each for a, b in pairs for each in (a, b, a * a, b * b, a * b)]
    return [*terms, jnp.ones_like(terms[0])]


def _envelopes(a: jax.Array, b: jax.Array) -> list[jax.Array]:
    return _moments((jnp.sqrt(_power(a)), jnp.sqrt(_power(b))))


def _orthogonal_envelopes(a: jax.Array, b: jax.Array) -> list[jax.Array]:
    """Each amplitude and the other's part at right angles. Hipp and others (2012) use log power."""
    across = jnp.abs(_lagging(a, b))
    return _moments(*((size, across / size) for size in (jnp.sqrt(_power(a)), jnp.sqrt(_power(b)))))


def _chance_of_phases(lagged: Any) -> jax.Array:
    def of_phase(rho: jax.Array) -> jax.Array:
        """Gaussian coefficients' phases correlate as (π/4) ρ ₂F₁(½, ½; 2; |ρ|²), by its series."""
        x, series = (
            _power(rho),
            jnp.array([25 / 1024, 3 / 64, 1 / 8, 1], rho.real.dtype) * math.pi / 4,
        )
        return rho * (jnp.polyval(series, x) + (1 - series.sum()) * x**8)

    return lagged(of_phase)


def _chance_of_weighted_signs(lagged: Any) -> jax.Array:
    """For n independent terms, which are Laplace variables, it is 2/(n + 1). Terms that pass
    smoothly through zero give less; the last summand is fitted to simulations of that."""
    share = lagged(lambda rho: rho)
    return 2 * share / (1 + share + 0.6 * share * (1 - share**4))


MEASURES: dict[str, Measure] = {
    "plv": Locking(_phases, 2, 1),
    "ppc": Debiased(_phases, 2, 1, _chance_of_phases),
    "pli": Locking(_signs, 1, 0),
    "wpli": Locking(_weighted_signs, 1, 0),
    "wpli2_debiased": Debiased(_weighted_signs, 1, 0, _chance_of_weighted_signs),
    "envelope": Correlation(_envelopes, 1, 1),
    "envelope_orthogonal": Correlation(_orthogonal_envelopes, 1, 0),
}
