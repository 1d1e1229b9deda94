"""Back ends. Nothing above this package knows which device it runs on."""

from ..errors import BackendError
from .base import Backend, Vector
from .cpu import CpuBackend

__all__ = ["BACKEND_NAMES", "HOST", "Backend", "Vector", "describe_backends", "select_backend"]

BACKEND_NAMES = ("auto", "cpu", "cuda")
HOST = CpuBackend()


def select_backend(name: str, size: float = 0.0) -> Backend:
    """The back end called `name`. For "auto", `size` is the expected number of unknowns times the batch."""
    if name == "cuda":
        raise BackendError("backend 'cuda' is not part of this version; use 'cpu' or 'auto'")
    return HOST


def describe_backends() -> dict[str, str]:
    """One line on each back end."""
    return {"cpu": "available"}
