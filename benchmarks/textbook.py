"""The seasons that `decompose` finds in the series that statsmodels and aeon ship, beside STL."""

import importlib.util
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxlsw as lsw

from .report import Report


def from_aeon(name: str) -> pd.DataFrame:
    folder = Path(importlib.util.find_spec("aeon").origin).parent / "datasets" / "data" / name
    return pd.read_csv(folder / f"{name}.csv", index_col=0).reset_index(drop=True)


def developed_on() -> dict[str, tuple[np.ndarray, float | None]]:
    """Each series and its season in samples. The search was written with these in view."""
    from statsmodels.datasets import co2, elnino, nile, sunspots

    return {
        "Airline passengers": (from_aeon("Airline").iloc[:, 0], 12),
        "CO₂, monthly": (co2.load().data.resample("MS").mean().interpolate().to_numpy(), 12),
        "Niño 1+2": (elnino.load().data.to_numpy()[:, 1:].ravel(), 12),
        "Lynx": (from_aeon("Lynx").iloc[:, 0], None),
        "Sunspots": (sunspots.load().data.SUNACTIVITY, None),
        "The Nile": (nile.load().data.volume, None),
    }


def held_out() -> dict[str, tuple[np.ndarray, float | None]]:
    from statsmodels.datasets import copper, elec_equip, interest_inflation, macrodata

    german, adjusted = interest_inflation.load().data, macrodata.load().data
    return {
        "Electrical equipment": (elec_equip.load().data.to_numpy(), 12),
        "German inflation": (german.Dp, 4),
        "Solar power": (from_aeon("solar").iloc[:, 0], 48),
        "Prescriptions": (from_aeon("PBS_dataset").iloc[:, 0], None),
        "German interest": (german.R, None),
        "Shampoo sales": (from_aeon("ShampooSales").iloc[:, 0], None),
        "Copper price": (copper.load().data.COPPERPRICE, None),
        "US consumption, adjusted": (from_aeon("Uschange").Consumption, None),
        **{f"US {name}, adjusted": (adjusted[name], None) for name in ("realgdp", "cpi", "unemp")},
    }


def repeating(remainder: np.ndarray, period: int) -> str:
    """The correlation of the remainder's steps a season apart, which is 0 if it is taken out."""
    steps = np.diff(np.ravel(remainder))
    return f"{np.corrcoef(steps[period:], steps[:-period])[0, 1]:.2f}"


def rows_of(series: dict[str, tuple[np.ndarray, float | None]]) -> list[list[str]]:
    from statsmodels.tsa.seasonal import MSTL, STL

    rows = []
    for name, (values, period) in series.items():
        x = np.asarray(values, float).ravel()
        parts, left = lsw.decompose(x), ["–"] * 3
        if period:
            with warnings.catch_warnings(action="ignore"):
                peers = STL(x, period, 13).fit().resid, MSTL(x, periods=period).fit().resid
            left = [repeating(each, period) for each in (parts.remainder, *peers)]
        rows.append(
            [
                name,
                str(period or "none"),
                ", ".join(f"{each:g}" for each in parts.periods) or "none",
                *left,
            ]
        )
    return rows


def run(report: Report) -> None:
    header = ["Series", "Season", "Found", "Left by `decompose`", "By STL", "By MSTL"]
    report.table("textbook", header, rows_of(held_out()))
