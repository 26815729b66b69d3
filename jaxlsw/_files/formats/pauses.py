"""How long a recording paused at its joins, which MNE does not keep."""

import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..._inputs.extras import import_extra

# A BrainVision marker: its sample from 1, and its date to the microsecond.
_NEW_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,]*,([1-9]\d{19})", re.M)


def pauses_in(path: Path, rate: float) -> dict[int, float]:
    """Seconds, by the sample that follows them; nothing where the file does not say."""
    read = {".vhdr": _of_brainvision, ".ahdr": _of_brainvision, ".set": _of_eeglab}.get(
        path.suffix.lower()
    )
    return {at: pause for at, pause in (read(path, rate) if read else {}).items() if pause > 0}


def _of_brainvision(path: Path, rate: float) -> dict[int, float]:
    named = re.search(r"^MarkerFile=(.*\S)", path.read_text("utf-8", "replace"), re.M)
    files = [path.parent / Path(named[1]).name] if named else []
    file = next(filter(Path.is_file, [*files, path.with_suffix(".vmrk")]), None)
    starts = [
        (int(at) - 1, datetime.strptime(date, "%Y%m%d%H%M%S%f"))
        for at, date in _NEW_SEGMENT.findall(file.read_text("latin-1") if file else "")
    ]
    return {
        at: (then - earlier).total_seconds() - (at - before) / rate
        for (before, earlier), (at, then) in pairwise(starts)
    }


def _of_eeglab(path: Path, rate: float) -> dict[int, float]:
    """A boundary event's duration is the number of samples that were cut out there."""
    from scipy.io import loadmat

    try:
        stored = loadmat(path, variable_names=["EEG", "event"], simplify_cells=True)
        events = np.ravel(stored.get("EEG", stored).get("event", []))
    except NotImplementedError:
        # MATLAB 7.3, for which MNE has needed this too.
        read_mat = import_extra("pymatreader", "Reading this EEGLAB file", "pymatreader").read_mat
        stored = read_mat(path, variable_names=["EEG", "event"])
        fields = stored.get("EEG", stored)["event"]
        events = np.array(
            [
                dict(zip(fields, each, strict=True))
                for each in zip(
                    *(v if isinstance(v, list) else [v] for v in fields.values()), strict=True
                )
            ]
        )
    return {
        round(float(each["latency"]) - 0.75): float(np.sum(each.get("duration", 0))) / rate
        for each in events
        if str(each["type"]).lower() == "boundary"
    }
