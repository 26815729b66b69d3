"""The filter bank that the argument `wavelet` makes on a given series."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._numerics.arguments import check_choice, check_count, check_flag
from .._numerics.backend import is_traced
from .analytic import MORLET_HALF_BAND, Analytic
from .bank import FilterBank
from .basis import Basis
from .ends import BOUNDARIES
from .filters import check_wavelet
from .periods import is_slow
from .traced import TracedBank

# Morlet's default range: clear of the Nyquist frequency, and down to this many cycles in all.
_HIGHEST, _LEAST_CYCLES = 0.35, 6


@dataclass(frozen=True)
class Bands:
    """Frequencies, not yet tied to a sampling rate. Made by `bands`, `morlet` or `gabor`."""

    kind: str
    names: tuple[str, ...]
    # A (low, high) for each name; for "morlet", one range, either end of which may be None.
    ranges: tuple[tuple[Any, Any], ...]
    voices: int = 0
    # Whether any was given as a period, which means nothing without a rate.
    needs_rate: bool = False


class Samples(NamedTuple):
    """What a bank needs to know of a time axis."""

    length: int
    sampling_rate: float | None = None
    # Whether the axis counts years, months or weeks, beside which nobody means Hz.
    is_counted: bool = False


# What the core takes as `wavelet`.
Wavelet = str | Bands | FilterBank


def bank_of(wavelet: Wavelet, levels: int | None, length: int | None) -> FilterBank:
    """With the default conventions, and frequencies in cycles a sample.

    Without a `length` it serves only for its correction, which for bands is the identity.
    """
    if isinstance(wavelet, FilterBank):
        return wavelet
    if length is None and isinstance(wavelet, Bands):
        return Analytic(wavelet.kind, ((math.nan, math.nan),) * (levels or 1), (), "predict")
    return check_bank(wavelet, levels, True, None, Samples(length or 2**62), traced=True)


def check_basis(wavelet: Any, levels: Any, align: Any, boundary: Any, length: int) -> Basis:
    most = length.bit_length() - 1
    levels = most if levels is None else check_count("levels", levels)
    if levels > most:
        raise ValueError(
            f"A series of {length} samples is too short for {levels} levels; the most is {most}."
        )
    boundary = check_choice("boundary", "reflect" if boundary is None else boundary, *BOUNDARIES)
    return Basis(check_wavelet(wavelet), levels, check_flag("align", align), boundary)


def check_bank(
    wavelet: Any, levels: Any, align: Any, boundary: Any, axis: Samples, traced: bool = False
) -> FilterBank:
    """Any kind of bank, for a series with these axis. Some calls allow a `traced` one."""
    length, rate = axis.length, axis.sampling_rate
    if not isinstance(wavelet, Bands):
        return check_basis(wavelet, levels, align, boundary, length)
    if wavelet.needs_rate and rate is None:
        raise ValueError(
            "Periods need a sampling rate: pass sampling_rate=, or give a regular time index."
        )
    boundary = check_choice("boundary", "predict" if boundary is None else boundary, *BOUNDARIES)
    bank = (_traced if is_traced(wavelet.ranges) else _concrete)(wavelet, axis, boundary)
    if isinstance(bank, TracedBank) and not traced:
        raise TypeError("Only estimate and features take traced frequencies. Pass concrete ones.")
    if levels not in (None, bank.levels):
        raise ValueError(f"There are {bank.levels} bands, which are the levels; not {levels}.")
    return bank


def _concrete(wanted: Bands, axis: Samples, boundary: str) -> Analytic:
    rate, highest = axis.sampling_rate, max(end or 0 for band in wanted.ranges for end in band)
    if rate and _may_be_per_sample(wanted, axis) and highest > rate / 2:
        rate = None
    edges_of = {"bands": _band_edges, "morlet": _morlet_edges, "gabor": _gabor_edges}[wanted.kind]
    return Analytic(wanted.kind, tuple(edges_of(wanted, axis.length, rate)), wanted.names, boundary)


def _traced(wanted: Bands, axis: Samples, boundary: str) -> Analytic:
    edges, rate = jnp.array(wanted.ranges) * 1.0, axis.sampling_rate or 1.0
    edges /= jnp.where(_may_be_per_sample(wanted, axis) & (edges.max() > rate / 2), 1, rate)
    edges = jnp.where(edges[:, :1] < edges[:, 1:], edges, jnp.nan)
    return TracedBank(wanted.kind, edges, wanted.names, boundary)


def _may_be_per_sample(wanted: Bands, axis: Samples) -> bool:
    return bool(is_slow(axis.sampling_rate) and axis.is_counted and not wanted.needs_rate)


def _gabor_edges(wanted: Bands, length: int, rate: float | None) -> list[tuple[float, float]]:
    for low, high in wanted.ranges:
        what = f"The Gabor filter at {(low + high) / 2:g}"
        _check_span(what, 0, (low + high) / 2, length, rate)
        if (high - low) / (rate or 1) * length < 1:
            raise ValueError(
                f"{what} is too narrow for {length} samples: it needs "
                f"{math.ceil((rate or 1) / (high - low))}. Widen it, or use a longer series."
            )
    return [(float(low) / (rate or 1), float(high) / (rate or 1)) for low, high in wanted.ranges]


def _band_edges(wanted: Bands, length: int, rate: float | None) -> list[tuple[float, float]]:
    edges = []
    for name, (low, high) in zip(wanted.names, wanted.ranges, strict=True):
        _check_span(f"The band {name!r}", low, high, length, rate)
        low, high = low / (rate or 1), min(high / (rate or 1), 0.5)
        if (high - low) * length < 2:
            raise ValueError(
                f"The band {name!r} is too narrow or too slow for {length} samples: it needs "
                f"{math.ceil(2 / (high - low))}. Widen it, or use a longer series."
            )
        edges.append((low, high))
    return edges


def _morlet_edges(wanted: Bands, length: int, rate: float | None) -> list[tuple[float, float]]:
    ((low, high),), unit = wanted.ranges, rate or 1
    high = max(_HIGHEST * unit, low or 0) if high is None else high
    low = min(_LEAST_CYCLES / length * unit, high) if low is None else low
    _check_span("Morlet's range", low, high, length, rate)
    steps = np.arange(math.floor(wanted.voices * math.log2(high / low) + 1e-9) + 1)
    centres = (high / unit * 0.5 ** (steps / wanted.voices)).tolist()
    return [(f * (1 - MORLET_HALF_BAND), f * (1 + MORLET_HALF_BAND)) for f in centres]


def _check_span(what: str, low: float, high: float, length: int, rate: float | None) -> None:
    if rate is None and high > 0.5:
        raise ValueError(
            f"{what} reaches {high:g}, which looks like Hz, but no sampling rate is known. Pass "
            "sampling_rate=, or give cycles per sample, up to 0.5."
        )
    # Months and years differ in length, so two samples are only about "2 years".
    slack = 0.02 if is_slow(rate) else 1e-9
    if rate is not None and high > rate / 2 * (1 + slack):
        cure = (
            ' For data this slow, give periods, such as ("2 years", "7 years").'
            if is_slow(rate)
            else ""
        )
        raise ValueError(
            f"{what} reaches {high:g} Hz, above the Nyquist frequency of {rate / 2:g} Hz.{cure}"
        )
    if 0 < low / (rate or 1) * length < 2:
        raise ValueError(
            f"{what} is too slow for {length} samples, which hold under two cycles of its low end. "
            "Raise that, or use a longer series."
        )
