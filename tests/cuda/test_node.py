"""The Slurm file and the make targets, with shell scripts in the place of a node's programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def run_slurm_file(folder, driver="13.0", capability="8.0", failing="none"):
    """The calls of pip, pytest and Python. Pytest fails on the `failing` side, "host" or "gpu"."""
    for name in ("Makefile", "pyproject.toml"):
        (folder / name).write_text((ROOT / name).read_text())
    programs = folder / ".venv" / "bin"
    program(programs / "nvidia-smi", f'[ $# = 0 ] && echo "| CUDA Version: {driver} |" || echo {capability}')
    program(programs / "pip", 'echo "pip $*" >> calls')
    program(programs / "python", 'echo "python $*" >> calls')
    program(
        programs / "pytest",
        f"""echo "pytest $*" >> calls
        [ {failing} != gpu ] || [ -z "$SGWAVE_REQUIRE_GPU" ] || exit 1
        [ {failing} != host ] || [ "$SGWAVE_REQUIRE_GPU" = 1 ] || exit 1""",
    )
    (folder / ".venv" / ".made").touch()
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", ROOT / "benchmarks" / "gpu.slurm"], cwd=folder, env={"PATH": path}, timeout=60)
    return (folder / "calls").read_text()


@pytest.mark.parametrize(
    ("driver", "capability", "extra"),
    [("13.0", "7.0", "cuda12"), ("13.0", "7.5", "cuda13"), ("13.1", "10.0", "cuda13"), ("12.8", "9.0", "cuda12")],
)
def test_the_extra_fits_both_the_driver_and_the_gpu(tmp_path, driver, capability, extra):
    assert f".[{extra}]" in run_slurm_file(tmp_path, driver, capability)


@pytest.mark.parametrize(("failing", "is_timed"), [("host", True), ("gpu", False)])
def test_only_a_failure_on_the_gpu_stops_the_benchmark(tmp_path, failing, is_timed):
    assert ("python -m benchmarks.gpu" in run_slurm_file(tmp_path, failing=failing)) == is_timed


def test_the_gpu_is_tested_by_one_process(tmp_path):
    calls = run_slurm_file(tmp_path)
    assert calls.count("pytest ") == 1 and "--numprocesses" not in calls


def pytest_on_a_gpu(*arguments):
    command = [sys.executable, "-m", "pytest", "--quiet", *arguments]
    settings = {"SGWAVE_REQUIRE_GPU": "1", "CUDA_VISIBLE_DEVICES": ""}
    return subprocess.run(command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True, timeout=200)


def test_workers_are_refused_on_a_gpu():
    assert "exclusive mode" in pytest_on_a_gpu("--numprocesses", "2", "tests/cuda/test_jumps.py").stderr


def test_the_gpu_tests_fail_without_a_gpu_and_leave_out_the_others():
    done = pytest_on_a_gpu("tests/cuda/test_build.py")
    assert "finds no usable GPU" in done.stdout and " deselected, 1 error" in done.stdout
