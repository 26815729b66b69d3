"""Time and memory for hours of EEG at 256 Hz, each in a new process."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

import jaxlsw as lsw
from jaxlsw._numerics.backend import einsum

from .report import Report, duration
from .timing import cold, warm

RATE, HOUR, STRIDE = 256, 921_600, 2048
BANDS = lsw.bands(delta=(1, 4), theta=(4, 8), alpha=(8, 13), beta=(13, 30), gamma=(30, 45))
_SETUP = "from benchmarks.hours import *\n"


def estimate(x: Any) -> lsw.Spectrum:
    return lsw.estimate(x, BANDS, sampling_rate=RATE, stride=STRIDE, smoothing=2 * STRIDE)


def noise(length: int, channels: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((length, channels), np.float32)


def _bare_arithmetic(channels: int) -> float:
    """Seconds for an hour's FFTs and Gram products through JAX, with no overlap and no copies."""
    length, steps = 16 * STRIDE, [run.step for run in estimate(noise(2**15, 1))._recipe.runs(True)]
    works = [partial(jax.jit(jnp.fft.rfft), jnp.ones((channels, length), "float32"))]
    for step in steps:
        rows = jnp.ones((16, channels, 2 * STRIDE // step), "float32")
        works += [
            partial(jax.jit(jnp.fft.ifft), jnp.ones((channels, length // step), "complex64")),
            partial(jax.jit(partial(einsum, "bps,bsq->bpq")), rows, rows.mT),
        ]
    return sum(warm(*works, repeats=5)) * HOUR / length


def _in_memory(report: Report, channels: int = 256) -> None:
    run = cold("estimate(x)", f"{_SETUP}x = noise(HOUR, {channels})", False, True)
    held = channels * (4 * HOUR + 8 * len(BANDS.names) * HOUR // STRIDE * channels)
    report.text(
        "hour",
        f"An hour of {channels} channels in five bands, in float32 with stride {STRIDE:,}, takes "
        f"{duration(run.second)}: {(run.second or 0) / _bare_arithmetic(channels):.1f} times its "
        f"FFTs and Gram products alone. The process peaks {(run.peak_bytes - held) / 1e9:.1f} GB "
        "above the input and the result.",
    )


def _on_disk(report: Report, folder: Path, channels: int = 16) -> None:
    rows, hour = [], noise(HOUR, channels)
    for hours in (1, 10):
        x = np.lib.format.open_memmap(folder / "x.npy", "w+", "f4", (hours * HOUR, channels))
        x.reshape(hours, HOUR, channels)[:] = hour
        x.flush()
        run = cold("estimate(x)", f"{_SETUP}x = np.load({str(folder / 'x.npy')!r}, 'r')", False)
        result = 8 * len(BANDS.names) * len(x) // STRIDE * channels**2
        sizes = (f"{size / 1e9:.2f} GB" for size in (x.nbytes, result, run.peak_bytes))
        rows.append([hours, *sizes, duration(run.first)])
    report.table("on-disk", ["Hours", "File", "Result", "Peak memory", "Time"], rows)


def write_hour(path: Path, channels: int = 64) -> None:
    """Red noise, and an alpha rhythm that the channels share."""
    import edfio

    rng, band = np.random.default_rng(0), signal.butter(2, [9, 11], "band", fs=RATE)
    alpha = 8 * signal.lfilter(*band, rng.normal(size=HOUR))
    rows = (signal.lfilter([1], [1, -0.9], rng.normal(size=HOUR)) for _ in range(channels))
    edfio.Edf(
        [edfio.EdfSignal(x + alpha * rng.random(), RATE, label=f"E{p}") for p, x in enumerate(rows)]
    ).write(path)


def _command(report: Report, folder: Path) -> None:
    write_hour(folder / "x.edf")
    arguments = ["analyse", str(folder / "x.edf"), "--out", str(folder / "out")]
    setup = "import contextlib\nfrom jaxlsw._cli.main import main\n"
    setup += "def quietly(*given):\n with contextlib.redirect_stdout(None): assert not main(given)"
    run = cold(f"quietly(*{arguments})", setup)
    report.text(
        "command",
        f"`jaxlsw analyse` on an hour of 64 channels takes {duration(run.process)} and "
        f"{run.peak_bytes / 1e9:.1f} GB, with nothing compiled before.",
    )


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", False)
    _in_memory(report)
    with TemporaryDirectory() as folder:
        _on_disk(report, Path(folder))
        _command(report, Path(folder))
