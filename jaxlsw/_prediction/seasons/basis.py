"""The functions of time from which a trend and its seasons are built."""

from typing import NamedTuple

import numpy as np

_MOST_MODES, _MOST_HARMONICS = 128, 64
# How many of a season's harmonics may change, and with how many slow modes.
_CHANGING, _MOST_CHANGES = 6, 10


class Layout(NamedTuple):
    """What each column is, in order: a constant, a line, the trend's modes, and each season."""

    length: int
    modes: int
    # Modes beyond these are as quick as the slowest season, and only measure the noise.
    trend_modes: int
    # For each season and column: its frequency, harmonic, and the mode that modulates it, or 0.
    seasons: tuple[tuple[tuple[float, int, int], ...], ...]

    @property
    def first_season(self) -> int:
        return 2 + self.modes


def basis_of(length: int, periods: tuple[float, ...], ahead: int = 0) -> tuple[np.ndarray, Layout]:
    """(column, time), each with a mean square near 1. Seasons keep their last shape `ahead`."""
    time = np.arange(length + ahead)
    u = (np.minimum(time, length - 1) + 0.5) / length
    modes = min(length // 2, _MOST_MODES)
    slow = np.vstack([np.ones_like(u), 12**0.5 * (u - 0.5), _bending_modes(u, modes)])
    columns, seasons, taken = list(slow), [], [0.0]
    for period in sorted(periods):
        changes, own = int(min(_MOST_CHANGES, length / period / 2)), []
        for harmonic in range(1, int(min(period / 2, _MOST_HARMONICS)) + 1):
            frequency = harmonic / period
            if np.abs(np.array(taken) - frequency).min() < 0.5 / length:
                continue
            taken.append(frequency)
            turns = 2 * np.pi * frequency * time
            at_nyquist = (0.5 - frequency) * length < 0.25
            waves = (
                [np.cos(turns)] if at_nyquist else 2**0.5 * np.array([np.cos(turns), np.sin(turns)])
            )
            for mode in range(1 + changes * (harmonic <= _CHANGING)):
                columns += [wave * slow[mode] for wave in waves]
                own += [(frequency, harmonic, mode)] * len(waves)
        seasons += [tuple(own)] if own else []
    cycles = length / max(periods, default=1)
    return np.array(columns), Layout(length, modes, int(min(modes, 1.5 * cycles)), tuple(seasons))


def _bending_modes(u: np.ndarray, count: int) -> np.ndarray:
    """The eigenfunctions of a cubic smoothing spline's penalty, which are a free beam's modes.

    Mode k has about k/2 cycles. Unlike cosines, they leave the slope free at the ends.
    """
    k = np.arange(1, count + 1)[:, None]
    beta = (k + 0.5) * np.pi
    ends = np.exp(-beta * u) - (-1.0) ** k * np.exp(-beta * (1 - u))
    return np.cos(beta * u) - np.sin(beta * u) + ends
