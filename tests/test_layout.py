import ast

import pytest

from tests.helpers import ROOT

LAYERS = [
    "errors",
    "settings",
    "physics",
    "models",
    "sampling",
    "training",
    "analysis",
    "runs",
    "cli",
]


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_imports_run_one_way(layer):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "dvfe" / layer).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dvfe.")
    }
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])
