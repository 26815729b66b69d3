"""The EEG trials' loader, on a made file from a server of our own."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

import jaxlsw as lsw
from jaxlsw.datasets import eeg

X = np.random.default_rng(0).normal(size=(2, 13, 256)).astype("float32")


@pytest.fixture
def server(tmp_path, monkeypatch):
    trial, channel, _ = np.indices(X.shape).reshape(3, -1)
    table = {
        "subject": np.array(["p9", "p1"])[trial],
        "group": np.array(["a", "c"])[trial],
        "channel": np.array(["X", *eeg.CHANNELS[::-1]])[channel],
    }
    table = (
        pd.DataFrame(table, dtype=object)
        .astype("category")
        .assign(voltage=X.ravel() * np.float64(1))
    )
    rdata.write_rda(tmp_path / "eegdata.rda", {"eegdata": table})
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as made:
        threading.Thread(target=made.serve_forever, daemon=True).start()
        checksum = hashlib.sha256((tmp_path / "eegdata.rda").read_bytes()).hexdigest()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(eeg, "ADDRESS", f"http://127.0.0.1:{made.server_port}/eegdata.rda")
        monkeypatch.setattr(eeg, "CHECKSUM", checksum)
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
        yield
        made.shutdown()


def test_it_is_downloaded_once(server, tmp_path):
    given, first = lsw.datasets.eeg_trials(path=tmp_path / "eegdata.rda"), lsw.datasets.eeg_trials()
    (tmp_path / "eegdata.rda").unlink()
    for found in (given, first, lsw.datasets.eeg_trials()):
        np.testing.assert_array_equal(found.x, X[:, :0:-1].mT)
        assert found.group.tolist() == ["alcoholic", "control"] and found.subject.tolist() == [0, 1]


def test_a_failure_gives_the_address_and_the_cure(server, tmp_path):
    (tmp_path / "eegdata.rda").write_bytes(b"another file")
    with pytest.raises(ValueError, match="is not eegkitdata's"):
        lsw.datasets.eeg_trials(path=tmp_path / "eegdata.rda")
    for spoil in (lambda: None, (tmp_path / "eegdata.rda").unlink):
        spoil()
        with pytest.raises(OSError, match=f"{eeg.ADDRESS}.*path="):
            lsw.datasets.eeg_trials()
