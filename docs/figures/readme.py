"""Draws readme.png, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt

import jaxlsw as lsw

s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
figure, ax = plt.subplots(figsize=(8, 2.5), layout="constrained")
lsw.coherence(s).plot(1, ("SMI", "CAC"), ax=ax, label="coherence")
lsw.partial_coherence(s).plot(1, ("SMI", "CAC"), ax=ax, label="given the DAX and FTSE", color="C3")
ax.set_ylabel("coherence")
ax.legend(handles=ax.lines[::2], loc="lower center", ncols=2, frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
