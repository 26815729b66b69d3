"""Steps at given places in one channel, fitted in the cosine transform. This runs on the host."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .place import Place, place_of

# Rounds of fitting the steps and the noise's spectrum in turn.
_REFITS = 3


# Of the polynomial trend that competes with a step.
_DEGREE = 4


# Relative to a series' size, what is left of it however well it is fitted.
ROUNDING = float(np.finfo(np.float32).eps)


# A shorter stretch is an outlier's.
SHORTEST = 3


@dataclass(frozen=True)
class NoiseSpectrum:
    variances: np.ndarray
    # Added to the deviance, for the freedom that was used.
    penalty: float

    @cached_property
    def products(self) -> np.ndarray:
        """Two unit steps' weighted product is a difference of two of these; see `information`."""
        length = len(self.variances) + 1
        return np.fft.irfft(np.pad(_shape(length) ** 2 / self.variances, 1)) * length / 2

    @cached_property
    def own_products(self) -> np.ndarray:
        """(place,): of a unit step with itself."""
        return self.products[0] - self.products[::2]


class Steps:
    """Steps at `places`, fitted for a given spectrum of the noise."""

    def __init__(
        self,
        row: np.ndarray,
        places: list[int],
        noise: NoiseSpectrum,
        cosines: np.ndarray | None = None,
    ) -> None:
        self.row, self.places, self.noise = row, sorted(set(places)), noise
        self.cosines, self.spectrum = _cosines(row) if cosines is None else cosines, noise.variances
        steps = np.reshape([_unit_step(len(row), at) for at in self.places], (-1, len(row) - 1))
        weighted = steps / self.spectrum
        self.covariance = np.linalg.pinv(weighted @ steps.T, 1e-13, hermitian=True)
        self.sizes = self.covariance @ (weighted @ self.cosines)
        self.residual = self.cosines - self.sizes @ steps

    @classmethod
    def fitted(cls, row: np.ndarray, places: list[int], start: "Steps | None" = None) -> "Steps":
        """With the noise's spectrum too, which may `start` from another fit of the same row."""
        floor, cosines = np.var(row) * ROUNDING**2, start.cosines if start else _cosines(row)
        fit = cls(row, places, start.noise if start else _spectrum(cosines, floor), cosines)
        for _ in range(_REFITS if places or start is not None else 0):
            fit = cls(row, places, _spectrum(fit.residual, floor), cosines)
        return fit

    def without(self, place: int) -> "Steps":
        return self.fitted(self.row, [at for at in self.places if at != place], self)

    @cached_property
    def deviance(self) -> float:
        return self.noise.penalty + np.sum(np.log(self.spectrum) + self.residual**2 / self.spectrum)

    @cached_property
    def least_deviance(self) -> float:
        """With a polynomial too, if it pays Schwarz's price. A steep end is unlike any noise."""
        jumps, polynomials = np.zeros(len(self.row)), _polynomials(len(self.row))
        jumps[self.places] = self.sizes
        trend = (self.row - np.cumsum(jumps)) @ polynomials @ polynomials.T
        level = self.fitted(self.row - trend, self.places)
        return min(self.deviance, level.deviance + _DEGREE * math.log(len(jumps)))

    def information(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.noise.products[np.abs(first - second)] - self.noise.products[first + second]

    def scores(self, cosines: np.ndarray) -> np.ndarray:
        """(place,): the weighted product with a unit step at each."""
        weighted = np.pad(cosines * _shape(len(self.row)) / self.spectrum, (1, 0))
        return -np.fft.rfft(weighted, 2 * len(self.row)).imag[:-1]

    def gains(self, first: int, last: int) -> np.ndarray:
        """The fall in deviance from one more step, at each place from `first` up to `last`."""
        at, known = np.arange(first, last), np.array(self.places, int)
        shared, own = self.information(at[:, None], known), self.noise.own_products[first:last]
        left = own - np.sum(shared @ self.covariance * shared, axis=1)
        free = np.ones(len(self.row), bool)
        for place in (0, *self.places, len(self.row)):
            free[max(place - SHORTEST + 1, 0) : place + SHORTEST] = False
        return (
            free[at] * self.scores(self.residual)[at] ** 2 / np.maximum(left, 1e-9 * own + 1e-300)
        )

    def between_neighbours(self, place: int) -> tuple[int, np.ndarray]:
        """Where the stretch between this step's neighbours starts, and its gain at each place."""
        others = [at for at in self.places if at != place]
        first = max((at for at in others if at < place), default=0)
        last = min((at for at in others if at > place), default=len(self.row))
        return first, Steps(self.row, others, self.noise, self.cosines).gains(first, last)

    def relocated(self, beside: int | None = None) -> "Steps":
        """With each step, or the two `beside` a place, at its best between its neighbours."""
        fit, at = self, int(np.searchsorted(self.places, beside or 0))
        for place in self.places if beside is None else self.places[max(at - 1, 0) : at + 1]:
            first, gains = fit.between_neighbours(place)
            if (moved := first + int(gains.argmax())) != place and gains.any():
                others = [at for at in fit.places if at != place]
                fit = self.fitted(self.row, [*others, moved], fit)
        return fit

    def locate(self, place: int, alpha: float) -> Place:
        first, gains = self.between_neighbours(place)
        found = place_of(gains / 2 / self.inflation(place), first, alpha, len(self.row))
        return Place(place, min(found.earliest, place), max(found.latest, place))

    def evidence(self, place: int) -> float:
        ratio = max(self.without(place).least_deviance - self.least_deviance, 0)
        return min(ratio, self.prominence(place) ** 2) / self.inflation(place)

    def prominence(self, place: int) -> float:
        """The step over the noise's own difference between the means of its two sides.

        One wild innovation of a wandering series also makes a sharp step, but a small one by this
        measure. The sides are whole, or under a trend as short as T^⅔.
        """
        at, length = self.places.index(place), len(self.row)
        first, _, last = [0, *self.places, length][at : at + 3]
        variances = []
        for reach in (round(length ** (2 / 3)), length):
            before, after = min(place - first, reach), min(last - place, reach)
            contrast = np.zeros(length)
            contrast[place - before : place], contrast[place : place + after] = (
                -1 / before,
                1 / after,
            )
            variances.append(_cosines(contrast) ** 2 @ self.spectrum)
        return abs(self.sizes[at]) / math.sqrt(min(variances))

    def inflation(self, place: int) -> float:
        """The noise's variance where it bears on this step, over its mean (White, 1980)."""
        from scipy.fft import idct
        from scipy.ndimage import uniform_filter1d

        length, at = len(self.row), self.places.index(place)
        jumps = np.zeros(length)
        jumps[self.places] = self.covariance[at]
        contrast, noise = (
            idct(np.pad(each / np.sqrt(self.spectrum), (1, 0)), norm="ortho") ** 2
            for each in (_cosines(np.cumsum(jumps)), self.residual)
        )
        local = uniform_filter1d(noise, math.isqrt(length))
        return max(float(contrast @ local / (contrast.sum() + 1e-300)), 1)

    def p_value(self, evidence: float) -> float:
        """The chance of so high a maximum over all places (Siegmund, 1988)."""
        from scipy.special import ndtr

        z, own = math.sqrt(max(evidence, 1)), self.noise.own_products[1:]
        # One less the correlation of the scores at neighbouring places.
        fall = np.minimum(self.noise.products[0] - self.noise.products[1], own)
        fall = fall / np.maximum(own, 1e-300)
        half, density = z * np.sqrt(fall / 2) + 1e-9, _normal_density(z)
        below = ndtr(half)
        overshoot = (below - 0.5) / half / (half * below + _normal_density(half))
        return min(float(2 * density * (1 / z + z * np.sum(fall * overshoot))), 1)

    def threshold(self, alpha: float) -> float:
        """The evidence with this p-value, which falls about as exp(−evidence / 2)."""
        guess = 2 * math.log(len(self.row) / alpha)
        return guess + 2 * math.log(self.p_value(guess) / alpha)


@lru_cache(2)
def _shape(length: int) -> np.ndarray:
    """The cosine coefficients of a unit step at τ are sin(πkτ/T) times these."""
    return -((2 * length) ** -0.5) / np.sin(np.pi / 2 * np.arange(1, length) / length)


@lru_cache(32)
def _unit_step(length: int, place: int) -> np.ndarray:
    return _shape(length) * np.sin(np.pi / length * (np.arange(1, length) * place % (2 * length)))


@lru_cache(2)
def _polynomials(length: int) -> np.ndarray:
    """(time, degree), orthonormal."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), _DEGREE))[0]


@lru_cache(2)
def _quarter_octaves(count: int) -> np.ndarray:
    return np.unique(np.geomspace(1, count + 1, int(4 * math.log2(count))).astype(int))[:-1] - 1


def _normal_density(z: np.ndarray | float) -> np.ndarray:
    return np.exp(-np.square(z) / 2) / math.sqrt(2 * math.pi)


def _cosines(row: np.ndarray) -> np.ndarray:
    from scipy.fft import dct

    return dct(row, norm="ortho")[1:]


def _spectrum(cosines: np.ndarray, floor: float) -> NoiseSpectrum:
    """The likeliest falling one, in quarter octaves. A line, such as a season, stands above it."""
    from scipy.optimize import isotonic_regression

    squares, count = cosines**2 + floor, len(cosines)
    starts = _quarter_octaves(count)
    widths, kept, far = np.diff(starts, append=count), np.ones(count), 4 * math.log(count)
    for _ in range(count):
        counts = np.add.reduceat(kept, starts) + 1e-9
        means = np.add.reduceat(squares * kept, starts) / counts + floor
        levels = isotonic_regression(means, weights=counts, increasing=False).x
        smooth = np.repeat(levels, widths)
        lines = (kept > 0) & (squares > far * smooth)
        if not lines.any():
            break
        kept[lines] = 0
    # Akaike's price for each distinct level, and for a line what it gains at the threshold.
    penalty = 2 * len(np.unique(levels)) + (count - kept.sum()) * (far - math.log(far) - 1)
    return NoiseSpectrum(np.where(kept, smooth, squares), penalty)
