"""Series whose changes are known, and what counts as finding them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import jaxlsw as lsw

from . import cases
from .cases import Rng, linked, white

ALPHA = {"wavelet": lsw.bands(alpha=(8, 13)), "sampling_rate": 256}


class Problem(NamedTuple):
    draw: Callable[[Rng], np.ndarray]
    truth: tuple[int, ...] = ()
    # How near each change must be found; None if only their number counts.
    within: int | None = None
    # Whether other changes may be reported too.
    others: bool = False
    # What else must hold of the result.
    says: Callable[[lsw.ChangePoints], bool] | None = None
    options: dict[str, Any] | None = None

    def placed(self, locations: Any) -> bool:
        near = self.within is None or all(
            np.any(np.abs(np.asarray(locations) - at) <= self.within) for at in self.truth
        )
        return near and (self.others or len(locations) == len(self.truth))

    def solved(self, found: lsw.ChangePoints) -> bool:
        return self.placed(found.locations) and (self.says is None or self.says(found))


def names(**wanted: Any) -> Callable[[lsw.ChangePoints], bool]:
    """Every change names exactly these, in these columns of the summary."""
    return lambda found: all(
        row == named for column, named in wanted.items() for row in found.summary()[column]
    )


def piecewise_ar(pieces: dict[int, tuple[float, ...]], length: int = 1024) -> Callable[[Rng], Any]:
    def draw(rng: Rng) -> np.ndarray:
        x = rng.normal(size=length + 200)
        for t in range(2, len(x)):
            slopes = pieces[max(start for start in pieces if start <= max(t - 200, 0))]
            x[t] += sum(slope * x[t - lag] for lag, slope in enumerate(slopes, 1))
        return x[200:, None]

    return draw


def no_change(channels: int) -> Problem:
    def draw(rng: Rng) -> np.ndarray:
        slope = rng.choice([0.1, -0.1, 0.4, -0.4, 0.7, -0.7, np.nan])
        if np.isnan(slope):
            return rng.standard_t(4, (1024, channels))
        return signal.lfilter([1], [1, -slope], white(rng, 1224, channels), axis=0)[200:]

    return Problem(draw)


def altered(times: Any = 1, plus: Any = 0, length: int = 1024) -> Callable[[Rng], Any]:
    return lambda rng: white(rng, length, 2) * times + plus


def rhythm(delays: Any, sizes: Any = 2, length: int = 8192) -> Callable[[Rng], Any]:
    """9 to 11 Hz at 256 Hz in noise. The second channel has it so late, or one of its own."""
    band = signal.butter(4, [9, 11], "band", fs=256, output="sos")

    def draw(rng: Rng) -> np.ndarray:
        shared, own = signal.sosfilt(band, white(rng, length + 2000, 2), axis=0).T
        time = np.arange(length) + 1900
        late = np.where(
            np.isnan(delays), own[time], shared[time - np.nan_to_num(delays).astype(int)]
        )
        return sizes * np.column_stack([shared[time], late]) / shared.std() + white(rng, length, 2)

    return draw


def problems(recording: Path | None) -> dict[str, Problem]:
    link = linked(white, np.repeat([0.7, -0.2, 0.7], 400), 1200)
    louder = np.where((np.arange(600)[:, None] >= 300) & (np.arange(100) < 10), 2**0.5, 1)
    flip = linked(cases.eeg(recording), np.repeat([0.8, -0.8], 1024))
    time, first = np.arange(1024)[:, None], np.array([1, 0])
    later, pair = linked(white, 0.8 * (time[:, 0] >= 600), 1024), [("X1", "X2")]

    def names_the_ten(found: lsw.ChangePoints) -> bool:
        nearest = np.abs(np.asarray(found.locations) - 300).argmin()
        return found.summary()["powers"][nearest] == list(found.channels[:10])

    found = {f"No change, {n} channel{'s' * (n > 1)}": no_change(n) for n in (1, 3, 30)}
    found |= {
        "One link of four channels: 0.7, −0.2, 0.7": Problem(
            lambda rng: np.hstack([link.draw(rng), white(rng, 1200, 2)]), (400, 800), 40
        ),
        "AR(0.9), AR(1.68, −0.81), AR(1.32, −0.81)": Problem(
            piecewise_ar({0: (0.9,), 512: (1.68, -0.81), 754: (1.32, -0.81)}), (512, 754)
        ),
        "AR(0.4), AR(−0.6), AR(0.5)": Problem(
            piecewise_ar({0: (0.4,), 400: (-0.6,), 612: (0.5,)}), (400, 612)
        ),
        "Ten of 100 channels double their variance": Problem(
            lambda rng: louder * white(rng, 600, 100), (300,), 30, True, names_the_ten
        ),
        "EEG, a link flips from 0.8 to −0.8": Problem(flip.draw, (1024,), 64, True),
        "No change, a shared rhythm of 9–11 Hz": Problem(rhythm(0), options=ALPHA),
    }
    found |= {
        f"{n} times louder": Problem(altered(np.where(time >= 600, n, 1)), (600,), 3)
        for n in (10, 100)
    }
    found |= {
        "One channel is zero for 200 samples": Problem(
            altered(1 - first * ((time >= 400) & (time < 600))),
            (400, 600),
            1,
            False,
            names(powers=["X1"]),
        ),
        "A spike of 1,000, and later a link": Problem(
            lambda rng: later.draw(rng) + 1000 * first * (time == 200),
            (600,),
            40,
            says=lambda found: names(links=pair)(found) and 200 in found.outliers,
        ),
        "The last 20 samples are 5 times louder": Problem(
            altered(np.where(time >= 1004, 5, 1)), (1004,), 5
        ),
    }
    found |= {
        f"The mean steps by {n}": Problem(
            altered(plus=n * first * (time >= 600)), (600,), 30, says=names(means=["X1"])
        )
        for n in (1, 100)
    }
    return found | {
        "The mean of 100 samples steps by 2": Problem(
            altered(plus=2 * first * (time[:100] >= 60), length=100),
            (60,),
            5,
            says=names(means=["X1"]),
        ),
        "A link with a delay of 23 ms appears": Problem(
            rhythm(np.repeat([np.nan, 6], 4096)), (4096,), 512, False, names(links=pair), ALPHA
        ),
        "Its lead reverses": Problem(
            rhythm(np.repeat([6, -6], 4096)), (4096,), 256, False, names(links=pair), ALPHA
        ),
    }


def steady_means() -> dict[str, Callable[[Rng], np.ndarray]]:
    """Series whose mean wanders or swings, but never steps."""
    u, eeg = np.linspace(0, 1, 1024)[:, None], cases.eeg(None)

    def over_noise(curve: np.ndarray) -> Callable[[Rng], np.ndarray]:
        return lambda rng: white(rng, 1024, 2) + np.exp(rng.uniform(-1, 3, 2)) * curve

    return {
        "AR(0.9)": lambda rng: signal.lfilter([1], [1, -0.9], white(rng, 1224, 2), axis=0)[200:],
        "A random walk": lambda rng: white(rng, 1024, 2).cumsum(axis=0),
        "EEG-like": lambda rng: eeg(rng, 1024, 2),
        "A line": over_noise(u),
        "An exponential trend": over_noise(np.exp(3 * u) / 10),
        "A season of 12": over_noise(np.sin(2 * np.pi * 1023 / 12 * u)),
        "A season of 256": over_noise(np.sin(8 * np.pi * u)),
    }
