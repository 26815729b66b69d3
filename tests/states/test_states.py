import jax
import mne
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import signals
from benchmarks import states as study

from ..inference.rates import assert_rate
from ..support import DATA, KEY, assert_close

FAST = lsw.bands(fast=(0.1, 0.4))


def switching(length, stay=256, seed=0):
    """The first two channels are linked at 0.8 in every third stay."""
    x, linked = (
        np.random.default_rng(seed).normal(size=(length, 3)),
        np.arange(length) // stay % 3 == 1,
    )
    x[linked, 1] = 0.8 * x[linked, 0] + 0.6 * x[linked, 1]
    return x, linked[::16].astype(int)


@pytest.fixture(scope="module")
def found():
    return lsw.states(KEY, switching(6144)[0], FAST, 2, stride=16, channels=["a", "b", "c"])


def test_states_their_spectra_and_what_sets_them_apart(found):
    assert np.mean(found.path == switching(6144)[1]) > 0.97
    assert_close(found.probabilities.sum(axis=1), np.ones(384), 1e-9)
    assert found.transitions[1, 0] == pytest.approx(1 / 16, rel=0.25)
    links = [lsw.coherence(s).pair("a", "b").item() for s in found.spectra]
    np.testing.assert_allclose(links, [0, 0.8], atol=0.05)
    assert lsw.partial_coherence(found.spectra[1]).plot(kind="graph").patches
    summary = found.summary()
    np.testing.assert_allclose(summary.share, [2 / 3, 1 / 3], atol=0.02)
    assert summary.mean_stay[1] == pytest.approx(256, rel=0.1)
    assert summary.link[1].startswith("a – b, fast: 0.") and summary.link[1] in repr(found)
    assert [len(ax.patches) for ax in found.plot()[1:]] == [0, 1]


def test_a_new_recording_is_labelled_also_after_saving(found, tmp_path):
    x, path = switching(6144, 512, seed=1)
    found.save(tmp_path / "states.npz")
    assert np.mean(found.predict(x).path == path) > 0.97
    again = lsw.load(tmp_path / "states.npz").predict(x[:, ::-1], channels=["c", "b", "a"])
    assert np.mean(again.path == path) > 0.97
    assert (
        np.mean(lsw.load(DATA / "version_4" / "states.npz").predict(x[:, :2]).path == path) > 0.97
    )
    assert found.to_frame().groupby("time").path.first().tolist() == found.to_pandas().tolist()


@pytest.mark.slow
def test_recordings_of_unequal_length_with_a_bad_stretch_share_their_states():
    made = [switching(length, seed=length) for length in (4000, 2501)]
    info = mne.create_info(3, 128.0, "eeg")
    raws = [mne.io.RawArray(1e-5 * x.T, info, verbose=False) for x, _ in made]
    raws[0].set_annotations(mne.Annotations(8, 4, "BAD_move"))
    found = lsw.states(KEY, raws, "haar", 2, levels=3, stride=16)
    assert (found.path[0][64:96] == -1).all() and (found.path[0] == -1).sum() < 35
    for path, (_, truth) in zip(found.path, made, strict=True):
        assert np.mean((path == truth)[path >= 0]) > 0.95
    notes = found.to_annotations()[1]
    assert notes.duration.sum() == pytest.approx(2501 / 128) and notes.description[1] == "state 1"
    assert notes.onset[1] == pytest.approx(2, abs=0.26) and len(found.to_pandas()[1]) == 157


@pytest.mark.slow
def test_power_makes_states_unless_only_links_count():
    x, linked = switching(6144)
    loud = np.arange(6144) // 1024 % 2
    louder = x * (1 + loud)[:, None]
    louder[np.random.default_rng(1).integers(6144, size=20), 2] += 50
    by_links = lsw.states(KEY, louder, FAST, 2, by="links", stride=16)
    assert np.mean(by_links.path == linked) > 0.95
    plain = switching(6144, 6144)[0] * (1 + loud)[:, None]
    right = np.mean(lsw.states(KEY, plain, FAST, 2, stride=16).path == loud[::16])
    assert max(right, 1 - right) > 0.98


@pytest.mark.slow
def test_the_same_under_jit_and_under_an_average_reference(found):
    x, path = switching(6144)
    jitted = jax.jit(lambda x: lsw.states(KEY, x, FAST, 2, stride=16))(x)
    assert_close(jitted.probabilities, found.probabilities, 1e-6)
    referred = lsw.states(KEY, x - x.mean(axis=1, keepdims=True), FAST, 2, stride=16)
    assert np.mean(referred.path == path) > 0.9


@pytest.mark.slow(optimised=True)
def test_the_number_is_chosen(float32):
    rng = np.random.default_rng(0)
    x = signals.eeg_like(rng, study.LENGTH, 6)
    planted, path = study.planted(rng, x, 2)
    chosen = study.ours(planted, None)
    assert (study.ours(x, None).count, chosen.count) == (1, 3)
    assert study.share_right(chosen, path) > 0.96


@pytest.mark.parametrize(("stay", "count"), [(None, 1), (2, 3)])
@pytest.mark.slow(optimised=True)
@pytest.mark.thorough
def test_the_number_is_right_in_nine_runs_of_ten(stay, count, float32):
    assert_rate(study.counts(40, stay) == count, 0.9, 1)


def test_bad_input_is_named():
    x = switching(512)[0]
    for message, call in {
        "too few for 9 states": lambda: lsw.states(KEY, x, "haar", 9),
        "at least two channels": lambda: lsw.states(KEY, x[:, 0], by="links"),
        "Recording 1 has": lambda: lsw.states(KEY, [x, x[:, :2]]),
        "missing='skip'": lambda: lsw.states(KEY, np.where(x > 3, np.nan, x)),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="pass count="):
        jax.jit(lambda x: lsw.states(KEY, x))(x)
