"""EDF and BDF by edfio, and the other formats of EEG and MEG by MNE."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.checks import DataWarning, warn
from ..._inputs.extras import import_extra
from ..._inputs.foreign import Epochs, from_mne, left_out_of, warn_of_other_organs
from ..._inputs.marks import TIME, annotated, marks_of_frame
from ..._numerics.arguments import listing
from ..assembly import Found, check_names
from ..cells import MOST_ARRAY_BYTES, Refusal, check_size
from ..options import Options
from .pauses import pauses_in

_FOR_MNE = (
    ".fif", ".fif.gz", ".set", ".vhdr", ".ahdr", ".gdf", ".cnt", ".egi", ".mff", ".nxe", ".lay",
    ".cdt", ".sqd", ".con", ".ds", ".snirf", ".nedf",
)  # fmt: skip
_NO_SIGNAL = re.compile(
    r"status|trig(ger)?s?|sti ?\d+|(event )?markers?|events?|[eb]df annotations", re.I
)
_CUT_SHORT = re.compile(r"invalid tag with only|truncated|next file .* does not exist", re.I)
# File names, electrodes' places and arithmetic on them, and the marks that we act on ourselves.
_NOT_OF_THE_DATA = re.compile(
    r"naming convention|montage|position|coordinate|head radius|digitiz|fiducial|"
    r"boundary|annotation|preload|encountered in",
    re.I,
)


def is_for_mne(path: Path) -> bool:
    return path.name.lower().endswith(_FOR_MNE) or _is_egi(path)


def _is_egi(path: Path) -> bool:
    """EGI's simple binary format starts with its version, from 2 to 7."""
    if path.suffix.lower() not in (".egi", ".raw") or not path.is_file():
        return False
    with open(path, "rb") as file:
        return 2 <= int.from_bytes(file.read(4), "big") <= 7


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
    starts = _record_starts(path, kind, recording.num_data_records)
    # The header has eight characters for a record's duration, so the two agree only so far.
    late = np.diff(starts) - recording.data_record_duration
    if (late < -0.5 / rate).any():
        raise Refusal(
            f"it is {kind}+D, with records that overlap in time. Export one stretch of it"
        )
    each_record = round(rate * recording.data_record_duration)
    pauses = {int(at + 1) * each_record: late[at] for at in np.flatnonzero(late > 0.5 / rate)}
    check_size(int(8 * len(names) * rate * recording.duration), MOST_ARRAY_BYTES)
    units = dict.fromkeys(signals[name].physical_dimension or "no unit" for name in names)
    notes = [kind, f"in {', '.join(units)}"]
    if not options.columns and (unused := [name for name in signals if name not in names]):
        notes.append(f"left out {listing(unused)}, as status or trigger (keep it with columns=)")
    if not options.columns:
        warn_of_other_organs(names)
    values = np.array([signals[name].data for name in names], float).T
    time = _times(len(values), rate, pauses)

    def without_pauses(onset: float, duration: float | None, text: str) -> tuple[Any, ...]:
        first, last = (
            np.searchsorted(time, np.array([onset, onset + (duration or 0)]) - 0.5 / rate) / rate
        )
        # MNE writes "@@" before the channel, if a mark is for one alone.
        words, *channels = text.split("@@")
        return first, last - first, words, channels

    marks = annotated(
        (without_pauses(*each) for each in recording.annotations), rate, len(values), pauses
    )
    notes.append(f"sampled at {rate:g} Hz")
    columns = dict(zip(names, marks.blanked(values, names).T, strict=True))
    stated = {name: signals[name].physical_dimension for name in names}
    return Found(columns, notes, time, all_channels=True, units=stated, marks=marks)


def _times(length: int, rate: float, pauses: dict[int, float]) -> pd.Index:
    """In seconds, with a pause of so many before each of some samples."""
    waited = np.zeros(length)
    waited[list(pauses)] = list(pauses.values())
    return pd.Index(np.arange(length) / rate + np.cumsum(waited), name=TIME)


def _record_starts(path: Path, kind: str, records: int) -> np.ndarray:
    """In seconds, from the first annotation of each record (EDF+, section 2.2.4)."""
    with open(path, "rb") as file:
        count = int(file.read(256)[252:])
        header = file.read(256 * count)
        labels = [header[16 * p : 16 * p + 16].strip() for p in range(count)]
        samples = [int(header[216 * count + 8 * p :][:8]) for p in range(count)]
        sizes, label = np.array(samples) * (2 + (kind == "BDF")), f"{kind} Annotations".encode()
        if label not in labels:
            return np.zeros(0)
        before, starts = 256 * (count + 1) + sizes[: labels.index(label)].sum(), []
        for place in before + sizes.sum() * np.arange(records):
            file.seek(place)
            starts.append(float(file.read(64).partition(b"\x14")[0]))
    return np.array(starts)


def read_with_mne(path: Path, options: Options) -> Found | list[Found]:
    mne = import_extra("mne", f"Reading a {path.suffix} recording")
    with _what_mne_says(mne):
        x = _opened(mne, path)
        check_names(x.ch_names, options)
        trials = len(x.events) if hasattr(x, "events") else 1
        check_size(8 * len(options.columns or x.ch_names) * len(x.times) * trials, MOST_ARRAY_BYTES)
        x = x.load_data() if hasattr(x, "events") else x
        read = from_mne(x, [x.ch_names.index(name) for name in options.columns or ()])
    # FIFF's codes for them.
    symbols = {107: "V", 112: "T", 201: "T/m"}
    units = {each["ch_name"]: symbols.get(each["unit"], "") for each in x.info["chs"]}
    notes, rate = ["read by MNE, in SI units"], x.info["sfreq"]
    if not options.columns and (unused := left_out_of(x)):
        notes.append(f"left out {listing(unused)}, as trigger or bad (keep it with columns=)")
    notes.append(f"sampled at {rate:g} Hz")
    if isinstance(read, Epochs):
        each = (dict(zip(read.names, trial.T, strict=True)) for trial in read.values)
        return [
            Found(columns, list(notes), read.time, all_channels=True, units=units)
            for columns in each
        ]
    marks, time = marks_of_frame(read), read.index
    if marks.joins:
        stated = pauses_in(path, rate)
        time = _times(len(read), rate, {at: stated[at] for at in marks.joins if at in stated})
    columns = {name: column.to_numpy() for name, column in read.items()}
    return Found(columns, notes, time, all_channels=True, units=units, marks=marks)


@contextmanager
def _what_mne_says(mne: Any) -> Iterator[None]:
    """Pass on its warnings about the data. It would only warn of a file that is cut short."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        yield
    for kind, said in dict.fromkeys((each.category, str(each.message)) for each in caught):
        if _CUT_SHORT.search(said):
            raise Refusal(f"it is cut short, or damaged (MNE: {said})")
        if kind is DataWarning:
            warn(said)
        elif kind is RuntimeWarning and not _NOT_OF_THE_DATA.search(said):
            warn(f"MNE says: {said}")


def _opened(mne: Any, path: Path) -> Any:
    """A continuous recording, or else epochs or their mean, whatever the file is called."""
    readers = [mne.io.read_raw_egi if _is_egi(path) else mne.io.read_raw]
    if ".fif" in path.name.lower():
        readers += [partial(mne.read_epochs, preload=False), partial(mne.read_evokeds, condition=0)]
    elif path.suffix.lower() == ".set":
        readers.append(mne.read_epochs_eeglab)
    errors = []
    for read in readers:
        try:
            return read(path, verbose="warning")
        except (ValueError, TypeError, RuntimeError) as error:
            errors.append(error)
    if needs := next((each for each in errors if "pip install" in str(each)), None):
        raise ImportError(str(needs))
    raise errors[0]


def _distinct(labels: list[str]) -> list[str]:
    """A label that is repeated gets the channel's number."""
    counts = Counter(labels)
    return [
        label if label and counts[label] == 1 else f"{label} #{p}".strip()
        for p, label in enumerate(labels, 1)
    ]
