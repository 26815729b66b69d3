"""What changed at a place. The list of changes is kept on the host."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .scan import FEWEST_COEFFICIENTS, NEARLY_ONE, SILENCE, Scan

# Of `alpha`, the share that naming a channel may spend; naming a pair gets the rest.
_FOR_POWERS = 0.75

# So many of the strongest powers, or half as many links, fix the place.
_MOST_GROUPS = 12


@dataclass(frozen=True)
class Sides:
    """The blocks' periodograms on each side of a change."""

    scan: Scan
    before: np.ndarray
    after: np.ndarray

    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        wide = np.result_type(self.before.dtype, float)
        return self.before.astype(wide), self.after.astype(wide)

    def scores(self, rise: np.ndarray | float = 1.0) -> np.ndarray:
        """(row, P, P): each power's and link's change in standard errors, positive for a rise.

        The later side's powers count `rise` times.
        """
        (one, r), (other, s) = (_standardised(each.mean(axis=0)) for each in self.blocks())
        sizes = np.array([len(each) for each in self.blocks()]) * self.scan.bins.size
        spans = np.array(self.scan.spans)
        variance = np.sum(1 / sizes) * spans * self._overdispersion()
        change = _fisher(s) - _fisher(r)
        links = np.abs(change) * np.sign(np.abs(s) - np.abs(r)) if np.iscomplexobj(r) else change
        scores = links / np.sqrt(variance)[:, None, None]
        at = np.arange(r.shape[-1])
        scores[:, at, at] = np.log(rise * other / one) / np.sqrt(2 * variance)[:, None]
        return scores * (sizes.min() >= FEWEST_COEFFICIENTS * spans)[:, None, None]

    def _overdispersion(self) -> np.ndarray:
        """(row,): how much more the blocks' powers vary than Gaussian white noise's would."""
        powers = [_standardised(each)[0] for each in self.blocks()]
        squares = np.concatenate([(each / each.mean(axis=0) - 1) ** 2 for each in powers])
        seen = squares.mean(axis=(0, 2)) * self.scan.bins.size / 2
        return np.maximum(seen / np.array(self.scan.spans), 1)


def strongest(scores: np.ndarray) -> list[list[int]]:
    """The channels, and the pairs, whose change stands out most."""
    squares = np.tril(np.max(scores**2, axis=0))
    least = max(min(2 * np.log(scores.size), squares.max() / 2), squares.max() / 8)
    order = np.argsort(-squares, axis=None)[: np.count_nonzero(squares >= least)]
    groups = [
        sorted({int(p), int(q)})
        for p, q in zip(*np.unravel_index(order, squares.shape), strict=True)
    ]
    used = np.cumsum([len(group) for group in groups])
    return groups[: np.count_nonzero(used <= _MOST_GROUPS)]


def what_changed(scores: np.ndarray, alpha: float, is_known: bool) -> np.ndarray:
    """(level, P, P): the entries that stand out of all that were looked at, and their levels.

    If a change `is_known` to be there, its strongest entry is named even if no single one is sure.
    """
    channels, levels = scores.shape[-1], np.abs(scores[:-1])
    unit, normal = np.eye(channels, dtype=bool), NormalDist()

    def least(share: float) -> np.ndarray:
        tails = (_FOR_POWERS / channels, (1 - _FOR_POWERS) / max(channels * (channels - 1) / 2, 1))
        return np.where(unit, *(-normal.inv_cdf(alpha * share * tail / 2) for tail in tails))

    margin = np.maximum(
        np.abs(scores[-1]) / least(0.9), levels.max(axis=0) / least(0.1 / len(levels))
    )
    named = margin >= (min(1, margin.max()) if is_known and margin.any() else 1)
    # Once several powers are known to have moved one way, the rest need a one-sided test only.
    moved = np.diagonal(scores[-1])
    ways = np.unique(np.sign(moved[np.diagonal(named)]))
    if len(ways) == 1 and np.trace(named) > 1:
        left = max(channels - np.trace(named), 1)
        named |= np.diag(ways * moved >= -normal.inv_cdf(alpha / left))
    return named & (levels >= np.minimum(-normal.inv_cdf(alpha / 2), levels.max(axis=0)))


def _standardised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    power = np.diagonal(matrices, 0, -2, -1).real + SILENCE**2
    return power, matrices / np.sqrt(power[..., None] * power[..., None, :])


def _fisher(r: np.ndarray) -> np.ndarray:
    size = np.clip(np.abs(r), 1e-12, 1 - NEARLY_ONE / 2)
    return np.arctanh(size) * r / np.maximum(np.abs(r), 1e-12)
