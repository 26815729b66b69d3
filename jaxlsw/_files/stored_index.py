"""A time index as one plain array and a JSON description, and back."""

import datetime
import re
import zoneinfo
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.calendars import calendar_of, from_microseconds, microseconds
from .._inputs.checks import warn
from .._inputs.extras import import_extra


def encode_index(index: Any) -> tuple[dict[str, Any], np.ndarray]:
    if isinstance(index, np.ndarray):
        return {"kind": "array"}, index
    import pandas as pd

    about: dict[str, Any] = {"label": None if index.name is None else str(index.name)}
    if calendar := calendar_of(index):
        return about | {"kind": "calendar", "calendar": calendar}, microseconds(index)
    if isinstance(index, pd.RangeIndex):
        return about | {"kind": "range"}, np.array([index.start, index.stop, index.step])
    if isinstance(index, pd.PeriodIndex):
        return about | {"kind": "period", "frequency": index.freqstr}, index.asi8
    if index.dtype.kind in "mM":
        about |= {"kind": "stamps", "frequency": index.freqstr, "zone": _zone_name(index)}
        return about, index.asi8.view(f"{index.dtype.kind}8[{index.unit}]")
    values = np.asarray(index)
    return about | {"kind": "values"}, values.astype(str) if values.dtype == object else values


def _zone_name(index: Any) -> str | float | None:
    """A name that gives the same clock times back, or a fixed offset in seconds."""
    zone = getattr(index, "tz", None)
    if zone is None:
        return None
    wall, file = index.tz_localize(None), str(getattr(zone, "_filename", ""))
    names = [getattr(zone, "key", None), getattr(zone, "zone", None)]
    names += [f"dateutil/{re.split('zoneinfo[^/]*/', Path(file).as_posix())[-1]}"] * (
        file[:1] != "/" or "zoneinfo" in file
    )
    offset = (wall[0] - index.tz_convert(None)[0]).total_seconds()
    # A zone may have no name, as the machine's own has not; another with its rules then serves.
    for name in [*filter(None, names), offset, *sorted(zoneinfo.available_timezones())]:
        found = _zone(name)
        if found is not None and index.tz_convert(found).tz_localize(None).equals(wall):
            return name
    warn(f"The time zone {zone} has no name that can be saved, so the stamps will load in UTC.")
    return "UTC"


def _zone(name: str | float) -> Any:
    import pandas as pd

    if isinstance(name, float):
        return datetime.timezone(datetime.timedelta(seconds=name))
    try:
        return None if name == "dateutil/" else pd.Timestamp(0, tz=name).tz
    except (KeyError, ValueError, TypeError, OSError):
        return None


def decode_index(about: dict[str, Any], values: np.ndarray) -> Any:
    if about["kind"] == "array":
        return values
    import pandas as pd

    if about["kind"] == "calendar":
        import_extra("cftime", "A result on a model calendar")
        return from_microseconds(values, about["calendar"], about["label"])
    if about["kind"] == "range":
        return pd.RangeIndex(*values.tolist(), name=about["label"])
    if about["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(values, freq=about["frequency"], name=about["label"])
    index = pd.Index(values, name=about["label"])
    if about["kind"] == "stamps":
        zone = about["zone"]
        if zone is not None:
            found = _zone(zone) or _zone(f"dateutil/{zone}")
            if found is None:
                warn(f"The saved time zone {zone!r} is not known here, so the stamps are in UTC.")
            index = index.tz_localize("UTC").tz_convert(found or "UTC")
        try:
            index.freq = about["frequency"]
        except ValueError:
            # A frequency with its own holidays has no full name; the stamps are all there.
            index.freq = None
    return index
