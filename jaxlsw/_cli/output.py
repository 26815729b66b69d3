"""Writing a command's output so that a failure leaves earlier output whole."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `out` only if the block ends well."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, but {out} is a file.")
    existing = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    with tempfile.TemporaryDirectory(prefix=".jaxlsw-", dir=existing) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir())
        for file in files:
            if (out / file.name).is_dir():
                raise ValueError(f"{out / file.name} is a folder, so it cannot be replaced.")
        out.mkdir(parents=True, exist_ok=True)
        for file in files:
            os.replace(file, out / file.name)


def save_figure(axes: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=110)
    plt.close(figure)
