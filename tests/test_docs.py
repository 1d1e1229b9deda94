"""The examples in the README, docs/ and examples/ run as they stand."""

import re
import runpy
import shutil
import tomllib
from pathlib import Path

import pytest

import sgwave as sg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert "sg" in names


def test_the_job_in_the_manual_is_the_example():
    job = tomllib.loads(blocks(ROOT / "docs" / "jobs.md", "toml")[0])
    assert sg.run_job(job).price == sg.run_job(ROOT / "examples" / "basket.toml").price


def test_demo_converges(capsys):
    result = runpy.run_path(str(ROOT / "examples" / "demo.py"))["result"]
    assert result.converged
    assert result.error_estimate <= 1e-5 * result.price
    assert "generated" in capsys.readouterr().out
