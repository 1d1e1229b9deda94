"""The layers, and what an import loads."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from sgwave.contracts import CONTRACTS

ROOT = Path(__file__).parents[2]
LAYERS = ["cli", "studies", "io", "portfolio", "calibration", "parabolic", "entry", "results", "engines", "pricing"]
LAYERS += ["contracts", "models", "marketdata", "readers", "display"]
LAYERS += ["solvers", "operators", "spaces", "backends", "kernels"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    folder = ROOT / layer if layer == "kernels" else ROOT / "sgwave" / layer
    above, files = set(LAYERS[: LAYERS.index(layer)]), sorted(folder.rglob("*.py"))
    assert files
    for file in files:
        depth = len(file.relative_to(folder.parent).parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                targets = {node.module.partition(".")[0]} if node.module else {name.name for name in node.names}
                assert not targets & above, file


def nodes_of(file, kind):
    return [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, kind)]


def test_no_two_classes_share_a_name():
    files = (ROOT / "sgwave").rglob("*.py")
    counts = Counter(node.name.lstrip("_") for file in files for node in nodes_of(file, ast.ClassDef))
    assert counts and [name for name, count in counts.items() if count > 1] == []


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports_of(file):
    """The package's modules that a file loads as it is imported. An import inside a function is not among them."""
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.parse(file.read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = ".".join(filter(None, [*package[: len(package) - node.level + 1], node.module]))
            for name in node.names:
                yield f"{module}.{name.name}" if f"{module}.{name.name}" in SOURCES else module


SOURCES = {module_of(file): file for file in (ROOT / "sgwave").rglob("*.py")}


def test_no_import_runs_in_a_circle():
    TopologicalSorter({module: set(imports_of(file)) for module, file in SOURCES.items()}).prepare()


@pytest.mark.parametrize("room", ["pricing", "engines"])
def test_the_pricer_knows_no_contract(room):
    contracts = {kind.__name__ for kind in CONTRACTS.values()}
    files = sorted((ROOT / "sgwave" / room).rglob("*.py"))
    assert files and [file for file in files if contracts & {node.name for node in nodes_of(file, ast.alias)}] == []


def test_no_engine_imports_another():
    engines = {f"sgwave.engines.{path.parent.name}" for path in (ROOT / "sgwave" / "engines").glob("*/__init__.py")}
    assert engines
    for module, file in SOURCES.items():
        if module.startswith("sgwave.engines.") and module != "sgwave.engines.catalog":
            used = {engine for engine in engines for other in imports_of(file) if other.startswith(engine)}
            assert all(module.startswith(engine) for engine in used), module


def test_import_leaves_the_heavy_libraries_alone():
    code = "import sys, sgwave; print({'pandas', 'matplotlib', 'cupy', 'dask', 'exchange_calendars', 'jinja2',"
    code += " 'typer'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
