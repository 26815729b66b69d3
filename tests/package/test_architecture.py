"""Imports run one way between the layers of docs/architecture.md."""

import ast

from ..support import ROOT

LAYERS = [
    {"_version", "_numerics"},
    {"_wavelets"},
    {"_inputs"},
    {"_results"},
    {"_spectrum"},
    {"_connectivity"},
    {"_inference", "_fit", "_prediction", "_learning"},
    {"_plots", "_files", "datasets"},
    {"_cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_a_layer_imports_only_from_those_above_it():
    checked = 0
    for path in (ROOT / "jaxlsw").glob("*/**/*.py"):
        layer, *below = path.relative_to(ROOT / "jaxlsw").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Import) and node.names[0].name.startswith("jaxlsw"):
                assert layer == "_cli", path
            if isinstance(node, ast.ImportFrom) and node.level == len(below) + 1:
                target = node.module.split(".")[0]
                hand_off = (
                    path.stem in ("base", "result", "estimators")
                    and target in ("_plots", "_files")
                    and node not in tree.body
                )
                assert hand_off or RANK[target] < RANK[layer], f"{path} imports {target}"
                checked += 1
    assert checked > 100
