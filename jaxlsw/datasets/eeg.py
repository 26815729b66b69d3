"""The EEG trials of R's eegkitdata, downloaded on first use."""

import os
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ADDRESS = (
    "https://raw.githubusercontent.com/cran/eegkitdata/"
    "62a293d9cfa2332e2d41a240ba5ca32b9dfaad5e/data/eegdata.rda"
)
CHECKSUM = "dc80860c80b461279e139e6acfa478028eebb997b80756a28e290cfc31f083f9"
CHANNELS = ("FZ", "F3", "F4", "CZ", "C3", "C4", "PZ", "P3", "P4", "OZ", "O1", "O2")
_RATE, _SAMPLES = 256.0, 256


class EegTrials(NamedTuple):
    """`x` (trial, time, channel) in µV, and the `group` and `subject` of each trial."""

    x: np.ndarray
    channels: list[str]
    sampling_rate: float
    group: np.ndarray
    subject: np.ndarray


def eeg_trials(*, path: str | os.PathLike[str] | None = None) -> EegTrials:
    """Five one-second trials from each of 20 people, "alcoholic" or "control": 12 channels, 256 Hz.

    Recorded by Henri Begleiter, Neurodynamics Laboratory, State University of New York Health
    Center at Brooklyn; from the UCI EEG Database. As published, trials 0 and 1 are the same, and
    CZ is flat in trials 10 to 12.

    The first call downloads `eegdata.rda` (1.3 MB) from R's eegkitdata into the user's cache
    folder. `path` names a copy of that file to read instead.

    >>> lsw.datasets.eeg_trials().x.shape  # doctest: +SKIP
    (100, 256, 12)
    """
    arrays = _cached() if path is None else _parsed(path)
    return EegTrials(arrays["x"], list(CHANNELS), _RATE, arrays["group"], arrays["subject"])


def _cached() -> dict[str, np.ndarray]:
    import pooch

    folder = Path(pooch.os_cache("jaxlsw"))
    # R's format takes many seconds to parse, so the arrays are kept too.
    kept = folder / f"eeg_trials-{CHECKSUM[:12]}.npz"
    if kept.exists():
        with np.load(kept) as stored:
            return dict(stored)
    try:
        file = pooch.retrieve(ADDRESS, f"sha256:{CHECKSUM}", "eegdata.rda", folder)
    except (OSError, ValueError) as error:
        raise OSError(
            f"The EEG trials could not be downloaded ({error}). Fetch {ADDRESS} yourself, and pass "
            "it as eeg_trials(path=...)."
        ) from error
    arrays: dict[str, Any] = _parsed(file)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as scratch:
        np.savez(scratch, **arrays)
    os.replace(scratch.name, kept)
    return arrays


def _parsed(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The table has a row for each sample, in the order of trial, channel and time."""
    import pandas as pd
    import rdata

    content = Path(path).read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):
            table = rdata.conversion.convert(rdata.parser.parse_data(content))["eegdata"]
        rows = [table[table["channel"] == name] for name in CHANNELS]
        x = np.stack(
            [each["voltage"].to_numpy("float32").reshape(-1, _SAMPLES) for each in rows], -1
        )
        firsts = rows[0].iloc[::_SAMPLES]
    except Exception as error:
        raise ValueError(f"{path} is not eegkitdata's eegdata.rda ({error!r}).") from error
    group = np.where(firsts["group"] == "a", "alcoholic", "control")
    return {"x": x, "group": group, "subject": pd.factorize(firsts["subject"])[0].astype(np.int64)}
