"""Back ends. Nothing above this package knows which device it runs on."""

from ..errors import BackendError
from . import work
from .base import Backend, Vector
from .cpu import CpuBackend
from .cuda import open_backend, open_device

__all__ = ["BACKEND_NAMES", "HOST", "Backend", "Vector", "describe_backends", "select_backend", "work"]

BACKEND_NAMES = ("auto", "cpu", "cuda")
HOST = CpuBackend()

_BYTES_PER_ENTRY = 256  # of the hungriest solve, at its shortest GMRES restart


def select_backend(name: str, size: float = 0.0, cost: float = work.ONE_PASS) -> Backend:
    """The back end called `name`.

    "auto" takes a GPU for more work than it takes to start one. `size` is the expected number of unknowns times the
    batch, and `cost` the `work` for each of them.
    """
    if name == "cuda":
        return open_backend()
    if name == "cpu" or size * cost < work.STARTING_A_GPU:
        return HOST
    try:
        gpu = open_backend()
    except BackendError:
        return HOST
    return gpu if gpu.free_memory() >= min(size * _BYTES_PER_ENTRY, HOST.free_memory()) else HOST


def describe_backends() -> dict[str, str]:
    """One line on each back end."""
    try:
        cuda = f"available: {open_device().describe()}"
    except BackendError as error:
        cuda = f"not available: {error}"
    return {"cpu": "available", "cuda": cuda}
