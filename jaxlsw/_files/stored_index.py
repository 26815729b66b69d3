"""A time index as one plain array and a JSON description, and back."""

import datetime
from typing import Any

import numpy as np


def encode_index(index: Any) -> tuple[dict[str, Any], np.ndarray]:
    if isinstance(index, np.ndarray):
        return {"kind": "array"}, index
    import pandas as pd

    about: dict[str, Any] = {"label": None if index.name is None else str(index.name)}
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
    """An IANA name, or a fixed offset in seconds."""
    zone = getattr(index, "tz", None)
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None and hasattr(zone, "_filename"):
        name = zone._filename.rpartition("zoneinfo/")[2]
    return name or index[0].utcoffset().total_seconds()


def decode_index(about: dict[str, Any], values: np.ndarray) -> Any:
    if about["kind"] == "array":
        return values
    import pandas as pd

    if about["kind"] == "range":
        return pd.RangeIndex(*values.tolist(), name=about["label"])
    if about["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(values, freq=about["frequency"], name=about["label"])
    index = pd.Index(values, name=about["label"])
    if about["kind"] == "stamps":
        zone = about["zone"]
        if isinstance(zone, float):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        if zone is not None:
            index = index.tz_localize("UTC").tz_convert(zone)
        try:
            index.freq = about["frequency"]
        except ValueError:
            # A frequency with its own holidays has no full name; the stamps are all there.
            index.freq = None
    return index
