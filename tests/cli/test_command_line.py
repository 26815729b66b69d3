import os
import re

import edfio
import jax
import matplotlib.cbook
import numpy as np
import pandas as pd
import platformdirs
import pytest

import jaxlsw as lsw
from jaxlsw._cli import cache, preparation
from jaxlsw._cli.main import main
from jaxlsw._cli.output import staged
from jaxlsw._cli.report import links

from ..support import assert_close, correlated


@pytest.mark.slow(optimised=True)
def test_the_demo_prints_the_papers_means_and_writes_its_figures(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "SMI-CAC coherence: 0.628" in printed
    assert "SMI-CAC partial coherence: 0.159" in printed
    assert "Stationarity p-values: DAX 0.005" in printed
    figures = list(tmp_path.iterdir())
    assert len(figures) == 11
    assert all(figure.read_bytes().startswith(b"\x89PNG") for figure in figures)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame(correlated(), np.arange(128) / 50, ["=1+1", "../up", "@$x$"])
    frame.rename_axis("time").to_csv(tmp_path / "in.csv")
    return tmp_path / "in.csv"


def analyse(table, out, *options):
    try:
        return main(["analyse", str(table), "--out", str(out), *options])
    except SystemExit as stop:
        return stop.code


@pytest.mark.slow
def test_analyse(table, tmp_path, capsys):
    out = tmp_path / "a" / "b"
    assert analyse(table, out, "--levels", "2", "--smoothing", "8", "--bootstrap", "8") == 0
    assert "time from column 'time'" in capsys.readouterr().out
    s = lsw.load(out / "spectrum.npz")
    assert_close(s.values, lsw.estimate(correlated(), levels=2, smoothing=8).values, 1e-12)
    assert lsw.load(out / "bootstrap.npz").replicates == 8
    rows = pd.read_csv(out / "coherence.csv")
    assert rows.iloc[4, :3].tolist() == [2, "'=1+1", "'@$x$"]
    assert rows["coherence"][4] == pytest.approx(
        float(lsw.coherence(s).pair(0, 2)[1].mean()), abs=1e-6
    )
    assert rows.loc[0, ["low_hz", "high_hz"]].tolist() == [12.5, 25]
    assert len(list(out.glob("*.png"))) == 7
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "in.csv"]


@pytest.mark.slow
def test_matplotlibs_stocks(tmp_path, capsys):
    path = matplotlib.cbook.get_sample_data("Stocks.csv", asfileobj=False)
    options = ["--columns", "IBM,^GSPC", "--log-returns", "--levels", "1", "--no-change-points"]
    options += ["--wavelet", "haar"]
    assert analyse(path, tmp_path, *options, "--missing", "drop") == 0
    closes = pd.read_csv(path, comment="#")[["IBM", "^GSPC"]].dropna().to_numpy()
    expected = lsw.estimate(np.diff(np.log(closes), axis=0), levels=1, smoothing="auto")
    assert_close(lsw.load(tmp_path / "spectrum.npz").values, expected.values, 1e-10)
    assert "Dropped 133 rows" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--wavelet", "db99"], "Unknown wavelet"),
        (["--columns", "Cz"], "no column 'Cz'"),
        (["--log-returns"], "need positive values"),
        (["--levels", "many"], "not a whole number"),
        (["--smoothing", "100"], "too short"),
        (["--sampling-rate", "nan"], "sampling_rate must be"),
        (["--levels", "2", "--smoothing", "8", "--bootstrap", "1"], "at least 2"),
        (["--frobnicate"], "unrecognized"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_earlier_output(table, tmp_path, capsys, options, message):
    out = tmp_path / "out"
    out.mkdir()
    (out / "spectrum.npz").write_text("earlier")
    assert analyse(table, out, *options) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_text() for path in out.iterdir()] == ["earlier"]


def test_mistaken_paths(table, tmp_path, capsys):
    assert analyse(tmp_path / "absent.csv", tmp_path / "out") == 1
    assert analyse(table, table) == 1
    assert [line[-14:] for line in capsys.readouterr().err.splitlines()] == [
        " or directory.",
        "csv is a file.",
    ]
    assert list(tmp_path.iterdir()) == [table]


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"jaxlsw {lsw.__version__}\n"


@pytest.mark.slow
def test_bands(tmp_path):
    source = np.random.default_rng(0).normal(size=513)
    frame = pd.DataFrame(
        {"a": source[1:], "b": source[:-1] + 0.05 * source[:0:-1]}, np.arange(512) / 100
    )
    frame.rename_axis("time").to_csv(tmp_path / "in.csv")
    options = "--bands", "low=5:15,high=15:30", "--measure", "wpli", "--measure", "granger"
    assert analyse(tmp_path / "in.csv", tmp_path, *options) == 0
    assert (pd.read_csv(tmp_path / "wpli.csv")["wpli"] > 0.9).all()
    assert (pd.read_csv(tmp_path / "granger.csv")["granger"] > 1).tolist() == [True, False] * 2
    rows = pd.read_csv(tmp_path / "coherence.csv")
    assert rows["band"].tolist() == ["low", "high"] and (rows["phase"] > 0).all()
    np.testing.assert_allclose(rows["lag_seconds"], 0.01, rtol=0.05)


@pytest.mark.slow(optimised=True)
def test_a_recording_that_would_not_fit_is_thinned_and_reported(tmp_path, capsys, monkeypatch):
    x = correlated(4096)
    x[2048:, 2] *= 3
    names = ["<script>x", "a&b", '"><img src=x>']
    signals = [edfio.EdfSignal(c, 128, label=name) for c, name in zip(x.T, names, strict=True)]
    edfio.Edf([*signals, edfio.EdfSignal(np.zeros(4096), 128, label="flat")]).write(
        tmp_path / "x.edf"
    )
    monkeypatch.setattr(preparation, "memory_limit", lambda: 2**18)
    assert analyse(tmp_path / "x.edf", tmp_path / "out", "--change-points") == 0
    assert "Kept one time in 128" in capsys.readouterr().out
    assert lsw.load(tmp_path / "out" / "change_points.npz").times[0] == pytest.approx(16, abs=0.2)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x – a&amp;b" in page and "<script" not in page and "as constant" in page
    assert set(re.findall(r'<img [^>]*src="(.{5})', page)) == {"data:"} and "http:" not in page
    row = r"Direct links</h2>.*?a&amp;b</td><td>[^<]*</td><td>[^<]*</td><td>(\S+) to (\S+)</td>"
    lower, upper = map(float, re.search(row, page, re.DOTALL).groups())
    truth = np.linalg.inv(np.cov(x.T))
    assert lower - 0.05 < abs(truth[0, 1]) / np.sqrt(truth[0, 0] * truth[1, 1]) < upper + 0.05


@pytest.mark.slow
def test_a_file_of_trials_is_pooled(tmp_path, capsys):
    x = correlated(64, 2, trials=(6,))
    np.savez(tmp_path / "x.npz", a=x[..., 0], b=x[..., 1], fs=50)
    assert analyse(tmp_path / "x.npz", tmp_path / "out", "--levels", "2", "--remove-evoked") == 0
    expected = lsw.estimate(x, levels=2, pool=True, remove_evoked=True, smoothing="auto")
    assert_close(lsw.load(tmp_path / "out" / "spectrum.npz").values, expected.values, 1e-12)
    assert "Pooled 6 trials" in capsys.readouterr().out


def test_a_locked_file_leaves_the_earlier_run_whole(tmp_path, monkeypatch):
    for name in "ac":
        (tmp_path / name).write_text("earlier")
    replace = os.replace

    def locked(source, target):
        if target.name == "c":
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(OSError, match="Cannot write .*c .*as it was"), staged(tmp_path) as folder:
        for name in "abc":
            (folder / name).write_text("later")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(
        "ac", "earlier"
    )


def test_the_wavelet_is_chosen_from_all_of_the_recording():
    x = np.random.default_rng(0).normal(size=(40_000, 2))
    assert preparation._wavelet_for(pd.DataFrame(x), []) == "haar"
    x[20_000:, 1] += 2 * np.sin(np.arange(20_000))
    assert preparation._wavelet_for(pd.DataFrame(x), []) == "sym8"


def test_compiled_code_is_kept_where_it_can_be(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / name)
    shared = jax.config.values["jax_compilation_cache_dir"]
    cache.configure(None, 0)
    try:
        with cache.compiled_code_kept():
            jax.jit(lambda x: x * 21.5)(1.0)
        assert list((tmp_path / "jaxlsw" / "compiled").iterdir())
        assert jax.config.values["jax_compilation_cache_dir"] is None
        (tmp_path / "file").touch()
        monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / "file" / name)
        with cache.compiled_code_kept():
            assert jax.jit(lambda x: x * 22.5)(2.0) == 45
    finally:
        cache.configure(shared, 0)


@pytest.mark.slow
def test_a_large_recordings_links_are_judged_on_all_of_it():
    """The link lies where no four stretches of 8,192 samples, evenly spread, would see it."""
    x = np.random.default_rng(0).normal(size=(70_000, 2))
    x[9000:20_000, 1] = x[9000:20_000, 0]
    whole = links.whole_recording(lsw.estimate(x, lsw.bands(a=(0.1, 0.4)), stride=1024))
    (link,) = links.clear_links(links.Intervals(whole), lsw.coherence, np.ones((1, 2), bool))
    assert link.lower < 11 / 70 < link.upper < link.lower + 0.1


@pytest.mark.slow
def test_a_failure_in_the_report_keeps_the_spectrum_and_the_earlier_run(
    table, tmp_path, capsys, monkeypatch
):
    def fail(*_):
        raise MemoryError("No room.")

    monkeypatch.setattr("jaxlsw._cli.analyse.gather", fail)
    (tmp_path / "spectrum.npz").write_text("earlier")
    assert analyse(table, tmp_path, "--levels", "2", "--smoothing", "8") == 1
    assert (
        f"No room. What had been computed is in {tmp_path / 'unfinished'}."
        in capsys.readouterr().err
    )
    assert lsw.load(tmp_path / "unfinished" / "spectrum.npz").levels == 2
    assert (tmp_path / "spectrum.npz").read_text() == "earlier"
