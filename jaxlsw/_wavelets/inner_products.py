"""Autocorrelation wavelets Ψ and their inner products A and B, in float64 on the host."""

from functools import cache, lru_cache
from itertools import combinations_with_replacement, permutations, zip_longest

import numpy as np

from .filters import cascade, coefficients, support


def _product(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    return [np.convolve(a, b) for a, b in zip_longest(first, second, fillvalue=np.ones(1))]


@cache
def _correlation(wavelet: str, first: int, second: int) -> list[np.ndarray]:
    """Stages of Σₛ ψ_first[s + τ] ψ_second[s], whose term 0 is τ = 1 − support(second)."""
    return _product(cascade(wavelet, first), [f[::-1] for f in cascade(wavelet, second)])


def _triple(wavelet: str, j: int, n: int, h: int, lag: int, count: int) -> np.ndarray:
    """Σ_{s,t} ψⱼ[s] ψₙ[t − λ] Ψ_h(s − t) for `count` values of λ from `lag`."""
    stages = _product(_correlation(wavelet, j, n), _correlation(wavelet, h, h))
    return coefficients(stages, lag + support(wavelet, n) + support(wavelet, h) - 2, count)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@lru_cache(maxsize=32)
def autocorrelations(wavelet: str, levels: int, max_lag: int) -> np.ndarray:
    """Ψⱼ(τ) as (level, lag), for τ = 0 … max_lag."""
    rows = [
        coefficients(_correlation(wavelet, j, j), support(wavelet, j) - 1, max_lag + 1)
        for j in range(1, levels + 1)
    ]
    return _frozen(np.stack(rows))


@cache
def matrix_a(wavelet: str, levels: int) -> np.ndarray:
    """A_{jh} = Σ_τ Ψⱼ(τ) Ψ_h(τ)."""
    a = np.empty((levels, levels))
    for j, h in zip(*np.tril_indices(levels), strict=True):
        a[j, h] = a[h, j] = _triple(wavelet, int(j) + 1, int(j) + 1, int(h) + 1, 0, 1)[0]
    return _frozen(a)


@cache
def inverse_a(wavelet: str, levels: int) -> np.ndarray:
    return _frozen(np.linalg.inv(matrix_a(wavelet, levels)))


@lru_cache(maxsize=8)
def tensor_b(wavelet: str, offsets: tuple[int, ...], max_lag: int) -> np.ndarray:
    """B_{jnh}(λ) as (lag, j, n, h), for λ = −max_lag … max_lag."""
    levels, count = len(offsets), 2 * max_lag + 1
    b = np.empty((count, levels, levels, levels))
    for j in range(levels):
        for n in range(j + 1):
            first = offsets[j] - offsets[n] - max_lag
            for h in range(levels):
                b[:, j, n, h] = _triple(wavelet, j + 1, n + 1, h + 1, first, count)
            b[:, n, j] = b[::-1, j, n]
    return _frozen(b)


@cache
def long_run_weights(wavelet: str, levels: int) -> np.ndarray:
    """Ω_{jhg} = ∫ (Σₘ A⁻¹_{jm} Ψ̂ₘ)² Ψ̂_h Ψ̂_g.

    For a stationary process, the mean of Ŝⱼ over n times has a variance that tends to
    Σ Ω_{jhg} (S_h^{pq} S_g^{pq} + S_h^{pp} S_g^{qq}) / n.
    """
    inverse = inverse_a(wavelet, levels)
    return _frozen(np.einsum("jm,jn,mnhg->jhg", inverse, inverse, fourth_products(wavelet, levels)))


@cache
def fourth_products(wavelet: str, levels: int) -> np.ndarray:
    """∫ Ψ̂ₘ Ψ̂ₙ Ψ̂_h Ψ̂_g, for any four levels."""
    products = np.empty((levels,) * 4)
    for four in combinations_with_replacement(range(levels), 4):
        stages = _product(_squares(wavelet, *four[:2]), _squares(wavelet, *four[2:]))
        centre = sum(support(wavelet, j + 1) - 1 for j in four)
        products[tuple(zip(*permutations(four), strict=True))] = coefficients(stages, centre, 1)[0]
    return _frozen(products)


@cache
def _squares(wavelet: str, first: int, second: int) -> list[np.ndarray]:
    return _product(*(_correlation(wavelet, j + 1, j + 1) for j in (first, second)))
