"""Independent pieces of work, in this process or on an executor that the user brings."""

import concurrent.futures
import math
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NoReturn, TypeVar

from . import checks
from .errors import WorkerWarning

Item = TypeVar("Item")
Value = TypeVar("Value")

# An executor cannot cancel what it has started or sent ahead, so such tasks look here. A run is one `as_finished`.
_abandoned_runs: deque[str] = deque(maxlen=256)
_current_run: ContextVar[str] = ContextVar("run", default="")
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class TimeIsUp(Exception):
    """Work has run past the deadline of `given_up_at`."""


def stop_if_abandoned() -> None:
    """Raise if the time is up, a task's caller has stopped waiting in this process, or Ctrl-C has hit this worker."""
    if (run := _current_run.get()) and _abandoned_runs.count(run):
        raise concurrent.futures.CancelledError
    if time.time() > _deadline.get():
        raise TimeIsUp


@contextmanager
def given_up_at(deadline: float) -> Iterator[None]:
    """Within this, `stop_if_abandoned` raises `TimeIsUp` once `time.time()` has passed the deadline."""
    before = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(before)


def _task(run: str, function: Callable[[Item], Value], item: Item) -> Value:
    before = _current_run.set(run)
    try:
        stop_if_abandoned()
        return function(item)
    except KeyboardInterrupt:
        _abandoned_runs.append(run)
        raise
    finally:
        _current_run.reset(before)


def check_executor(executor: Any) -> Any:
    """None, a `concurrent.futures.Executor` or a Dask client."""
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        checks.refuse("executor", executor, "a concurrent.futures.Executor or a Dask client")
    return executor


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


class _Sealed:
    """Dask looks inside tuples, lists, dicts and dataclasses for tasks and keys. It leaves this class alone."""

    def __init__(self, item: Any) -> None:
        self.item = item


def _unsealed(function: Callable[[Any], Value], sealed: _Sealed) -> Value:
    return function(sealed.item)


def _submit(executor: Any, function: Callable[[Item], Any], items: Sequence[Item]) -> Iterator[Any]:
    """A future for each item, until the executor refuses one."""
    if _is_dask(executor):  # one message for all; without `pure`, equal items would share one future
        yield from executor.map(partial(_unsealed, function), [_Sealed(item) for item in items], pure=False)
    else:
        for item in items:
            yield executor.submit(function, item)


def _completed(executor: Any, futures: list[Any]) -> Iterable[Any]:
    if futures and _is_dask(executor):
        from distributed import as_completed

        return as_completed(futures, loop=executor.loop, raise_errors=False)
    return concurrent.futures.as_completed(futures)


def _raise(error: Exception) -> NoReturn:
    raise error.with_traceback(None)


def _cancel(executor: Any, futures: dict[Any, int]) -> None:
    if not _is_dask(executor):
        for future in futures:
            future.cancel()
    elif futures and executor.status == "running":
        executor.cancel(list(futures))


def as_finished(
    executor: Any, function: Callable[[Item], Value], items: Sequence[Item]
) -> Generator[tuple[int, Callable[[], Value]], None, None]:
    """As each item finishes: its place, and a call that returns the function's value there or raises its exception.

    Every item comes once, even if the executor breaks: the call then raises the executor's error. Work that is left
    when the caller stops is cancelled.
    """
    if executor is None:
        yield from ((place, partial(function, item)) for place, item in enumerate(items))
        return
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        from .backends.cuda.device import on_this_device  # the back ends import this module

        function = on_this_device(function)
    run = secrets.token_hex(8)
    futures: dict[Any, int] = {}
    refused: list[tuple[int, Callable[[], Value]]] = []
    try:
        try:
            for place, future in enumerate(_submit(executor, partial(_task, run, function), items)):
                futures[future] = place
        except Exception as error:  # a pool takes no more once a worker has died, but what it finished is still good
            refused = [(place, partial(_raise, error)) for place in range(len(futures), len(items))]
        for future in _completed(executor, list(futures)):
            yield futures.pop(future), future.result
        yield from refused
    except BaseException:
        _abandoned_runs.append(run)
        _cancel(executor, futures)
        raise


def in_order(placed: Iterable[tuple[int, Value]]) -> Iterator[Value]:
    """The values with the places 0, 1, …, each as soon as it is there."""
    waiting: dict[int, Value] = {}
    given = 0
    for place, value in placed:
        waiting[place] = value
        while given in waiting:
            yield waiting.pop(given)
            given += 1


def _is_loss(executor: Any, error: Exception) -> bool:
    """Whether the error tells of a dead worker or scheduler, rather than of the work itself."""
    if _is_dask(executor):
        from distributed import KilledWorker

        return isinstance(error, KilledWorker) or executor.status != "running"
    return isinstance(error, concurrent.futures.BrokenExecutor)


def _with_losses_redone(
    executor: Any, function: Callable[[Item], Value], items: Sequence[Item], what: str
) -> Generator[tuple[int, Value], None, None]:
    lost: dict[int, Exception] = {}
    with closing(as_finished(executor, function, items)) as finished:
        for place, outcome in finished:
            try:
                value = outcome()
            except Exception as error:
                if executor is None or not _is_loss(executor, error):
                    raise
                lost[place] = error
            else:
                yield place, value
    if lost:
        cause = next(iter(lost.values()))
        message = f"The executor lost {len(lost)} of {len(items)} {what}, which now run in the calling process."
        warnings.warn(f"{message} {type(cause).__name__}: {cause}", WorkerWarning, stacklevel=2)
    for place in sorted(lost):
        yield place, function(items[place])


def run_each(
    executor: Any, function: Callable[[Item], Value], items: Sequence[Item], what: str = "tasks"
) -> Iterator[Value]:
    """The function's value at each item, in order, for a caller that needs them all.

    Items that are lost with a worker run in this process, after a warning that calls them `what`. Work that is left
    when the caller stops is cancelled.
    """
    with closing(_with_losses_redone(executor, function, items, what)) as placed:
        yield from in_order(placed)
