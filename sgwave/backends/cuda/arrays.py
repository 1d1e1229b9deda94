"""The `Vector` of the CUDA back end."""

from typing import Any, NoReturn

import numpy as np


class DeviceArray:
    """A contiguous CuPy array that offers what `Vector` promises, and nothing that would compute or copy unseen.

    It pickles as a NumPy array, as its back end pickles as the CPU's: the receiver may have no GPU.
    """

    __slots__ = ("data",)

    def __init__(self, data: Any) -> None:
        self.data = data

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    @property
    def size(self) -> int:
        return self.data.size

    def __len__(self) -> int:
        return self.shape[0]

    def reshape(self, *shape: Any) -> "DeviceArray":
        """The same memory in another shape."""
        return DeviceArray(self.data.reshape(*shape))

    def as_real(self) -> "DeviceArray":
        """The same memory, with real and imaginary parts as columns of their own."""
        return self if self.dtype == np.float64 else DeviceArray(self.data.view(np.float64))

    def __getitem__(self, index: int | slice) -> "DeviceArray":
        if isinstance(index, slice) and index.step in (None, 1):
            return DeviceArray(self.data[slice(*index.indices(len(self)))])
        if isinstance(index, int | np.integer):
            return DeviceArray(self.data[int(index)])
        raise TypeError(f"a device array takes one number or range on its first axis, not {index!r}")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a device array reaches NumPy only through Backend.download")

    def __reduce__(self) -> tuple[Any, ...]:
        with self.data.device:
            return np.array, (self.data.get(),)
