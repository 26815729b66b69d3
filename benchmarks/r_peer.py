"""Times of R's mvLSW, where it is installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

CYCLES = 5


def time_r(worked: Any, stocks: Any) -> dict[str, float]:
    """Seconds for each piece of work, or nothing without mvLSW."""
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            paths = [str(Path(folder, name)) for name in ("worked.csv", "stocks.csv")]
            for path, series in zip(paths, (worked, stocks), strict=True):
                np.savetxt(path, series, delimiter=",")
            command = ["Rscript", str(Path(__file__).with_suffix(".R")), *paths, str(CYCLES)]
            done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode == 0:
            estimate, cycle, study = map(float, done.stdout.split()[-3:])
            return {"estimate": estimate, "bootstrap": 100 * cycle, "study": study}
        if done.returncode != 3:
            raise RuntimeError(f"R failed:\n{done.stderr}")
    print("R with mvLSW is not installed, so its times are skipped.")
    return {}
