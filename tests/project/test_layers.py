"""Imports run one way."""

import ast

import pytest

from tests.support import ROOT

# Each may import from its own line and those below.
LAYERS = [
    "__init__ __main__ cli",
    "plots",
    "api loaded",
    "assessment simulated",
    "analysis",
    "assumptions tables results cluster",
    "io",
    "core",
    "records",
    "matrix",
    "settings parallel text arrays errors _version",
]
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}
ONLY_IN = {
    "typer": "cli",
    "rich": "cli",
    "matplotlib": "plots",
    "distributed": "cluster",
    "pyarrow": "io",
    "h5py": "io",
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", DEPTH)
def test_a_layer_imports_only_what_is_below_it(layer):
    paths = [*(ROOT / "birctl").glob(f"{layer}.py"), *(ROOT / "birctl" / layer).rglob("*.py")]
    assert paths
    for path in paths:
        for package, *rest in imported_by(path):
            assert ONLY_IN.get(package, layer) == layer, path
            assert package != "birctl" or DEPTH[rest[0]] >= DEPTH[layer], (path, rest)
