"""Independent pieces of work, in this process or on an executor that the user brings."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from . import checks

Item = TypeVar("Item")
Value = TypeVar("Value")


def check_executor(executor: Any) -> Any:
    """None, a `concurrent.futures.Executor` or a Dask client."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        checks.refuse("executor", executor, "a concurrent.futures.Executor or a Dask client")
    return executor


def run_each(executor: Any, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """The function's value at each item, in order. Work that is left when the caller stops is cancelled."""
    if executor is None:
        yield from map(function, items)
        return
    futures = [executor.submit(function, item) for item in items]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
