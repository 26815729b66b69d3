"""`missing="skip"`, joins, and trials of unequal length."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw._inputs import on_disk
from jaxlsw._inputs.series import read_array
from jaxlsw._spectrum.gaps.weights import coefficient_weights
from jaxlsw._wavelets.basis import Basis

from ..support import DATA, KEY, assert_close, correlated

BANDS = lsw.bands(fast=(0.2, 0.4), slow=(0.05, 0.2))
OPTIONS = {"levels": 3, "smoothing": 40, "stride": 8}
X = correlated(1024, 3)
GAP = slice(400, 640)
GAPPY = X.copy()
GAPPY[GAP], GAPPY[100, 1] = np.nan, np.nan


def skipped(x=GAPPY, **options):
    return lsw.estimate(x, missing="skip", **OPTIONS | options)


def as_raw(x, *marks, **named):
    raw = mne.io.RawArray(x.T, mne.create_info(list("abc"[: x.shape[1]]), 1, "eeg"), verbose=False)
    return (
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True), **named)) if marks else raw
    )


def joined(x, offsets):
    runs = zip(np.split(x, len(offsets)), offsets, strict=True)
    return mne.concatenate_raws([as_raw(run + np.array(by)) for run, by in runs], verbose=False)


def test_a_coefficient_counts_if_its_energy_lies_on_good_samples():
    bank, kept = Basis("db4", 5, True, "periodic"), np.ones(512, bool)
    kept[[50, *range(200, 300), *range(420, 428)]] = False
    lost = np.sum(np.asarray(bank.analyse(jnp.eye(512)))[:, ~kept] ** 2, axis=1)
    weights = np.asarray(coefficient_weights(bank, kept[None], None))[:, 0]
    assert weights[lost < 0.01].all() and not weights[lost > 0.1].any()
    assert np.mean(weights == (lost <= 0.05)) > 0.97


@pytest.mark.slow
def test_the_estimate_is_the_weighted_mean_of_the_complete_series_periodogram():
    s = skipped(bias_correct=False, regularise=False)
    weights = np.asarray(s._recipe.weights, float)[:, 0]
    d = lsw.core.transform(X, "haar", 3)
    expected, found = lsw.core.periodogram(d, 40, stride=8, weights=weights), np.asarray(s.values)
    known = ~np.isnan(found)
    assert_close(found[known], np.asarray(expected)[known], 1e-4)
    assert known[:, :50].all() and known[:, 81:].all() and not known[:, 56:75].any()


@pytest.mark.parametrize("options", [{}, {"smoothing": "auto"}, {"wavelet": BANDS, "levels": None}])
@pytest.mark.slow
def test_it_is_the_same_under_jit_and_with_no_gap_changes_nothing(options):
    work = jax.jit(lambda x: skipped(x, **options).values)
    np.testing.assert_allclose(work(GAPPY), skipped(**options).values, 1e-7, 1e-9)
    assert_close(work(X), lsw.estimate(X, **OPTIONS | options).values, 1e-7)


@pytest.mark.parametrize("width, count", [(128, 4), (16, 30), (1, 80)])
@pytest.mark.slow
def test_power_and_links_are_those_of_the_complete_series(width, count):
    rng, options = np.random.default_rng(0), {"levels": 4, "smoothing": 2000, "stride": 4096}
    x = np.stack([correlated(4096, 2, seed) for seed in range(16)])
    gappy = x.copy()
    for trial in np.repeat(range(16), count):
        gappy[trial, rng.integers(4096) :][:width] = np.nan
    whole, part = (
        lsw.estimate(each, "db4", pool=True, missing="skip", **options) for each in (x, gappy)
    )
    np.testing.assert_allclose(part.pair(0, 0), whole.pair(0, 0), 0.06)
    np.testing.assert_allclose(lsw.coherence(part).values, lsw.coherence(whole).values, atol=0.03)


def test_marked_stretches_are_skipped_by_default_whatever_they_hold():
    wild = X.copy()
    wild[GAP] = np.inf
    first, second = (lsw.estimate(as_raw(x, (400, 240, "BAD_move")), **OPTIONS) for x in (X, wild))
    np.testing.assert_array_equal(first.values, second.values)
    assert np.isnan(first.values).any() and "left out" in first.summary()
    with pytest.raises(ValueError, match="NaN at sample 100 .*missing='skip'.*'impute'"):
        lsw.estimate(as_raw(GAPPY, (400, 240, "BAD_move")))


def test_a_mark_on_one_channel_is_a_gap_in_that_one_which_is_named():
    raw = as_raw(X, (400, 240, "BAD_pop"), ch_names=[["b"]])
    assert np.isnan(read_array(raw)[0]).sum(axis=0).tolist() == [0, 240, 0]
    with pytest.warns(lsw.DataWarning, match="Gaps in 'b' take up to 23% of the rows"):
        lsw.estimate(raw, **OPTIONS)


def test_too_little_is_named():
    with pytest.raises(ValueError, match="0 rows of 1024 have no gap.*Gaps in 'X3'"):
        skipped(X * [1, 1, np.nan])
    with pytest.warns(lsw.DataWarning, match="No window at level 1 holds enough.*'impute'"):
        skipped(np.where(np.arange(1024)[:, None] % 2, X, np.nan))
    for call in (lambda s: lsw.autocovariance(s, 2), lambda s: lsw.simulate(KEY, s)):
        with pytest.raises(ValueError, match="needs the whole spectrum"):
            call(skipped())
    with pytest.raises(ValueError, match="cannot allow for skipped rows"):
        lsw.power_test(KEY, skipped())


FOLLOWING = {
    "coherence": lambda s: lsw.coherence(s).values,
    "partial coherence": lambda s: lsw.partial_coherence(s).values,
    "variance": lambda s: lsw.variance(s).values,
    "interval": lambda s: lsw.confidence_interval(s).upper,
    "bootstrap": lambda s: lsw.bootstrap(KEY, s, 20, simultaneous=True).lower,
    "test": lambda s: lsw.coherence_test(KEY, s, 19).q_values,
    "table": lambda s: s.to_frame()["spectrum"].to_numpy().reshape(s.values.shape),
    "xarray": lambda s: s.to_xarray().values,
}


@pytest.mark.parametrize("call", FOLLOWING)
@pytest.mark.slow
def test_what_follows_is_blank_at_the_same_times(call):
    s = skipped()
    np.testing.assert_array_equal(np.isfinite(FOLLOWING[call](s)), np.isfinite(s.values))


@pytest.mark.slow
def test_an_interval_is_wider_where_less_is_left():
    whole, part = (lsw.confidence_interval(skipped(x), statistic=lsw.coherence) for x in (X, GAPPY))
    ratio = np.asarray((part.upper - part.lower) / (whole.upper - whole.lower))[0, :, 0, 1]
    assert ratio[51:53].min() > 1.3 and abs(np.median(ratio[20:40]) - 1) < 0.1


def test_plots_are_blank_there():
    s = skipped(wavelet=BANDS, levels=None)
    for kind in ("image", "heatmap", "graph"):
        lsw.coherence(s).plot(*((None, (0, 1)) if kind == "image" else (1,)), kind=kind)
    assert np.isnan(s.plot(1, (0, 0)).lines[0].get_ydata()[56:75]).all()
    assert not np.asarray(lsw.phase(s).reliable)[:, 58:73].any()
    plt.gcf().canvas.draw()


@pytest.mark.slow
@pytest.mark.thorough
def test_imputed_times_are_marked_in_exports():
    s = lsw.estimate(
        np.where(np.arange(1024)[:, None] == 100, GAPPY, X), missing="impute", **OPTIONS
    )
    marked = s.to_frame().query("imputed")
    assert (
        set(marked.time) == {104} and (marked[["channel_1", "channel_2"]] == "X2").any(axis=1).all()
    )
    assert s.to_xarray().imputed.sum() == 5


@pytest.mark.slow
def test_the_gradient_ignores_the_gaps():
    def loss(x):
        return jnp.nansum(lsw.coherence(skipped(x)).values)

    slope, step = np.asarray(jax.grad(loss)(GAPPY)), 1e-6 * correlated(1024, 3, seed=1)
    assert not slope[GAP].any()
    assert np.sum(slope * step) == pytest.approx(
        float(loss(GAPPY + step) - loss(GAPPY - step)) / 2, 1e-4
    )


@pytest.mark.slow
@pytest.mark.thorough
def test_trials_have_their_own_gaps():
    x = np.stack([GAPPY, GAPPY[::-1], X])
    calls = (
        skipped,
        lambda x: lsw.synchrony(x, BANDS, "plv", missing="skip", smoothing=60, stride=8),
        lambda x: lsw.granger(x, BANDS, missing="skip", order=2, smoothing=60, stride=8),
    )
    for call in calls:
        np.testing.assert_allclose(call(x).values[1], call(x[1]).values, 1e-6, 1e-9)
    assert np.isfinite(skipped(x, pool=True).values).all()


MEASURES = {
    "estimate": lambda x: lsw.estimate(x, BANDS, stride=32),
    "granger": lambda x: lsw.granger(x, BANDS, stride=32),
    "synchrony": lambda x: lsw.synchrony(x, BANDS, "ppc", stride=32),
    "fit": lambda x: lsw.fit(x, levels=3).spectrum,
}


@pytest.mark.parametrize("call", MEASURES)
@pytest.mark.slow
@pytest.mark.thorough
def test_the_offsets_of_joined_runs_change_nothing(call):
    x = np.random.default_rng(0).normal(size=(3000, 2))
    plain, moved = (
        MEASURES[call](joined(x, size * np.array([[0, 0], [3, -2], [-1, 4]]))) for size in (0, 100)
    )
    assert_close(moved.values, plain.values, 1e-6)
    links = moved if call in ("granger", "synchrony") else lsw.coherence(moved)
    assert np.abs(links.pair(0, 1)).max() < 0.5


def test_calls_that_cannot_allow_for_a_join_say_so():
    with pytest.warns(lsw.DataWarning, match="2 runs, of which the second starts at sample 512"):
        lsw.transform(joined(X, [0, 5]), levels=1)


def driven(length, seed=0):
    x = np.random.default_rng(seed).normal(size=(length, 2))
    x[1:, 1] += x[:-1, 0]
    return x


@pytest.mark.slow
def test_direction_and_synchrony_use_the_rest():
    x = driven(8000)
    raw = as_raw(x, (3000, 2000, "BAD_move"), *((at, 1, "bad") for at in range(50, 2900, 50)))
    g = lsw.granger(raw, BANDS, stride=100, time_reversed=False)
    assert np.nanmean(g.pair(0, 1)) == pytest.approx(np.log(2), abs=0.05) and g.order == 1
    assert np.isnan(g.values[:, 35:45]).all() and np.nanmax(g.pair(1, 0)) < 0.1
    test = lsw.granger_test(KEY, g, 39)
    np.testing.assert_array_equal(np.isnan(test.pair(0, 1)), np.isnan(g.pair(0, 1)))
    outside = np.r_[:30, 50:80]
    assert test.significant[:, outside, 0, 1].all() and not test.significant[:, 35:45].any()
    whole, part = (lsw.synchrony(each, BANDS, "wpli", stride=100) for each in (x, raw))
    np.testing.assert_allclose(np.nanmean(part.pair(0, 1), 1), whole.pair(0, 1).mean(1), atol=0.04)


@pytest.mark.slow
def test_trials_of_unequal_length():
    trials, options = (
        [driven(900), driven(500, 1), driven(300, 2)],
        {"smoothing": 100, "stride": 50},
    )
    for call in (
        lambda x, **more: lsw.granger(x, BANDS, order=1, **options, **more),
        lambda x, **more: lsw.synchrony(x, BANDS, "wpli", **options, **more),
    ):
        pooled, alone = call(trials, pool=True).values, call(trials[0]).values
        assert_close(pooled[:, 13:], alone[:, 13:], 1e-3)
        assert np.abs(pooled - alone)[:, :4].max() > 0.01


@pytest.mark.slow
def test_a_fit_and_the_changes_are_those_of_the_rest():
    x = np.random.default_rng(0).normal(size=(3000, 2))
    x[2000:, 1] += x[2000:, 0]
    x[500:1100] = x[1500:1520] = np.nan
    link = lsw.coherence(lsw.fit(x, levels=3, missing="skip").spectrum).pair(0, 1)[0]
    assert np.isnan(link[600:1000]).all() and np.nanmax(np.abs(link[:1900])) < 0.15
    assert link[2100:].mean() == pytest.approx(0.707, abs=0.06)
    found = lsw.change_points(KEY, x, missing="skip")
    assert len(found.locations) == 1 and abs(int(found.locations[0]) - 2000) < 20
    assert float(found.spectrum.pair(0, 0)[0, 0]) == pytest.approx(0.5, abs=0.1)
    assert not len(lsw.change_points(KEY, joined(driven(3000), [[0, 0], [30, -20]])).locations)


@pytest.mark.parametrize("statistic", [lsw.coherence, "plv"])
@pytest.mark.slow
def test_conditions_are_compared_where_both_have_data(statistic):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 12, 400, 2))
    a[..., 1] += a[..., 0]
    b[:, 150:350] = np.nan
    for trial in a:
        trial[rng.integers(400) :][:40] = np.nan
    test = lsw.compare(
        KEY,
        a,
        b,
        BANDS,
        statistic=statistic,
        missing="skip",
        smoothing=30,
        replicates=99,
        stride=10,
    )
    p = np.asarray(test.p_values)[..., 0, 1]
    assert np.isnan(p[:, 19:31]).all() and (p[:, :12] <= 0.02).all() and test.p_value <= 0.02
    assert np.nanmean(test.a[..., 0, 1]) == pytest.approx(
        0.707 if callable(statistic) else 0.6, abs=0.05
    )


@pytest.mark.parametrize("smoothing", [64, "auto"])
@pytest.mark.slow
def test_a_recording_on_disk_gives_what_it_gives_in_memory(smoothing, tmp_path, monkeypatch):
    x = correlated(12_000, 2).cumsum(axis=0) / 20 + correlated(12_000, 2, 1)
    raw = joined(x, [[0, 0], [50, -9]])
    raw.annotations.append([0, 2000, 5990, 9000], [30, 2500, 100, 1], "BAD_move")
    raw.save(tmp_path / "x_raw.fif", fmt="double", verbose=False)
    options = {"levels": 3, "stride": 32, "smoothing": smoothing}
    expected = lsw.estimate(raw, **options)
    monkeypatch.setattr(on_disk, "CHUNK", 2**11)
    s = lsw.estimate(mne.io.read_raw(tmp_path / "x_raw.fif", verbose=False), **options)
    assert isinstance(s._series, on_disk.OnDisk)
    np.testing.assert_allclose(s.values, expected.values, 1e-7, 1e-9)


@pytest.mark.slow
def test_version_4_files_open_whole():
    s, g = (lsw.load(DATA / "version_4" / f"{name}.npz") for name in ("spectrum", "granger"))
    assert s._labels.joins == g._labels.joins == (128,) and np.isnan(g.values).any()
    raw = joined(X[:256, :2], [0, 5])
    raw.annotations.append(160, 80, "BAD_move")
    again = lsw.estimate(raw, levels=2, smoothing=20, stride=8)
    np.testing.assert_allclose(s.values, again.values, 1e-9)
    np.testing.assert_allclose(lsw.variance(s).values, lsw.variance(again).values, 1e-9)


@pytest.mark.slow
def test_a_skipped_stretch_is_not_called_floored():
    x = lsw.datasets.eu_stock_returns()
    x.iloc[400:600] = np.nan
    s = lsw.estimate(x, "db4", levels=4, missing="skip")
    blank = np.isnan(np.asarray(s.values)[..., 0, 0])
    assert blank.any() and not np.asarray(s.floored)[blank].any()
