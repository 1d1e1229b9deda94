"""A strict stand-in for CuPy that runs the CUDA sources on the host, and counts what a GPU would be asked to do.

It has only calls that CuPy has, which `test_build.py` checks. Its arrays do no arithmetic and never turn into NumPy's.
"""

import ctypes
import hashlib
import re
import subprocess
import threading
import weakref
from collections import Counter
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np

_HEADER = Path(__file__).with_name("host.h")
_FAULTS = {1: "the arguments do not match the signature", 2: "threads of a block stopped at different barriers"}
_one_launch = threading.Lock()  # a library has one block's worth of shared memory


def build(code, options, folder, sanitizer=None):
    """The path of a shared library with a `launch_NAME` for each kernel."""
    flags = ["-std=c++20", "-O2", "-fPIC", "-shared", "-fno-strict-aliasing", "-fcf-protection=none"]
    flags += [option for option in options if option.startswith("-D")]
    if sanitizer:
        flags += ["-O1", "-g1", f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all"]
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.MULTILINE))
    text = _HEADER.read_text() + code + exports
    library = Path(folder) / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        library.with_suffix(".cpp").write_text(text)
        subprocess.run(["g++", *flags, library.with_suffix(".cpp"), "-o", library], check=True)
    return library


class Machine:
    """Two imagined GPUs. `cupy` is the module that drives them."""

    def __init__(self, folder, sanitizer=None, edit=lambda code: code):
        self.folder, self.sanitizer, self.edit = folder, sanitizer, edit
        self.backwards = False  # the order of blocks, and of the threads in each
        self.memory, self.limit, self.used, self.peak = 4 * 10**9, 0, 0, 0
        self.current = 0
        self.reset_counts()
        self.cupy = _module(self)

    def reset_counts(self):
        self.launches, self.uploads, self.downloads, self.waits = Counter(), [], [], 0

    def release(self, size):
        self.used -= size


def _module(machine):
    class OutOfMemoryError(MemoryError):
        pass

    class Device:
        def __init__(self, device):
            self.id = device

        def __enter__(self):
            self._before, machine.current = machine.current, self.id

        def __exit__(self, *_):
            machine.current = self._before

    class ndarray:
        __array_ufunc__ = None

        def __init__(self, array, device):
            assert array.flags.c_contiguous, "kernels ignore strides"
            self._array, self._device = array, device

        shape = property(lambda self: self._array.shape)
        dtype = property(lambda self: self._array.dtype)
        size = property(lambda self: self._array.size)
        device = property(lambda self: Device(self._device))

        def _here(self):
            assert self._device == machine.current, "the array lies on another device"
            return self._array

        def reshape(self, *shape):
            return ndarray(self._array.reshape(*shape), self._device)

        def view(self, dtype):
            return ndarray(self._array.view(dtype), self._device)

        def __getitem__(self, index):
            assert type(index) in (int, slice)
            return ndarray(self._array[index, ...], self._device)

        def set(self, arr):
            assert type(arr) is np.ndarray and (arr.shape, arr.dtype) == (self.shape, self.dtype)
            machine.uploads.append(arr.nbytes)
            self._here()[...] = arr

        def get(self):
            machine.downloads.append(self._array.nbytes)
            machine.waits += 1
            return self._here().copy()

        def __array__(self, *_, **__):
            raise TypeError("implicit conversion to a NumPy array is not allowed")

    def empty(shape, dtype):
        size = int(np.prod(shape, dtype=object)) * dtype.itemsize
        if machine.used + size > (machine.limit or machine.memory):
            raise OutOfMemoryError(size)
        array = np.empty(shape, dtype)
        array.reshape(-1).view(np.uint8)[:] = 255  # NaN, so that reading an entry that was never set shows
        machine.used += size
        machine.peak = max(machine.peak, machine.used)
        weakref.finalize(array, machine.release, size)
        return ndarray(array, machine.current)

    def packed(argument):
        if isinstance(argument, ndarray):
            return np.uint64(argument._here().ctypes.data if argument.size else 0).tobytes()
        assert isinstance(argument, np.number), "CuPy would guess the width of a Python number"
        return argument.tobytes()

    class RawModule:
        def __init__(self, *, code, options):
            self._code, self._options, self._device = machine.edit(code), options, machine.current

        def get_function(self, name):
            library = ctypes.CDLL(build(self._code, self._options, machine.folder, machine.sanitizer))
            run, scalar = library[f"launch_{name}"], "Complex" if "-DSCALAR=Complex" in self._options else "double"

            def kernel(grid, block, args):
                assert self._device == machine.current and type(args) is tuple
                assert type(grid[0]) is int and grid[0] > 0 and f"-DTHREADS={block[0]}" in self._options
                machine.launches[name, scalar] += 1
                values = [packed(argument) for argument in args]
                pointers, sizes = (ctypes.c_char_p * len(args))(*values), (ctypes.c_int * len(args))(*map(len, values))
                with _one_launch:
                    status = run(grid[0], pointers, sizes, len(args), int(machine.backwards))
                assert status == 0, f"{name}: {_FAULTS[status]}"

            return kernel

    def synchronize():
        machine.waits += 1

    cupy = ModuleType("cupy")
    cupy.__version__, cupy.ndarray, cupy.empty, cupy.RawModule = "stand-in", ndarray, empty, RawModule
    cupy.get_default_memory_pool = lambda: SimpleNamespace(
        free_bytes=lambda: 0,
        used_bytes=lambda: machine.used,
        get_limit=lambda: machine.limit,
        total_bytes=lambda: machine.peak,
        free_all_blocks=lambda: setattr(machine, "peak", machine.used),
    )
    cupy.cuda = SimpleNamespace(
        Device=Device,
        get_current_stream=lambda: SimpleNamespace(synchronize=synchronize),
        runtime=SimpleNamespace(
            driverGetVersion=lambda: 0,
            runtimeGetVersion=lambda: 0,
            getDeviceCount=lambda: 2,
            getDevice=lambda: machine.current,
            memGetInfo=lambda: (machine.memory - machine.used, machine.memory),
            getDeviceProperties=lambda _: {"name": b"host", "major": 0, "minor": 0, "totalGlobalMem": machine.memory},
        ),
    )
    return cupy
