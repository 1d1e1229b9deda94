"""The `grid` method on the default space."""

import numpy as np

from ...backends import select_backend
from ...errors import InputError
from ...spaces.index_sets import count_unknowns, full, simplex
from ..request import Answer, Request
from ..stepping import grid_stepper, restart_that_fits
from .axes import MainAxis, main_cells, minor_rule
from .frame import Frames
from .problem import Problem
from .projection import BYTES_PER_SAMPLE, Projection
from .solution import Solution
from .surface import Ellipsoid, KnownSurface, wanted_greeks


def price_on_grid(request: Request, problem: Problem) -> Answer:
    """The main axis is at `level` throughout. On the minor axes the level sum, or each level, is at most `level`."""
    grid, rule = request.method, minor_rule()
    if grid.level >= rule.axis.levels:
        raise InputError(f"level is {grid.level}; on the default space it must be at most {rule.axis.levels - 1}")
    frames = Frames(problem, complete=bool(wanted_greeks(request)))
    frame, atol = next(iter(frames)), 1e-12 * frames.size
    main = MainAxis(main_cells(problem, frame, atol, 1.0), grid.level, grid.degree)
    sizes = [np.diff(rule.starts)[: grid.level + 1].tolist()] * frame.minors
    lines = count_unknowns(sizes, grid.level if grid.sparse else None)
    entries = lines * main.size * len(problem.strikes)
    backend = select_backend(request.backend, min(entries, 10**18))
    needed = entries * BYTES_PER_SAMPLE + lines * frame.minors + 200 * main.size**2
    request.reserve(backend, float(min(needed, 10**300)), f"level {grid.level}")
    stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
    restart = 0 if stepper is None else restart_that_fits(request, backend, entries, stepper)
    projection = Projection(problem, frame, main, rule, backend, atol)
    indices = simplex(frame.minors, grid.level) if grid.sparse else full([grid.level] * frame.minors)
    projection.grow(projection.layout_of(indices))
    solution = Solution(projection, differences=True)
    solution.advance(stepper, restart, request.report_step)
    return solution.described(KnownSurface(Ellipsoid(problem), solution.jet).answer(request))
