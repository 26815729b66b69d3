"""Results as JSON nodes and plain arrays, and back, by the schema."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import warn
from .._inputs.labels import Labels
from .._spectrum.origins import ORIGINS, Origin
from .._spectrum.result import Spectrum
from .schema import NAMES, RECORDS, RESULTS
from .stored_index import decode_index, encode_index


def encode(value: Any, place: str, arrays: dict[str, Any]) -> Any:
    """JSON for `value`, whose arrays go into `arrays` under the names of their places."""

    def inner(name: Any, part: Any) -> Any:
        return encode(part, f"{place}.{name}".lstrip("."), arrays)

    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, Origin):
        return value.name
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        arrays[place] = np.asarray(value)
        return {"type": "array", "name": place}
    if isinstance(value, tuple | list):
        kind = "list" if isinstance(value, list) else "tuple"
        return {"type": kind, "items": [inner(i, item) for i, item in enumerate(value)]}
    if isinstance(value, dict) and all(isinstance(key, str | int) for key in value):
        items = [[key, inner(i, item)] for i, (key, item) in enumerate(value.items())]
        return {"type": "dict", "items": items}
    if type(value) not in NAMES:
        raise TypeError(
            f"A {type(value).__name__} cannot be saved. Have the statistic return arrays, or "
            "tuples, lists and dicts of them."
        )
    # A file in working units opens in float32 whatever precision it was written in.
    value, fields = value._in_working_units() if isinstance(value, Spectrum) else value, {}
    for key, attribute in RECORDS[NAMES[type(value)]].attributes.items():
        part = getattr(value, attribute)
        if isinstance(value, Labels) and key == "index" and part is not None:
            fields[key], arrays[f"{place}.index"] = encode_index(part)
            fields[key] |= {"type": "index", "name": f"{place}.index"}
        else:
            fields[key] = inner(key, part)
    return {"type": NAMES[type(value)], "fields": fields}


def decode(node: Any, stored: Any) -> Any:
    if not isinstance(node, dict):
        return node
    kind = node["type"]
    if kind == "array":
        return _on_device(stored[node["name"]], node["name"])
    if kind == "index":
        return decode_index(node, stored[node["name"]])
    if kind in ("tuple", "list"):
        return (tuple if kind == "tuple" else list)(decode(item, stored) for item in node["items"])
    if kind == "dict":
        return {key: decode(item, stored) for key, item in node["items"]}
    record = RECORDS[kind]
    found = record.added_later | node["fields"]
    saved = {key: decode(found[key], stored) for key in record.attributes}
    if kind == "Spectrum":
        saved["origin"] = ORIGINS[saved["origin"]]
    if kind == "BandField" and saved["chance"].ndim < saved["floored"].ndim:
        # Version 2 has one for all times.
        saved["chance"] = jnp.broadcast_to(saved["chance"][..., None], saved["floored"].shape)
    if kind == "ChangePoints" and saved["shifts"] is None:
        # Version 2 looked for neither.
        saved["shifts"] = jnp.zeros_like(saved["scores"][:, 0, 0])
        saved["outliers"], saved["outlying"] = saved["locations"][:0], saved["changed"][:0, 0, 0]
    if kind == "Prediction" and stored["values"].dtype != saved["values"].dtype:
        # Observed values are never rounded.
        saved |= {key: stored[key] for key in ("values", "past") if saved[key] is not None}
    fields = {attribute: saved[key] for key, attribute in record.attributes.items()}
    if kind == "Spectrum":
        return Spectrum._of(**fields)._in_data_units()
    return record.cls._of(**fields) if record.cls in RESULTS else record.cls(**fields)


def _on_device(array: np.ndarray, name: str) -> Any:
    """A JAX array, unless float32 would lose what float64 held."""
    if (
        array.dtype in (np.float64, np.complex128)
        and array.dtype != jax.dtypes.canonicalize_dtype(array.dtype)
        and array.size
    ):
        peaks = (
            np.abs(array).max(axis=(-4, -3)) if array.ndim >= 4 else np.abs(array).max(axis=None)
        )
        if np.any((peaks > 3e38) | ((peaks > 0) & (peaks < 1e-35))) and name != "stored":
            warn(f"The saved {name} do not fit in float32, so they are kept as NumPy float64.")
            return array
    return jnp.asarray(array)
