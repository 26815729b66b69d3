"""Intervals, with quick, seeded versions of the coverage study in benchmarks/."""

import warnings

import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import coverage
from jaxlsw._inference.intervals import robust
from jaxlsw._inference.intervals.calibrated import _unified_interval
from jaxlsw._spectrum import tiles

from ..support import KEY, assert_close, correlated, small_estimate
from .rates import assert_rate

CASES = coverage.coverage_cases(None)


@pytest.mark.slow(optimised=True)
def test_calibrated_intervals_cover_where_the_plug_in_does_not(float32):
    case = CASES["Paper's example"]
    covered = coverage.measure(case, None, False, 150, method="calibrated")[:, 0]
    assert_rate(covered[:, :3], 0.92, 0.98)
    assert_rate(covered[:, 3:8], 0.92, 1)
    assert coverage.measure(case, None, False, 30, method="plugin")[:, 0, 0].mean() > 0.98


TOO_WIDE = {
    ("Paper's example", False),
    ("EEG-like, bands", True),
}


@pytest.mark.parametrize(
    ("name", "statistic", "resampled", "options"),
    [
        ("Paper's example", None, False, {}),
        ("t₄ noise", None, True, {}),
        pytest.param("Time-varying VAR", lsw.coherence, True, {}, marks=pytest.mark.thorough),
        ("Time-varying VAR", lsw.coherence, True, {"method": "calibrated"}),
        ("EEG-like, half-width 256", lsw.coherence, False, {}),
        ("EEG-like, half-width 256", lsw.coherence, True, {}),
        pytest.param("EEG-like, bands", lsw.coherence, True, {}, marks=pytest.mark.thorough),
        ("EEG-like, 12 trials", lsw.coherence, True, {}),
        ("Partial: EEG-like chain", lsw.partial_coherence, False, {}),
    ],
)
@pytest.mark.slow(optimised=True)
def test_coverage(name, statistic, resampled, options, float32, request):
    found = coverage.measure(CASES[name], statistic, resampled, 100, **options)
    assert "256" not in name or found[:, 2, :4].mean() < 0.4
    if (name, resampled) in TOO_WIDE:
        assert_rate(found[:, 0, :3], 0.92, 1)
        reason = "it covers 99% at one level; see the limits in docs/inference.md"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError))
    assert_rate(found[:, 0, :3], 0.92, 0.98)


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.slow(optimised=True)
def test_a_line_in_noise_counts_for_the_few_coefficients_that_it_holds(resampled, float32):
    case = CASES["A line in noise, half-width 256"]
    covered = coverage.measure(case, lsw.coherence, resampled, 150)[:, 0, :3]
    # With so few, the formula errs on the wide side; see the limits in docs/inference.md.
    assert_rate(covered, 0.92, 0.98 if resampled else 1)


@pytest.mark.slow(optimised=True)
def test_chosen_windows_are_allowed_for(float32):
    found = coverage.measure(CASES['EEG-like, a swinging link, "auto"'], lsw.coherence, False, 40)
    assert_rate(found[:, 0], 0.9, 1)


@pytest.mark.slow(optimised=True)
def test_a_simultaneous_band_holds_at_all_times(float32):
    case = CASES["EEG-like, half-width 256"]
    found = coverage.measure(case, lsw.coherence, True, 150, simultaneous=True)
    assert_rate(found[:, 1].mean(axis=1), 0.92, 0.99)


@pytest.mark.slow(optimised=True)
def test_a_mean_over_time_is_covered_despite_its_bias(float32):
    assert_rate(coverage.mean_covered(CASES["White noise"], 200), 0.92, 1)


@pytest.mark.slow
def test_white_noise_has_the_textbook_interval():
    """At Haar's level 1 neighbours correlate −½, so a window of N holds N/1.5 coefficients."""
    x = correlated(8192, 2)
    s = small_estimate(x, bias_correct=False, smoothing=100, stride=512)
    lower, upper = lsw.confidence_interval(s, statistic=lsw.coherence).pair(0, 1)
    widths = np.arctanh(upper[0, 1:]) - np.arctanh(lower[0, 1:])
    np.testing.assert_allclose(widths, 2 * 1.96 / np.sqrt(201 / 1.5 - 2), rtol=0.04)


@pytest.mark.slow
def test_a_long_gap_widens_the_interval_there():
    x = correlated(512, 2)
    x[200:300, 0] = np.nan
    s = lsw.estimate(x, levels=2, smoothing=24, bias_correct=False, missing="impute", stride=8)
    for interval in (
        lsw.confidence_interval(s, statistic=lsw.coherence),
        lsw.bootstrap(KEY, s, 40, statistic=lsw.coherence),
    ):
        lower, upper = interval.pair(0, 1)
        width = (upper - lower)[0]
        assert width[31] > 1.5 and np.median(width) < 0.8


@pytest.mark.slow
def test_a_band_is_wider_and_the_same_for_any_spelling_of_the_statistic():
    s = small_estimate(bias_correct=False)
    pointwise = lsw.bootstrap(KEY, s, 20, statistic=lsw.coherence)
    band, spelled = (
        lsw.bootstrap(KEY, s, 20, statistic=statistic, simultaneous=True, batch_size=size)
        for statistic, size in ((lsw.coherence, None), (lambda s: lsw.coherence(s), 3))
    )
    assert band.simultaneous and (band.pair(0, 1).upper > pointwise.pair(0, 1).upper).all()
    assert_close(spelled.upper, band.upper, 1e-9)
    assert_close(spelled.lower, band.lower, 1e-9)


@pytest.mark.slow
def test_values_of_ones_own_get_the_models_method():
    own = lsw.Spectrum(np.broadcast_to(np.eye(2), (2, 32, 2, 2)))
    assert lsw.confidence_interval(own).method == "calibrated"
    with pytest.raises(ValueError, match="values are your own"):
        lsw.bootstrap(KEY, own, method="robust")
    with pytest.raises(TypeError, match="use lsw.bootstrap"):
        lsw.confidence_interval(small_estimate(), statistic=np.mean)


@pytest.mark.parametrize("method", [None, "calibrated"])
@pytest.mark.slow
def test_intervals_respect_their_bounds(method):
    s = small_estimate(correlated().cumsum(axis=0))
    for interval in (
        lsw.confidence_interval(s, method=method),
        lsw.bootstrap(KEY, s, 8, method=method),
    ):
        assert interval.method == (method or "robust") and (interval.lower < interval.upper).all()
        assert np.diagonal(interval.lower, axis1=2, axis2=3).min() == 0
    band = lsw.bootstrap(KEY, s, 8, statistic=lsw.coherence, method=method)
    assert band.lower.min() >= -1 and band.upper.max() <= 1


def test_the_unified_interval_matches_feldman_and_cousins_table():
    _, grid, down, up = _unified_interval(0.05)
    for x, lower, upper in [(-1, 0, 1.10), (0, 0, 1.96), (2, 0.35, 3.96), (3, 1.14, 4.96)]:
        assert x - np.interp(x, grid, down) == pytest.approx(lower, abs=0.01)
        assert max(x, 0) + np.interp(x, grid, up) == pytest.approx(upper, abs=0.01)


@pytest.mark.slow
def test_a_kernel_with_negative_weights():
    s = small_estimate(smoothing=lsw.dirichlet(24, 2))
    for interval in (
        lsw.bootstrap(KEY, s, 10, statistic=lsw.coherence),
        lsw.confidence_interval(s, statistic=lsw.partial_coherence),
        lsw.confidence_interval(s),
    ):
        assert (interval.lower <= interval.upper).all()
    assert np.isfinite(lsw.coherence_test(KEY, s, 9).p_values).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "options"),
    [
        (None, {"levels": 3, "bias_correct": True, "smoothing": 40}),
        (lsw.coherence, {"levels": 3, "smoothing": "auto"}),
        (lsw.partial_coherence, {"wavelet": lsw.bands(a=(0.1, 0.2), b=(0.2, 0.4))}),
    ],
)
def test_tiles_of_channels_and_of_time_change_no_interval(statistic, options, monkeypatch):
    x = np.random.default_rng(0).standard_t(5, size=(20_000, 5))
    x -= x.mean(axis=1, keepdims=True) * (statistic is lsw.partial_coherence)
    x[3000:6000] = np.nan
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        s = lsw.estimate(x, stride=200, missing="skip", **options)
        whole = lsw.confidence_interval(s, statistic=statistic)
        monkeypatch.setattr(tiles, "_LARGE", 0)
        monkeypatch.setattr(robust, "_TILE", 1)
        tiled = lsw.confidence_interval(s, statistic=statistic)
    # A chosen window reaches across the gap, and a kernel does not.
    assert (
        np.isnan(whole.lower).any() == (options.get("smoothing") != "auto")
        and np.isfinite(whole.lower[:, 0]).all()
    )
    np.testing.assert_allclose(tiled.lower, whole.lower, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(tiled.upper, whole.upper, rtol=1e-9, atol=1e-12)
