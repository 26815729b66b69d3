"""`regress` and `baseline`, and what an event-related study needs round them."""

from functools import partial

import jax
import mne
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw
from benchmarks import studies

from ..support import DATA, KEY, assert_close
from .rates import assert_rate

BAND = lsw.bands(fast=(0.1, 0.4))
OPTIONS = {"smoothing": 12, "stride": 8, "replicates": 99}
DOSE = np.linspace(0, 1, 60)


def trials(links, seed=0, delay=0):
    """The first two channels have these coherences in the second half."""
    x, links = np.random.default_rng(seed).normal(size=(len(links), 192, 3)), np.c_[links]
    source = np.roll(x[..., 0], delay, axis=1)
    x[:, 96:, 1] = links * source[:, 96:] + np.sqrt(1 - links**2) * x[:, 96:, 1]
    return x


def as_epochs(x, **metadata):
    info = mne.create_info(["F3", "F4", "Oz"], 128.0, "eeg").set_montage("easycap-M1")
    table = pd.DataFrame(metadata) if metadata else None
    return mne.EpochsArray(1e-5 * x.mT, info, tmin=-0.75, metadata=table, verbose=False)


@pytest.mark.slow
def test_a_slope_is_found_where_it_is_at_its_size(tmp_path):
    epochs = as_epochs(trials(0.2 + 0.6 * DOSE), dose=1000 * DOSE, hand=["left", "right"] * 30)
    test = lsw.regress(KEY, epochs, ["dose", "hand"], lsw.bands(fast=(13, 50)), **OPTIONS)
    assert test.pair("F3", "F4")[0, 14:].mean() == pytest.approx(0.6e-3, rel=0.15)
    assert test.predictors == ("dose", "hand = right") and "slope on dose" in repr(test)
    (run,) = test.clusters().query("significant").itertuples()
    assert (run.level, run.pair, run.p_value) == ("fast", ("F3", "F4"), pytest.approx(0.01))
    inside = (run.start <= test.time) & (test.time <= run.end)
    assert abs(run.start) < 0.13 and (inside == test.significant[0, :, 0, 1]).all()
    assert run.size == pytest.approx(test.pair(0, 1)[0, inside].mean())
    test.save(tmp_path / "test.npz")
    assert lsw.load(tmp_path / "test.npz").clusters().equals(test.clusters())
    assert lsw.load(DATA / "version_4" / "regression.npz").clusters().significant.any()


def test_the_slope_of_power_is_least_squares_on_each_trials_power():
    x, other = trials(0 * DOSE) * (1 + DOSE)[:, None, None], np.cos(7 * DOSE)
    test = lsw.regress(KEY, x, np.c_[DOSE, other], BAND, statistic="power", **OPTIONS)
    power = lsw.estimate(x, BAND, smoothing=12, stride=8).pair(2, 2).real[:, 0]
    slopes = np.linalg.lstsq(np.c_[DOSE, other, DOSE**0], power)[0][0]
    assert_close(test.pair(2, 2)[0], slopes, 1e-8)


def test_another_column_is_held_fixed():
    near = DOSE + 0.2 * np.random.default_rng(1).normal(size=60)
    x = trials(0.9 * DOSE)
    assert lsw.regress(KEY, x, near, BAND, **OPTIONS).p_value <= 0.01
    assert lsw.regress(KEY, x, np.c_[near, DOSE], BAND, **OPTIONS).p_value > 0.05


@pytest.mark.slow
def test_subjects_have_their_own_slopes_or_their_own_values():
    who = np.repeat(np.arange(10), [4, 8] * 5)
    within = np.cos(np.arange(60))
    test = lsw.regress(KEY, trials(0.5 + 0.3 * within), within, BAND, subjects=who, **OPTIONS)
    assert (test.unit, test.count) == ("subject", 10) and test.significant[0, 16:20, 0, 1].all()
    assert test.pair(0, 1)[0, 14:].mean() == pytest.approx(0.3, rel=0.15)
    x, ages = trials(0.3 + 0.06 * who), 20 + 6.0 * np.arange(10)
    between = lsw.regress(KEY, x, ages, BAND, subjects=who, **OPTIONS)
    assert between.pair(0, 1)[0, 14:].mean() == pytest.approx(0.01, rel=0.2)
    assert between.p_value <= 0.05 and not between.significant[0, :10].any()
    by_trial = lsw.regress(KEY, x, ages[who], BAND, subjects=who, **OPTIONS)
    nested = lsw.regress(KEY, [x[who == each] for each in range(10)], ages, BAND, **OPTIONS)
    assert_close(by_trial.slope, between.slope, 1e-9)
    assert_close(nested.p_values, between.p_values, 1e-12)


@pytest.mark.parametrize("subjects", [None, np.arange(60) // 6])
@pytest.mark.slow
def test_a_change_from_baseline(subjects):
    x = trials(0 * DOSE)
    x[:, 96:, 2] *= 2
    options = OPTIONS | {"baseline": (None, 72), "subjects": subjects}
    test = lsw.regress(KEY, x, None, BAND, statistic="power", **options)
    assert test.pair(2, 2)[0, 15:].mean() == pytest.approx(10 * np.log10(4), abs=0.3)
    assert test.clusters().query("significant").pair.tolist() == [("X3", "X3")]
    assert test.significant[0, 14:, 2, 2].all() and not test.significant[0, :10].any()
    if subjects is None:
        s = lsw.estimate(x, BAND, smoothing=12, stride=8, pool=True)
        assert_close(test.pair(2, 2), lsw.baseline(s, (None, 72)).channel(2), 1e-9)


@pytest.mark.parametrize(
    "statistic",
    [lsw.partial_coherence, lsw.imaginary_coherence, "wpli", partial(lsw.granger, order=1)],
    ids=["partial", "imaginary", "wpli", "granger"],
)
@pytest.mark.slow
def test_any_measure_with_skipped_stretches(statistic):
    x = trials(0.9 * DOSE, delay=1)
    x[::3, 120:150] = np.nan
    test = lsw.regress(KEY, x, DOSE, BAND, statistic=statistic, missing="skip", **OPTIONS)
    assert test.significant[0, 15:22, 0, 1].all() and (test.pair(0, 1)[0, 15:22] > 0).all()
    assert test.clusters().query("significant").pair.tolist() == [("X1", "X2")]


@pytest.mark.slow
def test_conditions_differ_in_direction():
    a, b = trials([0.7] * 12, delay=1), trials([0] * 12, 1)
    test = lsw.compare(KEY, a, b, BAND, statistic=partial(lsw.granger, order=1), **OPTIONS)
    assert_close(
        test.a, lsw.granger(a, BAND, order=1, pool=True, smoothing=12, stride=8).values, 1e-5
    )
    assert test.clusters().query("significant").pair.tolist() == [("X1", "X2")]


@pytest.mark.slow
def test_the_same_under_jit_with_the_design_as_data():
    def test(x, design):
        return lsw.regress(KEY, x, design, BAND, **OPTIONS)

    given = trials(DOSE), np.c_[DOSE, np.cos(7 * DOSE)]
    jax.tree.map(lambda a, b: assert_close(a, b, 1e-8), jax.jit(test)(*given), test(*given))


def test_bad_input_is_named():
    x, epochs = trials(DOSE), as_epochs(trials(DOSE), rt=DOSE)
    for message, (data, design, options) in {
        "59 rows, but x has 60 trials": (x, DOSE[1:], {}),
        "'age' is constant": (x, pd.DataFrame({"rt": DOSE, "age": 1}), {}),
        "'column 0' is a combination": (x, np.c_[DOSE, 2 * DOSE + 1], {}),
        "missing or infinite in row 3": (x, np.where(np.arange(60) == 3, np.nan, DOSE), {}),
        "3 categories": (x, ["a", "b", "c"] * 20, {}),
        "no column 'age'.*its columns are 'rt'": (epochs, "age", {}),
        "constant in subject 0": (x, np.maximum(DOSE, 0.2), {"subjects": np.arange(60) // 6}),
        "at least 6 subjects": (x, DOSE, {"subjects": np.arange(60) // 20}),
        "needs a design, or a baseline": (x, None, {}),
        "baseline .* reaches outside the trial": (epochs, None, {"baseline": (-1, 0)}),
        "baseline .* holds no time": (epochs, None, {"baseline": (2, 3)}),
        "is the whole trial": (epochs, None, {"baseline": (None, None)}),
    }.items():
        with pytest.raises(ValueError, match=message):
            lsw.regress(KEY, data, design, **options)


@pytest.mark.slow
def test_imaginary_coherence_is_tested_and_mixing_is_no_link():
    x = trials([0.7] * 8, delay=1)
    x[..., 2] += 2 * x[..., 0]
    s = lsw.estimate(x, BAND, smoothing=12, stride=8, pool=True)
    test = lsw.coherence_test(KEY, lsw.imaginary_coherence(s), 99)
    assert test.quantity == "imaginary coherence" and test.significant[0, 14:, 0, 1].all()
    assert np.mean(test.pair(0, 2) < 0.05) < 0.2
    assert_close(lsw.coherence_test(KEY, s, 99, imaginary=True).p_values, test.p_values, 1e-12)


@pytest.mark.parametrize("name", studies.NULLS)
@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_size(name, float32):
    assert_rate(studies.rejections(name, 800), 0.03, 0.07)
