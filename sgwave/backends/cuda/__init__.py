"""The CUDA back end. Nothing imports CuPy or touches a device before `open_device` is called."""

from .backend import CudaBackend
from .device import open_device

__all__ = ["CudaBackend", "open_device"]
