"""Baselines, pictures and exports of results that came from MNE."""

import jax
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxlsw as lsw

from ..support import DATA, assert_close

NAMES = ["F3", "F4", "Cz", "O1", "O2"]
BANK = lsw.morlet(8, 32, 1)


@pytest.fixture(scope="module")
def epochs():
    x = 1e-5 * np.random.default_rng(0).normal(size=(8, 5, 192))
    x[:, 3, 96:] *= 3
    info = mne.create_info(NAMES, 128.0, "eeg").set_montage("easycap-M1")
    table = pd.DataFrame({"rt": [0.3, np.nan] * 4, "time": list("abcdefgh")})
    return mne.EpochsArray(x, info, tmin=-0.75, metadata=table, verbose=False).drop(
        [1, 2], verbose=0
    )


def estimate(x, **options):
    return lsw.estimate(x, BANK, smoothing=8, stride=4, **options)


@pytest.mark.parametrize("pool", [True, False])
@pytest.mark.slow
def test_a_baseline_is_mnes(epochs, pool):
    s = estimate(epochs, pool=pool)
    for ours, theirs, factor in (
        ("db", "logratio", 10),
        ("percent",) * 2 + (100,),
        ("ratio",) * 2 + (1,),
    ):
        expected = s.to_mne().apply_baseline((-0.5, -0.125), theirs, verbose=False)
        assert_close(
            lsw.baseline(s, (-0.5, -0.125), ours).to_mne().data, factor * expected.data, 1e-9
        )
    assert_close(expected.times, s.time, 1e-9)
    assert (np.diff(expected.freqs) > 0).all() and expected.ch_names == NAMES
    assert_close(expected.info["chs"][0]["loc"][:3], epochs.info["chs"][0]["loc"][:3], 1e-9)


def test_a_field_gives_its_difference(epochs):
    s = estimate(epochs, pool=True)
    link = lsw.coherence(s)
    expected = link.values - link.values[:, :25].mean(axis=1, keepdims=True)
    assert_close(lsw.baseline(link, (None, 0)).values, expected, 1e-12)
    assert np.abs(lsw.baseline(lsw.phase(s), (None, 0)).values).max() <= np.pi
    with pytest.raises(ValueError, match="is for the power of a spectrum"):
        lsw.baseline(link, (None, 0), "db")
    with pytest.raises(ValueError, match="reaches outside the trial"):
        lsw.baseline(s, (-200, 0))


@pytest.mark.slow
def test_trials_keep_their_numbers_and_metadata(epochs, tmp_path):
    link = lsw.coherence(estimate(epochs))
    link.save(tmp_path / "link.npz")
    for each in (link, lsw.load(tmp_path / "link.npz")):
        table = each.to_frame().groupby("trial").first()
        assert table.index.tolist() == each.to_xarray().trial.values.tolist() == [0, 3, 4, 5, 6, 7]
        assert table.metadata_time.tolist() == list("adefgh") == each.metadata.time.tolist()
        np.testing.assert_array_equal(table.rt, epochs.metadata.rt)
    theirs = link.to_mne()
    assert_close(theirs.get_data("dense")[2, 0, 3, ::-1], link.pair("F3", "O1")[2], 1e-12)
    assert theirs.metadata.time.tolist() == list("adefgh")
    assert estimate(epochs).to_mne()["rt > 0"].selection.tolist() == [0, 4, 6]
    assert lsw.load(DATA / "version_4" / "power.npz").to_mne().info["chs"][1]["loc"][1] < -0.05


def test_results_of_two_people_still_have_one_structure(epochs):
    other = epochs.copy().set_montage("biosemi64")
    other.metadata = None
    assert jax.tree.structure(estimate(epochs)) == jax.tree.structure(estimate(other))


def test_a_complex_spectrum_goes_into_files(epochs, tmp_path):
    s = estimate(epochs)
    s.to_netcdf(tmp_path / "s.nc")
    s.to_parquet(tmp_path / "s.parquet")
    for read in (xr.load_dataset(tmp_path / "s.nc"), pd.read_parquet(tmp_path / "s.parquet")):
        found = np.ravel(read["spectrum_real"] + 1j * read["spectrum_imag"])
        np.testing.assert_array_equal(found, s.values.ravel())


@pytest.mark.slow
def test_channels_are_drawn_where_they_are(epochs):
    s = estimate(epochs, pool=True)
    bare = estimate(epochs.get_data().mT, pool=True, sampling_rate=128, channels=NAMES)
    for result, positions in ((s.sel(NAMES[::-1]), None), (bare, "easycap-M1")):
        ax = lsw.coherence(result).plot(1, kind="graph", positions=positions)
        at = {text.get_text(): text.get_position() for text in ax.texts}
        assert at["F3"][0] < -0.2 < 0.2 < at["F4"][0] and at["O1"][1] < -0.5 < 0.2 < at["F3"][1]
        assert ax.get_legend().get_texts()
    change = lsw.baseline(s, (None, 0))
    image = change.plot(1, span=(0.2, 0.7)).images[0].get_array()
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert max(row, column) < len(image) / 2
    assert change.plot(channel="O1").collections[0].get_array().max() > 8
    assert s.plot(pair="O1", kind="image", db=True).collections[0].get_array().max() < -80
    with pytest.raises(ValueError, match="needs the channels' positions"):
        bare.plot(1, kind="scalp")


def test_axes_take_their_labels(epochs):
    link = lsw.coherence(estimate(epochs, pool=True))
    words = {"xlabel": "when", "ylabel": "how much", "title": "what"}
    ax = link.plot(1, (0, 1), **words)
    assert [ax.get_xlabel(), ax.get_ylabel(), ax.get_title()] == list(words.values())
    axes = link.plot(pair=(0, 1), kind="lines", **words)
    assert [axes[-1].get_xlabel(), axes[0].get_ylabel()] == ["when", "how much"]
