"""Quick, seeded versions of the coverage, size and power studies in benchmarks/."""

import jax
import numpy as np
import pytest
from scipy.stats import false_discovery_control

import jaxlsw as lsw
from benchmarks import coverage, significance
from jaxlsw._inference.intervals.calibration import _unified_interval, allow_for_bias
from jaxlsw._inference.links.coherence_test import _benjamini_hochberg

from ..support import KEY, assert_close, correlated, small_estimate


def assert_rate(samples, low, high):
    """The mean is in the target range, to within two Monte Carlo standard errors."""
    mean, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / len(samples) ** 0.5
    assert np.all(mean + 2 * error >= low) and np.all(mean - 2 * error <= high), (mean, error)


@pytest.mark.slow(optimised=True)
def test_calibrated_intervals_cover_where_the_plug_in_does_not(float32):
    process = coverage.PROCESSES["Paper's example"]()
    for inside, _, _ in coverage.measure(process, "calibrated", 150).values():
        assert_rate(inside[:, :3], 0.92, 0.98)
        assert_rate(inside[:, 3:8], 0.92, 1)
    assert coverage.measure(process, "plug-in", 30)["auto-spectrum"][0][:, 0].mean() > 0.98


@pytest.mark.slow(optimised=True)
def test_the_calibrated_bootstrap_covers_spectra_and_both_coherences(float32):
    results = coverage.measure(coverage.PROCESSES["Time-varying VAR"](), "calibrated bootstrap", 50)
    assert len(results) == 4
    for inside, _, _ in results.values():
        assert_rate(inside[:, :3], 0.92, 0.98)


@pytest.mark.slow(optimised=True)
def test_a_mean_over_time_is_covered_despite_its_bias(float32):
    covered = coverage.summary_covered(coverage.correlated_noise("haar"), "calibrated", 50)
    assert_rate(covered[:, :2], 0.92, 1)


def test_stretching_for_bias_stops_at_natural_bounds():
    lower, upper = np.array([0.5, 0.1, 4]), np.array([0.9, 0.5, 8])
    estimate, median = np.array([0.9, 0.1, 6]), (lower + upper) / 2
    ends = allow_for_bias(estimate, lower, median, upper, (upper - lower) / 4)
    np.testing.assert_array_equal(ends, [[0.5, 0, 4], [1, 0.5, 8]])


def test_intervals_respect_their_bounds():
    s = small_estimate(correlated().cumsum(axis=0))
    for interval in (lsw.confidence_interval(s), lsw.bootstrap(KEY, s, 8)):
        assert interval.method == "calibrated" and (interval.lower < interval.upper).all()
        assert np.diagonal(interval.lower, axis1=2, axis2=3).min() == 0
    band = lsw.bootstrap(KEY, s, 8, statistic=lsw.coherence)
    assert band.lower.min() >= -1 and band.upper.max() <= 1


def test_the_unified_interval_matches_feldman_and_cousins_table():
    _, grid, down, up = _unified_interval(0.05)
    for x, lower, upper in [(-1, 0, 1.10), (0, 0, 1.96), (2, 0.35, 3.96), (3, 1.14, 4.96)]:
        assert x - np.interp(x, grid, down) == pytest.approx(lower, abs=0.01)
        assert max(x, 0) + np.interp(x, grid, up) == pytest.approx(upper, abs=0.01)


@pytest.mark.parametrize("null", ["white", "AR(0.6), correlated", "AR(−0.5), correlated"])
@pytest.mark.slow(optimised=True)
def test_size_of_the_stationarity_test(null, float32):
    process = significance.STATIONARITY[f"Null: {null}"]()
    assert_rate(significance.stationarity_rejections(process, 120), 0.03, 0.07)


@pytest.mark.slow(optimised=True)
def test_only_the_joint_test_sees_a_change_of_correlation(float32):
    process = significance.STATIONARITY["Correlation 0.6 to −0.2"]()
    joint, channel = significance.stationarity_rejections(process, 40).mean(axis=0)
    assert joint >= 0.8 and channel < 0.15


@pytest.mark.slow(optimised=True)
def test_the_stock_indices_are_not_stationary(float32):
    test = lsw.stationarity_test(KEY, lsw.datasets.eu_stock_returns())
    assert test.p_value == pytest.approx(1 / 200) and (test.channel_p_values < 0.0101).all()
    assert test.to_frame()["channel"].tolist() == ["DAX", "SMI", "CAC", "FTSE"]


@pytest.mark.parametrize(
    "case", [("AR(0.6), another pair correlated", False), ("Chain, white", True)], ids=str
)
@pytest.mark.slow(optimised=True)
def test_size_and_false_discoveries_of_the_coherence_test(case, float32):
    rates = significance.link_rejections(significance.LINKS[case](), case[1], 40)
    assert_rate(rates[:, :3], 0.03, 0.07)
    assert_rate(rates[:, 4], 0, 0.05)


@pytest.mark.slow(optimised=True)
def test_a_chain_is_coherent_but_not_directly_linked():
    x = np.random.default_rng(0).normal(size=(1024, 3)).cumsum(axis=1)
    s = lsw.estimate(x, levels=2, smoothing=100, stride=8)
    plain, direct = (lsw.coherence_test(KEY, s, partial=partial) for partial in (False, True))
    assert plain.significant[0, :, 0, 2].mean() > 0.9
    assert direct.significant[0, :, 0, 2].mean() < 0.1 < 0.9 < direct.significant[0, :, 1, 2].mean()
    assert direct.p_values.min() == pytest.approx(1 / 200)
    ax = lsw.partial_coherence(s).plot(1, (1, 2), significant=direct)
    assert "significant" in {collection.get_label() for collection in ax.collections}


@pytest.mark.slow(optimised=True)
def test_neither_coarse_levels_nor_few_replicates_hide_a_link(float32):
    x = np.random.default_rng(0).normal(size=(1024, 2)).cumsum(axis=1)
    test = lsw.coherence_test(KEY, lsw.estimate(x, "db4", stride=8), 39)
    assert test.significant[0, :, 0, 1].mean() > 0.7


def test_false_discovery_control_is_benjamini_and_hochbergs():
    p = np.random.default_rng(0).random(200) ** 3
    assert_close(_benjamini_hochberg(p), false_discovery_control(p), 1e-12)


@pytest.mark.slow
def test_the_tests_ignore_units_batches_and_tracing(tmp_path):
    def both(x, **options):
        links = lsw.coherence_test(KEY, lsw.estimate(x, levels=2), 11, partial=True, **options)
        return lsw.stationarity_test(KEY, x, replicates=11, levels=2, **options), links

    x = correlated(64, 3)
    expected = both(x)
    traced = jax.jit(jax.vmap(lambda x: both(x, batch_size=4)))(np.stack([x, x * [1e-9, 1, 1e9]]))
    for result, batched, many in zip(expected, both(x, batch_size=3), traced, strict=True):
        lsw.save(tmp_path / "test.npz", result)
        name = "p_values" if hasattr(result, "p_values") else "channel_p_values"
        for other in (
            getattr(batched, name),
            getattr(lsw.load(tmp_path / "test.npz"), name),
            *getattr(many, name),
        ):
            assert_close(other, getattr(result, name), 1e-12)
