"""EDF and BDF by edfio, and the other formats of EEG and MEG by MNE."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..._inputs.checks import listing
from ..._inputs.foreign import from_mne, left_out_of
from ..assembly import Found, check_names
from ..cells import MOST_ARRAY_BYTES, Refusal, check_size
from ..extras import import_extra
from ..options import Options

_FOR_MNE = (
    ".fif", ".fif.gz", ".set", ".vhdr", ".ahdr", ".gdf", ".cnt", ".egi", ".mff", ".nxe", ".lay",
    ".cdt", ".sqd", ".con", ".ds", ".snirf", ".nedf",
)  # fmt: skip
_NO_SIGNAL = re.compile(
    r"status|trig(ger)?s?|sti ?\d+|(event )?markers?|events?|[eb]df annotations", re.I
)


def is_for_mne(path: Path) -> bool:
    return path.name.lower().endswith(_FOR_MNE)


def read_edf(path: Path, options: Options) -> Found:
    edfio = import_extra("edfio", "Reading EDF or BDF")
    with open(path, "rb") as file:
        kind = "BDF" if file.read(1) == b"\xff" else "EDF"
    check_size(path.stat().st_size, MOST_ARRAY_BYTES)
    with warnings.catch_warnings():
        # edfio would only warn of a file that is cut short. A count of −1 means "not known".
        warnings.filterwarnings("ignore", ".*indicates -1 data")
        warnings.filterwarnings("error", ".*(Incomplete data record|indicates [0-9]+ data)")
        read = edfio.read_bdf if kind == "BDF" else edfio.read_edf
        recording = read(path, header_encoding=options.encoding or "latin-1")
    if not recording.is_continuous:
        raise Refusal(f"it is {kind}+D, with pauses between its records. Export one stretch of it")
    signals = dict(
        zip(_distinct([each.label for each in recording.signals]), recording.signals, strict=True)
    )
    check_names(list(signals), options)
    names = options.columns or [name for name in signals if not _NO_SIGNAL.fullmatch(name)]
    rates: dict[float, list[str]] = {}
    for name in names:
        rates.setdefault(signals[name].sampling_frequency, []).append(name)
    if len(rates) != 1:
        each = "; ".join(f"{rate:g} Hz: {listing(found, 64)}" for rate, found in rates.items())
        raise Refusal(
            f"its channels differ in rate ({each}). Choose some of one rate with columns="
            if rates
            else "it holds no signals"
        )
    (rate,) = rates
    check_size(int(8 * len(names) * rate * recording.duration), MOST_ARRAY_BYTES)
    units = dict.fromkeys(signals[name].physical_dimension or "no unit" for name in names)
    notes = [kind, f"in {', '.join(units)}"]
    if not options.columns and (unused := [name for name in signals if name not in names]):
        notes.append(f"left out {listing(unused)}, as status or trigger (keep it with columns=)")
    columns = {name: np.array(signals[name].data, float) for name in names}
    return Found(columns, notes, rate=rate, all_channels=True)


def read_with_mne(path: Path, options: Options) -> Found:
    mne = import_extra("mne", f"Reading a {path.suffix} recording")
    raw: Any = mne.io.read_raw(path, verbose="error")
    check_names(raw.ch_names, options)
    raw = raw.pick(options.columns) if options.columns else raw
    check_size(8 * len(raw.ch_names) * int(raw.n_times), MOST_ARRAY_BYTES)
    notes, unused = ["read by MNE, in SI units"], left_out_of(raw)
    notes += [f"left out {listing(unused)}, as trigger or bad"] * bool(unused)
    columns = {name: column.to_numpy() for name, column in from_mne(raw).items()}
    return Found(columns, notes, rate=raw.info["sfreq"], all_channels=True)


def _distinct(labels: list[str]) -> list[str]:
    """A label that is repeated gets the channel's number."""
    counts = Counter(labels)
    return [
        label if label and counts[label] == 1 else f"{label} #{p}".strip()
        for p, label in enumerate(labels, 1)
    ]
