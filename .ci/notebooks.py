"""Run the named notebooks, or all, each in a new kernel. With --write, keep the new output."""

import base64
import io
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from PIL import Image


def shrink(png: str) -> str:
    """The same figure with a palette, in a third of the bytes."""
    small = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
    return base64.b64encode(small.getvalue()).decode()


def run(path: Path) -> str:
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars and warnings hold times and paths of the machine that ran them.
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
            for each in cell.outputs:
                if "image/png" in each.get("data", {}):
                    each.data["image/png"] = shrink(each.data["image/png"])
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    return f"{path.name} ran"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        paths = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
        paths = [Path(each) for each in sys.argv[1:] if each != "--write"] or paths
        print(*pool.map(run, paths), sep="\n")
