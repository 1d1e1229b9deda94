"""A small cache of what is costly to build for a layout, and the same from one solve to the next."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Built = TypeVar("Built")

_MOST_ENTRIES, _MOST_BYTES = 256, 32_000_000


class _Recent(threading.local):
    """Each thread has its own, since a schedule owns work arrays."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.bytes = 0


_recent = _Recent()


def reused(key: Hashable, build: Callable[[], tuple[Built, int]]) -> Built:
    """What `build` returns, with about its bytes, unless this key was used lately. Large things are not kept."""
    entries = _recent.entries
    if key in entries:
        entries.move_to_end(key)
        return entries[key][0]
    value, size = build()
    if size <= _MOST_BYTES // 8:
        entries[key] = value, size
        _recent.bytes += size
        while len(entries) > _MOST_ENTRIES or _recent.bytes > _MOST_BYTES:
            _recent.bytes -= entries.popitem(last=False)[1][1]
    return value
