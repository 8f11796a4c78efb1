"""Imports run one way."""

import ast

import pytest

from tests.support import ROOT

# Each may import from itself and from the lines below its own.
LAYERS = [
    "__main__",
    "__init__ cli",
    "plots page",
    "api imputer",
    "jobs",
    "io",
    "meaning results",
    "core.evaluation",
    "core.methods core.simulation core.saved",
    "core.legacy",
    "core.joint core.paper",
    "core.predict",
    "core.fit",
    "core.select",
    "core.model",
    "core.profile",
    "core.estimator",
    "core.prepare",
    "core.laws",
    "core.stats core.__init__",
    "matrix",
    "settings",
    "base",
    "errors _version",
]
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}
ONLY_IN = {
    "typer": "cli",
    "rich": "cli",
    "matplotlib": "plots",
    "jinja2": "page",
    "distributed": ("matrix.cluster", "matrix.workers"),
    "pyarrow": "io",
    "h5py": "io",
    "python_calamine": "io",
    "sklearn": "imputer",
}
MODULES = {
    ".".join(path.relative_to(ROOT / "birctl").with_suffix("").parts): path
    for path in sorted((ROOT / "birctl").rglob("*.py"))
}


def layer_of(module):
    (layer,) = [name for name in DEPTH if f"{module}.".startswith(f"{name}.")]
    return layer


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", DEPTH)
def test_a_layer_imports_only_what_is_below_it(layer):
    modules = [module for module in MODULES if layer_of(module) == layer]
    assert modules
    for module in modules:
        for name in imported_by(MODULES[module]):
            package, _, rest = name.partition(".")
            assert module.startswith(ONLY_IN.get(package, "")), (module, name)
            if package == "birctl" and layer_of(rest) != layer:
                assert DEPTH[layer_of(rest)] > DEPTH[layer], (module, name)
