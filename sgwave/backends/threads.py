"""A small pool that shares serial kernels among threads."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from ..errors import InputError

_VARIABLES = ("SGWAVE_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_WORK_PER_THREAD = 100_000  # array entries touched; below this, waking a thread costs more than it saves

_lock = threading.Lock()
_pool: ThreadPoolExecutor | None = None


def _forget_pool() -> None:
    global _lock, _pool
    _lock, _pool = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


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
    global _pool
    if parts == 1:
        return function(0)
    with _lock:
        _pool = _pool or ThreadPoolExecutor(os.cpu_count() or 1, "sgwave")
    futures = [_pool.submit(function, part) for part in range(1, parts)]
    try:
        function(0)
    finally:
        wait(futures)
    for future in futures:
        future.result()


def run_ranges(function: Callable[..., None], *arguments: object, count: int, work: float) -> None:
    """Call function(*arguments, low, high) on ranges that cover `count` items."""
    parts = min(parts_for(work), count)
    if parts <= 1:
        return function(*arguments, 0, count)
    run_parts(lambda part: function(*arguments, count * part // parts, count * (part + 1) // parts), parts)
