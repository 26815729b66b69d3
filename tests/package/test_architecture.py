"""Imports run one way between the layers of docs/architecture.md."""

import ast

from ..support import ROOT

LAYERS = [
    {"_version", "_numerics"},
    {"_wavelets"},
    {"core"},
    {"_inputs"},
    {"_results"},
    {"_spectrum"},
    {"_connectivity"},
    {"_inference", "_fit", "_prediction", "_learning"},
    {"_states"},
    {"_plots", "_files", "datasets"},
    {"_cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_a_layer_imports_only_from_those_above_it():
    checked = 0
    for path in (ROOT / "jaxlsw").rglob("*.py"):
        layer, *below = path.with_suffix("").relative_to(ROOT / "jaxlsw").parts
        if layer not in RANK:
            assert layer in ("__init__", "__main__", "learn")
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Import) and node.names[0].name.startswith("jaxlsw"):
                assert layer == "_cli", path
            if isinstance(node, ast.ImportFrom) and node.level == len(below) + 1:
                target = (node.module or node.names[0].name).split(".")[0]
                hand_off = (
                    path.stem in ("base", "levels", "result", "estimators")
                    and target in ("_plots", "_files")
                    and node not in tree.body
                )
                assert hand_off or RANK[target] < RANK[layer], f"{path} imports {target}"
                checked += 1
    assert checked > 100


def test_the_core_asks_nothing_of_tracers_platforms_or_sizes():
    tree = ast.parse((ROOT / "jaxlsw" / "core.py").read_text(encoding="utf-8"))
    imported = {node.module for node in tree.body if isinstance(node, ast.ImportFrom)}
    asking = {f"_numerics.{name}" for name in ("plan", "backend", "machine", "compiling", "runner")}
    assert "_numerics.local_means" in imported and not imported & asking


def test_only_the_plan_reads_the_platform():
    reading = {
        path.name
        for path in (ROOT / "jaxlsw").rglob("*.py")
        if "default_backend" in path.read_text(encoding="utf-8")
    }
    assert reading == {"plan.py"}
