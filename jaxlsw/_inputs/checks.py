"""The warning about data, and the check on how replicates are to be shared out."""

import inspect
import os
import warnings
from typing import Any

from jax.sharding import Mesh

from .._numerics.arguments import check_count
from .._numerics.replicates import Batching

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataWarning(UserWarning):
    """The result was computed, but the data make part of it unreliable."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package this is."""
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, DataWarning, stacklevel=depth)


def check_batching(batch_size: Any, mesh: Any) -> Batching:
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}.")
    return Batching(None if batch_size is None else check_count("batch_size", batch_size), mesh)
