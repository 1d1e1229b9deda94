"""The Python and the jobs in the README and docs/ run as they stand. tests/system/ runs the other examples."""

import ast
import re
import runpy

import numpy as np
import pytest
from references.manual import PAGES, ROOT, blocks, reader_folder

import sgwave as sg
from sgwave import parabolic


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings}, (file, anchor)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(reader_folder(tmp_path))
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert any("sgwave" in block for block in blocks(page, "python"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_jobs_run(page, tmp_path):
    for block in blocks(page, "toml"):
        (path := reader_folder(tmp_path) / "shown.toml").write_text(block, "utf-8")
        if re.search("^sticky = ", block, re.MULTILINE):
            assert sg.Market.read(path).names
            continue
        result = sg.run_job(path)
        assert result.converged is not False and np.all(result.price > 0)


def test_the_job_in_the_manual_is_the_example():
    assert blocks(ROOT / "docs" / "jobs.md", "toml")[0] == (ROOT / "examples" / "basket.toml").read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_import_only_public_names(path):
    public = {"sgwave", "sgwave.parabolic"}
    public |= {f"{module.__name__}.{name}" for module in (sg, parabolic) for name in module.__all__}
    used = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            used |= {entry.name for entry in node.names}
        elif isinstance(node, ast.ImportFrom):
            used |= {f"{node.module}.{entry.name}" for entry in node.names}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("sg", "sgwave"):
            used.add(f"sgwave.{node.attr}")
    ours = {name for name in used if name.startswith(("sgwave", "kernels"))}
    assert ours and ours <= public


def test_demo_converges(capsys):
    result = runpy.run_path(str(ROOT / "examples" / "demo.py"))["result"]
    assert result.converged
    assert result.error_estimate <= 1e-5 * result.price
    assert "generated" in capsys.readouterr().out
