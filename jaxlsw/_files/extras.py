"""Importing what only an extra installs."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which is not installed. Run: pip install {module} "
            f"(or, in a checkout of jaxlsw, pip install '.[{extra}]')."
        ) from error
