"""The range of each value of a statistic, and the scale on which it is nearly normal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._connectivity.measures import Measure


class Limits(NamedTuple):
    """All broadcast against the statistic's values."""

    least: Any = -jnp.inf
    most: Any = jnp.inf
    # +1 if its distribution is folded at the least, as a modulus's is at zero; −1 at the most.
    folded: Any = 0
    # Whether a value belongs to one level and time.
    pointwise: Any = True

    def around(self, lower: jax.Array, median: jax.Array, upper: jax.Array) -> "Limits":
        """Without any that values from `lower` to `upper` show to be none."""
        holds = (self.least <= median) & (median <= self.most) & (self.least < self.most)
        is_folded = holds & jnp.where(self.folded > 0, self.least <= lower, upper <= self.most)
        return Limits(
            jnp.where(holds, jnp.minimum(self.least, lower), -jnp.inf),
            jnp.where(holds, jnp.maximum(self.most, upper), jnp.inf),
            jnp.where(is_folded, self.folded, 0),
            self.pointwise,
        )

    def scale(self, origin: jax.Array) -> "Scale":
        """A fold is no edge: the range goes on beyond it, as its own mirror image."""
        least = jnp.where(self.folded > 0, 2 * self.least - self.most, self.least)
        most = jnp.where(self.folded < 0, 2 * self.most - self.least, self.most)
        inside = (least < origin) & (origin < most)
        below, above = (
            jnp.where(inside & jnp.isfinite(room), 1 / jnp.where(inside, room, 1), 0)
            for room in (origin - least, most - origin)
        )
        return Scale(origin, *jax.lax.stop_gradient((below, above)))

    def fisher_scale(self, summary: jax.Array) -> "Scale":
        """For values with two limits; any other stays as it is, as it may lie on its one limit."""
        scale = self.scale(jax.lax.stop_gradient((summary[0] + summary[2]) / 2))
        both = jnp.isfinite(self.most - self.least)
        return scale._replace(below=scale.below * both, above=scale.above * both)


class Scale(NamedTuple):
    """log(x − least) − log(most − x): Fisher's z of a coherence, and the logarithm of a power."""

    origin: jax.Array
    # One over the distances from the origin to the limits. With neither, the scale is linear.
    below: jax.Array
    above: jax.Array

    def forth(self, x: jax.Array) -> jax.Array:
        away, edge = x - self.origin, float(jnp.finfo(x.dtype).eps) - 1
        up, down = (jnp.log1p(jnp.maximum(away * by, edge)) for by in (self.below, -self.above))
        return jnp.where(self.below + self.above > 0, up - down, away)

    def back(self, y: jax.Array) -> jax.Array:
        curved = self.below + self.above > 0
        grown = jnp.expm1(jnp.where(curved, jnp.minimum(y, -jnp.log(jnp.finfo(y.dtype).eps)), 0))
        room = jnp.where(curved, self.below + (1 + grown) * self.above, 1)
        return self.origin + jnp.where(curved, grown / room, y)


def limits_of_entries(quantity: str, is_complex: bool, is_power: Any) -> Limits:
    """Of a spectrum or a coherence, which need not be probed."""
    if quantity.endswith("coherence"):
        return Limits(0.0, 1.0, 1) if is_complex else Limits(-1.0, 1.0)
    return Limits(jnp.where(is_power, 0, -jnp.inf))


def limits_of_measure(measure: Measure) -> Limits:
    """One that cannot be negative is a modulus."""
    return Limits(measure.least, 1.0, int(measure.least == 0))
