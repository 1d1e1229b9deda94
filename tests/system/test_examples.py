"""Every file in examples/, and every `sgwave` command in the README and docs/, runs."""

import glob
import re
import runpy
import shlex
from pathlib import Path

import pytest
from references.jobs import sgwave
from references.manual import PAGES, ROOT, blocks, reader_folder

import sgwave as sg
from sgwave.backends import describe_backends

COMMANDS = [
    line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("sgwave ")
]
# These show how to resume long runs.
SHORTENED = {"--dimensions 8 --levels 2-9": "--dimensions 8 --levels 2-3", "--levels 2-11": "--levels 2-3"}


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **addresses) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("line", COMMANDS)
def test_commands_run(line, tmp_path, monkeypatch, request):
    monkeypatch.chdir(reader_folder(tmp_path))
    if "--dimensions" in line:  # only a job of equal assets has other dimensions
        equal = '[model]\ntype = "black-scholes"\nspots = 100\nvols = 0.3\ncorrelation = 0.4\n[payoff]'
        Path("job.toml").write_text(equal + Path("job.toml").read_text().partition("[payoff]")[2])
    for long, short in SHORTENED.items():
        line = line.replace(long, short)
    if "--scheduler" in line:
        line, count = re.subn(r"--scheduler[ =]\S+", f"--scheduler {request.getfixturevalue('scheduler')}", line)
        assert count
    words = shlex.split(line.partition(" > ")[0], comments=True)[1:]
    status, output, errors = sgwave(*(name for word in words for name in sorted(glob.glob(word)) or [word]))
    if "cuda" in words and describe_backends()["cuda"].startswith("not available"):
        assert status == 2 and "cuda" in errors
        return
    assert status == 0 and output, errors
    assert all(Path(word).stat().st_size for word in words if word.endswith((".png", ".csv")))


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.*")), ids=lambda path: path.name)
def test_files_run(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(path)])
    if path.suffix != ".py":
        assert sg.run_job(path).converged
        return
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out
