"""The method, the limits and the back end of a solve."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends import HOST, Backend
from ..errors import InputError
from ..executors import stop_if_abandoned
from ..methods import Adaptive, Grid, Method

_ALWAYS_FREE = 50e6  # bytes; to ask the system what is free would take as long as a solve of this size


@dataclass(frozen=True)
class Options:
    """What a solve may use: the method and its limits, a back end, an executor, and a progress callback.

    The `deadline` is the `time.time()` at which the method's `max_seconds` are up. Once the tolerance is met, each
    knob gets the `extra_turns`, so that two solves can differ in all their errors.
    """

    method: Method
    backend: str = "auto"
    executor: Any = None
    progress: Callable[[str], None] | None = None
    deadline: float = math.inf
    extra_turns: int = 0

    @property
    def grid(self) -> Grid | None:
        """The method, if it is a single solve on a fixed space."""
        return self.method if isinstance(self.method, Grid) else None

    @property
    def adaptive(self) -> Adaptive:
        """The method's limits and the radius of its surface. A grid has the default ones."""
        return Adaptive(max_memory=self.method.max_memory) if isinstance(self.method, Grid) else self.method

    def started(self) -> "Options":
        """With the method's `max_seconds` counted from now."""
        return replace(self, deadline=time.time() + (self.adaptive.max_seconds or math.inf))

    def detached(self) -> "Options":
        """Without what belongs to the caller's process, so that it can be kept or sent to a worker."""
        return replace(self, executor=None, progress=None)

    def report(self, message: str) -> None:
        """Tell the caller how far the solve has come. A solve that is no longer wanted ends here."""
        stop_if_abandoned()
        if self.progress:
            self.progress(message)

    def report_step(self, done: int, steps: int) -> None:
        """The same, for a time stepper."""
        self.report(f"time step {done} of {steps}")

    def memory_limit(self, backend: Backend) -> float:
        """The bytes that this solve may take."""
        return min(0.9 * backend.free_memory(), self.method.max_memory or np.inf)

    def has_memory(self, backend: Backend, needed: float) -> bool:
        """Whether it may take so many."""
        if backend is HOST and needed <= min(_ALWAYS_FREE, self.method.max_memory or np.inf):
            return True
        return needed <= self.memory_limit(backend)

    def reserve(self, backend: Backend, needed: float, field: str) -> None:
        """Refuse a solve that would not fit, before it allocates."""
        if needed > (limit := self.memory_limit(backend)):
            raise InputError(
                f"{field} needs about {needed / 1e9:.3g} GB, but {limit / 1e9:.3g} GB are allowed by max_memory and "
                f"what is free on the {backend.name} back end"
            )
