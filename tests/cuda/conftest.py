import os
import sys

import pytest
from standin import Machine

from sgwave import BackendError
from sgwave.backends import select_backend


def _targets():
    try:
        select_backend("cuda")
    except BackendError:
        if os.environ.get("SGWAVE_REQUIRE_GPU"):
            raise
        return ["host"]
    return ["host", "gpu"]


TARGETS = _targets()


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    """Where the host builds of the kernels go."""
    return tmp_path_factory.mktemp("libraries")


@pytest.fixture
def machine(libraries, monkeypatch):
    """While the test runs, `import cupy` gives the stand-in."""
    machine = Machine(libraries)
    monkeypatch.setitem(sys.modules, "cupy", machine.cupy)
    return machine


@pytest.fixture(params=TARGETS)
def cuda(request):
    """The CUDA back end over the stand-in, and again over a GPU if there is one."""
    if request.param == "host":
        request.getfixturevalue("machine")
    return select_backend("cuda")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"The CUDA kernels ran on: {', '.join(TARGETS)}")
