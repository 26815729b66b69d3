"""`features`: each trial as a vector, for a classifier or a regression."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._inputs.checks import check_batching
from .._inputs.series import Series, prepare_series, read_array
from .._numerics.arguments import check_choice, check_count
from .._numerics.compiling import jitted
from .._numerics.settings import own_settings, usable_mesh
from .._numerics.units import times_power_of_two
from .._wavelets.bank import FilterBank
from .._wavelets.choice import check_bank
from .._wavelets.traced import TracedBank
from . import spectra as sp

_SHORTEST = 8


@own_settings
def features(
    x: Any,
    bank: Any,
    *,
    kind: str = "tangent",
    windows: int = 1,
    reference: Any = None,
    sampling_rate: float | None = None,
    channels: Any = None,
    mesh: Mesh | None = None,
) -> jax.Array:
    """A real array (trial, feature), from each trial's spectrum averaged in `windows` stretches.

    Features run by window, then by level, then by entry. Pairs come row by row from above the
    diagonal, with all real parts before the imaginary ones.

    Args:
        x: (trial, time, channel), or MNE's `Epochs`.
        bank: `gabor(...)` or `bands(...)`, whose frequencies may be traced; or any other wavelet.
        kind: "log_power"; "coherency"; or "tangent", the diagonal and then the pairs of the matrix
            logarithm after whitening by `reference` (Barachant and others, 2012).
        reference: the training trials, whose mean spectrum is used, or matrices (level, channel,
            channel). The default is the mean over `x` itself, so pass it for new trials.
        mesh: devices to share the trials among. The default is the mesh that `x` is on.

    >>> x = jax.random.normal(jax.random.key(0), (20, 256, 3))
    >>> lsw.features(x, lsw.gabor([10, 20], 4), sampling_rate=128).shape
    (20, 18)
    """
    kind, windows = check_choice("kind", kind, *sp.KINDS), check_count("windows", windows)
    series, leading = read_batch(x, channels, sampling_rate)
    size = series.labels.length // windows
    if size < _SHORTEST:
        raise ValueError(f"A window of {size} samples is too short; it needs {_SHORTEST}.")
    basis = check_bank(bank, None, True, None, series.labels.first(size).samples, traced=True)
    gains, centre = power_gains(basis, size, series.values.dtype), None
    if kind == "tangent" and reference is not None:
        centre = _reference(reference, series, gains, windows)
    if not isinstance(x, jax.core.Tracer) and mesh is None:
        mesh = getattr(getattr(x, "sharding", None), "mesh", None)
    mesh = check_batching(None, mesh).mesh
    options = kind, windows, basis.is_complex, mesh and usable_mesh(mesh, series.values)
    return _features(series.values, series.exponent, gains, centre, options).reshape(*leading, -1)


def read_batch(x: Any, channels: Any, sampling_rate: Any) -> tuple[Series, tuple[int, ...]]:
    """All trials on one axis, with one unit for each channel; and the axes that they came on."""
    values, labels = read_array(x, channels, sampling_rate)
    batch = values.reshape(-1, *values.shape[-2:])
    return prepare_series(batch, labels, pool=True, constant=True), values.shape[:-2] or (1,)


def power_gains(bank: FilterBank, size: int, dtype: Any) -> jax.Array:
    """(level, frequency), scaled as `estimate` is without its bias correction."""
    if isinstance(bank, TracedBank):
        return bank.power_gains(size, dtype)
    return jnp.asarray(bank.squared_gains(np.fft.rfftfreq(size)), dtype)


def _reference(reference: Any, series: Series, gains: jax.Array, windows: int) -> jax.Array:
    """(level, P, P), in the units that `series` is held in."""
    (_, count, length), exponent = series.values.shape, jnp.asarray(series.exponent)
    if getattr(reference, "shape", None) in ((count, count), (len(gains), count, count)):
        return times_power_of_two(jnp.asarray(reference), -exponent[:, None] - exponent)
    trials = read_batch(reference, series.labels.channels, None)[0]
    if trials.labels.length != length:
        raise ValueError(
            f"reference must be trials of {length} samples, as x is, or matrices "
            f"{(len(gains), count, count)}; not trials of {trials.labels.length}."
        )
    values = times_power_of_two(trials.values, (jnp.asarray(trials.exponent) - exponent)[:, None])
    return mean_spectrum(values, gains, windows)


@jitted(2)
def mean_spectrum(series: jax.Array, gains: jax.Array, windows: int) -> jax.Array:
    return sp.mean_spectra(sp.fourier_waves(series, windows), gains).mean(axis=(0, 1))


@jitted(4)
def _features(
    series: jax.Array, exponent: jax.Array, gains: jax.Array, reference: Any, options: Any
) -> jax.Array:
    kind, windows, is_complex, mesh = options
    trials, names = len(series), mesh.axis_names if mesh else ()

    def of_some(series: jax.Array, counted: jax.Array, gains: jax.Array, centre: Any) -> jax.Array:
        found = sp.mean_spectra(sp.fourier_waves(series, windows), gains)
        if kind == "tangent":
            if centre is None:
                own = jnp.sum(found.mean(axis=1) * counted[:, None, None, None], axis=0)
                centre = jax.lax.psum(own, names) / trials
            found, centre = (each if is_complex else each.real for each in (found, centre))
            found = sp.shrunk(sp.whitened(found, centre), gains)
        return sp.KINDS[kind](found if is_complex else found.real)

    spare, work = -trials % (mesh.size if mesh else 1), of_some
    if mesh:
        split, whole = PartitionSpec(names), PartitionSpec()
        on_mesh = partial(jax.shard_map, mesh=mesh, out_specs=split, check_vma=False)
        work = on_mesh(of_some, in_specs=(split, split, whole, whole))
    padded = jnp.pad(series, [(0, spare), (0, 0), (0, 0)])
    found = work(padded, jnp.arange(trials + spare) < trials, gains, reference)[:trials]
    return found + 2 * math.log(2) * exponent if kind == "log_power" else found
