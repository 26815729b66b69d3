"""The paper on bare arrays, for people who write their own JAX.

This is the estimator of Park, Eckley and Ombao (2014), as Taylor, Park and Eckley (2019) compute
it. A series is (time, channel), coefficients are (level, time, channel), and a spectrum is
(level, time, channel, channel). `wavelet` and `smoothing` are as in `jaxlsw.estimate`, with
frequencies in cycles a sample. The labelled calls run these same functions.

Nothing here is compiled by itself, so put your own `jax.jit` round it. Values are not checked, and
a NaN spreads. Data far from order one should be rescaled, and a large mean taken out, first.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from ._numerics import matrices
from ._numerics.arguments import check_count, check_key, real_array, spectrum_array
from ._numerics.cholesky import safe_sqrt
from ._numerics.exponential import Exponential, means_at_kept_times
from ._numerics.grams import block_grams, hermitian
from ._numerics.kernels import Smoothing, check_smoothing
from ._numerics.local_means import local_products
from ._numerics.normalise import size_of, unit_matrices
from ._numerics.random import map_numbered
from ._numerics.settings import own_settings
from ._numerics.smoothing import margin_of, mirror
from ._wavelets.choice import Wavelet, bank_of
from ._wavelets.innovations import Distribution, random_coefficients
from ._wavelets.variance import variance_under_kernels

__all__ = [
    "block_periodogram",
    "bootstrap",
    "coherence",
    "correct",
    "estimate",
    "floor",
    "floor_with_marks",
    "partial_coherence",
    "partial_coherency",
    "periodogram",
    "simulate",
    "simulate_from",
    "transfer",
    "transform",
    "variance",
]


@own_settings
def estimate(
    x: ArrayLike,
    wavelet: Wavelet,
    smoothing: Smoothing,
    *,
    levels: int | None = None,
    stride: int = 1,
) -> jax.Array:
    """The paper's estimator, Ŝ_{j,k} = Σₗ A⁻¹_{jl} Σₘ w(m) d_{l,k+m} d_{l,k+m}ᴴ, then floored.

    It is `jaxlsw.estimate` with `bias_correct=True, regularise="minimal"`.

    >>> x = lsw.datasets.eu_stock_returns().to_numpy()
    >>> lsw.core.estimate(x, "db2", 32, levels=3).shape
    (3, 1024, 4, 4)
    """
    x = real_array("x", x)
    causal = isinstance(smoothing, Exponential)
    d = transform(x, wavelet, levels, causal=causal)
    smoothed = periodogram(d, smoothing, stride=stride)
    corrected = correct(smoothed, wavelet)
    variances = jnp.var(x, axis=-2).reshape(-1, x.shape[-1])
    deviation = safe_sqrt(variances.mean(axis=0))
    return floor(corrected, deviation=jnp.ones_like(deviation) if causal else deviation)


@own_settings
def transform(
    x: ArrayLike, wavelet: Wavelet, levels: int | None = None, *, causal: bool = False
) -> jax.Array:
    """Step 1: the non-decimated coefficients d_{j,k} = Σₜ xₜ ψ_{j,k}(t). Leading axes are trials.

    `causal` filters end at k. They go with an `exponential` window, which holds the past alone.

    >>> lsw.core.transform(jnp.ones((64, 2)), "haar", 3).shape
    (3, 64, 2)
    """
    x = real_array("x", x)
    bank = bank_of(wavelet, levels, x.shape[-2])
    return jnp.moveaxis(bank.causal().transform(x.mT) if causal else bank.analyse(x.mT), 0, -3).mT


@own_settings
def periodogram(
    d: ArrayLike,
    smoothing: Smoothing,
    *,
    stride: int = 1,
    weights: ArrayLike | None = None,
    mirrored: bool = True,
) -> jax.Array:
    """Step 2: the local mean Σₘ w(m) d_{j,k+m} d_{j,k+m}ᴴ at every `stride`-th k.

    Any axes of `d` before its levels are trials, which are pooled.

    Args:
        weights: (level, time), or one such for each trial; none negative. The mean is then
            Σ w·weights·d dᴴ / Σ w·weights. What a coefficient of no weight holds is never read,
            and an empty window gives NaN.
        mirrored: windows read the mirror image beyond the ends. If False, only those that lie
            whole inside `d` are taken.

    >>> lsw.core.periodogram(jnp.ones((3, 64, 2)), 4, stride=8).shape
    (3, 8, 2, 2)
    """
    if isinstance(smoothing, Exponential):
        rows = _by_level(d)
        own = _by_level(
            jnp.broadcast_to(1 if weights is None else weights, jnp.shape(d)[:-1])[..., None]
        )
        own, stride = own[:, :, 0].astype(rows.real.dtype), check_count("stride", stride)
        return means_at_kept_times(rows, own, smoothing.half_life, stride).mean.swapaxes(0, 1)
    if weights is not None:
        return _weighted(periodogram, d, weights, smoothing, stride=stride, mirrored=mirrored)
    rows = _by_level(d)
    kernels = check_smoothing(smoothing, len(rows), rows.shape[-1] + (not mirrored))
    rows = mirror(rows, margin_of(kernels)) if mirrored else rows
    return local_products(rows, kernels, check_count("stride", stride))


@own_settings
def correct(
    periodogram: ArrayLike, wavelet: Wavelet, *, share: ArrayLike | None = None
) -> jax.Array:
    """Step 3: Σₗ A⁻¹_{jl} Iₗ, as a periodogram has the mean Σₗ A_{jl} Sₗ. Bands have A = 1.

    A `share` c applies c·A⁻¹ + (1 − c)·diag(A⁻¹1), for series that the model does not fit. At 0 the
    result is positive semi-definite, and so can be the `reference` of a floor.

    >>> lsw.core.correct(jnp.full((1, 1, 1, 1), 1.5), "haar").item()
    1.0
    """
    smoothed = spectrum_array("periodogram", periodogram)
    bank = bank_of(wavelet, len(smoothed), None)
    return matrices.along_levels(bank.blend(share, smoothed.real.dtype), smoothed)


@own_settings
def floor(
    spectrum: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    deviation: ArrayLike | None = None,
    tol: float | None = None,
) -> jax.Array:
    """Step 4: make each matrix positive definite, by raising its least eigenvalues.

    The minimal floor raises them to `tol` times the matrix's norm, with each channel in units of
    its standard `deviation`. By default that is the one that the spectrum implies, √(Σⱼ mean Sⱼ).
    With a positive semi-definite `reference` L Lᴴ, those of L⁻¹ S L⁻ᴴ are raised to 0.12.

    >>> indefinite = jnp.array([[[[1.0, 2.0], [2.0, 1.0]]]])
    >>> [round(each, 3) for each in lsw.core.floor(indefinite).ravel().tolist()]
    [1.5, 1.5, 1.5, 1.5]
    """
    return floor_with_marks(spectrum, reference, deviation=deviation, tol=tol)[0]


@own_settings
def floor_with_marks(
    spectrum: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    deviation: ArrayLike | None = None,
    tol: float | None = None,
) -> tuple[jax.Array, jax.Array]:
    """`floor`, and (level, time) with True where a matrix was raised.

    >>> lsw.core.floor_with_marks(jnp.eye(2)[None, None])[1].item()
    False
    """
    spectrum = spectrum_array("spectrum", spectrum)
    reference = None if reference is None else spectrum_array("reference", reference, spectrum)
    if deviation is None:
        powers = jnp.diagonal(spectrum if reference is None else reference, 0, -2, -1).real
        deviation = safe_sqrt(jnp.abs(powers.mean(axis=1).sum(axis=0)))
    return matrices.floored(spectrum, reference, jnp.asarray(deviation, spectrum.real.dtype), tol)


@own_settings
def coherence(spectrum: ArrayLike) -> jax.Array:
    """S_pq / √(S_pp S_qq): signed for a real spectrum, and its modulus for a complex one.

    >>> lsw.core.coherence(jnp.array([[4.0, -1.0], [-1.0, 1.0]]))[0, 1].round(3).item()
    -0.5
    """
    return size_of(unit_matrices(jnp.asarray(spectrum) * 1.0))


@own_settings
def partial_coherence(spectrum: ArrayLike) -> jax.Array:
    """What is left of `coherence` given all other channels. The spectrum must be definite.

    >>> chain = jnp.array([[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]])
    >>> bool(abs(lsw.core.partial_coherence(chain)[0, 2]) < 1e-6)
    True
    """
    return size_of(partial_coherency(spectrum))


@own_settings
def partial_coherency(spectrum: ArrayLike) -> jax.Array:
    """−G_pq / √(G_pp G_qq) with G = S⁻¹, which keeps the phase of a complex spectrum.

    >>> lsw.core.partial_coherency(jnp.array([[1, 0.5j], [-0.5j, 1]]))[0, 1].imag.round(3).item()
    0.5
    """
    return -unit_matrices(matrices.inverted(unit_matrices(jnp.asarray(spectrum) * 1.0)))


@own_settings
def simulate(key: jax.Array, spectrum: ArrayLike, wavelet: Wavelet) -> jax.Array:
    """A Gaussian series with this spectrum, which may be singular.

    >>> truth = lsw.datasets.worked_example().values
    >>> lsw.core.simulate(jax.random.key(0), truth, "haar").shape
    (1024, 3)
    """
    return simulate_from(key, transfer(spectrum), wavelet)


@own_settings
def transfer(spectrum: ArrayLike, *, definite: bool = False) -> jax.Array:
    """The lower-triangular V with S = V Vᵀ. It is quicker if S is known to be `definite`.

    A complex spectrum gets a real V of twice the order, for real parts and then imaginary ones.

    >>> lsw.core.transfer(jnp.full((1, 1, 1, 1), 4.0), definite=True).item()
    2.0
    """
    return matrices.square_root(spectrum_array("spectrum", spectrum), definite)


@own_settings
def simulate_from(
    key: jax.Array,
    transfer: ArrayLike,
    wavelet: Wavelet,
    *,
    stride: int = 1,
    length: int | None = None,
    noise: Distribution = jax.random.normal,
) -> jax.Array:
    """The model, xₜ = Σⱼ Σₖ ψ_{j,k}(t) V_{j,k} z_{j,k}, with z from `noise(key, shape, dtype)`.

    If V is given only at every `stride`-th of `length` samples, each takes the nearest.

    >>> lsw.core.simulate_from(jax.random.key(0), jnp.ones((2, 8, 1, 1)), "haar", stride=4).shape
    (32, 1)
    """
    v = spectrum_array("transfer", transfer)
    length = length or stride * v.shape[1]
    bank = bank_of(wavelet, len(v), length)
    d = random_coefficients(check_key(key), v, bank, length, stride, noise)
    return bank.synthesise(d)[:, :length].T


@own_settings
def variance(
    spectrum: ArrayLike,
    wavelet: Wavelet,
    smoothing: Smoothing,
    *,
    stride: int = 1,
    length: int | None = None,
    correction: ArrayLike | None = None,
) -> jax.Array:
    """The variance of each entry of the estimate before its floor, if this is the true spectrum.

    With E_{ln}(a, b) = Σ_h B_{lnh}(b − a) S_h((a + b)/2), it is, for a Gaussian series,
    Σ_{l,n} A⁻¹_{jl} A⁻¹_{jn} Σ_{u,v} w(u) w(v) [(E^{pq})² + E^{pp} E^{qq}] at (k + u, k + v).
    `correction` is a matrix in place of A⁻¹. `stride` and `length` are as in `simulate_from`.

    >>> lsw.core.variance(lsw.datasets.worked_example().values[:3], "haar", 32).shape
    (3, 1024, 3, 3)
    """
    spectrum = spectrum_array("spectrum", spectrum)
    length = length or stride * spectrum.shape[1]
    bank = bank_of(wavelet, len(spectrum), length)
    kernels = check_smoothing(smoothing, bank.levels, length)
    matrix = bank.correction() if correction is None else correction
    return variance_under_kernels(spectrum, bank, kernels, matrix, stride, length)


@own_settings
def bootstrap(
    key: jax.Array,
    spectrum: ArrayLike,
    wavelet: Wavelet,
    smoothing: Smoothing,
    replicates: int,
    statistic: Callable[[jax.Array], Any] | None = None,
) -> Any:
    """The paper's bootstrap: the estimate, or its `statistic`, for each of some simulated series.

    Replicate i is drawn from `fold_in(key, i)`, and the replicates are the first axis. All are made
    at once; `jaxlsw.bootstrap` makes them in batches.

    >>> truth = lsw.datasets.worked_example().values[:3]
    >>> lsw.core.bootstrap(jax.random.key(0), truth, "haar", 32, 5, lsw.core.coherence).shape
    (5, 3, 1024, 3, 3)
    """
    v = transfer(spectrum)

    def replicate(key: jax.Array) -> Any:
        again = estimate(simulate_from(key, v, wavelet), wavelet, smoothing, levels=len(v))
        return again if statistic is None else statistic(again)

    return map_numbered(
        replicate, check_key(key), jnp.arange(check_count("replicates", replicates))
    )


@own_settings
def block_periodogram(d: ArrayLike, size: int, *, weights: ArrayLike | None = None) -> jax.Array:
    """`periodogram` for blocks of `size` coefficients that do not overlap. A rest is left out.

    >>> lsw.core.block_periodogram(jnp.ones((3, 64, 2)), 16).shape
    (3, 4, 2, 2)
    """
    if weights is not None:
        return _weighted(block_periodogram, d, weights, size)
    rows, size = _by_level(d), check_count("size", size)
    blocks = rows[..., : rows.shape[-1] // size * size].reshape(*rows.shape[:3], -1, size)
    sums = jnp.stack([block_grams(level) for level in blocks])
    return hermitian(sums * (1 / (rows.shape[1] * size)), jnp.iscomplexobj(rows))


def _by_level(d: ArrayLike) -> jax.Array:
    """(level, trial, channel, time), as the sums want time innermost."""
    d = jnp.asarray(d) * 1.0
    if d.ndim < 3:
        raise ValueError(f"d must have shape (level, time, channel), not {d.shape}.")
    return d.reshape(-1, *d.shape[-3:]).transpose(1, 0, 3, 2)


def _weighted(
    mean: Callable[..., jax.Array], d: ArrayLike, weights: ArrayLike, *window: Any, **options: Any
) -> jax.Array:
    """The mean of weights·d dᴴ over that of the weights."""
    d = jnp.asarray(d) * 1.0
    if jnp.shape(weights) not in (d.shape[-3:-1], d.shape[:-1]):
        raise ValueError(
            f"weights must be (level, time), {d.shape[-3:-1]}; not {jnp.shape(weights)}."
        )
    roots = safe_sqrt(jnp.asarray(weights, d.real.dtype))[..., None]
    above, below = (
        mean(each, *window, **options) for each in (jnp.where(roots == 0, 0, d) * roots, roots)
    )
    return jnp.where(below == 0, jnp.nan, above / jnp.where(below == 0, 1, below))
