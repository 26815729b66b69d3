"""Autocovariance, gaps and forecasts."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jaxlsw as lsw
from benchmarks import gaps
from benchmarks.processes import autoregression
from jaxlsw._numerics.settings import own_settings
from jaxlsw._numerics.tridiagonal import solve_chain
from jaxlsw._spectrum.gaps.filling import prewhiten

from ..support import KEY, assert_close, correlated

STOCKS = lsw.datasets.eu_stock_returns().to_numpy()


@pytest.mark.slow(optimised=True)
def test_autocovariance_of_simulated_series():
    truth = lsw.datasets.worked_example(128)
    x = np.asarray(lsw.simulate(KEY, truth, 20000))
    sample = [x[:, 64 - lag // 2].T @ x[:, 64 + (lag + 1) // 2] / len(x) for lag in range(6)]
    assert_close(sample, lsw.autocovariance(truth, 5).values[64], 0.04)


@pytest.mark.slow(optimised=True)
def test_autocovariance_of_a_stationary_autoregression():
    x = autoregression(lambda _: [[0.5]], lambda _: [[0.75]], length=2**14).draw(0, 1)[0]
    result = lsw.autocovariance(
        lsw.estimate(x, "db4", smoothing=2000, stride=512, regularise=False), 3
    )
    assert result.values.shape == (32, 4, 1, 1) and len(result.time) == 32
    np.testing.assert_allclose(result.pair(0, 0).mean(axis=0), 0.5 ** np.arange(4), atol=0.05)
    np.testing.assert_allclose(result.plot().collections[0].get_array()[0], 1)


def test_the_chain_solver_matches_a_dense_one():
    rng = np.random.default_rng(0)
    blocks = np.arange(12) // 3
    factor = (rng.normal(size=(12, 12)) + 4 * np.eye(12)) * np.isin(
        blocks[:, None] - blocks, [0, 1]
    )
    precision, right = factor.T @ factor, rng.normal(size=12)
    tiles, at = precision.reshape(4, 3, 4, 3), np.arange(4)
    mean, variance, draws = solve_chain(
        tiles[at, :, at], tiles[at, :, at - 1], right.reshape(4, 3), np.eye(12).reshape(4, 3, 12)
    )
    covariance = np.linalg.inv(precision)
    assert_close(mean.ravel(), covariance @ right, 1e-12)
    assert_close(variance.ravel(), np.diag(covariance), 1e-12)
    assert_close(draws.reshape(12, 12) @ draws.reshape(12, 12).T, covariance, 1e-12)


def test_prewhitening_finds_a_known_autoregression():
    taps = [1, -1.6, 0.8]
    shocks = np.random.default_rng(0).normal(size=2**14)
    x = signal.lfilter([1], taps, shocks)
    innovations, filters = own_settings(prewhiten)(x[None, None], np.ones((1, len(x)), bool), 3, 8)
    filters = np.asarray(filters)
    assert_close(filters[0, -1, ::-1] / filters[0, -1, -1], taps + [0] * 5, 0.03)
    assert_close(filters[0] @ x[:8], innovations[0, 0, :8], 1e-10)
    assert np.corrcoef(innovations[0, 0], shocks)[0, 1] > 0.999


def errors(series, mask):
    return np.mean(
        [gaps.imputation_errors(x, mask(x.shape, i)) for i, x in enumerate(series)], axis=0
    )


def tenth(shape, seed):
    return gaps.scattered(shape, 0.1, seed)


@pytest.mark.slow(optimised=True)
def test_imputing_real_series(float32):
    # The aim is 0.62 where the regression gets 0.59; both move with the mask, so the ratio counts.
    ours, regression, _, _ = errors([STOCKS] * 8, tenth)
    assert ours / regression <= 0.62 / 0.59
    ours, _, interpolation, _ = errors([gaps.eeg()] * 2, tenth)
    assert ours < interpolation


@pytest.mark.parametrize(("mask", "share"), [(tenth, 0.9), (gaps.bursts, 1)])
@pytest.mark.slow(optimised=True)
def test_imputing_under_a_turning_correlation(mask, share, float32):
    ours, regression, _, coverage = errors(gaps.turning().draw(0, 8), mask)
    assert ours < share * regression and 0.92 <= coverage <= 0.98


@pytest.mark.slow(optimised=True)
def test_a_channel_that_stops_early_keeps_its_variance(float32):
    mask = (np.arange(101) >= 30)[:, None] & (np.arange(2) == 0)
    series = np.random.default_rng(0).normal(size=(20, 101, 2))
    assert 0.92 <= errors(series, lambda *_: mask)[3] <= 0.98


@pytest.mark.slow(optimised=True)
def test_estimating_through_gaps_keeps_the_power(float32):
    kept, lost = np.mean(
        [gaps.power_kept(STOCKS, gaps.scattered(STOCKS.shape, 0.2, i)) for i in range(4)], axis=0
    )
    assert abs(kept - 1) < 0.05 and lost < 0.95


@pytest.mark.parametrize("name", ["AR(0.98)", "Random walk", "EEG-like"])
@pytest.mark.slow(optimised=True)
def test_intervals_cover_in_long_gaps(name, float32):
    def gap(rng):
        return gaps.stretches(rng, 64, True) | gaps.stretches(rng, 128, False)

    assert 0.92 <= np.mean(gaps.coverages(gaps.SLOW_SERIES[name], gap, 10)) <= 0.98


@pytest.mark.slow(optimised=True)
def test_errors_in_a_random_walk_are_a_brownian_bridges(float32):
    x = np.random.default_rng(0).normal(size=gaps.SHAPE).cumsum(axis=0)
    x[1000:1063], steps = np.nan, np.arange(1, 64)
    expected = np.sqrt(steps * (64 - steps) / 64)
    np.testing.assert_allclose(lsw.impute(x).standard_error[1000:1063].mean(axis=1), expected, 0.15)


@pytest.mark.slow(optimised=True)
def test_power_through_gaps_in_a_rhythm(float32):
    kept = gaps.power_by_level(gaps.SLOW_SERIES["EEG-like"], 2, wavelet="db4", **gaps.PAPER)
    assert_close(kept, np.ones(4), 0.1)


@pytest.fixture
def holed():
    time = pd.bdate_range("2024", periods=101, tz="Asia/Tokyo")
    frame = pd.DataFrame(correlated(101, 2) * [1e-13, 1] + [0, 1e7], time, ["a", "b"])
    return frame.mask(gaps.scattered(frame.shape, 0.15, 0))


@pytest.mark.slow
def test_observed_values_come_back_untouched(holed, precision, tmp_path):
    lsw.impute(holed).save(tmp_path / "filled.npz")
    result = lsw.load(tmp_path / "filled.npz")
    pd.testing.assert_frame_equal(result.to_pandas().mask(holed.isna()), holed, check_exact=True)
    np.testing.assert_array_equal(result.standard_error > 0, holed.isna())
    assert (np.abs(result.to_pandas() - holed.mean()) < 4 * holed.std()).all(axis=None)
    assert len(result.plot()[0].lines[1].get_xdata()) == holed["a"].isna().sum()


@pytest.mark.slow
def test_gaps_are_recorded_marked_and_refused_by_the_models_methods(holed):
    s = lsw.estimate(holed, levels=2, missing="impute")
    np.testing.assert_array_equal(lsw.coherence(s).gaps, holed.isna())
    assert "imputed" in {collection.get_label() for collection in s.plot(1, (0, 1)).collections}
    for call in (
        lsw.variance,
        lambda s: lsw.confidence_interval(s, method="calibrated"),
        lambda s: lsw.bootstrap(KEY, s, method="percentile"),
        lambda s: lsw.coherence_test(KEY, s, method="model"),
    ):
        with pytest.raises(ValueError, match="imputed"):
            call(s)
    assert lsw.estimate(holed.bfill().ffill(), levels=2, missing="impute").gaps is None


@pytest.mark.slow(optimised=True)
def test_short_white_series_are_imputed_near_their_mean(float32):
    x = np.random.default_rng(0).normal(size=(101, 2))
    ours, _, _, coverage = errors([x] * 10, tenth)
    assert ours < 1.15 and coverage > 0.9


@pytest.mark.slow
def test_degenerate_gaps(float32):
    x = correlated(101, 2)
    for series in (
        x[:, [0, 0]],
        x.cumsum(axis=0)[:, [0, 0]],
        x.cumsum(axis=0).cumsum(axis=0),
        x * np.where(np.arange(101) == 40, 1e4, 1)[:, None],
        x * (np.arange(101) > 50)[:, None],
    ):
        holed = np.where(gaps.scattered(x.shape, 0.3, 0), np.nan, series)
        for result in (lsw.impute(holed), lsw.forecast(series, 3)):
            assert np.isfinite(result.values).all() and np.isfinite(result.standard_error).all()
    x[5:, 1] = np.nan
    with pytest.raises(ValueError, match="'X2' has too little data: 5 observed"):
        lsw.impute(x)


@pytest.mark.slow(optimised=True)
def test_forecasts_are_near_the_true_models_and_cover(float32):
    ours, best, first, fifth = gaps.forecast_errors("Slope 0.9 to −0.6", 300)
    assert np.sqrt(ours.mean() / best.mean()) <= 1.1
    assert 0.92 <= first.mean() <= 0.98 and 0.92 <= fifth.mean() <= 0.98


@pytest.mark.slow
def test_a_forecast_continues_the_time_axis(holed, tmp_path):
    x = holed.bfill().ffill()
    lsw.forecast(x, 3).save(tmp_path / "forecast.npz")
    result = lsw.load(tmp_path / "forecast.npz")
    assert result.time.equals(pd.bdate_range("2024", periods=104, tz="Asia/Tokyo")[-3:])
    assert np.abs(result.values[:, 1] - 1e7).max() < 3
    assert len(result.plot("a")[0].collections) == 3
    months = pd.date_range("2000", periods=100, freq="MS").append(pd.DatetimeIndex(["2008-04-28"]))
    assert (lsw.forecast(x.set_axis(months), 3).time.hour == 0).all()
    assert lsw.forecast(x.to_numpy(), 3).time.tolist() == [101, 102, 103]


@pytest.mark.slow
def test_predictions_under_jit_vmap_and_grad():
    x, mask = correlated(40, 2, trials=(2,)), gaps.scattered((40, 2), 0.1, 0)

    def total(x):
        return (
            lsw.impute(jax.numpy.where(mask, np.nan, x)).values[mask].sum()
            + lsw.forecast(x, 2).values.sum()
        )

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(total)))(x)
    step = 1e-6 * x[1]
    assert values[0] == pytest.approx(float(total(x[0])))
    assert np.sum(gradients[0] * step) == pytest.approx(
        float(total(x[0] + step) - total(x[0] - step)) / 2, rel=1e-3
    )


@pytest.mark.slow
def test_the_default_autocovariance_is_not_raised_by_the_floor():
    x = np.random.default_rng(0).normal(size=(1024, 4))
    s = lsw.estimate(x)
    before, after = (
        lsw.autocovariance(each, 0).values[:, 0] for each in (s, s.replace(values=s.values))
    )
    assert (
        np.einsum("tpp->t", before).mean() / 4 == pytest.approx(x.var(), abs=0.02)
        and after[:, 0, 0].mean() > 1.1
    )
