import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxlsw as lsw
from benchmarks import seasons
from jaxlsw._cli.main import main
from jaxlsw._prediction.seasons import regression
from jaxlsw._prediction.seasons.periods import find_periods

from ..inference.rates import assert_rate
from ..support import assert_close, no_compilation

T = np.arange(240)
TREND, SEASON = 1e-4 * T**2, 3 * np.sin(np.pi * T / 6)
NOISE = np.random.default_rng(0).normal(size=240)
X = TREND + SEASON + NOISE


@pytest.mark.slow
def test_the_parts_are_found_through_gaps_and_add_up(precision):
    x = pd.Series(1e6 + X, pd.period_range("2000-01", periods=240, freq="M"), name="co2")
    x.iloc[100:112] = np.nan
    parts = lsw.decompose(x)
    assert parts.periods == (12,) == lsw.decompose(x, season="1 year").periods
    np.testing.assert_allclose((parts.trend + parts.season + parts.remainder)[:, 0], x, rtol=1e-13)
    assert seasons.rms(parts.trend[:, 0] - 1e6 - TREND) < 0.25
    assert seasons.rms(parts.season[:, 0] - SEASON) < 0.25
    assert parts.to_pandas().index.equals(x.index) and "12 months" in repr(parts)
    assert parts.plot().shape == (3, 1)


@pytest.mark.slow
def test_periods_are_lines_and_not_red_noise():
    rng, hours = np.random.default_rng(0), np.arange(24 * 7 * 12)
    load = 3 * np.sin(np.pi * hours / 12) + np.sin(np.pi * hours / 6) + (hours % 168 > 120)
    assert find_periods(load + rng.normal(size=len(hours)), None) == (24, 168)
    assert find_periods(np.sin(0.3 * T), None) == pytest.approx([2 * np.pi / 0.3], rel=1e-4)
    for slopes in ([1], [1, -0.9], [1, -1], [1, -1.6, 0.9]):
        assert find_periods(lfilter([1], slopes, rng.normal(size=(20, 480))), None) == ()


@pytest.mark.slow
def test_it_is_differentiable_with_given_periods():
    middle = jax.jit(lambda x: lsw.decompose(x, season=12).trend[120, 0])
    step = 1e-5 * np.cos(T)
    difference = (middle(X + step) - middle(X - step)) / 2
    assert_close(jax.grad(middle)(X) @ step, difference, 1e-4)


def test_misuse():
    for message, call in {
        "cannot run under jit": lambda: jax.jit(lsw.decompose)(X),
        "needs a sampling rate": lambda: lsw.decompose(X, season="1 year"),
        "come twice": lambda: lsw.decompose(X, season=200),
        "too short": lambda: lsw.decompose(X[:10]),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_forecasts_and_imputations_carry_the_season_on():
    truth = TREND + SEASON
    assert seasons.rms(lsw.forecast(X[:228], 12).values[:, 0] - truth[228:]) < 0.6
    assert seasons.rms(lsw.forecast(X[:228], 12, season=None).values[:, 0] - truth[228:]) > 1.5
    gap = (T >= 100) & (T < 130)
    assert seasons.rms(lsw.impute(np.where(gap, np.nan, X)).values[gap, 0] - truth[gap]) < 0.5


@pytest.mark.slow
def test_the_command_removes_them(tmp_path, capsys):
    pd.DataFrame({"a": X, "b": TREND + SEASON + NOISE[::-1]}).to_csv(
        tmp_path / "x.csv", index=False
    )
    options = ["--remove", "trend,season", "--levels", "3", "--no-change-points"]
    assert main(["analyse", str(tmp_path / "x.csv"), "--out", str(tmp_path / "out"), *options]) == 0
    assert "12 samples" in capsys.readouterr().out
    assert abs(lsw.coherence(lsw.load(tmp_path / "out/spectrum.npz")).pair(0, 1).mean()) < 0.3


@pytest.mark.slow(optimised=True)
def test_it_is_closer_than_stl_and_its_interval_covers(float32):
    x = seasons.made("A bump", "growing", 60)
    *errors, covered = seasons.ours(x, "A bump")
    assert np.all(np.array(errors) < seasons.stl_at_its_best(x, "A bump"))
    assert_rate(covered, 0.9, 0.99)


@pytest.mark.slow(optimised=True)
def test_real_forecasts_beat_the_seasonal_naive_one(float32):
    for x in seasons.real_series().values():
        cases = seasons.origins(x)
        own = seasons.rms([lsw.forecast(past, 12).values[:, 0] - then for past, then in cases])
        assert own < seasons.rms([past[-12:] - then for past, then in cases])


@pytest.mark.slow
def test_each_series_under_vmap_gets_its_own_seasons(precision):
    def ahead(x):
        return lsw.forecast(x, 12).values[:, 0]

    series = np.stack([X, NOISE, TREND + NOISE, X + 2 * np.sin(T / 5.3) + 2 * np.cos(T / 3.1)])
    found = jax.jit(jax.vmap(ahead))(series[:, :228])
    assert_close(found, [ahead(x) for x in series[:, :228]], 1e-3 if "32" in precision else 1e-9)
    assert seasons.rms(found[0] - (TREND + SEASON)[228:]) < 0.6


@pytest.mark.slow
def test_a_forecast_with_the_season_that_it_finds_is_differentiable():
    both, step = (
        jax.jit(jax.value_and_grad(lambda x: lsw.forecast(x, 3).values.sum())),
        1e-6 * np.cos(T),
    )
    assert_close(both(X)[1] @ step, (both(X + step)[0] - both(X - step)[0]) / 2, 1e-4)


def test_another_season_compiles_nothing():
    lsw.forecast(X[:228], 12)
    with no_compilation():
        lsw.forecast((NOISE + 3 * np.sin(2 * np.pi * T / 7))[:228], 12)


@pytest.mark.slow
def test_a_long_series_is_fitted_in_chunks_and_little_memory(monkeypatch):
    shape = jax.ShapeDtypeStruct((10**6,), float)
    program = jax.jit(lambda x: lsw.decompose(x, season=None).trend).lower(shape).compile()
    assert program.memory_analysis().temp_size_in_bytes < 200 * 10**6
    whole = lsw.decompose(X, season=12)
    monkeypatch.setattr(regression, "_CHUNK", 70)
    jax.clear_caches()
    for found, expected in zip(
        *map(jax.tree.leaves, (lsw.decompose(X, season=12), whole)), strict=True
    ):
        assert_close(found, expected, 1e-9)
