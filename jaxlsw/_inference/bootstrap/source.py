"""What the bootstrap needs of a source of replicates, and what one replicate is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.blocks import Index
from ..._spectrum.origins import ESTIMATED
from ..._spectrum.result import Spectrum


class Draw(NamedTuple):
    series: Any
    # The packed estimate, and where it was floored.
    packed: jax.Array
    floored: jax.Array
    # (channel, level, time), if they are not the estimate's own: the powers before the floor;
    # those skewed as a confidence distribution is; and a factor on each channel's links.
    powers: Any = None
    skewed: Any = None
    links: Any = None

    def correlations(self, pointwise: Any) -> jax.Array:
        """A matrix with the right links, whatever its powers."""
        if self.links is None:
            return self.packed
        kept = (pk.identity(self.packed) == 1) | ~jnp.asarray(pointwise)
        return self.packed * jnp.where(kept, 1, pk.outer(self.links))

    def spectrum(self, pointwise: Any, keep_links: bool = True) -> jax.Array:
        """A channel that is left no power has it at the size of rounding, so its links survive.

        Without `keep_links` its cross-powers are exactly zero.
        """
        if self.powers is None:
            return self.packed
        own, eps = pk.diagonal(self.packed), float(jnp.finfo(self.floored.dtype).eps)
        ratio = jnp.where(pointwise, self.skewed, self.powers) / jnp.where(own > 0, own, 1)
        scale = pk.outer(jnp.sqrt(jnp.maximum(ratio, eps**2)))
        if not keep_links:
            linked = pk.outer((ratio > eps**2).astype(scale.dtype)) + pk.identity(scale) > 0
            scale = jnp.where(linked, scale, 0)
        return self.correlations(pointwise) * scale


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class Source:
    s: Spectrum
    # Whether replicates scatter round the data, and so have the estimate's bias twice.
    repeats_bias: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))

    def draw(self, key: jax.Array | None, first: Index, count: int, floor: bool) -> Draw:
        """At `count` kept times from `first`. With no key, what replicates scatter round."""
        raise NotImplementedError

    @property
    def freedom(self) -> float:
        """The degrees of freedom behind the replicates' spread."""
        return math.inf

    def rank(self, tail: float, replicates: int) -> float:
        """The k-th of n draws has k/(n + 1) of the distribution below it, on average."""
        return max((tail * (replicates + 1) - 1) / (replicates - 1), 0.0)

    def refined(self, summary: jax.Array, alpha: float) -> jax.Array:
        """A summary of the draws, with any better quantiles that the source knows of."""
        return summary


class Replicate(Spectrum):
    """What a user's statistic is given."""

    _leaves: ClassVar[tuple[str, ...]] = (*Spectrum._leaves, "_estimate")
    _is_a_replicate: ClassVar[bool] = True
    _estimate: jax.Array

    @classmethod
    def like(cls, s: Spectrum, **changes: Any) -> "Replicate":
        own = {"_estimate": s._stored, "_transfer": None, "_origin": ESTIMATED}
        return cls._of(**vars(s) | own | changes)

    def _in_working_units(self) -> Spectrum:
        return self

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return super()._subset(at) | {"_estimate": self._estimate[..., at[:, None], at]}

    def _branch(self, angle: Callable[[Spectrum], jax.Array]) -> jax.Array:
        own, usual = angle(self), angle(self._with(_stored=self._estimate))
        return own - 2 * np.pi * jnp.round((own - usual) / (2 * np.pi))
