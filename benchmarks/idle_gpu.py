"""The real CUDA back end and the real CuPy, over a device whose kernels take no time.

Such a device computes nothing, yet an adaptive solve decides by what it reads back. So the job runs on the CPU first,
and the device then answers each download with what the CPU gave. The mock runtime is that of tests/cuda, and a process
that has used it cannot reach a real GPU.
"""

import ctypes
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from sgwave import backends
from sgwave.backends.cpu import CpuBackend

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "cuda"))

import runtime
from machine import Card, Machine, under_cupy

A100 = {"capacity": 80 * 10**9, "multiprocessors": 108}


@dataclass(frozen=True)
class Floor:
    """Seconds of processor time on one core and over the idle device, and what the device was asked to do."""

    one_core: float
    floor: float
    launches: int  # of a kernel or a graph
    uploads: int
    waits: int


class Recorder(CpuBackend):
    """Keeps what a GPU would have sent to the host."""

    name = "cuda"

    def __init__(self):
        self.answers = []

    def _kept(self, array):
        self.answers.append(np.array(array, order="C"))
        return array

    def download(self, array):
        return self._kept(array)

    def orthonormalise(self, basis):
        return self._kept(super().orthonormalise(basis))

    def contract(self, coefficients, tasks, table):
        return self._kept(super().contract(coefficients, tasks, table))


class IdleMachine(Machine):
    """Once hollow, it takes each download from `answers`."""

    answers = iter(())

    def copy(self, target, source, size, kind, stream):
        before = len(self.downloads)
        super().copy(target, source, size, kind, stream)
        if self.is_hollow and len(self.downloads) > before:
            answer = next(self.answers)
            assert answer.nbytes == size, "the two back ends read back different things"
            ctypes.memmove(target, answer.ctypes.data, size)


@contextmanager
def idle_machine():
    if "cupy" not in sys.modules:
        runtime.install()
    with tempfile.TemporaryDirectory() as folder:
        machine = IdleMachine(folder)
        machine.cards[0] = Card(**A100)
        with under_cupy(machine, spoiled=False):
            machine.hollow_out()
            yield machine


def recorded(job):
    """The value of `job(backend)` on the CPU, and all that it read back."""
    recorder = Recorder()
    with mock.patch.object(backends, "open_backend", lambda: recorder):
        return job("cuda"), [answer for answer in recorder.answers if answer.size]


def processor_time(function, *arguments):
    start = time.process_time()
    value = function(*arguments)
    return time.process_time() - start, value


def floor_of(machine, job, rounds=3):
    """`job(backend)` returns prices. The two sides take turns, both warm, and each keeps its best time."""
    expected, answers = recorded(job)
    one_core, floors = [], []
    for _ in range(rounds):
        one_core.append(processor_time(job, "cpu")[0])
        machine.answers = iter(answers)
        machine.reset_counts()
        seconds, prices = processor_time(job, "cuda")
        floors.append(seconds)
        assert np.array_equal(prices, expected) and next(machine.answers, None) is None, "the replay went astray"
    return Floor(min(one_core), min(floors), machine.calls, len(machine.uploads), machine.waits)
