"""A clone without symbolic links, as Git makes on Windows, runs and installs with its kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ["sgwave", "kernels", "pyproject.toml", "MANIFEST.in", "README.md"]

USE_KERNELS = """
import site, sys
sys.path.insert(0, sys.argv[1])  # ahead of the finder of any other editable install
site.addsitedir(sys.argv[1])
from sgwave.backends import HOST
from sgwave.kernels import vector
assert HOST.copy(HOST.full((2, 1), 3.0)).sum() == 6.0
assert "kernels" not in sys.modules, "that is another project's name"
print(vector.__file__)
"""


def copy_without_links(source, target):
    if source.is_symlink():
        target.write_text(os.readlink(source))
    elif source.is_file():
        shutil.copy(source, target)
    elif source.is_dir() and source.name != "__pycache__":
        target.mkdir()
        for entry in source.iterdir():
            copy_without_links(entry, target / entry.name)


@pytest.fixture
def clone(tmp_path):
    (tmp_path / "clone").mkdir()
    for name in SOURCES:
        copy_without_links(ROOT / name, tmp_path / "clone" / name)
    return tmp_path / "clone"


def python(*arguments, folder):
    """Without the site folders' .pth files, which may lead to an installed sgwave."""
    libraries = os.pathsep.join(path for path in sys.path if path.endswith("-packages"))
    done = subprocess.run(
        [sys.executable, "-S", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": libraries},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def built(kind, source, folder):
    """The folder, with the unpacked "sdist", "wheel" or "editable" wheel of the source."""
    pytest.importorskip("setuptools", minversion="70.1")
    output = folder.with_name(f"{folder.name}-archive")
    build = f"import sys, setuptools.build_meta as backend; backend.build_{kind}(sys.argv[1])"
    python("-c", build, output, folder=source)
    [archive] = output.iterdir()
    shutil.unpack_archive(archive, folder, "gztar" if kind == "sdist" else "zip")
    return folder


def kernels_used(site):
    return Path(python("-c", USE_KERNELS, site, folder=site.parent).strip()).parent


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_a_clone_runs_with_no_install(clone):
    assert kernels_used(clone) == clone / "kernels"


def test_an_editable_install_uses_the_kernels_of_the_clone(clone, tmp_path):
    assert kernels_used(built("editable", clone, tmp_path / "site")) == clone / "kernels"


@pytest.mark.parametrize("through_sdist", [False, True])
def test_a_wheel_has_every_kernel(clone, tmp_path, through_sdist):
    source = clone
    if through_sdist:
        [source] = built("sdist", clone, tmp_path / "sdist").iterdir()
    site = built("wheel", source, tmp_path / "site")
    assert {entry.name for entry in site.iterdir() if entry.suffix != ".dist-info"} == {"sgwave"}
    assert contents(site / "sgwave" / "kernels") == contents(ROOT / "kernels")
    assert kernels_used(site) == site / "sgwave" / "kernels"
