import jax
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw
from benchmarks import changes
from benchmarks.change_problems import problems, steady_means
from jaxlsw._inference.changes.change_points import _plan
from jaxlsw._inference.changes.mean_shifts import mean_shifts
from jaxlsw._inference.changes.search import periodograms_of
from jaxlsw._inference.changes.surrogates import Surrogates
from jaxlsw._numerics.replicates import Batching
from jaxlsw._numerics.settings import own_settings
from jaxlsw._spectrum.recipe import Recipe
from jaxlsw._wavelets.basis import Basis

from ..support import DATA, KEY
from .rates import assert_rate

PROBLEMS = problems(None)


@pytest.fixture(scope="module")
def found():
    x = np.random.default_rng(0).normal(size=(900, 3))
    x[300:, 2] *= 3
    x[600:, 1] = 0.9 * x[600:, 0] + 0.19**0.5 * x[600:, 1]
    days = pd.date_range("2020", periods=900)
    return lsw.change_points(
        KEY, pd.DataFrame(1e-9 * x, days, list("abc")), replicates=39, levels=4
    )


def test_it_says_when_and_what(found):
    table = found.summary()
    np.testing.assert_allclose(found.locations, [300, 600], atol=15)
    earliest, latest = np.asarray(found.intervals).T
    assert (earliest <= [300, 600]).all() and (latest >= [300, 600]).all()
    assert table["powers"].tolist() == [["c"], []] and table["links"].tolist() == [[], [("a", "b")]]
    assert found.times[0] == pd.Timestamp("2020") + pd.Timedelta(days=int(found.locations[0]))
    assert found.scores[0, 0, 2, 2] > 5 and "power of 'c'" in repr(found)


@pytest.mark.slow
def test_the_spectrum_is_constant_between_changes(found):
    s = found.spectrum
    power, link = s.pair("c", "c")[0], lsw.coherence(s).pair("a", "b")[0]
    np.testing.assert_array_equal(np.flatnonzero(np.diff(power)) + 1, found.locations)
    np.testing.assert_allclose(power[np.array([0, -1])], [0.5e-18, 4.5e-18], rtol=0.3)
    assert abs(link[0]) < 0.25 and link[-1] == pytest.approx(0.9, abs=0.1)
    assert lsw.simulate(KEY, s)[400:, 2].std() == pytest.approx(3e-9, rel=0.15)


def test_it_plots_and_saves(found, tmp_path):
    assert [len(ax.lines) for ax in found.plot()] == [2, 2]
    assert found.plot(1, ("a", "b")).get_ylabel() == "coherence"
    found.save(tmp_path / "changes.npz")
    loaded = lsw.load(tmp_path / "changes.npz")
    pd.testing.assert_frame_equal(loaded.to_frame(), found.to_frame())
    np.testing.assert_array_equal(loaded.spectrum.values, found.spectrum.values)
    assert found.sel("c").summary()["powers"].tolist() == [["c"], []]
    assert lsw.load(DATA / "version_2" / "change_points.npz").summary()["powers"][0] == ["a"]


def test_no_change_gives_one_segment():
    x = np.random.default_rng(1).normal(size=(900, 3))
    none = lsw.change_points(KEY, x, replicates=39, levels=4)
    assert not len(none.locations) and none.summary().empty and "changes: 0" in repr(none)
    assert np.ptp(np.asarray(none.spectrum.values), axis=1).max() == 0
    assert none.plot()[0].get_title() == "No changes"


def test_a_segment_keeps_its_surrogates_until_it_is_cut():
    x, counts = np.random.default_rng(3).normal(size=(1, 3, 900)).astype("float32"), []
    scan = _plan(Recipe(Basis("haar", 4, True, "reflect"), 900, ()), 3)
    blocks, null = scan.bins.count, Surrogates(scan, 199, Batching(), counts.append)
    rng, observed = np.random.default_rng(0), own_settings(periodograms_of)(scan, x)
    at_least = own_settings(null.at_least)
    spans = [(0, blocks - 20), (blocks - 20, blocks)]
    before = at_least(199, spans, x, observed, rng).highest
    kept, whole = np.array(null.highest[spans[0]]), sum(counts)
    # One segment is cut, and its two parts fit five times into a series.
    spans[1:] = [(blocks - 20, blocks - 10), (blocks - 10, blocks)]
    after = at_least(199, spans, x, observed, rng).highest
    np.testing.assert_array_equal(null.highest[spans[0]], kept)
    assert len(after) == 199 and sum(counts) - whole <= whole / 4
    assert np.quantile(after, 0.9) == pytest.approx(np.quantile(before, 0.9), rel=0.2)


def test_misuse():
    x = np.random.default_rng(0).normal(size=(2, 100, 2))
    for message, call in {
        "eager only": lambda: jax.jit(lambda x: lsw.change_points(KEY, x))(x[0]),
        "one series": lambda: lsw.change_points(KEY, x),
        "too short to scan": lambda: lsw.change_points(KEY, x[0, :20]),
        "needs replicates=999": lambda: lsw.change_points(KEY, x[0], alpha=0.001),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()


@pytest.mark.slow
def test_bands_see_a_lead_turn_into_a_lag():
    source, noise = np.random.default_rng(0).normal(size=(2, 1026))
    other = np.where(np.arange(1024) < 512, source[2:], source[:-2]) + 0.5 * noise[2:]
    x = np.column_stack([source[1:-1], other])
    found = lsw.change_points(KEY, x, lsw.bands(fast=(0.15, 0.35)), replicates=39)
    np.testing.assert_allclose(found.locations, [512], atol=20)
    assert found.summary()["levels"][0] == ["fast"] and len(found.plot()) == 2


def test_steps_in_the_mean_and_spikes_are_named():
    x = np.random.default_rng(2).normal(size=(900, 3))
    x[500:, 1] += 3
    x[200, 0] = 1000
    found = lsw.change_points(KEY, x, replicates=39, levels=4)
    assert abs(found.locations[0] - 500) <= 3 and found.summary()["means"].tolist() == [["X2"]]
    np.testing.assert_allclose(found.shifts, [[0, 3, 0]], atol=0.3)
    assert found.outliers.tolist() == [200] and not len(found.sel("X2").outliers)
    assert found.plot()[-1].get_ylabel() == "change of mean"
    assert not lsw.change_points(KEY, x, mean=False, replicates=39, levels=4).shifts.any()


@pytest.mark.slow
def test_the_nile_fell_in_1899():
    from statsmodels.datasets import nile

    flow = nile.load_pandas().data
    found = lsw.change_points(KEY, flow["volume"].to_numpy(), replicates=39)
    assert flow["year"][np.asarray(found.locations)].tolist() == [1899]


GROUPS = {
    "no change": ("1 channel", "3 channels", "shared rhythm"),
    "spectra": ("One link", "AR(", "delay", "reverses"),
    "accidents": ("louder", "zero", "spike", "The mean steps"),
}


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow(optimised=True)
def test_the_rates_of_the_study(group, float32):
    own = [each for name, each in PROBLEMS.items() if any(w in name for w in GROUPS[group])]
    runs, least = (80, 0.85) if own[0].truth else (210, 0.92)
    solved = [
        changes.measure(problem, -(-runs // len(own)), seed, 39)[:, 0]
        for seed, problem in enumerate(own)
    ]
    assert min(each.mean() for each in solved) > 0.5
    assert_rate(np.concatenate(solved), least, 1)


@pytest.mark.slow(optimised=True)
def test_a_mean_that_wanders_does_not_step(float32):
    draws = enumerate(steady_means().values())
    assert_rate(
        np.concatenate([changes.false_steps(draw, 40, seed) for seed, draw in draws]), 0, 0.05
    )


def test_a_long_series_places_its_step_to_the_sample():
    noise = np.random.default_rng(0).normal(size=70_001)
    assert mean_shifts(noise, 0.01, 0.05) == []
    (found,) = mean_shifts(noise + 8 * (np.arange(len(noise)) >= 41_237), 0.01, 0.05)
    assert found.place.location == 41_237 and found.size == pytest.approx(8, abs=0.05)


@pytest.mark.slow
def test_a_change_in_a_single_channel_or_in_permuted_blocks_is_found():
    x = np.random.default_rng(4).normal(size=(40_000, 48))
    x[25_000:, 7] *= 1.5
    for some in (x, x[24_000:26_000, 7]):
        found = lsw.change_points(KEY, some, mean=False, replicates=39, stride=500)
        np.testing.assert_allclose(found.locations, [25_000 if some is x else 1000], atol=60)


@pytest.mark.slow
def test_a_short_shift_and_many_steps_are_steps_in_the_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8192, 1))
    found = lsw.change_points(KEY, x + 5 * (np.arange(8192) // 40 == 100)[:, None], replicates=39)
    np.testing.assert_allclose(found.locations, [4000, 4040], atol=1)
    np.testing.assert_allclose(found.shifts[:, 0], [5, -5], atol=0.6)
    steps = np.sort(rng.choice(np.arange(64, 8100, 64), 100, replace=False))
    level = 5 * (np.searchsorted(steps, np.arange(8192), "right") % 2)[:, None]
    np.testing.assert_allclose(
        lsw.change_points(KEY, x + level, replicates=39).locations, steps, atol=2
    )


@pytest.mark.slow
@pytest.mark.thorough
def test_a_dropout_brings_no_change_of_its_own():
    rng, others = np.random.default_rng(1), []
    for seed in range(20):
        x = rng.normal(size=(900, 3))
        x[281:520, 1] = 0
        found = np.asarray(lsw.change_points(jax.random.key(seed), x, replicates=99).locations)
        others.append([at for at in found if min(abs(at - 281), abs(at - 520)) > 2])
    assert sum(map(bool, others)) <= 3
