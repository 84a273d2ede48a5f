import ast

import pytest

from tests.helpers import ROOT

LAYERS = [
    "version",
    "migrations",
    "errors",
    "settings",
    "physics",
    "io",
    "config",
    "substance",
    "networks",
    "devices",
    "sampling",
    "storage",
    "labelling",
    "evaluation",
    "training",
    "scans",
    "benchmark",
    "cli",
]


@pytest.mark.parametrize("layer", LAYERS[4:])
def test_imports_run_one_way(layer):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "dvfe" / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dvfe.")
    }
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_every_folder_is_a_layer_of_modest_size():
    sizes = {
        folder.name: sum(path.read_bytes().count(b"\n") for path in folder.rglob("*.py"))
        for folder in (ROOT / "dvfe").iterdir()
        if (folder / "__init__.py").exists()
    }
    assert set(sizes) == set(LAYERS[4:])
    assert max(sizes.values()) < sum(sizes.values()) / 5
