"""`solve_parabolic`: check the call, and solve on a grid or to a tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES
from ..backends.threads import serial_blas
from ..checks import Floats
from ..errors import AccuracyWarning, InputError
from ..methods import Adaptive, Grid
from ..pricing.options import Options
from .discrete import Discrete, Snapshots
from .statement import Parabolic

_MOST_TIMES = 1000
_MOST_VALUES = 1_000_000


def _points(problem: Parabolic, points: Any) -> Floats:
    count = len(problem.intervals)
    rows = checks.array("points", points, most_axes=2, longest=_MOST_VALUES)
    rows = rows if rows.ndim == 2 else rows.reshape(-1, 1) if count == 1 else rows.reshape(1, -1)
    if rows.shape[1] != count:
        raise InputError(f"points has shape {np.shape(points)}; it must be (n, {count})")
    low, high = np.array([(interval.low, interval.high) for interval in problem.intervals]).T
    for row, j in np.argwhere((rows < low) | (rows > high)):
        checks.refuse(f"points[{row}][{j}]", rows[row, j], f"within its interval, from {low[j]:g} to {high[j]:g}")
    return rows


@dataclass(frozen=True, eq=False)
class ParabolicSolution:
    """`values` and `error_estimate` are at the points asked for. With a list of times they gain a leading axis.

    `converged` promises errors there of at most max(rtol · the largest |value| at that time, atol). A grid promises
    nothing, and leaves it and the estimate None. `details` holds figures of the method; its keys may grow.
    """

    values: Floats
    error_estimate: Floats | None
    converged: bool | None
    dofs: int
    backend: str
    seconds: float
    details: dict[str, Any] = field(repr=False)
    _problem: Parabolic = field(repr=False)
    _snapshots: Snapshots = field(repr=False)
    _order: Any = field(repr=False)

    def at(self, points: Any) -> Floats:
        """The same solution at other points of the box, (n, axes). The estimate does not cover them."""
        return self._snapshots.at(_points(self._problem, points))[self._order]


@serial_blas()
def solve_parabolic(
    problem: Parabolic,
    time: Any,
    points: Any,
    method: Adaptive | Grid | None = None,
    *,
    rtol: float = 1e-4,
    atol: float = 0.0,
    backend: str = "auto",
    progress: Callable[[str], None] | None = None,
) -> ParabolicSolution:
    """The solution after a `time`, or after each of a list of times, at `points` of shape (n, axes).

    By default the space is refined until the values there meet the tolerance. A result that misses it has
    `converged=False` and comes with an `AccuracyWarning`.
    """
    start = perf_counter()
    method = Adaptive() if method is None else method
    if not isinstance(problem, Parabolic):
        checks.refuse("problem", problem, "a Parabolic")
    if type(method) not in (Adaptive, Grid):
        checks.refuse("method", method, "an Adaptive or a Grid")
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    given = checks.array("time", time, 0.0, above=True, longest=_MOST_TIMES)
    rows = _points(problem, points)
    if given.size * len(rows) > _MOST_VALUES:
        raise InputError(f"time and points ask for {given.size * len(rows):,} values; the most is {_MOST_VALUES:,}")
    times = np.unique(given)
    order = np.searchsorted(times, given)
    rtol = checks.number("rtol", rtol, 1e-12, 0.5)
    atol = checks.number("atol", atol, 0.0)
    options = Options(method, checks.choice("backend", backend, BACKEND_NAMES), progress=progress).started()
    found = Discrete(problem, times.tolist(), rows, options, rtol, atol).estimate()
    values = found.figures["solution"][order]
    system = found.solution.system
    if not np.isfinite(values).all():
        raise InputError("problem and time give values beyond the range of floating-point numbers")
    if found.warning:
        warnings.warn(found.warning, AccuracyWarning, stacklevel=2)
    return ParabolicSolution(
        values=values,
        error_estimate=found.errors["solution"][order] if found.errors else None,
        converged=not found.warning if found.errors else None,
        dofs=system.space.size,
        backend=system.backend.name,
        seconds=perf_counter() - start,
        details={"levels": system.space.index_set.tops.tolist(), "iterations": system.iterations},
        _problem=problem,
        _snapshots=found.solution,
        _order=order,
    )
