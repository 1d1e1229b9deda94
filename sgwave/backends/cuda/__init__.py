"""The CUDA back end. Nothing imports CuPy or touches a device before `open_device` is called."""

from .backend import open_backend
from .device import open_device

__all__ = ["open_backend", "open_device"]
