"""Where exactly a change is, and what changed there. The list of changes is kept on the host."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._wavelets.bank import Run
from .scan import FEWEST_COEFFICIENTS, NEARLY_ONE, SILENCE, Scan, total_weights

# Blocks on each side of the best edge in which every sample is tried.
_NEAR = 3
# Of `alpha`, the share that naming a channel may spend; naming a pair gets the rest.
_FOR_POWERS = 0.75


class Place(NamedTuple):
    """The first sample after a change, and the ends of an interval for it."""

    location: int
    earliest: int
    latest: int


@dataclass(frozen=True)
class Sides:
    """The blocks' periodograms between two limits, and a block near which they change."""

    scan: Scan
    periodograms: np.ndarray
    first: int
    place: int
    last: int

    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        return self.periodograms[self.first : self.place], self.periodograms[self.place : self.last]

    def scores(self) -> np.ndarray:
        """(row, P, P): each power's and link's change in standard errors, positive for a rise."""
        (one, r), (other, s) = (_standardised(each.mean(axis=0)) for each in self.blocks())
        sizes = np.array([len(each) for each in self.blocks()]) * self.scan.bins.size
        spans = np.array(self.scan.spans)
        variance = np.sum(1 / sizes) * spans * self._overdispersion()
        change = _fisher(s) - _fisher(r)
        links = np.abs(change) * np.sign(np.abs(s) - np.abs(r)) if np.iscomplexobj(r) else change
        scores = links / np.sqrt(variance)[:, None, None]
        at = np.arange(r.shape[-1])
        scores[:, at, at] = np.log(other / one) / np.sqrt(2 * variance)[:, None]
        return scores * (sizes.min() >= FEWEST_COEFFICIENTS * spans)[:, None, None]

    def _overdispersion(self) -> np.ndarray:
        """(row,): how much more the blocks' powers vary than Gaussian white noise's would."""
        powers = [_standardised(each)[0] for each in self.blocks()]
        squares = np.concatenate([(each / each.mean(axis=0) - 1) ** 2 for each in powers])
        seen = squares.mean(axis=(0, 2)) * self.scan.bins.size / 2
        return np.maximum(seen / np.array(self.scan.spans), 1)

    def locate(self, series: jax.Array, alpha: float) -> Place:
        """By the likelihood of the entries that changed: first of blocks, then of samples."""
        size, length = self.scan.bins.size, self.scan.recipe.length
        form, constant = self._log_likelihood_ratio()
        by_block = np.einsum("rpq,brqp->b", form, self.periodograms[self.first : self.last]).real
        by_block = size * (by_block + constant)
        best = self.first + 1 + int(np.argmax(np.cumsum(by_block)[:-1]))
        count = min(2 * _NEAR * size, length)
        start = int(np.clip((best - _NEAR) * size, 0, length - count))
        gains, origin = np.repeat(by_block / size, size), self.first * size
        exact = np.asarray(_near(self.scan, series, form, start, count)) + constant
        inside = np.arange(max(start, origin), min(start + count, origin + len(gains)))
        gains[inside - origin] = exact[inside - start]

        # A true log likelihood has a variance of twice its drift; this one is tempered to that.
        sides = np.split(by_block, [best - self.first])
        temper = max(np.var(each) / max(2 * abs(each.mean()), 1e-9) for each in sides)
        curve = np.cumsum(gains)[: min(len(gains), length - origin) - 1] / max(temper, 1)
        curve -= curve.max()
        chance = np.cumsum(np.exp(curve))
        likely = np.flatnonzero(curve >= np.log(alpha / 4))
        middle = int(np.searchsorted(chance, chance[-1] / 2))
        # Wavelets blur a change by about their own length.
        blur = (
            int(
                np.average(
                    self.scan.spans, weights=np.abs(self.scores()).max(axis=(1, 2)) ** 2 + 1e-9
                )
                * self.scan.recipe.trials
            )
            + 2
        )
        ends = np.clip(
            origin + 1 + np.array([middle, likely[0] - blur, likely[-1] + blur]), 1, length - 1
        )
        return Place(*ends.tolist())

    def _log_likelihood_ratio(self) -> tuple[np.ndarray, float]:
        """Of before over after, for one sample: a quadratic form (row, P, P), and a constant."""
        squares = self.scores() ** 2
        # The row for all levels holds the others, so an entry counts either there or in them.
        least = min(2 * np.log(squares.size), 0.5 * squares.max())
        kept = np.maximum(1 - least / np.maximum(squares, 1e-12), 0)
        whole = kept[-1] * squares[-1] > 0.6 * np.sum(kept[:-1] * squares[:-1], axis=0)
        kept *= np.concatenate([np.broadcast_to(~whole, kept[:-1].shape), whole[None]])
        kept /= np.array(self.scan.spans)[:, None, None]
        unit = np.eye(squares.shape[-1])
        own, pairs = np.diagonal(kept, 0, 1, 2), kept * (1 - unit)
        form, constant = 0, 0.0
        for sign, blocks in zip((-0.5, 0.5), self.blocks(), strict=True):
            power, r = _standardised(blocks.mean(axis=0))
            room = np.maximum(1 - np.abs(r) ** 2, NEARLY_ONE)
            diagonal = own + np.sum(pairs * (1 / room - 1), axis=-1)
            scale = np.sqrt(power[:, :, None] * power[:, None])
            form = form + sign * (diagonal[..., None] * unit - pairs * r / room) / scale
            constant += sign * (np.sum(own * np.log(power)) + np.sum(pairs * np.log(room)) / 2)
        return np.asarray(form), constant


def what_changed(scores: np.ndarray, alpha: float) -> np.ndarray:
    """(level, P, P): the entries that stand out of all that were looked at, and their levels."""
    channels, levels = scores.shape[-1], np.abs(scores[:-1])
    unit, normal = np.eye(channels, dtype=bool), NormalDist()

    def least(share: float) -> np.ndarray:
        tails = (_FOR_POWERS / channels, (1 - _FOR_POWERS) / max(channels * (channels - 1) / 2, 1))
        return np.where(unit, *(-normal.inv_cdf(alpha * share * tail / 2) for tail in tails))

    margin = np.maximum(
        np.abs(scores[-1]) / least(0.9), levels.max(axis=0) / least(0.1 / len(levels))
    )
    # A change was found, so its strongest entry is named even if no single one is sure.
    named = margin >= min(1, margin.max())
    # Once some powers are known to have moved one way, the rest need a one-sided test only.
    moved = np.diagonal(scores[-1])
    ways = np.unique(np.sign(moved[np.diagonal(named)]))
    if len(ways) == 1:
        left = max(channels - np.trace(named), 1)
        named |= np.diag(ways * moved >= -normal.inv_cdf(alpha / left))
    return named & (levels >= np.minimum(-normal.inv_cdf(alpha / 2), levels.max(axis=0)))


def _standardised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    power = np.diagonal(matrices, 0, -2, -1).real + SILENCE**2
    return power, matrices / np.sqrt(power[..., None] * power[..., None, :])


def _fisher(r: np.ndarray) -> np.ndarray:
    size = np.clip(np.abs(r), 1e-12, 1 - NEARLY_ONE / 2)
    return np.arctanh(size) * r / np.maximum(np.abs(r), 1e-12)


@jitted(0, 4)
def _near(scan: Scan, series: jax.Array, form: jax.Array, start: Any, count: int) -> jax.Array:
    """The quadratic form at each of `count` samples from `start`."""
    weights = total_weights(scan.recipe).astype(series.dtype)[:, None, None]
    basis = scan.recipe.basis
    (d,) = basis.stretch(series, start, count, [Run(range(basis.levels))])
    mapped = einsum("lpq,lnqt->lnpt", (form[:-1] + weights * form[-1]).astype(d.dtype), d)
    return jnp.sum(pk.conjugate(d) * mapped, axis=(0, 2)).real.mean(axis=0)
