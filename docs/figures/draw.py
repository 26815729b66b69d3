"""Runs the examples of some pages, by default all with pictures, and saves what follows each."""

import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

docs = Path(__file__).resolve().parents[1]
pages = docs.parent / "README.md", docs / "gallery.md", *sorted(docs.glob("tutorial*.md"))
for page in [Path(each).resolve() for each in sys.argv[1:]] or pages:
    names: dict[str, object] = {}
    blocks = r"```python\n(.*?)```\s*(?:!\[[^]]*\]\((.*?)\))?"
    for code, picture in re.findall(blocks, page.read_text(encoding="utf-8"), re.DOTALL):
        with TemporaryDirectory() as scratch, chdir(scratch):
            exec(code, names)
        # The README shows its picture first.
        picture = picture or "docs/figures/readme.png" * (page.name == "README.md")
        if picture:
            plt.savefig(page.parent / picture, dpi=80)
            plt.close("all")
