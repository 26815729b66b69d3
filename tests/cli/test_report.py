import re
import signal
import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxlsw as lsw
from jaxlsw._cli.main import main
from jaxlsw._cli.output import saving_meanwhile
from jaxlsw._cli.report import evidence
from jaxlsw._cli.report.checks import check
from jaxlsw._inference.changes.outliers import without_outliers
from jaxlsw._numerics import machine
from jaxlsw._spectrum.estimate import require_room
from jaxlsw._spectrum.recipe import Recipe
from jaxlsw._wavelets.choice import Samples, check_bank

NOISE = np.random.default_rng(0).normal(size=(4096, 7))


def page_of(x, rate, folder):
    pd.DataFrame(x, np.arange(len(x)) / rate).add_prefix("c").to_csv(
        folder / "x.csv", index_label="time"
    )
    assert main(["analyse", str(folder / "x.csv"), "--out", str(folder / "out")]) == 0
    return (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_each_fault_is_found_in_its_own_channel():
    x, time = NOISE.copy(), np.arange(4096)
    x[:, 0] = x[::8, 0].repeat(8)
    x[1000:1300, 1] = 0
    x[:, 2] = x[:, 2].clip(-2, 2)
    x[77, 3] = 40
    x[:, 4] += time / 500
    x[:, 5] += np.sin(2 * np.pi * 50 / 256 * time)
    found = {kind: names for kind, (names, _) in check([pd.DataFrame(x)], 256).faults.items()}
    kinds = (
        "Stepped values",
        "Flat stretches",
        "Clipping",
        "Spikes",
        "A trend",
        "Mains hum at 50 Hz",
    )
    assert found == {kind: [str(p)] for p, kind in enumerate(kinds)}


@pytest.mark.slow
def test_unrelated_trends_are_no_link(tmp_path):
    page = page_of(NOISE[:480, :2] + 0.05 * np.arange(480)[:, None], 10, tmp_path)
    assert "No pair of channels is clearly linked" in page and "with the trend taken out" in page


@pytest.mark.slow
def test_held_values_show_nothing_faster_and_the_output_stays_small(tmp_path):
    page = page_of(NOISE[:60, :6].round(2).repeat(256, axis=0), 256, tmp_path)
    assert "one sample in 256" in page and "<td>64–128 Hz" not in page
    assert "<td>0.25–0.5 Hz" in page and "linearly dependent" not in page
    assert (tmp_path / "out" / "spectrum.npz").stat().st_size < 2**23


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="There, termination cannot be caught.")
def test_a_terminated_run_leaves_nothing(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", NOISE)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "jaxlsw", "analyse", "x.npy", "--out", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline().startswith(b"Read x.npy")
        run.terminate()
    assert run.returncode == 128 + signal.SIGTERM
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]


@pytest.mark.slow
def test_a_large_recording_says_that_changes_were_not_sought(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxlsw._cli.report.evidence.MOST_VALUES", 900)
    page = page_of(NOISE[:480, :2], 10, tmp_path)
    assert "only with --change-points" in page and "No abrupt change" not in page


def test_the_report_of_an_hour_of_64_channels_is_not_refused(monkeypatch):
    x, said = np.broadcast_to(0.0, (3600 * 256, 64)), []
    bands = evidence._bands([x], 256, False, 11, said)
    assert len(bands.names) == 8 and "only if --bands names them" in said[0]
    monkeypatch.setattr(machine, "memory_limit", lambda: 8e9)
    basis = check_bank(bands, None, True, None, Samples(len(x), 256))
    require_room(x, Recipe(basis, len(x), (lsw.daniell(23_040),), False, True, None, 4096, 1))


def test_a_figure_that_cannot_be_saved_stops_the_run(tmp_path):
    figures = {"a.png": Figure((1, 1)).subplots(), "no/b.png": Figure((1, 1)).subplots()}
    with pytest.raises(FileNotFoundError), saving_meanwhile(figures, tmp_path):
        pass
    assert (tmp_path / "a.png").stat().st_size > 0


def test_the_checks_read_everything_and_no_rain_is_no_clipping():
    rng = np.random.default_rng(0)
    late, trials = rng.normal(size=(70_000, 2)), rng.normal(size=(6, 500, 2))
    late[69_000, 1], trials[4:, :, 0] = 200, 0
    assert check([pd.DataFrame(late)], None).faults.keys() == {"Spikes"}
    names, said = check(list(map(pd.DataFrame, trials)), None).faults["Flat stretches"]
    assert names == ["0"] and "in 2 of the 6 trials" in said
    assert "Clipping" not in check([pd.DataFrame(NOISE.clip(0))], None).faults


def test_a_spike_must_stand_further_out_among_more_values():
    # Steps of 1, and values that are 4.3 and 6 from their running median. An hour of 64 channels
    # of red noise has a few like the first.
    row = np.tile([0.0, 1.0], 500)[None, None]
    row[..., [300, 700]] = 5.3, 7
    for among, spikes in (0, [300, 700]), (64 * 921_600, [700]):
        assert np.flatnonzero(without_outliers(row, among)[1]).tolist() == spikes


@pytest.mark.slow
def test_a_season_is_named_and_a_delay_is_no_negative_link(tmp_path):
    days = pd.date_range("2001-01-01", periods=1500, name="date")
    year = 4 * np.sin(2 * np.pi * np.arange(1500) / 365.25)
    columns = {"up": NOISE[1:1501, 0], "down": NOISE[:1500, 0] + 0.5 * NOISE[:1500, 1]}
    pd.DataFrame(columns | {"other": NOISE[:1500, 2]}, days).add(year, axis=0).to_csv(
        tmp_path / "x.csv"
    )
    assert (
        main(["analyse", str(tmp_path / "x.csv"), "--out", str(tmp_path), "--no-change-points"])
        == 0
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "seasonal cycle of 1 year" in page and "1 of the 3 pairs" in page
    assert (
        re.search(r"up leads by (1|0\.9\d|1\.1) day", page)
        and "no change was found in up – down" in page
    )


@pytest.mark.slow
def test_eeg_leads_with_what_mixing_cannot_make(tmp_path, capsys):
    x = NOISE[:, :5] + 2 * NOISE[:, 5:6]
    x[2:, 4] += 1.5 * NOISE[:-2, 3]
    for at in range(300, 4000, 700):
        x[at : at + 40, 0] += 30 * np.hanning(40)
    names = ["Fp1", "F4", "Cz", "O1", "O2"]
    signals = [
        edfio.EdfSignal(each, 128, label=f"EEG {name}", physical_dimension="uV")
        for each, name in zip(x.T, names, strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "x.edf")
    assert lsw.read_series(tmp_path / "x.edf").attrs["units"]["EEG Cz"] == "uV"
    assert (
        main(["analyse", str(tmp_path / "x.edf"), "--out", str(tmp_path), "--no-change-points"])
        == 0
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "1 of the 10 pairs have a link with a delay" in page and "EEG O1 leads by" in page
    assert "Blinks (&#x27;EEG Fp1&#x27;): about 6" in page and "alpha (8–13 Hz)" in page
    assert 'alt="Power on the scalp"' in page and 'alt="Links on the scalp"' in page


@pytest.mark.slow
def test_the_terminal_names_only_links_that_the_report_found(tmp_path, capsys):
    x = np.random.default_rng(0).normal(size=(800, 3))
    x[400:, 1] = 0.8 * x[400:, 0] + 0.6 * x[400:, 1]
    np.save(tmp_path / "x.npy", x)
    assert main(["analyse", str(tmp_path / "x.npy"), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out.split("Strongest pair")[1]
    assert "'X1', 'X2'" in printed and "X3" not in printed
    assert "1 of the 3 pairs" in printed
