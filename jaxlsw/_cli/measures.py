"""`--measure`: Granger causality or a measure of synchrony, saved, tabulated and drawn."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxlsw as lsw

from .output import save_figure
from .table import over_time, write_table


def write_measure(name: str, x: Any, settings: dict[str, Any], evoked: bool, folder: Path) -> Any:
    import pandas as pd

    options = {key: settings[key] for key in ("stride", "pool", "sampling_rate")}
    options["remove_evoked"] = evoked
    if not isinstance(settings["smoothing"], str):
        options["smoothing"] = settings["smoothing"]
    if settings["missing"] == "impute":
        x = (
            [lsw.impute(each).to_pandas() for each in x]
            if settings["pool"]
            else lsw.impute(x).to_pandas()
        )
    else:
        options["missing"] = settings["missing"]
    found: Any
    if name == "granger":
        found = lsw.granger(x, settings["wavelet"], **options)
    else:
        found = lsw.synchrony(x, settings["wavelet"], name, **options)
    found.save(folder / f"{name}.npz")
    means, names = over_time(found.values), np.array(found.channels, object)
    level, first, second = np.nonzero(np.broadcast_to(~np.eye(len(names), dtype=bool), means.shape))
    columns = {"band": np.array(found.level_names, object)[level]}
    columns |= {"channel_1": names[first], "channel_2": names[second]}
    write_table(pd.DataFrame(columns | {name: means[level, first, second]}), folder / f"{name}.csv")
    for j in range(1, found.levels + 1):
        save_figure(found.plot(j), folder / f"{name}_level_{j}.png")
    return found
