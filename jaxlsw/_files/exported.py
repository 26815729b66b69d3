"""What lets `jax.export` serialise a function that takes or returns results."""

import io
import json
from functools import partial
from typing import Any

import jax
import numpy as np

from .._numerics.smoothing import Kernel
from .._results.levels import Bounds
from .._spectrum.origins import ORIGINS
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .._spectrum.smoothing.windows import Windows
from .encoding import decode, encode
from .schema import NAMES, RESULTS


def register_for_export() -> None:
    for cls in (*RESULTS, Recipe, Kernel, Windows):
        jax.export.register_pytree_node_serialization(
            cls,
            serialized_name=f"jaxlsw.{NAMES[cls]}",
            serialize_auxdata=_to_bytes,
            deserialize_auxdata=partial(_from_bytes, cls),
            from_children=partial(_rebuilt, cls) if cls in RESULTS else None,
        )
    jax.export.register_namedtuple_serialization(Bounds, serialized_name="jaxlsw.Bounds")


def _to_bytes(static: Any) -> bytes:
    arrays: dict[str, Any] = {}
    header, file = json.dumps(encode(static, "static", arrays)), io.BytesIO()
    np.savez(file, header=np.array(header), **arrays)
    return file.getvalue()


def _from_bytes(cls: type, content: bytes) -> Any:
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        static = decode(json.loads(stored["header"].item()), stored)
    return (static[0], ORIGINS[static[1]]) if cls is Spectrum else static


def _rebuilt(cls: Any, static: Any, leaves: Any) -> Any:
    """An older export lacks the last leaves, which are then None."""
    fields = zip(cls._static + cls._leaves, (*static, *leaves), strict=False)
    return cls._of(**dict(fields))
