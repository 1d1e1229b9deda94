"""Collecting warnings thread by thread. `warnings.catch_warnings` alone would mix up those of a worker's threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import AccuracyWarning, WorkerWarning
from ..readers import HistoryWarning

_OURS = (AccuracyWarning, HistoryWarning, WorkerWarning)

_lock, _hook = threading.Lock(), ExitStack()
_open: list[tuple[int, list[Warning]]] = []  # the thread and the list of each block, innermost last


def _install() -> None:
    _hook.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def route(message: Any, *where: Any) -> None:
        found = next((found for thread, found in _open[::-1] if thread == threading.get_ident()), None)
        if found is not None and isinstance(message, _OURS):
            found.append(message)
        else:
            show(message, *where)

    for category in _OURS:
        warnings.simplefilter("always", category)
    warnings.showwarning = route  # type: ignore[assignment]


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """A list that takes the package's warnings from this thread, in place of showing them."""
    found: list[Warning] = []
    with _lock:
        if not _open:
            _install()
        _open.append((threading.get_ident(), found))
    try:
        yield found
    finally:
        with _lock:
            _open[:] = [entry for entry in _open if entry[1] is not found]
            if not _open:
                _hook.close()
