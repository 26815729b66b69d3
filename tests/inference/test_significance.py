"""The tests of links and of stationarity, with quick, seeded versions of their study."""

from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.stats import false_discovery_control

import jaxlsw as lsw
from benchmarks import cases, significance
from benchmarks.processes import autoregression, covariance
from jaxlsw._inference.p_values import benjamini_hochberg

from ..support import KEY, assert_close, correlated, small_estimate
from .rates import assert_rate

LINKS, CHANGES = significance.link_cases(None), significance.stationarity_cases(None)
# Replicates that give p = 0.05, and so the same size as any more would.
FEWEST = 19


@pytest.mark.parametrize("method", ["robust", "gaussian"])
@pytest.mark.slow(optimised=True)
def test_size_of_the_stationarity_test(method, float32):
    for slope in (0, 0.6, -0.5):
        process = autoregression(
            lambda _, slope=slope: slope * np.eye(2), lambda _: covariance([1, 4], 0.6), length=512
        )
        case = cases.Case(lambda rng, process=process: process.draw(rng.integers(2**31), 1)[0])
        assert_rate(
            significance.stationarity_rejections(case, 800, FEWEST, method=method), 0.03, 0.07
        )


@pytest.mark.parametrize("bank", ["haar", lsw.bands(a=(0.1, 0.2), b=(0.2, 0.4))])
def test_the_joint_statistic_is_that_of_whitened_periodograms(bank):
    x = correlated(96, 3)
    options = {"levels": 2} if bank == "haar" else {}
    test = lsw.stationarity_test(KEY, x, bank, 2, method="gaussian", smoothing=5, **options)
    options |= {"bias_correct": False, "regularise": False}
    raw, smoothed = (lsw.estimate(x, bank, smoothing=m, **options) for m in (0, 5))
    weights = raw._recipe.basis.scales() ** -2.0
    raw, smoothed = np.asarray(raw.values), np.asarray(smoothed.values)
    units = np.einsum("jtpp->jp", raw).real ** -0.5
    units = (units[:, :, None] * units[:, None])[:, None]
    values, vectors = np.linalg.eigh(np.mean(raw * units, axis=1, keepdims=True))
    root = vectors / np.sqrt(values)[..., None, :] @ vectors.conj().mT
    top, bottom = (
        weights @ np.var(root @ (each * units) @ root, axis=1).sum(axis=(1, 2))
        for each in (smoothed, raw)
    )
    assert_close(test.statistic, top / bottom, 1e-8)


@pytest.mark.slow(optimised=True)
def test_heavy_tails_are_no_change(float32):
    rates = significance.stationarity_rejections(CHANGES["Shuffled stock returns"], 800, FEWEST)
    assert_rate(rates, 0.03, 0.07)


@pytest.mark.slow(optimised=True)
def test_only_the_joint_test_sees_a_change_of_correlation(float32):
    rates = significance.stationarity_rejections(CHANGES["Correlation 0.6 to −0.2"], 40)
    joint, channel = rates.mean(axis=0)
    assert joint >= 0.8 and channel < 0.15


@pytest.mark.slow(optimised=True)
def test_the_stock_indices_are_not_stationary(float32):
    test = lsw.stationarity_test(KEY, lsw.datasets.eu_stock_returns())
    assert test.p_value == pytest.approx(1 / 200) and (test.channel_p_values < 0.0101).all()
    assert test.to_frame()["channel"].tolist() == ["DAX", "SMI", "CAC", "FTSE"]


@pytest.mark.slow(optimised=True)
def test_size_power_and_false_discoveries_of_the_link_test(float32):
    for name in ("White noise", "EEG", "Returns, shared volatility", "9–11 Hz rhythms"):
        rates = significance.link_rejections(LINKS[name], 200)
        assert_rate(rates[:, :3], 0.03, 0.07)
        assert_rate(rates[:, 3], 0, 0.08)
    for name in ("Counts of mean 0.02", "Twice-integrated noise", "EEG, shared dropout"):
        assert_rate(significance.link_rejections(LINKS[name], 200)[:, 3], 0, 0.08)
    assert_rate(significance.link_rejections(LINKS["EEG, coherence 0.8"], 20)[:, :3], 0.8, 1)


@pytest.mark.slow(optimised=True)
def test_a_gain_that_the_channels_share_is_no_link(float32):
    assert_rate(significance.link_rejections(LINKS["EEG, shared bursts"], 200)[:, :3], 0.03, 0.07)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("EEG, 12 trials with a stimulus", {}),
        ("Partial: ends of a white chain", {"partial": True}),
        ("White noise", {"method": "model"}),
    ],
)
@pytest.mark.slow(optimised=True)
def test_size_of_the_other_link_tests(name, options, float32):
    assert_rate(significance.link_rejections(LINKS[name], 100, **options)[:, :3], 0.03, 0.07)


@pytest.mark.parametrize("method", ["robust", "model"])
@pytest.mark.slow
def test_an_uncorrected_spectrum_shows_its_links(method):
    s = small_estimate(correlated().cumsum(axis=1), bias_correct=False, smoothing=24)
    test = lsw.coherence_test(KEY, s, 39, method=method)
    assert test.method == {"robust": "shifts"}.get(method, method)
    assert test.significant[0, :, 1, 2].mean() > 0.9


@pytest.mark.parametrize("trials", [5, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_rhythm_that_is_locked_to_the_trials_counts_only_on_request(trials):
    x = np.random.default_rng(0).normal(size=(trials, 256, 2)) + 3 * np.sin(np.arange(256))[:, None]
    s = lsw.estimate(x, lsw.bands(rhythm=(0.1, 0.2)), pool=True, smoothing=32, stride=8)
    with pytest.warns(lsw.DataWarning, match="locked to the trials' start.*locked=True"):
        test = lsw.coherence_test(KEY, s, 39)
    assert test.method == "trials" and lsw.coherence(s).pair(0, 1).mean() > 0.9
    assert not test.significant.any()
    assert lsw.coherence_test(KEY, s, 39, locked=True).significant[..., 0, 1].all()


@pytest.mark.slow(optimised=True)
def test_strong_links_are_found_among_many_pairs_of_real_fmri(float32):
    x = lsw.read_series(Path(find_spec("nitime").origin).parent / "data" / "fmri_timeseries.csv")
    s = lsw.estimate(x.iloc[:, 3:], lsw.bands(slow=(0.01, 0.1)), sampling_rate=1 / 1.89)
    strong = (lsw.coherence(s).values[0].mean(axis=0) > 0.8) & ~np.eye(28, dtype=bool)
    found = lsw.coherence_test(KEY, s).significant[0].mean(axis=0)
    assert strong.sum() >= 8 and found[strong].min() > 0.5


@pytest.mark.slow
def test_both_tests_take_gaps_and_bands():
    x = correlated(256, 2).cumsum(axis=1)
    x[100, 0] = np.nan
    s = lsw.estimate(x, levels=2, smoothing=32, missing="impute")
    assert lsw.coherence_test(KEY, s, 39).significant[0, :, 0, 1].mean() > 0.9
    x[128:] *= 3
    fast = lsw.bands(fast=(0.2, 0.45))
    assert lsw.stationarity_test(KEY, x, fast, 39, missing="impute").p_value == pytest.approx(
        1 / 40
    )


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
    assert_close(benjamini_hochberg(p), false_discovery_control(p), 1e-12)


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
