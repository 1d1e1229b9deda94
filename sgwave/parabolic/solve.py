"""`solve_parabolic`: check the call, and solve on a grid or to a tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES, select_backend
from ..checks import Floats
from ..errors import AccuracyWarning, InputError
from ..methods import Adaptive, Grid
from ..pricing.stepping import grid_indices, grid_stepper
from ..solvers.tolerance import Limits, refine
from .discrete import Discrete, Snapshots
from .statement import Parabolic

_MOST_TIMES, _MOST_POINTS = 1000, 100_000
_GRID_ACCURACY = 1e-11


def _points(problem: Parabolic, points: Any) -> Floats:
    count = len(problem.intervals)
    rows = checks.array("points", points, most_axes=2)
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
    nothing, and leaves it and the estimate None. `iterations` are those of each linear solve on the final space.
    """

    values: Floats
    error_estimate: Floats | None
    converged: bool | None
    dofs: int
    backend: str
    iterations: list[int] = field(repr=False)
    _problem: Parabolic = field(repr=False)
    _snapshots: Snapshots = field(repr=False)
    _order: Any = field(repr=False)

    def at(self, points: Any) -> Floats:
        """The same solution at other points of the box, (n, axes). The estimate does not cover them."""
        return self._snapshots.at(_points(self._problem, points))[self._order]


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
    method = Adaptive() if method is None else method
    if not isinstance(problem, Parabolic):
        checks.refuse("problem", problem, "a Parabolic")
    if not isinstance(method, Adaptive | Grid):
        checks.refuse("method", method, "an Adaptive or a Grid")
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    given, rows = checks.array("time", time, 0.0, above=True), _points(problem, points)
    if given.size > _MOST_TIMES or len(rows) > _MOST_POINTS:
        raise InputError(f"time and points may have at most {_MOST_TIMES:,} and {_MOST_POINTS:,} entries")
    times = np.unique(given)
    order = np.searchsorted(times, given)
    tolerances = checks.number("rtol", rtol, 1e-12, 0.5), checks.number("atol", atol, 0.0)
    device = select_backend(checks.choice("backend", backend, BACKEND_NAMES))
    memory = min(0.9 * device.free_memory(), method.max_memory or np.inf)
    discrete = Discrete(problem, times.tolist(), rows, getattr(method, "degree", 5), backend, tolerances)
    errors = converged = None
    if isinstance(method, Grid):
        if method.classic:
            raise InputError("classic is set; for the papers' hat functions give degree = 1 instead")
        indices = grid_indices(method, discrete.meshes[0], discrete.columns, memory)
        stepper = None if method.scheme is None and method.steps is None else grid_stepper(method)
        snapshots = discrete.run(indices, _GRID_ACCURACY, stepper)
    else:
        found = refine(lambda reach: discrete, rtol, Limits(method.max_dofs, memory), progress or (lambda text: None))
        snapshots, errors = found.trial.solution, found.errors.reshape(len(times), -1)[order]
        if not (converged := found.shortfall is None):
            warnings.warn(found.message, AccuracyWarning, stacklevel=2)
    values, own = snapshots.at(rows)[order], snapshots.discretisation
    if not np.isfinite(values).all():
        raise InputError("problem and time give values beyond the range of floating-point numbers")
    return ParabolicSolution(
        values, errors, converged, own.space.size, own.backend.name, own.iterations, problem, snapshots, order
    )
