"""The layers and the table of what is supported."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sgwave.contracts import CONTRACTS
from sgwave.models import MODELS
from sgwave.pricing.entry import PRICERS

ROOT = Path(__file__).parent.parent
LAYERS = ["cli", "studies", "io", "parabolic", "pricing", "contracts", "models", "history"]
LAYERS += ["solvers", "operators", "spaces", "backends", "kernels"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    above, files = set(LAYERS[: LAYERS.index(layer)]), sorted((ROOT / "sgwave" / layer).rglob("*.py"))
    assert files
    for file in files:
        depth = len(file.relative_to(ROOT / "sgwave").parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                targets = {node.module.partition(".")[0]} if node.module else {name.name for name in node.names}
                assert not targets & above, file


def test_the_table_of_models_and_contracts_is_true():
    table = (ROOT / "docs" / "jobs.md").read_text().partition("## What can be priced")[2].partition("\n## ")[0]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", table, re.M))
    listed = {
        (MODELS[model], CONTRACTS[contract.strip("`")])
        for row in rows
        for model in re.findall(r"`(.*?)`", row[0])
        for contract, cell in zip(header[1:], row[1:], strict=True)
        if cell
    }
    assert listed == set(PRICERS)


def test_import_leaves_the_heavy_libraries_alone():
    code = "import sys, sgwave; print({'pandas', 'matplotlib', 'cupy', 'dask', 'typer'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
