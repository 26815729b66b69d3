"""Run every notebook, each in a new kernel. With --write, keep the new output."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient


def run(path: Path) -> str:
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars and warnings hold times and paths of the machine that ran them.
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    return f"{path.name} ran"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        paths = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
        print(*pool.map(run, paths), sep="\n")
