"""The tests run on a mock machine. With SGWAVE_REQUIRE_GPU set, those that take `cuda` run on a GPU instead."""

import os

import pytest
import runtime
from machine import Machine, under_cupy

from sgwave.backends import select_backend

ON_GPU = bool(os.environ.get("SGWAVE_REQUIRE_GPU"))

if not ON_GPU:
    runtime.install()


def pytest_configure(config):
    if ON_GPU and config.getoption("numprocesses", None):
        raise pytest.UsageError("on a GPU the tests take one process: in exclusive mode it refuses a second")


def pytest_collection_modifyitems(config, items):
    if ON_GPU:
        config.hook.pytest_deselected(items=[item for item in items if "cuda" not in item.fixturenames])
        items[:] = [item for item in items if "cuda" in item.fixturenames]


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    """Where the builds of the kernels go. The workers of one run share it."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "libraries"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture
def machine(libraries):
    """A fresh mock machine under CuPy."""
    with under_cupy(Machine(libraries)) as machine:
        yield machine


@pytest.fixture
def cuda(request):
    """The CUDA back end."""
    if not ON_GPU:
        request.getfixturevalue("machine")
    return select_backend("cuda")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"The CUDA kernels ran on: {'gpu' if ON_GPU else 'host'}")
