"""One run of a study, with its time and memory."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import psutil

from ..backends.threads import serial_blas
from ..checks import Floats
from ..errors import InputError
from .study import Run, Solved

_SAMPLING = 0.02  # seconds between two looks at the memory
_warmed: deque[tuple[str, Run]] = deque(maxlen=256)


class Assignment(NamedTuple):
    """What a worker needs for one run. `warm_up` is a cheap run with the same kernels."""

    study: str
    solve: Callable[[Run], Solved]
    exact: Callable[[Run], Mapping[str, Floats]] | None
    run: Run
    warm_up: Run


class Record(NamedTuple):
    """A finished run, in plain JSON types."""

    dofs: int
    values: dict[str, list[float]]
    exact: dict[str, list[float]]
    iterations: int | None
    seconds: float
    cpu_seconds: float
    memory: int


@contextmanager
def _resident_sizes() -> Iterator[list[int]]:
    """A list whose only entry becomes the process's largest resident size during the block."""
    process, done = psutil.Process(), threading.Event()
    peak = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(_SAMPLING):
            peak[0] = max(peak[0], process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()
        peak[0] = max(peak[0], process.memory_info().rss)


def _lists(values: Mapping[str, Any]) -> dict[str, list[float]]:
    return {name: np.ravel(entries).astype(float).tolist() for name, entries in values.items()}


@serial_blas()
def measure(task: Assignment) -> Record:
    """Loading the kernels is left out of the time, by a warm-up once in each process."""
    if (task.study, task.warm_up) not in _warmed:
        with suppress(InputError):
            task.solve(task.warm_up)
        _warmed.append((task.study, task.warm_up))
    with _resident_sizes() as peak:
        wall, cpu = time.perf_counter(), time.process_time()
        solved = task.solve(task.run)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    exact = task.exact(task.run) if task.exact else {}
    iterations = int(max(solved.iterations)) if len(solved.iterations) else None
    return Record(int(solved.dofs), _lists(solved.values), _lists(exact), iterations, wall, cpu, peak[0])
