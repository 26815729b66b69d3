import dataclasses
import json
import math
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw
from jaxlsw._files import schema
from jaxlsw._files.exported import _rebuilt

from ..support import DATA, KEY, assert_close, correlated, small_estimate


def round_trip(result, folder):
    lsw.save(folder / "result", result)
    loaded = lsw.load(folder / "result")
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    for after, before in zip(jax.tree.leaves(loaded), jax.tree.leaves(result), strict=True):
        np.testing.assert_array_equal(after, before)
    assert [file.name for file in folder.iterdir()] == ["result"]
    return loaded


RESULTS = {
    "strided": lambda s: small_estimate(stride=3),
    "auto": lambda s: small_estimate(smoothing="auto"),
    "own": lambda s: lsw.Spectrum.from_transfer(lsw.transfer(s), time=np.arange(128.0)),
    "coherence": lsw.coherence,
    "interval": lsw.confidence_interval,
    "bootstrap": lambda s: lsw.bootstrap(KEY, s, 8, keep_draws=True),
    "statistic": lambda s: lsw.bootstrap(KEY, s, 8, statistic=lambda s: {"a": (s.values.sum(),)}),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_comes_back(name, tmp_path):
    result = RESULTS[name](small_estimate(channels=["é", "$x$", "=1"]))
    loaded = round_trip(result, tmp_path)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-27", periods=128, freq="h", tz="Europe/Paris", name="when"),
        pd.date_range("2021-03-27T00:00+05:30", periods=128, freq="1500ns"),
        pd.bdate_range("2021", periods=128),
        pd.period_range("2000-01", periods=128, freq="M"),
        pd.timedelta_range(0, periods=128, freq="4ms"),
        pd.RangeIndex(5, 261, 2),
        pd.Index(np.arange(128) / 7, name="s"),
        pd.Index([f"row {i}" for i in range(128)]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_every_index_comes_back(index, tmp_path):
    loaded = round_trip(small_estimate(pd.DataFrame(correlated(), index)), tmp_path)
    pd.testing.assert_index_equal(loaded.time, index, exact=True)


def test_a_loaded_spectrum_gives_the_same_variance_and_bootstrap(tmp_path):
    x = 1e-9 * correlated(channels=2, trials=(2,))
    s = small_estimate(x, smoothing=[3, lsw.gaussian(2.0), 3], pool=True, tol=1e-4, align=False)
    loaded = round_trip(s, tmp_path)
    np.testing.assert_array_equal(lsw.variance(loaded).values, lsw.variance(s).values)
    np.testing.assert_array_equal(
        lsw.bootstrap(KEY, loaded, 4).upper, lsw.bootstrap(KEY, s, 4).upper
    )


def test_float64_results_open_under_float32(tmp_path):
    s = small_estimate(1e-13 * correlated())
    variance = lsw.variance(s)
    lsw.save(tmp_path / "s.npz", s)
    lsw.save(tmp_path / "variance.npz", variance)
    with jax.enable_x64(False):
        single = np.asarray(lsw.load(tmp_path / "s.npz").values)
        with pytest.warns(lsw.DataWarning, match="do not fit in float32"):
            kept = lsw.load(tmp_path / "variance.npz").values
    assert_close(single, s.values, 1e-6)
    np.testing.assert_array_equal(kept, variance.values)


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    lsw.save(tmp_path / "s.npz", small_estimate())
    before = (tmp_path / "s.npz").read_bytes()

    def disk_full(file, **_):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="No space"):
        lsw.save(tmp_path / "s.npz", small_estimate())
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_damaged_foreign_and_newer_files(tmp_path):
    path = tmp_path / "s.npz"
    lsw.save(path, small_estimate())
    whole, arrays = path.read_bytes(), dict(np.load(path))
    middle = len(whole) // 2
    for content in (
        b"",
        b"text",
        whole[:middle],
        whole[:middle] + b"12345678" + whole[middle + 8 :],
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            lsw.load(path)
    newer = json.dumps(json.loads(arrays["header"].item()) | {"version": 5})
    for message, content in (
        ("not a jaxlsw result", {"x": np.ones(3)}),
        ("damaged", arrays | {"stored": arrays["stored"][:, :5]}),
        ("damaged", arrays | {"series": arrays["series"][..., :5]}),
        ("damaged", arrays | {"stored": np.array([None])}),
        ("version 5, which is newer", arrays | {"header": newer}),
    ):
        np.savez(path, **content)
        with pytest.raises(ValueError, match=message):
            lsw.load(path)


def test_version_1_files_open_whole():
    s = lsw.load(DATA / "version_1" / "spectrum.npz")
    x = np.stack([np.sin(np.arange(32.0) ** 2), np.cos(np.arange(32.0) ** 3)], axis=1)
    released = {"bias_correct": True, "regularise": "minimal"}
    again = lsw.estimate(x, "db2", levels=2, smoothing=[4, lsw.fejer(4, 2)], **released)
    assert_close(s.values, again.values, 1e-9)
    assert s._recipe == again._recipe
    assert s.channels == ("a", "b")
    assert list(s.time) == list(pd.date_range("2020", periods=32, freq="s", tz="Europe/London"))
    assert str(s.time.tz) == "Europe/London"
    assert_close(lsw.load(DATA / "version_1" / "variance.npz").values, lsw.variance(s).values, 1e-9)


@pytest.mark.parametrize("kind", schema.RESULTS, ids=lambda kind: kind.__name__)
def test_every_kind_of_result_opens_exports_and_selects(kind):
    results = [lsw.load(path) for path in DATA.glob("version_*/*")]
    results = [result for result in results if type(result) is kind]
    assert results
    for result in results:
        assert result.channels == ("a", "b") and "'a', 'b'" in repr(result)
        frame, array = result.to_frame(), result.to_xarray()
        assert len(frame) == math.prod(array.sizes.values())
        if kind is not lsw.StationarityTest:
            only = (frame.filter(like="channel") == "b").all(axis=1)
            expected = frame[only].reset_index(drop=True)
            pd.testing.assert_frame_equal(result.sel("b").to_frame(), expected)
        if kind not in (lsw.StationarityTest, lsw.OnlineState):
            assert any(ax.has_data() for ax in np.ravel(result.plot()))


@pytest.mark.parametrize("name", schema.RECORDS)
def test_the_schema_saves_every_field(name):
    cls, attributes = schema.RECORDS[name].cls, schema.RECORDS[name].attributes
    fields = (
        cls._leaves + cls._static
        if cls in schema.RESULTS
        else [
            each.name for each in dataclasses.fields(cls) if not each.metadata.get("within a call")
        ]
    )
    assert sorted(attributes.values()) == sorted(fields)


def test_version_2_files_open_whole():
    s = lsw.load(DATA / "version_2" / "spectrum.npz")
    assert isinstance(s.smoothing, lsw.Windows) and s.correction == 0 and s.channels == ("a", "b")
    assert_close(lsw.load(DATA / "version_2" / "variance.npz").values, lsw.variance(s).values, 1e-9)


def test_version_2_bands_know_where_they_are_reliable():
    field = lsw.load(DATA / "version_2" / "phase.npz")
    assert field.reliable.shape == field.values.shape


def test_version_3_files_open_whole():
    s = lsw.load(DATA / "version_3" / "spectrum.npz")
    x = np.sin(np.arange(3 * 64 * 2.0) ** 2).reshape(3, 64, 2)
    options = {"pool": True, "remove_evoked": True, "channels": ["a", "b"], "stride": 8}
    again = lsw.estimate(x, lsw.bands(fast=(0.2, 0.4)), smoothing=6, boundary="reflect", **options)
    assert s._recipe == again._recipe and s._recipe.evoked_removed
    assert_close(s._series, again._series, 1e-12)
    saved = lsw.load(DATA / "version_3" / "phase.npz")
    assert_close(saved.values, lsw.phase(s).values, 1e-9)
    np.testing.assert_array_equal(saved.reliable, lsw.phase(s).reliable)


def test_a_function_that_returns_results_can_be_exported():
    def analyse(x):
        s = small_estimate(x, channels=list("abc"), sampling_rate=50)
        return s, lsw.coherence(s), lsw.confidence_interval(s, method="plugin").level(1)

    x = correlated()
    again = jax.export.deserialize(jax.export.export(jax.jit(analyse))(x).serialize()).call(x)
    assert jax.tree.structure(again) == jax.tree.structure(analyse(x))
    assert again[0].channels == ("a", "b", "c")
    assert_close(again[1].values, analyse(x)[1].values, 1e-12)


def test_an_export_keeps_the_whole_recipe_and_may_lack_later_leaves():
    analyse, x = partial(small_estimate, pool=True, remove_evoked=True), correlated(trials=(3,))
    exported = jax.export.deserialize(jax.export.export(jax.jit(analyse))(x).serialize())
    s = analyse(x)
    assert exported.out_tree == jax.tree.structure(s)
    leaves, static = ([getattr(s, name) for name in names] for names in (s._leaves, s._static))
    assert jax.tree.structure(_rebuilt(lsw.Spectrum, static, leaves[:-1])) == exported.out_tree
