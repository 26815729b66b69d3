"""Data and comparisons that several test files share."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
from jax import monitoring

import jaxlsw as lsw

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
AS_R = {"align": False, "boundary": "periodic"}
CONVENTIONS = [
    {"align": align, "boundary": boundary}
    for align in (True, False)
    for boundary in ("reflect", "periodic")
]
KEY = jax.random.key(0)


def correlated(length=128, channels=3, seed=0, trials=()):
    rng = np.random.default_rng(seed)
    mixing = np.eye(channels) + 0.5 * np.tri(channels, k=-1) / np.sqrt(channels - 1 or 1)
    return rng.normal(size=(*trials, length, channels)) @ mixing.T


def small_estimate(x=None, **options):
    """One shape for most tests, so that they share compilations."""
    return lsw.estimate(correlated() if x is None else x, **{"levels": 3, "smoothing": 8} | options)


def assert_close(actual, expected, tolerance):
    """Errors are relative to the largest entry."""
    actual, expected = np.asarray(actual, complex), np.asarray(expected, complex)
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


_compilations = []
monitoring.register_event_duration_secs_listener(
    lambda name, *_, **__: _compilations.append(name) if "backend_compile" in name else None
)


@contextmanager
def no_compilation():
    before = len(_compilations)
    yield
    assert len(_compilations) == before, "something was compiled"


def start_python(code, *arguments, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process):
    try:
        output, _ = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, output
    return output
