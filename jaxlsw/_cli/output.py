"""Writing a command's output so that a failure leaves earlier output whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np


@contextmanager
def staged(out: Path, keep: str | None = None) -> Iterator[Path]:
    """A scratch folder whose files move into `out` only if the block ends well.

    If it fails once the file `keep` is there, all that was made goes into a new folder in `out`.
    """
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, but {out} is a file.")
    existing = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    # A folder that cannot be written to is found out now.
    tempfile.TemporaryFile(dir=existing).close()
    # The work is done elsewhere, so that a run that is killed leaves nothing beside `out`.
    with tempfile.TemporaryDirectory(prefix="jaxlsw-") as scratch:
        try:
            yield Path(scratch)
        except BaseException as error:
            if keep and (Path(scratch) / keep).exists():
                error.add_note(f"What had been computed is in {_rescued(Path(scratch), out)}.")
            raise
        files = sorted(Path(scratch).iterdir())
        for file in files:
            if (out / file.name).is_dir():
                raise ValueError(f"{out / file.name} is a folder, so it cannot be replaced.")
        with tempfile.TemporaryDirectory(prefix=".jaxlsw-", dir=existing) as near:
            files = [Path(shutil.move(file, near)) for file in files]
            out.mkdir(parents=True, exist_ok=True)
            _move_all_or_none(files, out)


def _rescued(scratch: Path, out: Path) -> Path:
    names = (out / ("unfinished" + f"-{number}" * (number > 1)) for number in count(1))
    return Path(shutil.copytree(scratch, next(each for each in names if not os.path.lexists(each))))


def _move_all_or_none(files: list[Path], out: Path) -> None:
    """Earlier files are kept aside until all are replaced, and put back if one cannot be."""
    earlier, moved = Path(tempfile.mkdtemp(prefix=".jaxlsw-earlier-", dir=out)), []
    try:
        for file in files:
            if os.path.lexists(out / file.name):
                _keep(out / file.name, earlier / file.name)
        for file in files:
            os.replace(file, out / file.name)
            moved.append(file.name)
    except BaseException as error:
        # If this fails too, the earlier files stay in their folder, which the error names.
        for name in moved:
            if os.path.lexists(earlier / name):
                os.replace(earlier / name, out / name)
            else:
                (out / name).unlink()
        shutil.rmtree(earlier, ignore_errors=True)
        if isinstance(error, OSError):
            raise OSError(
                f"Cannot write {out / file.name} ({error.strerror or error}). If it is open in "
                "another program, close it. The folder is as it was."
            ) from error
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _keep(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(file, copy, follow_symlinks=False)


def printable(text: str) -> str:
    """Names from a file must not reach the terminal as control codes."""
    return "".join(each if each.isprintable() else "?" for each in text)


def save_figure(axes: Any, path: Path | BinaryIO) -> None:
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = np.ravel(axes)[0].figure
    figure.set_dpi(110)
    # savefig would draw it twice.
    FigureCanvasAgg(figure).print_png(path)
    plt.close(figure)


@contextmanager
def saving_meanwhile(figures: dict[str, Any], folder: Path) -> Iterator[None]:
    """On another thread, so the block must not draw: matplotlib serves one thread at a time."""
    pool = ThreadPoolExecutor(1)
    try:
        saved = [pool.submit(save_figure, axes, folder / name) for name, axes in figures.items()]
        yield
        for each in saved:
            each.result()
    finally:
        pool.shutdown(cancel_futures=True)
