"""Each folder of the library imports only those before it."""

import ast
import graphlib
from pathlib import Path

import pytest

import tvrestore

ROOT = Path(tvrestore.__file__).parent
BASE = ["errors", "arrays", "quantities", "fitted", "options", "networks"]
LAYERS = [
    "execution",
    "operators",
    "image",
    "physics",
    "solvers",
    "methods",
    "estimate",
    "diagnose",
    "files",
    "pipeline",
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_every_folder_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)
    assert {path.stem for path in ROOT.glob("*.py")} == {"__init__", "api", *BASE}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    names = {name for path in (ROOT / layer).rglob("*.py") for name in imported(path)}
    used = {name.split(".")[1] for name in names if name.startswith("tvrestore.")}
    assert used <= {"__version__", *BASE, *LAYERS[: LAYERS.index(layer) + 1]}
    assert not any(name.startswith(("torch", "tvrestore_cli")) for name in names)


def test_no_modules_import_each_other_in_a_circle():
    names = {
        path: ".".join(path.relative_to(ROOT.parent).with_suffix("").parts) for path in ROOT.rglob("*.py")
    }
    modules = {name: path for path, name in names.items() if path.stem != "__init__"}
    needs = {
        name: {it for each in imported(path) for it in (each, each.rpartition(".")[0]) if it in modules}
        for name, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(modules)
