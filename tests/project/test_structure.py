"""The layers, and what an import loads."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from sgwave.contracts import CONTRACTS

ROOT = Path(__file__).parents[2]
LAYERS = ["cli", "studies", "io", "parabolic", "entry", "engines", "pricing", "contracts", "models", "marketdata"]
LAYERS += ["readers", "solvers", "operators", "spaces", "backends", "kernels"]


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


def test_few_files_of_the_pricer_know_a_contract():
    contracts = {kind.__name__ for kind in CONTRACTS.values()}
    files = (ROOT / "sgwave" / "pricing").rglob("*.py")
    knowing = [file for file in files if contracts & {node.name for node in nodes_of(file, ast.alias)}]
    assert len(knowing) <= 3, knowing


def test_import_leaves_the_heavy_libraries_alone():
    code = "import sys, sgwave; print({'pandas', 'matplotlib', 'cupy', 'dask', 'typer'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
