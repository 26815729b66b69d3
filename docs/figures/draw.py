"""Runs the examples of the README and the gallery, and saves the picture that follows each."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

docs = Path(__file__).parents[1]
for page in (docs.parent / "README.md", docs / "gallery.md"):
    names: dict[str, object] = {}
    blocks = r"```python\n(.*?)```\s*(?:!\[[^]]*\]\((.*?)\))?"
    for code, picture in re.findall(blocks, page.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
        if picture:
            plt.savefig(page.parent / picture, dpi=80)
            plt.close("all")
