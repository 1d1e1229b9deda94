"""Solving a problem on fixed meshes by the request's method: on one grid, or to a tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ..backends import HOST, select_backend
from ..checks import Floats
from ..errors import InputError
from ..methods import Grid
from ..solvers.stepping import Stepper
from ..solvers.tolerance import Limits, Problem, refine
from ..spaces.index_sets import IndexSet
from .request import Request
from .stepping import grid_indices, grid_stepper

_GRID_RTOL, _GRID_ACCURACY = 1e-7, 1e-11  # what a grid's domain and its default time integration are fit for
_DEGREE = 5  # of the adaptive method's splines


class FixedProblem(Problem[Any], Protocol):
    """A problem for the tolerance loop that a grid can solve too. With nothing to solve, its `meshes` are empty."""

    def run(self, indices: IndexSet, accuracy: float, trimmed: bool = False, stepper: Stepper | None = None) -> Any:
        """The solution on one index set."""

    def host_bytes(self, indices: IndexSet) -> float:
        """What that solve takes beside the solver's own memory."""


Posed = TypeVar("Posed", bound=FixedProblem)


@dataclass(frozen=True)
class Outcome(Generic[Posed]):
    """`solution` is None if there was nothing to solve. `errors` and `allowed` go with the values of the problem's
    `Trial`, and are None then and on a grid.
    """

    problem: Posed
    solution: Any = None
    errors: Floats | None = None
    allowed: Floats | None = None
    shortfall: str | None = None


def solve_by_method(
    request: Request, pose: Callable[[Request, float, int], Posed], most_unknowns: float = np.inf, top: float = np.inf
) -> Outcome[Posed]:
    """`pose(request, reach, degree)` is the problem on a domain `reach` times as wide as should be enough.

    The adaptive method's finest mesh has at most `most_unknowns`, and no level above `top`.
    """
    method, memory = request.method, request.memory_limit(select_backend(request.backend))
    if isinstance(method, Grid):
        return _on_grid(request, pose, memory)
    posed = [pose(request, 1.0, _DEGREE)]
    if not posed[0].meshes:
        return Outcome(posed[0])

    def problem_at(reach: float) -> Posed:
        if reach > 1:
            posed[0] = pose(request, reach, _DEGREE)
        return posed[0]

    limits = Limits(method.max_dofs, memory, most_unknowns, top, lambda indices: posed[0].host_bytes(indices))
    found = refine(problem_at, request.rtol, limits, request.report)
    return Outcome(posed[0], found.trial.solution, found.errors, found.trial.allowed, found.shortfall and found.message)


def _on_grid(request: Request, pose: Callable[[Request, float, int], Posed], memory: float) -> Outcome[Posed]:
    grid = request.method
    if grid.classic:
        raise InputError("classic is set, but that space is for European options under Black-Scholes; leave it out")
    if grid.degree == 1 and "gamma" in request.greeks:
        raise InputError("degree is 1, but under this model and contract gamma needs degree 3 or 5")
    problem = pose(replace(request, rtol=_GRID_RTOL), 1.0, grid.degree)
    if not problem.meshes:
        return Outcome(problem)
    for meshes in problem.meshes:
        indices = grid_indices(grid, meshes, problem.columns, memory)
    request.reserve(HOST, problem.host_bytes(indices), f"level {grid.level}")
    stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
    return Outcome(problem, problem.run(indices, _GRID_ACCURACY, stepper=stepper))
