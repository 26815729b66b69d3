"""Draws readme.png, beside this file, by running the README's own example."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0])
plt.savefig(Path(__file__).with_suffix(".png"), dpi=70)
