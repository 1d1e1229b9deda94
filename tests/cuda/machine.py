"""A machine with three imagined GPUs. It runs the kernels' host builds, and counts what a GPU would be asked to do."""

import ctypes
import os
import threading
from collections import Counter
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import runtime
from standin import build

from sgwave.backends import select_backend
from sgwave.backends.cuda.device import _tried
from sgwave.backends.cuda.sources import signatures

_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation
_HOST_TO_DEVICE, _DEVICE_TO_HOST = 1, 2  # cudaMemcpyKind
_MULTIPROCESSORS, _MAJOR, _MINOR = 16, 75, 76  # cudaDeviceAttr; the last two are the compute capability
_NAN_BYTE = 255

_one_launch = threading.Lock()  # a library has one block's worth of shared memory


@dataclass
class Card:
    """One GPU, with its memory in bytes."""

    capability: tuple[int, int] = (8, 0)
    capacity: int = 4 * 10**9
    multiprocessors: int = 1  # the host runs few large blocks faster than many small ones
    held: int = 0
    peak: int = 0


class Module(NamedTuple):
    code: str
    options: tuple[str, ...]
    device: int


class Kernel(NamedTuple):
    name: str
    module: Module
    run: Any


class Launch(NamedTuple):
    """As a graph holds it: with copies of the arguments, and a C array of their addresses."""

    kernel: Kernel
    blocks: int
    values: list[Any]
    arguments: Any


class _Thread(threading.local):
    device = 0
    building = None  # the `RawModule` whose machine code is about to be loaded
    capturing = None  # a stream


class Machine:
    """Its methods answer the calls that `runtime.py` lists. `edit` changes the source of the host builds."""

    def __init__(self, folder, sanitizer=None, edit=lambda code: code):
        self.folder, self.sanitizer, self.edit = folder, sanitizer, edit
        self.cards = [Card(), Card(), Card(capability=(7, 0))]  # CuPy remembers their number and capabilities
        self.is_hollow = False
        self.backwards = False  # the order of blocks, and of the threads in each
        self.faults = []
        self.thread = _Thread()
        self._blocks, self._modules, self._kernels = {}, {}, {}
        self._graphs, self._streams = {}, count(16)  # a graph has the number of the stream that captured it
        self._next_address = 1 << 48  # for hollow blocks; beyond what the host can map
        self.reset_counts()

    def reset_counts(self):
        self.launches, self.uploads, self.downloads, self.allocations, self.waits = Counter(), [], [], [], 0
        self.calls = 0  # that launch a kernel or a graph

    def hollow_out(self):
        """From now on store nothing and run nothing, so that a card can be of any size. Downloads are zeros."""
        select_backend("cuda")  # its self-test needs a kernel that runs
        self.is_hollow = True

    def ensure_context(self):
        pass

    def version(self):
        return 13000

    def device_count(self):
        return len(self.cards)

    def current_device(self):
        return self.thread.device

    def set_device(self, device):
        self.thread.device = device

    def attribute(self, attribute, device):
        card = self.cards[device]
        major, minor = card.capability
        return {_MULTIPROCESSORS: card.multiprocessors, _MAJOR: major, _MINOR: minor}[attribute]

    def properties(self, device):
        major, minor = self.cards[device].capability
        return {"name": b"mock", "major": major, "minor": minor, "totalGlobalMem": self.cards[device].capacity}

    def free_and_total(self):
        card = self.cards[self.thread.device]
        return card.capacity - card.held, card.capacity

    def allocate(self, size, device):
        from cupy.cuda.runtime import CUDARuntimeError

        assert self.thread.capturing is None, "a graph cannot hold an allocation"
        card = self.cards[device]
        if card.held + size > card.capacity:
            raise CUDARuntimeError(_OUT_OF_MEMORY)
        card.held += size
        card.peak = max(card.peak, card.held)
        self.allocations.append(size)
        if self.is_hollow:
            address, storage = self._next_address, None
            self._next_address += size
        else:
            storage = np.full(size, _NAN_BYTE, np.uint8)
            address = storage.ctypes.data
        self._blocks[address] = size, storage
        return address

    def release(self, address, device):
        size, _ = self._blocks.pop(address)
        self.cards[device].held -= size

    def spoil(self, address, size):
        """Fill with NaN, so that reading an entry that was never set shows."""
        if not self.is_hollow:
            ctypes.memset(address, _NAN_BYTE, size)

    def copy(self, target, source, size, kind, stream):
        assert self.thread.capturing is None, "a graph would copy from the host's memory of that moment"
        {_HOST_TO_DEVICE: self.uploads, _DEVICE_TO_HOST: self.downloads}[kind].append(size)
        if not self.is_hollow:
            ctypes.memmove(target, source, size)
        elif kind == _DEVICE_TO_HOST:
            ctypes.memset(target, 0, size)

    def wait(self, stream):
        self.waits += 1

    def is_capturing(self, stream):
        return stream == self.thread.capturing

    def new_stream(self, flags):
        assert flags == 1, "a stream that waits for the default one cannot capture while other threads use that"
        return next(self._streams)

    def begin_capture(self, stream):
        self.thread.capturing, self._graphs[stream] = stream, []

    def end_capture(self, stream):
        self.thread.capturing = None
        return stream

    def instantiate(self, graph):
        return graph

    def launch_graph(self, graph, stream):
        assert stream == 0, "the graph would not wait for the kernels before it"
        self.calls += 1
        for kernel, blocks, _, arguments in self._graphs[graph]:
            self._run(kernel, blocks, arguments)

    def load_module(self, image):
        assert image.startswith(b"\x7fELF"), "NVRTC gave no machine code"
        module = Module(self.edit(self.thread.building.code), self.thread.building.options, self.thread.device)
        self._modules[id(module)] = module
        return id(module)

    def find_kernel(self, handle, name):
        module = self._modules[handle]
        with _one_launch:
            library = ctypes.CDLL(build(module.code, module.options, self.folder, self.sanitizer))
        kernel = Kernel(name, module, library[f"launch_{name}"])
        self._kernels[id(kernel)] = kernel
        return id(kernel)

    def launch(self, handle, blocks, grid_y, grid_z, threads, block_y, block_z, shared, stream, arguments, extra):
        name, module, _ = kernel = self._kernels[handle]
        assert grid_y == grid_z == block_y == block_z == 1 and f"-DTHREADS={threads}" in module.options
        assert stream == (self.thread.capturing or 0)
        if not stream:
            self.calls += 1
            return self._run(kernel, blocks, ctypes.c_void_p(arguments))
        parameters = signatures()[name][-1 if "-DSCALAR=Complex" in module.options else 0].parameters
        places = (ctypes.c_void_p * len(parameters)).from_address(arguments)
        sizes = [8 if parameter.pointer else parameter.dtype.itemsize for parameter in parameters]
        values = [ctypes.create_string_buffer(ctypes.string_at(*own)) for own in zip(places, sizes, strict=True)]
        self._graphs[stream].append(Launch(kernel, blocks, values, type(places)(*map(ctypes.addressof, values))))

    def _run(self, kernel, blocks, arguments):
        name, module, run = kernel
        assert module.device == self.thread.device, f"{name} was loaded on another device"
        self.launches[name, "Complex" if "-DSCALAR=Complex" in module.options else "double"] += 1
        if not self.is_hollow:
            with _one_launch:
                finished = run(blocks, arguments, self.backwards)
            assert finished, f"{name}: threads of a block stopped at different barriers"


@contextmanager
def under_cupy(machine, pooled=True, spoiled=True):
    """CuPy on this machine, with an empty pool and no kernel loaded. It fails at the end if the machine saw a fault.

    Without `pooled`, each array is an allocation of its exact size, whose end a sanitizer can guard. With `spoiled`,
    a new array is full of NaN.
    """
    runtime.connect(machine)
    import cupy

    class RawModule(cupy.RawModule):
        def get_function(self, name):
            machine.thread.building = self
            return super().get_function(name)

    class Spoiler(cupy.cuda.MemoryHook):
        name = "spoiler"

        def malloc_postprocess(self, mem_ptr, mem_size, **_):
            if mem_ptr:
                machine.spoil(mem_ptr, mem_size)

    allocate = cupy.cuda.PythonFunctionAllocator(machine.allocate, machine.release).malloc
    pool = cupy.cuda.MemoryPool(allocate)
    cupy.cuda.set_allocator(pool.malloc if pooled else allocate)
    cupy.clear_memo()
    _tried.cache_clear()
    with (
        mock.patch.dict(os.environ, CUPY_CACHE_DIR=str(Path(machine.folder) / "cupy")),
        mock.patch.multiple(cupy, RawModule=RawModule, get_default_memory_pool=lambda: pool),
        Spoiler() if spoiled else nullcontext(),
    ):
        yield machine
    assert not machine.faults, machine.faults[0]
