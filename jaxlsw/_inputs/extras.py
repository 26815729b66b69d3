"""Importing what only an extra installs."""

import importlib
from typing import Any


def import_extra(module: str, purpose: str, packages: str = "") -> Any:
    """`packages` is all that the purpose needs, so that one command cures it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {name}, which is not installed. Run: pip install {packages or name}"
        ) from error
