"""What is wrong with a recording, found before any of its numbers are believed."""

from typing import Any, NamedTuple

import numpy as np

from ..._inference.changes.outliers import without_outliers
from ..._numerics.arguments import listing
from ..._spectrum.trends import trends_of
from .eeg import blinks_in

_SEGMENT = 2**12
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
    """Every sample of every trial is read."""
    names = np.array(list(map(str, frames[0].columns)), object)
    gaps = np.concatenate([each.isna().to_numpy() for each in frames])
    rows = [_bridged(each) for each in frames]
    # (trial, channel)
    holds, still = np.array([[_runs(row) for row in x.T] for x in rows]).transpose(2, 0, 1)
    holds, lengths = holds.min(axis=0), np.array([[len(x)] for x in rows])
    whole = np.concatenate(rows) if len(rows) > 1 else rows[0]
    amounts = (whole.min(axis=0) == 0) & (whole.max(axis=0) > 0)
    flat = still >= np.minimum(np.maximum(8 * holds, np.maximum(lengths / 50, 16)), lengths)
    clipped = np.array([_clips(*each) for each in zip(whole.T, amounts, strict=True)])
    spikes = sum(without_outliers(x[None].mT, whole.size)[1].sum(axis=0) for x in rows) * (
        holds == 1
    )
    trending = trends_of(rows[0].T).found & (len(frames) == 1)
    frequencies, density = _welch(rows)
    blinks = blinks_in(rows, names, rate)
    among = f", in {flat.any(axis=1).sum()} of the {len(rows)} trials" * (len(rows) > 1)
    kinds = {
        "Gaps": (gaps.any(axis=0), f"{gaps.mean():.1%} of all values were missing"),
        "Stepped values": (
            holds > 1,
            f"values change only every {int(holds.max())} samples, so nothing faster is real",
        ),
        "Flat stretches": (
            flat.any(axis=0),
            f"a value stands still for up to {int(still.max())} samples{among}, and links mean "
            "nothing there",
        ),
        "Clipping": (clipped, "values stop at a limit, which adds power at high frequencies"),
        "Spikes": (
            spikes > 0,
            f"{spikes.sum()} sample{'s' * int(spikes.sum() > 1)} far from their neighbours",
        ),
        "Blinks": (
            blinks > 0,
            f"about {blinks.max()} large, slow deflections at the eyes. They add power below 8 Hz, "
            "and link the frontal channels there",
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


def _bridged(frame: Any) -> np.ndarray:
    """A gap is no flat stretch, so the checks see a line across it."""
    if not frame.isna().to_numpy().any():
        return frame.to_numpy()
    return frame.reset_index(drop=True).interpolate(limit_direction="both").fillna(0).to_numpy()


def _runs(row: np.ndarray) -> tuple[float, float]:
    """The samples for which nearly every value is held, and the longest run."""
    runs = np.diff(np.flatnonzero(np.diff(row, prepend=np.nan) != 0), append=len(row))
    return np.quantile(runs[1:-1], 0.1, method="lower") if len(runs) > 10 else 1, runs.max()


def _clips(row: np.ndarray, is_an_amount: bool) -> bool:
    """A limit gathers far more samples than the values just inside it. No rain is no limit."""
    counts = np.unique(row, return_counts=True)[1]
    if len(counts) <= 20:
        return False
    return (
        max(counts[0] / counts[1:9].max() * (not is_an_amount), counts[-1] / counts[-9:-1].max())
        >= 8
    )


def _welch(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    from scipy.signal import welch

    shortest = min(map(len, rows))
    size = min(max(shortest * min(len(rows), 4) // 4, min(shortest, 16)), _SEGMENT)
    each = [[welch(row, nperseg=size, detrend="linear")[1] for row in x.T] for x in rows]
    return np.fft.rfftfreq(size)[1:], np.average(each, 0, list(map(len, rows))).T[1:]


def _has_line(hertz: np.ndarray, density: np.ndarray, at: float) -> np.ndarray:
    away, width = np.abs(hertz - at), max(hertz[0], 0.5)
    near, around = away <= width, (away > 2 * width) & (away <= 8 * width)
    if not (near.any() and around.any()):
        return np.zeros(density.shape[1], bool)
    return density[near].max(axis=0) > _LINE * np.median(density[around], axis=0)
