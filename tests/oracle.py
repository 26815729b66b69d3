"""Slow, literal NumPy transcriptions of the formulas. They share no code with the package."""

from functools import cache

import numpy as np
import pywt


@cache
def psi(wavelet, level):
    h = np.array(pywt.Wavelet(wavelet).rec_lo)
    g = np.array([(-1) ** n * h[len(h) - 1 - n] for n in range(len(h))])
    phi = np.ones(1)
    for j in range(1, level + 1):
        spread = np.zeros((len(h) - 1) * 2 ** (j - 1) + 1)
        spread[:: 2 ** (j - 1)] = g if j == level else h
        phi = np.convolve(phi, spread)
    return phi


def offset(wavelet, level, align):
    if not align:
        return (pywt.Wavelet(wavelet).dec_len - 2) * 2 ** (level - 1)
    taps = psi(wavelet, level)
    return int(np.floor(round(np.arange(len(taps)) @ taps**2, 6) + 0.5))


def wavelet_matrix(wavelet, level, period, align):
    """ψ_{j,k}(t) as (k, t), wrapped on a circle."""
    matrix, shift = np.zeros((period, period)), offset(wavelet, level, align)
    for k in range(period):
        for n, tap in enumerate(psi(wavelet, level)):
            matrix[k, (n + k - shift) % period] += tap
    return matrix


def transform(x, wavelet, levels, align=True, boundary="reflect"):
    circle = np.concatenate([x, x[::-1]]) if boundary == "reflect" else x
    matrices = [wavelet_matrix(wavelet, j + 1, len(circle), align) for j in range(levels)]
    return np.stack([(matrix @ circle)[: len(x)] for matrix in matrices])


def autocorrelation(wavelet, level, lag):
    taps = psi(wavelet, level)
    full = np.correlate(taps, taps, "full")
    inside = np.abs(lag) < len(taps)
    return np.where(inside, full[np.where(inside, lag, 0) + len(taps) - 1], 0)


def matrix_a(wavelet, levels):
    lags = np.arange(-len(psi(wavelet, levels)), len(psi(wavelet, levels)) + 1)
    rows = np.stack([autocorrelation(wavelet, j + 1, lags) for j in range(levels)])
    return rows @ rows.T


@cache
def tensor_b(wavelet, levels, lag, align):
    b = np.zeros((levels,) * 3)
    for j, n, h in np.ndindex(b.shape):
        first, second = psi(wavelet, j + 1), psi(wavelet, n + 1)
        s = np.arange(len(first)) - offset(wavelet, j + 1, align)
        t = np.arange(len(second)) - offset(wavelet, n + 1, align) + lag
        b[j, n, h] = first @ autocorrelation(wavelet, h + 1, s[:, None] - t) @ second
    return b


def smoothing_matrix(weights, length):
    matrix, m = np.zeros((length, length)), len(weights) // 2
    for k in range(length):
        for u in range(-m, m + 1):
            at = abs(k + u)
            matrix[k, at if at < length else 2 * (length - 1) - at] += weights[u + m]
    return matrix


def estimate(x, wavelet, weights, bias_correct=True, **conventions):
    """The unregularised estimate, given each level's weights."""
    d = transform(x, wavelet, len(weights), **conventions)
    raw = d[..., :, None] * d[..., None, :]
    smoothed = np.einsum("jka,japq->jkpq", [smoothing_matrix(w, len(x)) for w in weights], raw)
    if not bias_correct:
        return smoothed
    return np.einsum("jl,lkpq->jkpq", np.linalg.inv(matrix_a(wavelet, len(weights))), smoothed)


def floor(matrices, deviation, tol):
    units = np.outer(deviation, deviation)
    values, vectors = np.linalg.eigh(matrices / units)
    least = tol * np.linalg.norm(values, axis=-1, keepdims=True)
    floored = (vectors * np.maximum(values, least)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return floored * units, (values < least).any(axis=-1)


def variance(s, wavelet, weights, bias_correct=True, align=True):
    levels, length = s.shape[:2]
    reach = 2 * max(len(w) // 2 for w in weights)
    covariance = np.zeros((levels, levels, length, length, *s.shape[2:]))
    for a, b in np.ndindex(length, length):
        if abs(b - a) <= reach:
            middle = (s[:, (a + b) // 2] + s[:, (a + b + 1) // 2]) / 2
            e = np.einsum("lnh,hpq->lnpq", tensor_b(wavelet, levels, b - a, align), middle)
            autos = np.diagonal(e, axis1=2, axis2=3)
            covariance[:, :, a, b] = e**2 + autos[..., :, None] * autos[..., None, :]
    w = np.stack([smoothing_matrix(each, length) for each in weights])
    inverse = np.linalg.inv(matrix_a(wavelet, levels)) if bias_correct else np.eye(levels)
    smoothed = np.einsum("lka,nkb,lnabpq->lnkpq", w, w, covariance, optimize=True)
    return np.einsum("jl,jn,lnkpq->jkpq", inverse, inverse, smoothed)


def simulate(s, z, wavelet, align=True, boundary="reflect"):
    """From innovations (level, period, channel). The mirror image's count from the first time."""
    length = s.shape[1]
    v = np.linalg.cholesky(s)
    weighted = np.einsum("jkpq,jkq->jkp", v, z[:, :length])
    if boundary == "reflect":
        image = np.einsum("jkpq,jkq->jkp", v, z[:, length:])
        weighted = np.concatenate([weighted, image[:, ::-1]], axis=1)
    period = weighted.shape[1]
    parts = [wavelet_matrix(wavelet, j + 1, period, align).T @ w for j, w in enumerate(weighted)]
    return sum(parts)[:length]


def coherence(s, partial=False):
    s = np.linalg.inv(s) if partial else s
    size = np.sqrt(np.diagonal(s, axis1=-2, axis2=-1))
    return (-1 if partial else 1) * s / size[..., :, None] / size[..., None, :]
