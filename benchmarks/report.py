"""Where a study's tables and figures go."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "benchmarks" / "results"


class Report:
    def __init__(self, study: str, into_docs: bool, recording: Path | None) -> None:
        self.recording = recording
        self.file, self.into_docs = RESULTS / f"{study}.md", into_docs
        RESULTS.mkdir(exist_ok=True)
        self.file.write_text("")

    def text(self, name: str, text: str) -> None:
        """Record a block, which replaces the one between `<!-- name -->` marks in the docs."""
        block = f"<!-- {name} -->\n{text}\n<!-- end -->"
        print(f"\n{name}\n{text}", flush=True)
        with self.file.open("a", encoding="utf-8") as file:
            file.write(block + "\n\n")
        for page in (ROOT / "docs").glob("*.md") if self.into_docs else ():
            old = page.read_text(encoding="utf-8")
            new = re.sub(f"<!-- {name} -->.*?<!-- end -->", lambda _: block, old, flags=re.DOTALL)
            if new != old:
                page.write_text(new, encoding="utf-8")

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.text(name, "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def figure(self, name: str, figure: Any) -> None:
        for folder in [RESULTS, ROOT / "docs" / "figures"][: 1 + self.into_docs]:
            folder.mkdir(exist_ok=True)
            figure.savefig(folder / f"{name}.png", dpi=100)


def machine() -> str:
    import jax

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    return (
        f"{processor}, {os.cpu_count()} cores; device: {jax.devices()[0].device_kind}; Python "
        f"{platform.python_version()}, JAX {jax.__version__}, NumPy {np.__version__}."
    )


def digits(number: float, count: int = 3) -> str:
    return np.format_float_positional(number, count, fractional=False, trim="-")


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "–"
    return f"{digits(seconds)} s" if seconds >= 1 else f"{digits(1e3 * seconds)} ms"


def mean_and_error(values: Any, scale: float = 1, decimals: int = 2) -> str:
    """The mean over series, with its Monte Carlo standard error."""
    values = scale * np.asarray(values, float)
    error = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():.{decimals}f} ± {error:.{decimals}f}"


def span(shares: Any) -> str:
    """From the least to the most, in whole per cent; a dash if there are none."""
    known = np.ravel(shares)[np.isfinite(np.ravel(shares))]
    ends = (f"{100 * end(known):.0f}" for end in (np.min, np.max) if len(known))
    return "–".join(dict.fromkeys(ends)) or "–"
