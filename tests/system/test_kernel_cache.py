"""A damaged or stale entry of the kernel cache is a miss. Each run is a process, on a copy of the kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sgwave import kernels

PROBE = """
from .helper import OFFSET
from .jit import kernel

FACTOR = {factor}


@kernel
def scaled(x):
    return FACTOR * x + OFFSET
"""

WITH_NUMPY = """
import numpy as np
from .jit import kernel


@kernel
def scaled(x):
    return 2 * np.arange(x).sum()
"""

RUN = """
import ast, resource, sys
from copied.probe import scaled
argument, largest_file = map(ast.literal_eval, sys.argv[1:])
if largest_file:
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
print(scaled(argument), "hit" if scaled.stats.cache_hits else "miss")
"""

NEARLY_FULL = 3000  # bytes a file: room for an index, but not for compiled code


class Copy:
    """The kernels, with one more that is computed from constants of two files."""

    def __init__(self, folder):
        self.cache, self.source = folder / "cache", folder / "copied"
        shutil.copytree(Path(kernels.__file__).parent, self.source, ignore=shutil.ignore_patterns("__pycache__"))
        self.set_factor(2)
        self.set_offset(0)

    def set_factor(self, factor):
        (self.source / "probe.py").write_text(PROBE.format(factor=factor))

    def set_offset(self, offset):
        (self.source / "helper.py").write_text(f"OFFSET = {offset}\n")

    def files(self):
        return {path for path in self.cache.rglob("*") if path.is_file()}

    def run(self, argument=10, largest_file=None, first="", last=""):
        done = subprocess.run(
            [sys.executable, "-B", "-c", first + RUN + last, str(argument), str(largest_file)],
            cwd=self.source.parent,
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.cache)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()


@pytest.fixture
def copy(tmp_path):
    copy = Copy(tmp_path)
    assert copy.run() == "20 miss"
    return copy


def test_a_failed_write_does_not_revive_older_code(copy):
    before = copy.files()
    copy.set_factor(30)
    assert copy.run(largest_file=NEARLY_FULL) == "300 miss"
    assert copy.files() == before
    assert [copy.run(), copy.run()] == ["300 miss", "300 hit"]


def test_an_edit_of_another_module_is_seen(copy):
    copy.set_offset(1)
    assert copy.run() == "21 miss"


def with_a_changed_byte(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda content: b"", lambda content: content[:-20], with_a_changed_byte],
    ids=["empty", "cut short", "one byte"],
)
def test_a_damaged_entry_is_replaced(copy, damage):
    for path in copy.files():
        path.write_bytes(damage(path.read_bytes()))
    assert [copy.run(), copy.run()] == ["20 miss", "20 hit"]


def test_the_code_of_another_signature_is_not_used(copy):
    """As when two processes save different signatures under one name."""
    for_integers = copy.files()
    assert copy.run(0.25) == "0.5 miss"
    [for_floats] = copy.files() - for_integers
    shutil.copy(max(for_integers, key=lambda path: path.stat().st_size), for_floats)
    assert [copy.run(0.25), copy.run()] == ["0.5 miss", "20 hit"]


def test_an_entry_that_cannot_be_read_or_written_only_costs_the_compilation(copy):
    for path in copy.files():
        path.unlink()
        path.mkdir()
    assert copy.run() == "20 miss"


def test_an_edit_of_an_unrelated_module_costs_no_compilation(copy):
    (copy.source / "unrelated.py").write_text("OTHER = 1\n")
    assert copy.run() == "20 hit"


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback; del numba.core.caching.FunctionCache",
        "numba.core.caching.IndexDataCacheFile.stamp = lambda self: None",
    ],
    ids=["missing", "changed"],
)
def test_numbas_own_cache_serves_if_its_private_parts_are_not_as_expected(copy, change):
    changed = f"import numba.core.caching; {change}"
    assert [copy.run(first=changed), copy.run(first=changed)] == ["20 miss", "20 hit"]
    assert any(path.suffix == ".nbi" for path in copy.files())


def test_kernels_compile_where_the_callers_own_functions_do_not(copy):
    (copy.source / "probe.py").write_text(WITH_NUMPY)
    disabled = "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'"
    still_disabled = "import numba; assert numba.njit(ast.literal_eval) is ast.literal_eval"
    assert copy.run(first=disabled, last=still_disabled) == "90 miss"
