"""No overrun and no race within a block; and the same checks do fail when a guard or a barrier is taken out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import CASES, run
from cuda.pathfinder import load_nvidia_dynamic_lib

from sgwave.backends import HOST, select_backend
from sgwave.backends.cuda.sources import source

RUNTIMES = {"address,undefined": "libasan.so", "thread": "libtsan.so"}


def without_random_addresses():
    """The start of a command. ThreadSanitizer may fail to start where `vm.mmap_rnd_bits` is 32."""
    prefix = ["setarch", "--addr-no-randomize"]
    is_allowed = shutil.which("setarch") and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0
    return prefix if is_allowed else []


def sanitized(folder, sanitizer, names, old="", new=""):
    runtime = subprocess.check_output(["g++", f"-print-file-name={RUNTIMES[sanitizer]}"], text=True).strip()
    nvrtc = Path(load_nvidia_dynamic_lib("nvrtc").abs_path)
    settings = {
        # A sanitizer's dlopen ignores the search path that is built into NVRTC.
        "LD_LIBRARY_PATH": f"{nvrtc.parent}:{os.environ.get('LD_LIBRARY_PATH', '')}".rstrip(":"),
        "LD_PRELOAD": f"{runtime} libstdc++.so.6",
        "ASAN_OPTIONS": "detect_leaks=0",
        "TSAN_OPTIONS": "halt_on_error=1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, Path(__file__).with_name("sanitized.py"), folder, sanitizer, old, new, *names]
    command = [*without_random_addresses(), "env", *(f"{name}={value}" for name, value in settings.items()), *command]
    return subprocess.run(command, capture_output=True, text=True, timeout=400)


@pytest.mark.parametrize("sanitizer", RUNTIMES)
def test_small_cases_are_clean(libraries, sanitizer):
    done = sanitized(libraries, sanitizer, CASES)
    assert (done.returncode, done.stdout.split()) == (0, list(CASES)), done.stderr


def test_a_missing_bounds_guard_is_found(libraries):
    guard = "if (row + r * bands < rows) y["
    assert guard in source("vector.cu")
    done = sanitized(libraries, "address,undefined", ["mix_columns"], guard, "y[")
    assert done.returncode and "AddressSanitizer: heap-buffer-overflow" in done.stderr


BARRIER = "__syncthreads();  // the tile is loaded"


def test_a_missing_barrier_is_found_by_the_sanitizer(libraries):
    assert BARRIER in source("sweep.cu")
    done = sanitized(libraries, "thread", ["sweeps_in_place"], BARRIER)
    assert done.returncode and "ThreadSanitizer: data race" in done.stderr


def test_a_missing_barrier_is_found_by_comparison(machine):
    machine.edit = lambda code: code.replace(BARRIER, "")
    found = run("sweeps_in_place", select_backend("cuda"), 1)
    assert not np.allclose(found[-1], run("sweeps_in_place", HOST, 1)[-1])


def test_a_barrier_that_only_some_threads_reach_is_found(machine):
    machine.edit = lambda code: code.replace(BARRIER, "if (threadIdx.x < count) __syncthreads();")
    run("sweeps_in_place", select_backend("cuda"), 1)
    assert "different barriers" in machine.faults[0]
    machine.faults.clear()
