"""Gaps that recur, which alias periods and may hide a part of a season."""

import jax
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import assert_close

TIME = np.arange(600)
NOISE = np.random.default_rng(0).normal(size=(600, 2))
SEASONAL = 3 * np.sin(2 * np.pi * TIME / 12 + 1)[:, None] + 0.3 * NOISE


def without(x, rows):
    return np.where(rows[:, None], np.nan, x)


@pytest.mark.parametrize("spacing", [2, 3])
@pytest.mark.parametrize("x", [NOISE, NOISE.cumsum(axis=0)], ids=["white", "walk"])
@pytest.mark.slow
def test_seeing_every_few_samples_makes_no_season(x, spacing):
    assert lsw.decompose(without(x, TIME % spacing > 0)).periods == ()


@pytest.mark.parametrize("rows", [TIME % 2 > 0, TIME % 3 > 0, TIME % 12 < 3], ids=range(3))
@pytest.mark.slow
def test_a_season_that_is_partly_hidden_is_found_and_named_and_its_gaps_are_filled(rows):
    x = without(SEASONAL, rows)
    with pytest.warns(lsw.DataWarning, match="'X1', 'X2' recur with the season.*a guess"):
        parts = lsw.decompose(x)
    assert parts.periods == (12,) and np.abs(parts.season).max() < 5
    with pytest.warns(lsw.DataWarning, match="recur with the season.*filled as if"):
        filled = lsw.impute(x)
    assert_close(filled.values, lsw.impute(x, season=None).values, 1e-9)
    assert np.std((filled.values - SEASONAL)[rows]) < SEASONAL.std() / 3


@pytest.mark.slow
def test_only_the_channel_with_such_gaps_loses_its_season_and_so_it_does_under_jit():
    x = SEASONAL.copy()
    x[TIME % 12 < 3, 0] = x[100:160, 1] = np.nan
    with pytest.warns(lsw.DataWarning, match="gaps of 'X1' recur"):
        filled = lsw.impute(x, season=12).values
    assert np.std((filled - SEASONAL)[100:160, 1]) < 0.45
    assert_close(jax.jit(lambda x: lsw.impute(x, season=12).values)(x), filled, 1e-6)


@pytest.mark.slow
def test_a_week_that_is_seen_every_second_day_is_known_in_full():
    x = (TIME % 7)[:, None] + 0.3 * NOISE
    filled = lsw.impute(without(x, TIME % 2 > 0))
    assert np.std((filled.values - x)[1::2]) < 0.45


@pytest.mark.slow
def test_scattered_gaps_hide_nothing_even_in_few_cycles():
    x = without(SEASONAL, np.random.default_rng(1).random(600) < 0.7)
    assert lsw.decompose(x, season=[12, 300]).periods == (12, 300)
