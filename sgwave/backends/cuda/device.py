"""One GPU: memory, transfers and checked launches. Only this module and its allocator call CuPy."""

import importlib
import math
import operator
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...errors import BackendError
from .allocator import Allocator
from .arrays import DeviceArray
from .sources import THREADS, Parameter, options, signatures, source

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_BLOCKS = 2**31 - 1
_BLOCKS_AT_ONCE = 2  # on a multiprocessor, at least: see `KERNEL` in kernels/common.cuh
_STRIDING_BLOCKS = 8192  # several times what the largest GPUs hold at once

# Bytes kept back for what plans do not count. A quarter is for scratch. The rest is for the tables of payoffs and
# Greeks, of which the largest are the classic space's difference quotients: 0.25 GB at level 11, their highest.
_RESERVE = 1 << 29

_started_in: set[int] = set()  # the process that has started CUDA, which its forks inherit

_NO_CHANGE = nullcontext()
_NUMBERS: dict[str, tuple[type[Any], ...]] = {  # what a parameter of each kind accepts
    "i": (int, np.integer),
    "f": (float, int, np.integer),
    "c": (complex, float, int, np.integer),
}

_OLDEST_FOR_CUDA_13 = (7, 5)  # compute capability; the driver of an older GPU may show CUDA 13 all the same

_INSTALL = (
    "Run `pip install 'cupy-cuda13x[ctk]'` if nvidia-smi shows CUDA 13 and the GPU has compute capability 7.5 or more. "
    "With CUDA 12, or an older GPU such as a V100, run `pip install 'cupy-cuda12x[ctk]'`. Keep only one of them; these "
    "are sgwave's extras cuda13 and cuda12. Or use backend 'cpu'."
)


def _reserve(free: int) -> int:
    """A GPU that is nearly full still takes small solves, whose tables are small too."""
    return min(_RESERVE, free // 2)


class Device:
    """Work goes to the calling thread's current stream, and `download`, `synchronise` and `free_memory` wait for it."""

    def __init__(self, cupy: Any, number: int) -> None:
        self._cupy, self._number = cupy, number
        self._modules: dict[tuple[str, str], Any] = {}
        self._functions: dict[tuple[str, str], Any] = {}
        with self._current():
            self._allocator = Allocator(cupy)
        runtime = cupy.cuda.runtime
        multiprocessors = runtime.deviceGetAttribute(runtime.cudaDevAttrMultiProcessorCount, number)
        self.resident_blocks: int = _BLOCKS_AT_ONCE * multiprocessors

    def _current(self) -> Any:
        """A context in which this is CuPy's device. Nearly always it is so already."""
        cuda = self._cupy.cuda
        return _NO_CHANGE if cuda.runtime.getDevice() == self._number else cuda.Device(self._number)

    def describe(self) -> str:
        """The device, its memory and CuPy's version."""
        found = self._cupy.cuda.runtime.getDeviceProperties(self._number)
        return (
            f"device {self._number}, {found['name'].decode(errors='replace')}, sm_{found['major']}{found['minor']}, "
            f"{self._unallocated() / 1e9:.1f} of {found['totalGlobalMem'] / 1e9:.1f} GB free, "
            f"CuPy {self._cupy.__version__}"
        )

    def _unallocated(self) -> int:
        with self._current():
            return self._allocator.free_memory()

    def free_memory(self) -> int:
        """Bytes that a solve may plan with."""
        free = self._unallocated()
        return free - _reserve(free)

    def scratch_doubles(self) -> int:
        """The most that one call of a kernel should take beside its arguments. No digit depends on it."""
        return _reserve(self._allocator.last_free) // 4 // np.dtype(float).itemsize

    def synchronise(self) -> None:
        """Wait for all work issued so far."""
        with self._current():
            self._cupy.cuda.get_current_stream().synchronize()

    def _out_of_memory(self, size: int) -> BackendError:
        return BackendError(
            f"GPU {self._number} is out of memory: {size / 1e9:.3g} GB more were needed, and "
            f"{self._unallocated() / 1e9:.3g} GB are free. Set max_memory, lower the level or the accuracy, or use "
            "backend 'cpu'."
        )

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> DeviceArray:
        """An array whose entries are not set."""
        shape, dtype = tuple(map(operator.index, shape)), np.dtype(dtype)
        size = math.prod(shape) * dtype.itemsize
        try:
            with self._current():
                return DeviceArray(self._cupy.ndarray(shape, dtype, self._allocator.allocate(size)))
        except MemoryError:
            raise self._out_of_memory(size) from None

    def upload(self, array: NDArray[Any], dtype: DTypeLike | None = None) -> DeviceArray:
        """A contiguous copy on the device."""
        array = np.ascontiguousarray(array, dtype)
        result = self.empty(array.shape, array.dtype)
        if array.size:
            with self._current():
                result.data.set(array)
        return result

    def download(self, array: DeviceArray) -> NDArray[Any]:
        """A copy on the host."""
        with self._current():
            return array.data.get()

    def _remedy(self) -> str:
        """For kernels that do not build."""
        found = self._cupy.cuda.runtime.getDeviceProperties(self._number)
        if (found["major"], found["minor"]) >= _OLDEST_FOR_CUDA_13:
            return _INSTALL
        return (
            f"This GPU is sm_{found['major']}{found['minor']}, which needs CUDA 12 whatever nvidia-smi shows. In a "
            "fresh environment, run `pip install 'cupy-cuda12x[ctk]'`, sgwave's extra cuda12. Or use backend 'cpu'."
        )

    def _function(self, name: str, file: str, scalar: str) -> Any:
        if (name, scalar) not in self._functions:
            try:
                if (file, scalar) not in self._modules:
                    self._modules[file, scalar] = self._cupy.RawModule(code=source(file), options=options(scalar))
                self._functions[name, scalar] = self._modules[file, scalar].get_function(name)
            except Exception as error:  # CuPy's errors here share no narrower class
                message = f"backend 'cuda' cannot build {file}: {_cause(error)}. {self._remedy()}"
                raise BackendError(message) from error
        return self._functions[name, scalar]

    def kernel(self, name: str, *tables: Any, is_complex: bool = False) -> Callable[..., None]:
        """A function of the number of blocks and the kernel's first arguments. `tables` are its last ones.

        Blocks have `THREADS` threads. CuPy checks no argument, so this does: the tables once, the others at each call.
        """
        file, scalar, parameters = signatures()[name][-1 if is_complex else 0]
        count = len(parameters) - len(tables)
        first, last = parameters[:count], _arguments(name, parameters[count:], tables)

        def launch(blocks: int, *arguments: Any) -> None:
            if len(arguments) != count:
                raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments) + len(tables)}")
            checked = _arguments(name, first, arguments) + last
            if not 0 <= blocks <= _MOST_BLOCKS:
                raise BackendError(f"{name} needs {blocks:,} blocks; CUDA allows {_MOST_BLOCKS:,}")
            if blocks:  # CuPy would turn 0 into 1
                with self._current():
                    self._function(name, file, scalar)((int(blocks),), (THREADS,), checked)

        return launch

    def captured(self, launches: Callable[[], None]) -> Callable[[], None]:
        """A function that repeats these launches in one call, as a graph. Capturing them runs nothing.

        They must allocate nothing, and their kernels must have run before. The graph holds addresses, not arrays.
        Where a driver or a profiler allows no capture, it is the plain launches.
        """
        try:
            with self._current(), self._cupy.cuda.Stream(non_blocking=True) as stream:  # the default one cannot capture
                stream.begin_capture()
                try:
                    launches()
                finally:
                    graph = stream.end_capture()
        except (
            RuntimeError
        ):  # the class of CUDA's errors; one that is no fault of the capture comes again at the launch
            return launches

        def repeat() -> None:
            with self._current():
                graph.launch()

        return repeat

    def launch(self, name: str, blocks: int, *arguments: Any) -> None:
        """Run a `kernel` once. The first argument, an array, decides whether `Scalar` is real or complex."""
        self.kernel(name, is_complex=arguments[0].dtype.kind == "c")(blocks, *arguments)

    def for_each(self, name: str, count: int, *arguments: Any) -> None:
        """Launch a kernel whose `FOR_EACH` runs over `count` items."""
        self.launch(name, min(-(-count // THREADS), _STRIDING_BLOCKS), *arguments)


def _arguments(kernel: str, parameters: tuple[Parameter, ...], values: tuple[Any, ...]) -> tuple[Any, ...]:
    """The values as CuPy takes them."""
    checked = []
    for (name, dtype, pointer), value in zip(parameters, values, strict=True):
        if pointer and isinstance(value, DeviceArray) and value.data.dtype == dtype:
            checked.append(value.data)
        elif not pointer and isinstance(value, _NUMBERS[dtype.kind]):
            checked.append(dtype.type(int(value) if dtype.kind == "i" else value))  # raises if it does not fit
        else:
            found = f"{type(value).__name__} {getattr(value, 'dtype', '')}".strip()
            raise TypeError(f"{name} of {kernel} must be {'a device array of ' if pointer else ''}{dtype}, not {found}")
    return tuple(checked)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}".rstrip(".")


@cache
def _tried(cupy: Any, number: int) -> Device:
    """A device that has compiled and run a kernel in this process. Nothing less shows that it works."""
    device = Device(cupy, number)
    device.for_each("fill", 3, probe := device.empty((3,)), 0.5, 3)
    if device.download(probe).tolist() != [0.5] * 3:
        raise BackendError(f"backend 'cuda' gave a wrong result in its self-test on GPU {number}. Use backend 'cpu'.")
    return device


def open_device() -> Device:
    """CuPy's current device, or a `BackendError` that says why there is none."""
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:  # a broken installation can raise anything
        raise BackendError(f"backend 'cuda' needs CuPy, which does not load ({_cause(error)}). {_INSTALL}") from error
    if _started_in and os.getpid() not in _started_in:
        raise BackendError(
            "backend 'cuda' cannot run here: this process was forked after its parent had used the GPU, and CUDA does "
            "not survive a fork. Give the pool mp_context=multiprocessing.get_context('spawn'), or use backend 'cpu'."
        )
    try:
        cupy.cuda.runtime.getDeviceCount()
        _started_in.add(os.getpid())
        return _tried(cupy, cupy.cuda.runtime.getDevice())
    except BackendError:
        raise
    except Exception as error:
        raise BackendError(
            f"backend 'cuda' finds no usable GPU ({_cause(error)}). It needs an NVIDIA driver, a visible device, "
            f"a process not forked after CUDA started, and a CuPy that fits the driver. {_INSTALL}"
        ) from error


def on_this_device(function: Callable[[Item], Value]) -> Callable[[Item], Value]:
    """The function, bound to the GPU that this thread has chosen. CuPy starts every other thread on GPU 0."""
    cupy = sys.modules.get("cupy")
    if cupy is None:
        return function
    try:
        number = cupy.cuda.runtime.getDevice()
    except Exception:  # there is no GPU, which `open_device` explains if the function needs one
        return function
    if number == 0:  # nothing was chosen, so the other threads keep any choice of their own
        return function

    def bound(item: Item) -> Value:
        with cupy.cuda.Device(number):
            return function(item)

    return bound
