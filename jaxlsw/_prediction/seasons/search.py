"""The search for seasons, in fixed shapes so that it can be traced.

A season is a line in the spectrum. Each candidate gets an F test in a regression that also has the
series' own past, so that neither red noise nor a broad peak passes for one. A season of
any other shape is tested in the same regression.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics.backend import einsum
from ..._numerics.blocks import Index, put, window
from ..._numerics.compiling import jitted
from ..._numerics.settings import own_settings
from ..._numerics.smoothing import bridged, neighbours
from .shapes import best_shape, without_shape
from .steadying import evened, wild_values

# A season must come so often, and a series with none shows one with this chance.
_FEWEST_CYCLES, _FALSE_ALARMS = 3, 1e-3
# These fix the shapes: lines in one row, different lines in all, and lags in the regression.
_MOST_LINES, _MOST_DISTINCT, _LAGS = 16, 128, 8
# In cycles over the series. Nearer lines are one, as the sine taper's main lobe reaches 1.5 and a
# change in the season's size adds one more.
_RESOLUTION = 2.5


class _Lines(NamedTuple):
    """Each is (line,). The amplitude is zero where there is none."""

    period: jax.Array
    amplitude: jax.Array
    chi_square: jax.Array


class _Regression(NamedTuple):
    # (term, time): orthonormal over the samples that count, with zeros for terms yet to come
    terms: jax.Array
    # (time,): 1 where a sample counts
    counted: jax.Array
    residual: jax.Array

    @classmethod
    def of(cls, x: jax.Array, counted: jax.Array, first: jax.Array) -> "_Regression":
        counted, room = counted.astype(x.dtype), len(first) + 4 * _MOST_LINES
        return cls(jnp.zeros((room, len(x)), x.dtype), counted, x * counted).extended(first, 0)

    def extended(self, terms: jax.Array, at: Index) -> "_Regression":
        new = _orthonormal(terms * self.counted, self.terms)
        return self._replace(
            terms=put(self.terms, new, at, 0), residual=_without(self.residual, new)
        )

    @property
    def squares(self) -> jax.Array:
        return jnp.sum(self.residual**2)


@own_settings
@jitted(once=True)
def search_periods(
    series: jax.Array, calendar: tuple[float, ...], clock: jax.Array | None = None
) -> jax.Array:
    """In any row of (..., time): the strongest first, and then zeros.

    A period is rounded to one of the `calendar`, or to a whole one, where that fits as well.
    The `clock` gives each sample's time, in samples, if that is not its number.
    """
    rows, length = lax.stop_gradient(series).reshape(-1, series.shape[-1]), series.shape[-1]
    usual = jnp.array(calendar, rows.dtype)
    clock = jnp.arange(length, dtype=rows.dtype) if clock is None else clock[:length]
    found = lax.map(partial(_of_a_row, clock, usual, len(rows)), rows)
    period, amplitude, _ = _distinct(jax.tree.map(jnp.ravel, found), length, usual)
    # (line, of): which harmonic it is, or 0. Higher ones may stray further.
    number = jnp.round(period / period[:, None])
    number *= jnp.abs(1 / period[:, None] - number / period) * length < 1 + number / 8
    # A day is a harmonic of the week, but one that stands out from those beside it.
    beside = jnp.where(jnp.abs(number[:, None] - number) == 1, amplitude[:, None], 0).max(axis=1)
    overtone = (number > 1) & ((number <= 6) | (2 * beside > amplitude[:, None])) & (amplitude > 0)
    is_season = (amplitude > 0) & ~overtone.any(axis=1)
    # Among months or quarters, a period that divides the year is the year's harmonic.
    year = usual[0]
    period = jnp.where(
        (year > 0) & (year <= 12) & (2 * year <= length) & (year % period == 0), year, period
    )
    return jnp.where(is_season, period, 0)[jnp.argsort(~is_season, stable=True)]


def _of_a_row(clock: jax.Array, calendar: jax.Array, rows: int, row: jax.Array) -> _Lines:
    """Its lines; or, if it explains more, a season of any shape and the lines that it leaves."""
    seen, length = ~jnp.isnan(row), len(row)
    # If only every k-th sample is seen, lags are multiples of k, as a bridge would give away its
    # own end. A period below 2k is then the alias of a longer one.
    last = neighbours(seen)[0][:-1]
    spacing = jnp.where(seen[1:] & seen[last], jnp.arange(1, length) - last, length).min()
    seen &= ~wild_values(bridged(row, seen))
    x, least = evened(bridged(row, seen)), -2 * math.log(_FALSE_ALARMS / rows / length)

    def search(state: tuple[Any, ...]) -> tuple[Any, ...]:
        passes, _, x, _, taken = state
        lines, start = _lines(x, seen, spacing, clock, least)
        shape = best_shape(
            x,
            start.terms[: 3 + _lags(length)],
            start.counted,
            start.residual,
            clock,
            calendar,
            _FALSE_ALARMS / rows,
            2 * spacing,
        )
        # A line has a frequency, an amplitude and a phase; a frequency costs as much as three.
        evidence = jnp.sum(lines.chi_square - 5 * math.log(length), where=lines.amplitude > 0)
        nearest = jnp.round(lines.period)
        divides = (shape.period % nearest == 0) & (
            jnp.abs(1 / lines.period - 1 / nearest) * length < 0.25
        )
        covers = jnp.all(divides | (lines.amplitude == 0))
        better = (
            (passes == 0) & jnp.isfinite(shape.evidence) & ((shape.evidence > evidence) | covers)
        )
        rest = without_shape(x, seen, clock, shape.period)
        # The strongest and surest of all, so that its harmonics are known for what they are.
        whole = jnp.stack(
            [shape.period, jnp.asarray(length, x.dtype), jnp.asarray(length**2.0, x.dtype)]
        )
        return passes + 1, better, rest, lines, jnp.where(better, whole, taken)

    none = jnp.zeros(_MOST_LINES, row.dtype)
    start = jnp.int32(0), True, x, _Lines(none, none, none), jnp.array([1, 0, 1], row.dtype)
    *_, lines, taken = lax.while_loop(lambda state: state[1], search, start)
    # What is left at its harmonics is a change in its size.
    number = jnp.round(taken[0] / lines.period)
    own = (number > 0) & (jnp.abs(1 / lines.period - number / taken[0]) * length < _RESOLUTION)
    lines = lines._replace(amplitude=jnp.where(own & (taken[1] > 0), 0, lines.amplitude))
    return _Lines(*map(jnp.append, lines, taken))


def _lags(length: int) -> int:
    return min(_LAGS, length // 12)


def _lines(
    x: jax.Array, seen: jax.Array, spacing: jax.Array, clock: jax.Array, least: float
) -> tuple[_Lines, _Regression]:
    """One after another, while their χ² reaches `least`; and the regression on the past alone."""
    length, dtype = len(x), x.dtype
    time, lags = jnp.arange(length), _lags(length)
    x, u = (x - x.mean()) / x.std(), 2 * time.astype(dtype) / length - 1
    trend, usable = jnp.stack([u**0, u, u**2]), seen & (time >= lags * spacing)
    earlier = time[None] - spacing * jnp.arange(1, lags + 1)[:, None]
    past = jnp.concatenate([trend, x[jnp.maximum(earlier, 0)]])
    by_the_clock = jnp.clip(2 * time - jnp.round(clock).astype(time.dtype), 0, length - 1)
    exact = 10 * _rounding(dtype) * length

    def waves(period: jax.Array) -> jax.Array:
        turns = 2 * np.pi / period * (clock % period)
        return jnp.stack([jnp.cos(turns), jnp.sin(turns)])

    def one_more(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, plain, white, found = state
        spare = (usable.sum() - len(past) - 4 * count - 2).astype(dtype)
        steps = jnp.diff(plain.residual, prepend=plain.residual[0])
        residuals = jnp.stack([plain.residual, steps, white.residual])[:, by_the_clock]
        tried = jax.vmap(partial(_peak, 2 * spacing))(residuals)
        pairs = jax.vmap(lambda each: _orthonormal(waves(each) * white.counted, white.terms))(tried)
        left = jax.vmap(lambda pair: jnp.sum(_without(white.residual, pair) ** 2))(pairs)
        # With no noise, the past predicts a line as well as the line does.
        noiseless = white.squares < exact
        period = tried[jnp.where(noiseless, 0, left.argmin())]
        before = jnp.where(noiseless, plain.squares, white.squares) + 1e-20
        after = jnp.where(noiseless, white.squares, left.min()) + 1e-20
        chi_square, pair = spare * jnp.log(before / after), waves(period)
        is_line = (spare > 8) & (chi_square >= least) & ~(noiseless & (before < 1e-6 * length))
        amplitude = jnp.linalg.norm(einsum("kt,t->k", pair, plain.residual))
        line = jnp.where(is_line, jnp.stack([period, amplitude, chi_square]), found[count])
        # Its size may change along a line.
        terms = jnp.concatenate([pair, pair * u])
        plain, white = (
            plain.extended(terms, 3 + 4 * count),
            white.extended(terms, len(past) + 4 * count),
        )
        return count + 1, is_line, plain, white, found.at[count].set(line)

    none = jnp.tile(jnp.array([1, 0, 1], dtype), (_MOST_LINES, 1))
    start = (
        jnp.int32(0),
        True,
        _Regression.of(x, seen, trend),
        _Regression.of(x, usable, past),
        none,
    )
    found = lax.while_loop(lambda at: at[1] & (at[0] < _MOST_LINES), one_more, start)[-1]
    return _Lines(*found.T), start[3]


def _rounding(dtype: np.dtype) -> float:
    """Relative to a sum of squares: less than this is rounding error."""
    return max(1e-13, (100 * float(jnp.finfo(dtype).eps)) ** 2)


def _without(rows: jax.Array, orthonormal: jax.Array) -> jax.Array:
    """Projected twice, as one pass leaves the rounding error of what it took out."""

    def once(_: int, rows: jax.Array) -> jax.Array:
        return rows - einsum(
            "...k,kt->...t", einsum("...t,kt->...k", rows, orthonormal), orthonormal
        )

    return lax.fori_loop(0, 2, once, rows)


def _orthonormal(terms: jax.Array, others: jax.Array) -> jax.Array:
    """By Gram and Schmidt, also to the `others`. One that adds nothing becomes zero."""
    least, terms = _rounding(terms.dtype) * terms.shape[1], _without(terms, others)

    def add(at: int, found: jax.Array) -> jax.Array:
        rest = _without(terms[at], found)
        squares = jnp.sum(rest**2)
        return found.at[at].set(jnp.where(squares > least, rest * lax.rsqrt(squares), 0))

    return lax.fori_loop(0, len(terms), add, jnp.zeros_like(terms))


def _peak(shortest: jax.Array, x: jax.Array) -> jax.Array:
    """The period of the highest point of the periodogram, under a sine taper."""
    size = 2 ** math.ceil(math.log2(8 * len(x)))
    taper = jnp.sin(np.pi * (jnp.arange(len(x), dtype=x.dtype) + 0.5) / len(x))
    height = jnp.log(jnp.abs(jnp.fft.rfft(x * taper, size)) + jnp.finfo(x.dtype).tiny)
    first = int(_FEWEST_CYCLES * size / len(x)) - 2
    possible = jnp.arange(first, len(height)) <= size // shortest
    at = first + jnp.where(possible, height[first:], -jnp.inf).argmax()
    below, top, above = window(jnp.append(height, height[-2]), at - 1, 3)
    shift = jnp.clip((above - below) / jnp.maximum(2 * (2 * top - below - above), 1e-12), -0.5, 0.5)
    return jnp.maximum(size / (at.astype(x.dtype) + shift), 2)


def _distinct(lines: _Lines, length: int, calendar: jax.Array) -> _Lines:
    """Weaker lines beside a strong one are its changes, or the same season in another channel."""
    table = jnp.stack(lines, axis=1)[jnp.argsort(-lines.amplitude, stable=True)]

    def add(at: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        (count, found), (period, _, chi_square) = state, table[at]
        others, present = found[:, 0], found[:, 1] > 0
        is_new = ~jnp.any(present & (jnp.abs(1 / period - 1 / others) * length <= _RESOLUTION))
        multiples = jnp.round(period / others) * others * present
        tried = jnp.concatenate([calendar, multiples, jnp.stack([jnp.round(period), period])])
        # Four standard errors of a frequency (Rife and Boorstyn, 1974), in cycles in the series.
        doubt = (
            jnp.full_like(tried, 4 * jnp.sqrt(3 / chi_square) / np.pi).at[: len(calendar)].set(0.5)
        )
        rounded = tried[jnp.argmax(jnp.abs(1 / period - 1 / tried) * length < doubt)]
        added = found.at[count].set(table[at].at[0].set(rounded), mode="drop")
        return count + is_new, jnp.where(is_new, added, found)

    start = jnp.int32(0), table[:_MOST_DISTINCT].at[:, 1].set(0)
    return _Lines(*lax.fori_loop(0, jnp.sum(lines.amplitude > 0), add, start)[1].T)
