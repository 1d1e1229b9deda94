"""Back ends. Nothing above this package knows which device it runs on."""

from ..errors import BackendError
from .base import Backend, Vector
from .cpu import CpuBackend
from .cuda import open_backend, open_device

__all__ = ["BACKEND_NAMES", "HOST", "Backend", "Vector", "describe_backends", "select_backend"]

BACKEND_NAMES = ("auto", "cpu", "cuda")
HOST = CpuBackend()

_SMALLEST_FOR_GPU = 500_000  # an estimate: below it, starting CUDA and launching kernels should outweigh the gain
_BYTES_PER_ENTRY = 256  # of the hungriest solve, at its shortest GMRES restart


def select_backend(name: str, size: float = 0.0) -> Backend:
    """The back end called `name`. For "auto", `size` is the expected number of unknowns times the batch."""
    if name == "cuda":
        return open_backend()
    if name == "cpu" or size < _SMALLEST_FOR_GPU:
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
