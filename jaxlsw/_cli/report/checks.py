"""What is wrong with a recording, found before any of its numbers are believed."""

from typing import Any, NamedTuple

import numpy as np

from ..._inference.changes.outliers import without_outliers
from ..._numerics.arguments import listing
from ..._spectrum.trends import trends_of

# Samples of a long recording that the slower checks look at.
_LOOKED_AT = 2**16
_SEGMENT, _MOST_SEGMENTS = 2**12, 64
# A peak so many times the power round it is a line.
_LINE = 8


class Checks(NamedTuple):
    # For each kind of fault, the channels that have it and a sentence about it.
    faults: dict[str, tuple[list[str], str]]
    # (channel,): for how many samples each value is held, and whether there is a trend
    holds: np.ndarray
    trending: np.ndarray
    # For each mains frequency in Hz, the channels that hum at it
    hum: dict[int, np.ndarray]
    # In cycles per sample; and (frequency, channel)
    frequencies: np.ndarray
    density: np.ndarray


def check(frames: list[Any], rate: float | None) -> Checks:
    longest = max(frames, key=len)
    names, gaps = np.array(list(map(str, longest.columns)), object), longest.isna().to_numpy()
    x = (longest.interpolate(limit_direction="both") if gaps.any() else longest).to_numpy()
    holds, still, clipped = np.array([_runs(row) for row in x.T]).T
    spikes = without_outliers(x[None, :_LOOKED_AT].mT)[1].sum(axis=0) * (holds == 1)
    trending = trends_of(x.T[:, :: max(len(x) // _LOOKED_AT, 1)]).found & (len(frames) == 1)
    frequencies, density = _welch(
        [x] if len(frames) == 1 else [each.fillna(each.mean()).to_numpy() for each in frames]
    )
    kinds = {
        "Gaps": (
            gaps.any(axis=0),
            f"{gaps.mean():.1%} of all values were missing",
        ),
        "Stepped values": (
            holds > 1,
            f"values change only every {int(holds.max())} samples, so nothing faster is real",
        ),
        "Flat stretches": (
            still >= np.maximum(8 * holds, max(len(x) / 50, 16)),
            f"a value stands still for up to {int(still.max())} samples, where links mean nothing",
        ),
        "Clipping": (clipped > 0, "values stop at a limit, which adds power at high frequencies"),
        "Spikes": (
            spikes > 0,
            f"{spikes.sum()} sample{'s' * int(spikes.sum() > 1)} far from their neighbours"
            + f" in the first {_LOOKED_AT:,}" * (len(x) > _LOOKED_AT),
        ),
        "A trend": (trending, "the mean drifts, and any two drifts look related"),
    }
    hum = {at: _has_line(frequencies * (rate or 0), density, at) & (holds == 1) for at in (50, 60)}
    for at, where in hum.items():
        kinds[f"Mains hum at {at} Hz"] = where, "it links channels in the band that holds it"
    faults = {
        kind: (names[where].tolist(), said) for kind, (where, said) in kinds.items() if where.any()
    }
    return Checks(faults, holds.astype(int), trending, hum, frequencies, density)


def sentences(checks: Checks) -> list[str]:
    return [
        f"{kind} ({listing(names, 4)}): {said}." for kind, (names, said) in checks.faults.items()
    ]


def _runs(row: np.ndarray) -> tuple[float, float, float]:
    """The samples for which nearly every value is held; the longest run; and whether it clips."""
    starts = np.flatnonzero(np.diff(row, prepend=np.nan) != 0)
    runs = np.diff(starts, append=len(row))
    inner = runs[1 : -1 : max(len(runs) // _LOOKED_AT, 1)]
    hold = np.quantile(inner, 0.1, method="lower") if len(runs) > 10 else 1
    values, counts = np.unique(row[:: max(len(row) // _LOOKED_AT, 1)], return_counts=True)
    # A limit gathers far more samples than the values just inside it.
    clipped = (
        len(values) > 20
        and max(counts[0] / counts[1:9].max(), counts[-1] / counts[-9:-1].max()) >= 8
    )
    return hold, runs.max(), clipped


def _welch(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    from scipy.signal import periodogram

    shortest = min(map(len, rows))
    size = min(max(shortest * min(len(rows), 4) // 4, min(shortest, 16)), _SEGMENT)
    parts = [
        each[at : at + size]
        for each in rows
        for at in range(0, len(each) - size + 1, max(size // 2, 1))
    ]
    found = [
        periodogram(part.T, window="hann", detrend="linear")
        for part in parts[:: -(-len(parts) // _MOST_SEGMENTS)]
    ]
    return found[0][0][1:], np.mean([density.T[1:] for _, density in found], axis=0)


def _has_line(hertz: np.ndarray, density: np.ndarray, at: float) -> np.ndarray:
    away, width = np.abs(hertz - at), max(hertz[0], 0.5)
    near, around = away <= width, (away > 2 * width) & (away <= 8 * width)
    if not (near.any() and around.any()):
        return np.zeros(density.shape[1], bool)
    return density[near].max(axis=0) > _LINE * np.median(density[around], axis=0)
