"""Independent pieces of work, in this process or on an executor that the user brings."""

import concurrent.futures
import secrets
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from . import checks

Item = TypeVar("Item")
Value = TypeVar("Value")

# An executor cannot cancel what it has started or sent ahead, so such tasks look here. A run is one `as_finished`.
_abandoned_runs: deque[str] = deque(maxlen=256)
_current_run: ContextVar[str] = ContextVar("run", default="")


def stop_if_abandoned() -> None:
    """In a task, raise if its caller has stopped waiting in this process, or Ctrl-C has hit this worker."""
    if (run := _current_run.get()) and _abandoned_runs.count(run):
        raise concurrent.futures.CancelledError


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


def _submit(executor: Any, function: Callable[[Item], Any], items: Sequence[Item]) -> dict[Any, int]:
    """Each future, with its item's place."""
    if _is_dask(executor):  # one message for all; without `pure`, equal items would share one future
        futures = executor.map(partial(_unsealed, function), [_Sealed(item) for item in items], pure=False)
    else:
        futures = [executor.submit(function, item) for item in items]
    return {future: place for place, future in enumerate(futures)}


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

    Work that is left when the caller stops is cancelled.
    """
    if executor is None:
        yield from ((place, partial(function, item)) for place, item in enumerate(items))
        return
    run, futures = secrets.token_hex(8), {}
    try:
        futures = _submit(executor, partial(_task, run, function), items)
        if _is_dask(executor):
            from distributed import as_completed

            finished = as_completed(list(futures), loop=executor.loop, raise_errors=False)
        else:
            finished = concurrent.futures.as_completed(list(futures))
        for future in finished:
            yield futures.pop(future), future.result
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


def run_each(executor: Any, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """The function's value at each item, in order. Work that is left when the caller stops is cancelled."""
    with closing(as_finished(executor, function, items)) as finished:
        yield from in_order((place, outcome()) for place, outcome in finished)
