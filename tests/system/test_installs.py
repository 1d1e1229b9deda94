"""An installation where nothing can be cached."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from references.families import job
from references.jobs import saved

import sgwave as sg
from sgwave import kernels

PACKAGE, KERNELS = Path(sg.__file__).parent, Path(kernels.__file__).parent


def test_a_read_only_install_with_no_home_prices_and_plots(tmp_path):
    """Permissions do not bind root, so a plain file stands wherever a folder for a cache would be made."""
    ignored = shutil.ignore_patterns("__pycache__", "kernels")
    copy = shutil.copytree(PACKAGE, tmp_path / "site" / "sgwave", ignore=ignored)
    shutil.copytree(KERNELS, copy / "kernels", ignore=ignored)
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    before, tables = set(copy.rglob("*")), job("merton")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_CACHE", "XDG_", "MPL"))}
    done = subprocess.run(
        [sys.executable, "-m", "sgwave", "price", saved(tmp_path, tables), "--json", "--plot", "plot.png"],
        env=kept | {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(copy.parent)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["price"] == sg.run_job(tables).price
    assert "compiling CPU kernels" in done.stderr and "set NUMBA_CACHE_DIR" in done.stderr
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG") and set(copy.rglob("*")) == before
