"""Wavelet names and their filters."""

import difflib
from functools import cache

import numpy as np
import pywt

_R_NAMES = {f"DaubExPhase{n}": f"db{n}" for n in range(1, 11)} | {
    f"DaubLeAsymm{n}": f"sym{n}" for n in range(4, 11)
}
_MIRRORED_IN_R = {f"DaubLeAsymm{n}" for n in (4, 5, 6, 7, 10)}


def wavelet_names() -> tuple[str, ...]:
    """Every name that `wavelet` accepts.

    >>> [name for name in lsw.wavelet_names() if name.endswith("Phase7")]
    ['DaubExPhase7']
    """
    families = ("haar", "db", "sym", "coif")
    return (*(name for family in families for name in pywt.wavelist(family)), *_R_NAMES)


def check_wavelet(name: object) -> str:
    if hasattr(name, "ranges"):
        raise TypeError(
            "This call needs octave levels, so wavelet must be a name such as 'db4'. For bands, "
            "use lsw.estimate(x, bands)."
        )
    if not isinstance(name, str):
        raise TypeError(f"wavelet must be a name such as 'haar' or 'db4', not {name!r}.")
    filters(name)
    return name


@cache
def filters(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Low-pass taps h, and high-pass taps gₙ = (−1)ⁿ h_{L−1−n}."""
    if name not in wavelet_names():
        close = difflib.get_close_matches(name, wavelet_names(), 1, 0.7)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(
            f"Unknown wavelet {name!r}.{hint} Use 'haar', 'db1' to 'db38', 'sym2' to 'sym20', "
            "'coif1' to 'coif17', or R's 'DaubExPhase1' to 10 and 'DaubLeAsymm4' to 10."
        )
    wavelet = pywt.Wavelet(_R_NAMES.get(name, name))
    low = np.array(wavelet.dec_lo if name in _MIRRORED_IN_R else wavelet.rec_lo)
    return low, low[::-1] * (-1.0) ** np.arange(len(low))


def cascade(name: str, level: int) -> list[np.ndarray]:
    """The filters whose convolution is ψ at `level`, the i-th with taps 2^i apart."""
    low, high = filters(name)
    return [low] * (level - 1) + [high]


def coefficients(stages: list[np.ndarray], first: int, count: int) -> np.ndarray:
    """Terms `first` … `first + count − 1` of the convolution of stages with taps 2^i apart.

    Only the part of each coarser stage that reaches those terms is formed, so the cost does
    not grow with the wavelet's length, which is in the millions at level 20.
    """
    if not stages:
        return (np.arange(first, first + count) == 0).astype(float)
    taps = stages[0]
    lowest = (first - len(taps) + 1) // 2
    coarse = coefficients(stages[1:], lowest, (first + count - 1) // 2 - lowest + 1)
    spread = np.zeros(2 * len(coarse))
    spread[::2] = coarse
    return np.convolve(spread, taps)[first - 2 * lowest :][:count]


def support(name: str, level: int) -> int:
    return (2**level - 1) * (len(filters(name)[0]) - 1) + 1


def taps(name: str, level: int) -> np.ndarray:
    """The whole of ψ at `level`."""
    return coefficients(cascade(name, level), 0, support(name, level))


@cache
def energy_centre(name: str, level: int) -> float:
    """Σ n ψ[n]², by the product rule: n is shared out among the stages."""
    stages = cascade(name, level)
    squares = [np.convolve(stage, stage[::-1]) for stage in stages]
    centre = 0.0
    for i, stage in enumerate(stages):
        weighted = np.convolve(2.0**i * np.arange(len(stage)) * stage, stage[::-1])
        terms = [*squares[:i], weighted, *squares[i + 1 :]]
        centre += coefficients(terms, support(name, level) - 1, 1)[0]
    return centre


def squared_gains(name: str, levels: int, frequencies: np.ndarray) -> np.ndarray:
    """|ψ̂ⱼ|² as (level, frequency), at frequencies in cycles per sample."""
    turns = np.exp(-2j * np.pi * (frequencies * 2.0 ** np.arange(levels)[:, None] % 1))
    low, high = (np.abs(np.polyval(each, turns)) ** 2 for each in filters(name))
    return high * np.cumprod(np.vstack([np.ones_like(low[:1]), low[:-1]]), axis=0)
