"""The data of Taylor, Park and Eckley's paper, and real EEG trials.

The stock closes are R's `EuStockMarkets`, provided by Erste Bank AG, Vienna.
"""

from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from .._numerics.arguments import check_count
from .._spectrum.result import Spectrum
from .eeg import EegTrials, eeg_trials

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["EegTrials", "eeg_trials", "eu_stock_markets", "eu_stock_returns", "worked_example"]


def eu_stock_markets() -> "pd.DataFrame":
    """1,860 daily closes of the DAX, SMI, CAC and FTSE, 1991 to 1998, indexed by decimal year.

    >>> lsw.datasets.eu_stock_markets().shape
    (1860, 4)
    """
    import pandas as pd

    with resources.files(__name__).joinpath("eu_stock_markets.csv").open("rb") as file:
        return pd.read_csv(file, index_col="year")


def eu_stock_returns() -> "pd.DataFrame":
    """The paper's case study: the last 1,024 log-returns of `eu_stock_markets`.

    >>> list(lsw.datasets.eu_stock_returns().columns)
    ['DAX', 'SMI', 'CAC', 'FTSE']
    """
    return eu_stock_markets().apply(np.log).diff().iloc[-1024:]


def worked_example(length: int = 1024, **options: Any) -> Spectrum:
    """The paper's trivariate Haar spectrum, whose power is all at level 2 and linear in time.

    The options, such as `align` and `boundary`, go to `Spectrum`.

    >>> lsw.datasets.worked_example().level(2)[0].tolist()
    [[4.0, 2.0, 2.0], [2.0, 6.0, 1.0], [2.0, 1.0, 20.0]]
    """
    length = check_count("length", length, 4)
    values = np.zeros((length.bit_length() - 1, length, 3, 3))
    first = [[4, 2, 2], [2, 6, 1], [2, 1, 20]]
    last = [[20, 10, 10], [10, 6, 5], [10, 5, 6]]
    values[1] = np.linspace(np.array(first), np.array(last), length)
    return Spectrum(values, "haar", **options)
