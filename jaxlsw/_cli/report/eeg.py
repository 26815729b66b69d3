"""What the report knows of EEG: its names, its bands, its blinks and where its electrodes are."""

import importlib.util
import re
from typing import Any

import numpy as np

from ..._inputs.extras import import_extra

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
# An electrode of the 10–10 system, also within a name such as "EEG Fp1-REF" or "C3..".
_ELECTRODE = re.compile(
    r"^(?:eeg[ _-]*)?((?:fp|af|f[ct]?|cp?|tp?|po?|o|i)(?:z|10|[1-9]))(?:\.*$|[-_ :])", re.I
)
_AT_THE_EYES = re.compile(r"(?<![a-z])(fp[z12]|af[z1-8]|[hv]?eog)", re.I)
# The band of a blink in Hz, and its least height in robust standard deviations of that band.
_BLINK, _HIGH = (0.5, 8), 6


def electrodes(names: Any, rate: float | None) -> dict[str, str]:
    """Each channel's electrode, if the names and the rate are EEG's; otherwise nothing."""
    found = {name: match[1] for name in names if (match := _ELECTRODE.match(name))}
    # Columns that are merely numbered, C1, C2, C3, …, lie in one row.
    rows = {re.sub(r"z|\d", "", each.lower()) for each in found.values()}
    return found if (rate or 0) >= 50 and len(rows) > 1 and 2 * len(found) >= len(names) else {}


def positions_of(names: Any, rate: float | None) -> np.ndarray | None:
    """(channel, 3), from MNE's standard montage, if that is installed."""
    known = electrodes(names, rate)
    if len(set(known.values())) < 4 or not importlib.util.find_spec("mne"):
        return None
    mne = import_extra("mne", "A scalp map")
    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    places = {name.lower(): place for name, place in places.items()}
    for old, new in (("t3", "t7"), ("t4", "t8"), ("t5", "p7"), ("t6", "p8")):
        places[old] = places[new]
    found = np.array([places.get(known.get(name, "").lower(), [np.nan] * 3) for name in names])
    placed = found[np.isfinite(found[:, 0])]
    # Bipolar channels may start from one electrode, and then have no place of their own.
    return found if len(np.unique(placed, axis=0)) == len(placed) >= 4 else None


def blinks_in(rows: list[np.ndarray], names: Any, rate: float | None) -> np.ndarray:
    """(channel,): how many each channel at the eyes shows, in trials (time, channel)."""
    from scipy.signal import butter, find_peaks, sosfiltfilt

    counts = np.zeros(len(names), int)
    if not rate or not electrodes(names, rate) or min(map(len, rows)) < max(rate / 2, 32):
        return counts
    sections = butter(2, _BLINK, "band", fs=rate, output="sos")
    for p in (p for p, name in enumerate(names) if _AT_THE_EYES.search(name)):
        slow = np.abs(np.concatenate([sosfiltfilt(sections, x[:, p]) for x in rows]))
        # The median of a normal variable's size is 0.6745 standard deviations.
        counts[p] = len(find_peaks(slow, _HIGH * np.median(slow) / 0.6745, distance=rate / 2)[0])
    return counts
