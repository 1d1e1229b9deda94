"""Solving a problem on spline meshes by the caller's method: on one grid, or to a tolerance."""

from collections.abc import Callable

import numpy as np

from ...backends import HOST, select_backend
from ...errors import InputError
from ...pricing.estimate import Estimate, refine
from ...pricing.options import Options
from ...solvers.equations import unknowns
from ..grids import grid_indices, grid_stepper
from .estimates import Limits, Solution, TensorProblem, tensor_estimates

_GRID_RTOL, _GRID_ACCURACY = 1e-7, 1e-11  # what a grid's domain and its default time integration are fit for
_DEGREE = 5  # of the adaptive method's splines


def solve_on_meshes(
    options: Options,
    rtol: float,
    pose: Callable[[float, float, int], TensorProblem[Solution]],
    most_unknowns: float = np.inf,
    top: float = np.inf,
) -> Estimate[Solution]:
    """`pose(rtol, reach, degree)` is the problem on a domain `reach` times as wide as that tolerance should need.

    The adaptive method's finest mesh has at most `most_unknowns`, and no level above `top`.
    """
    memory = options.memory_limit(select_backend(options.backend))
    if (grid := options.grid) is None:
        limits = Limits(options.adaptive.max_dofs, memory, most_unknowns, top)
        return refine(tensor_estimates(lambda reach: pose(rtol, reach, _DEGREE), rtol, limits), options.report)
    if grid.classic:
        raise InputError("classic is set, but that space is for European options under Black-Scholes; leave it out")
    assert grid.degree is not None
    problem = pose(_GRID_RTOL, 1.0, grid.degree)
    for meshes in problem.meshes:
        indices = grid_indices(grid, meshes, problem.columns, memory)
    options.reserve(HOST, problem.host_bytes(indices), f"level {grid.level}")
    stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
    trial = problem.solve(indices, _GRID_ACCURACY, False, stepper)
    return Estimate(trial.solution, trial.figures, {}, {}, max(unknowns(meshes, indices) for meshes in problem.meshes))
