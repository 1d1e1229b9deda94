"""Solves that a surface makes when it is first asked."""

import sys
import warnings
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from ..errors import AccuracyWarning

Solved = TypeVar("Solved")


class Kept(Generic[Solved]):
    """Solutions by key. A pickled copy starts empty, so that device arrays stay behind."""

    def __init__(self) -> None:
        self._solved: dict[Hashable, Solved] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def get(self, key: Hashable, solve: Callable[[], Solved]) -> Solved:
        """The solution under this key, from `solve` the first time."""
        if key not in self._solved:
            self._solved[key] = solve()
        return self._solved[key]


def warn_on_surface(shortfall: str | None) -> None:
    """Say that values on the surface miss their tolerance, if they do, at the caller's own line."""
    if not shortfall:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith((f"{__package__}.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"On the surface: {shortfall}", AccuracyWarning, stacklevel=level)
