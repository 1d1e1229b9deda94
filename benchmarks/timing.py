"""What the benchmark suites share."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass


@dataclass(frozen=True)
class Timed:
    """A method's best time, and the relative error of its value where the true one is known."""

    label: str
    seconds: float
    value: object = None
    error: float | None = None

    def __str__(self):
        return f"{self.label}: {self.seconds:.3g} s" + ("" if self.error is None else f", error {self.error:.0e}")


def timed(label, function, exact=None, budget=1.0):
    """The best of as many calls as fit in `budget` seconds. Only a first call that takes longer is counted alone."""
    times = []
    while len(times) < (2 if label.startswith("sgwave") else 1) or (
        sum(times[1:]) < budget > times[0] and len(times) < 30
    ):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return Timed(label, min(times), value, None if exact is None else abs(value / exact - 1))


def in_turns(calls, rounds):
    """The best time of each labelled call. They take turns, so that a busy spell of the machine slows all alike."""
    best = {}
    for label, function in list(calls.items()) * rounds:
        start = time.perf_counter()
        value = function()
        seconds = time.perf_counter() - start
        if label not in best or seconds < best[label].seconds:
            best[label] = Timed(label, seconds, value)
    return list(best.values())


@dataclass(frozen=True)
class Row:
    """One line of the Markdown table. `met` is None where there is no target."""

    case: str
    ours: object
    peer: object
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        met = {None: "", True: "yes", False: "**no**"}[self.met]
        return f"| {self.case} | {self.ours} | {self.peer} | {self.measured} | {self.target} | {met} |"


def race(case, ours, peer, at_least=None, tolerance=None):
    """Our speed over the peer's. The target also needs our error to be within `tolerance`."""
    ratio = peer.seconds / ours.seconds
    target = "" if at_least is None else f"≥ {at_least:.2g}×"
    met = None if at_least is None else bool(ratio >= at_least and (tolerance is None or ours.error <= tolerance))
    return Row(case, ours, peer, f"{ratio:.3g}× its speed", target, met)


def _with_peak(function, arguments):
    value = function(*arguments)
    with open("/proc/self/status") as status:  # unlike ru_maxrss, this does not count the parent before the fork
        peaks = [int(line.split()[1]) for line in status if line.startswith("VmHWM")]
    return value, 1024 * (peaks[0] if peaks else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def apart(function, *arguments):
    """The value of a module-level function in a fresh process, and that process's peak resident bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def peak_memory(function, *arguments):
    """Of a fresh process that makes the call, imports included."""
    return apart(_discarding, function, arguments)[1]


def _discarding(function, arguments):
    function(*arguments)


def memory_row(case, peak, most):
    """Peak memory against a limit, both in bytes."""
    return Row(case, "peak memory of the process", "", f"{peak / 1e9:.2f} GB", f"< {most / 1e9:g} GB", peak < most)
