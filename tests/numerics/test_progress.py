import io
import sys
import threading

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw._numerics import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if text.strip():
            self.written.set()
        return super().write(text)


def watched(monkeypatch, delay):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_DELAY", delay)
    return sys.stderr


def test_a_bar_appears_while_one_long_step_runs(monkeypatch):
    terminal, threads = watched(monkeypatch, 0.01), threading.enumerate()
    with progress.progress_bar(7, "work", None):
        assert terminal.written.wait(60)
    assert "work" in terminal.getvalue() and "0/7" in terminal.getvalue()
    assert not [
        each for each in threading.enumerate() if each not in threads and "tick" in each.name
    ]


def test_a_single_program_shows_its_time_unless_it_is_quick_or_staged(monkeypatch):
    x = np.random.default_rng(0).normal(size=(64, 1))
    terminal = watched(monkeypatch, 3600)
    lsw.decompose(x, season=None)
    monkeypatch.setattr(progress, "_DELAY", 0)
    jax.make_jaxpr(lambda x: lsw.decompose(x, season=None).trend)(x)
    assert terminal.getvalue() == ""
    lsw.decompose(x, season=None)
    assert "decompose: 00:" in terminal.getvalue()
    with pytest.raises(ValueError, match="too short"):
        lsw.decompose(x[:4])
