"""A small pool that shares serial kernels among threads, in a way that leaves the digits alone."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, partial
from queue import SimpleQueue
from typing import Any

from ..errors import InputError
from ..executors import stop_if_abandoned

_VARIABLES = ("SGWAVE_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_WORK_PER_THREAD = 100_000  # array entries touched; below this, waking a thread costs more than it saves
_WORK_PER_CALL = 1e8  # Python sees Ctrl-C only between calls of a kernel


class _Pool:
    """Threads that meet their caller only through plain queues.

    Ctrl-C can leave the lock of a `Future` held. Its worker then never ends, and neither does the process.
    """

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], None], SimpleQueue[BaseException | None]]] = SimpleQueue()
        self._threads = 0

    def _serve_one(self) -> None:
        call, answers = self._calls.get()
        try:
            call()
        except BaseException as error:
            answers.put(error)
        else:
            answers.put(None)

    def _serve(self) -> None:
        while True:
            self._serve_one()

    def run(self, function: Callable[[int], None], parts: int) -> None:
        """The first part runs in the caller's own thread."""
        with _lock:
            while self._threads < parts - 1:
                threading.Thread(target=self._serve, name="sgwave", daemon=True).start()
                self._threads += 1
        answers: SimpleQueue[BaseException | None] = SimpleQueue()
        for part in range(1, parts):
            self._calls.put((partial(function, part), answers))
        try:
            function(0)
        finally:
            errors = [answers.get() for _ in range(1, parts)]
        for error in filter(None, errors):
            raise error


_lock, _pool = threading.Lock(), _Pool()
_blocks: list[int] = []  # the thread of each open `serial_blas`
_owed: dict["_Blas", int] = {}  # the threads of the process's libraries before the first block


def _forget_other_threads() -> None:
    global _lock, _pool
    _lock, _pool = threading.Lock(), _Pool()
    _blocks[:] = [thread for thread in _blocks if thread == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def thread_count() -> int:
    """The first of the usual environment variables that is set, else the cores that this process may use."""
    for name in _VARIABLES:
        if text := os.environ.get(name, "").partition(",")[0].strip():
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} is {text!r}; it must be a positive whole number")
            return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parts_for(work: float) -> int:
    """How many threads pay for this much work."""
    return 1 if work < 2 * _WORK_PER_THREAD else min(thread_count(), int(work // _WORK_PER_THREAD))


def run_parts(function: Callable[[int], None], parts: int) -> None:
    """Call function(0), …, function(parts − 1) at once, and wait for all."""
    stop_if_abandoned()
    return function(0) if parts == 1 else _pool.run(function, parts)


def run_ranges(function: Callable[..., None], *arguments: object, count: int, work: float) -> None:
    """Call function(*arguments, low, high) on ranges that cover `count` items."""
    stop_if_abandoned()
    parts = max(1, min(parts_for(work), count))
    if parts == 1 and work < _WORK_PER_CALL:
        return function(*arguments, 0, count)
    ranges = parts * max(1, min(1 + int(work / parts / _WORK_PER_CALL), count // parts))

    def run(first: int, part: int) -> None:
        function(*arguments, count * (first + part) // ranges, count * (first + part + 1) // ranges)

    for first in range(0, ranges, parts):
        run_parts(partial(run, first), parts)


class _Blas:
    """One loaded library. OpenBLAS has one limit for the process, while MKL and OpenMP have one for each thread."""

    def __init__(self, controller: Any) -> None:
        self.threads: Callable[[], int | None] = controller.get_num_threads
        # From 3.8 on, threadpoolctl's setter for OpenBLAS obeys only the first thread that called it, for as long as
        # that lives. It would ignore the thread that leaves last, and afterwards the caller's own limits.
        self.limit: Callable[[int], None] = getattr(controller, "_real_set_num_threads", controller.set_num_threads)

    @cached_property
    def is_per_thread(self) -> bool:
        """Whether another thread's limit leaves this one's alone. Ask it while there are several threads."""
        other = threading.Thread(target=self.limit, args=(1,))
        other.start()
        other.join()
        return self.threads() != 1


@cache
def _blas_libraries() -> list[_Blas]:
    import scipy.linalg  # noqa: F401 (it has a copy of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return [_Blas(controller) for controller in ThreadpoolController().select(user_api="blas").lib_controllers]


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any thread is in such a block. Its rounding depends on their number."""
    owed_to_thread: dict[_Blas, int] = {}
    _blocks.append(threading.get_ident())
    try:
        with _lock:
            for library in _blas_libraries():
                threads = library.threads() or 1
                if threads > 1:
                    (owed_to_thread if library.is_per_thread else _owed)[library] = threads
                    library.limit(1)
        yield
    finally:
        with _lock:
            _blocks.remove(threading.get_ident())
            if not _blocks:
                owed_to_thread |= _owed
                _owed.clear()
            for library, threads in owed_to_thread.items():
                library.limit(threads)
