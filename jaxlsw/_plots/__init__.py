"""Figures. matplotlib is imported only when one is drawn."""

from typing import Any

from .._numerics.settings import own_settings


@own_settings
def plot_series(
    x: Any, *, ax: Any = None, sampling_rate: float | None = None, **options: Any
) -> Any:
    """Draw each channel against time, and return the matplotlib axes.

    Up to eight channels get a panel each. More share one, standardised and stacked. The options
    go to matplotlib.

    >>> len(lsw.plot_series(lsw.datasets.eu_stock_returns()))
    4
    """
    from .series import draw_series

    return draw_series(x, ax, sampling_rate, **options)
