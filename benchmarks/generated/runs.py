"""One job through sgwave's public interface, within a limit on CPU time."""

import signal
import time
import traceback
import warnings
from dataclasses import dataclass, field

import numpy as np
from numba.core import event

import sgwave as sg


@dataclass(frozen=True)
class Run:
    """`status` is converged, unconverged, stopped, refused or crashed. `figures` are the price and the Greeks."""

    status: str
    seconds: float
    message: str = ""
    figures: dict = field(default_factory=dict)


class _Stopped(BaseException):
    """No handler in the product may take this for a failure of its own."""


class _Clock(event.Listener):
    """CPU seconds without those in which Numba compiles or loads a kernel."""

    def __init__(self, limit):
        self._limit = limit
        self._start = time.process_time()
        self._depth = 0
        self._paused_at = 0.0

    def seconds(self):
        return time.process_time() - self._start

    def on_start(self, _):
        if not self._depth:
            self._paused_at = time.process_time()
        self._depth += 1

    def on_end(self, _):
        if self._depth == 1:
            self._start += time.process_time() - self._paused_at
        self._depth -= 1

    def check(self, *_):
        if not self._depth and self.seconds() > self._limit:
            raise _Stopped


def _priced(job, clock):
    """The result, and the warnings that came with it."""
    handler = signal.signal(signal.SIGPROF, clock.check)
    signal.setitimer(signal.ITIMER_PROF, 0.1, 0.1)
    try:
        with warnings.catch_warnings(record=True) as caught, event.install_listener("numba:compiler_lock", clock):
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            return sg.run_job(job), " ".join(str(warning.message) for warning in caught)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0.0)
        signal.signal(signal.SIGPROF, handler)


def run(job, limit):
    """Unlike `max_seconds`, a limit on CPU time gives the same verdict on a busy machine, and ends a hung solve."""
    clock = _Clock(limit)
    try:
        result, message = _priced(job, clock)
    except _Stopped:
        return Run("stopped", clock.seconds())
    except sg.InputError as error:
        return Run("refused", clock.seconds(), str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Run("crashed", clock.seconds(), f"{error!r} in {place.filename}:{place.lineno}")
    figures = {name: np.asarray(value) for name, value in {"price": result.price, **result.greeks}.items()}
    return Run("converged" if result.converged else "unconverged", clock.seconds(), message, figures)
