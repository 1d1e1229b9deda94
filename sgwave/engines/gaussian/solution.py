"""The solve of a single payment in the orthonormal basis, for reading anywhere: on a surface, or on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...backends import Vector, select_backend
from ...checks import Floats
from ...errors import InputError
from ...methods import Grid
from ...models import LognormalProcess
from ...operators import Operator, Term
from ...pricing.derivatives import Derivatives, Valuation
from ...pricing.greeks import with_theta
from ...pricing.task import Task
from ...solvers.exponential import advance_exactly
from ...solvers.pencil import OperatorPencil
from ...spaces.index_sets import count_unknowns, full, simplex
from ...spaces.layout import Layout
from ...spaces.space import Space
from ..grids import grid_stepper, restart_that_fits
from ..lognormal_solution import LognormalSolution
from .axes import MainAxis, clock, minor_rule
from .distribution import Distribution
from .projection import BYTES_PER_SAMPLE, Projection, line_layout


def check_complete(distribution: Distribution, to_axes: Floats) -> None:
    """Refuse derivatives in a frame that lacks some of the directions in which the spots can move."""
    if to_axes.shape[-2] < len(distribution.powers):
        raise InputError("greeks on a singular market need axes of their own; ask for them in the call of price")


@dataclass(frozen=True)
class _Payment:
    """Today's price: the discounted solution, and what parity adds."""

    distribution: Distribution
    solution: LognormalSolution

    def read(self, points: Floats, order: int) -> Derivatives:
        if order:
            check_complete(self.distribution, self.solution.to_axes)
        known = with_theta(self.solution.process, self.distribution.parity(points, order))
        return self.solution.read(points, order).times(self.distribution.discount) + known


def described(space: Space, iterations: Sequence[int] = ()) -> dict[str, Any]:
    """The details of a result. `levels` has the highest level on each axis, the main one first."""
    return {"levels": np.roll(space.index_set.tops, 1).tolist(), "iterations": list(iterations)}


def solved_anywhere(task: Task, projection: Projection, layout: Layout, moments: Sequence[Vector]) -> Valuation:
    """Solve the Galerkin equations from maturity to today, exactly in time unless a grid names its steps."""
    space, u = projection.coefficients(layout, moments)
    rates = clock(projection.frame.variances).tolist()
    operator = Operator(space, [Term(rates[j], {j: axis.factor(None, 1, 1)}) for j, axis in enumerate(space.axes)])
    grid = task.options.grid
    iterations = []
    if grid is None or (grid.scheme is None and grid.steps is None):
        advance_exactly(operator, u, 1.0)
    else:
        stepper = grid_stepper(grid)
        restart = restart_that_fits(task.options, space.backend, u.size, stepper)
        pencil = OperatorPencil(operator, tolerance=1e-12, restart=restart)
        u = stepper.advance(pencil, u, 0.0, 1.0, (), task.options.report_step)
        iterations = pencil.iterations
    to_axes = projection.distribution.to_axes(projection.frame)
    solution = LognormalSolution(cast(LognormalProcess, task.process), space, u, to_axes, differences=grid is not None)
    payment = _Payment(projection.distribution, solution)
    return Valuation([(1.0, payment)], space.size, space.backend.name, described(space, iterations))


def solve_on_grid(task: Task, distribution: Distribution, grid: Grid) -> Valuation:
    """The main axis is at `level` throughout. On the minor axes the level sum, or each level, is at most `level`."""
    rule = minor_rule()
    if grid.level >= rule.axis.levels:
        raise InputError(f"level is {grid.level}; on the default space it must be at most {rule.axis.levels - 1}")
    assert grid.degree is not None
    atol = 1e-12 * task.tolerance.size
    frame = next(iter(distribution.frames(complete=bool(task.greeks.names))))
    main = MainAxis(int(distribution.tail(frame).cells(atol, 1.0)), grid.level, grid.degree)
    sizes = [np.diff(rule.starts)[: grid.level + 1].tolist()] * frame.minors
    lines = count_unknowns(sizes, grid.level if grid.sparse else None)
    entries = lines * main.size * task.strikes
    backend = select_backend(task.options.backend, min(entries, 10**18))
    needed = entries * BYTES_PER_SAMPLE + lines * frame.minors + 200 * main.size**2
    task.options.reserve(backend, float(min(needed, 10**300)), f"level {grid.level}")
    if grid.scheme is not None or grid.steps is not None:
        restart_that_fits(task.options, backend, entries, grid_stepper(grid))  # refuses before anything large is built
    indices = simplex(frame.minors, grid.level) if grid.sparse else full([grid.level] * frame.minors)
    layout = line_layout(indices, rule)
    projection = Projection(distribution, frame, main, backend, atol)
    return solved_anywhere(task, projection, layout, [projection.lines.moments(*projection.named_rows(layout))])
