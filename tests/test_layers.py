"""Imports point one way; docs/code.md has the layers."""

import ast

from conftest import ROOT

LAYERS = (
    "errors mesh solution runtime inputs kernels grid terms model case minimise observables ground "
    "bogoliubov dynamics storage report monitor job sweeps api cli"
)


def test_each_layer_imports_only_those_before_it():
    order, seen = LAYERS.split(), 0
    for path in (ROOT / "parsob").rglob("*.py"):
        layer = path.relative_to(ROOT / "parsob").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
            if parts[:1] == ["parsob"] and parts[1:] and not layer.startswith("__"):
                assert order.index(parts[1]) <= order.index(layer), f"{path} imports {node.module}"
                seen += 1
    assert seen > 100
