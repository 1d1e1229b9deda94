"""A single payment by the `grid` method, on the default space."""

import numpy as np

from ...backends import select_backend
from ...errors import InputError
from ...methods import Grid
from ...pricing.derivatives import Valuation
from ...pricing.task import Task
from ...spaces.index_sets import count_unknowns, full, simplex
from ..grids import grid_stepper, restart_that_fits
from .axes import MainAxis, main_cells, minor_rule
from .frame import Frames
from .law import Law
from .members import Member
from .projection import BYTES_PER_SAMPLE, Projection, line_layout
from .solution import solve_payment


def solve_on_grid(task: Task, law: Law, grid: Grid) -> Valuation:
    """The main axis is at `level` throughout. On the minor axes the level sum, or each level, is at most `level`."""
    options, rule, atol = task.options, minor_rule(), 1e-12 * task.tolerance.size
    if grid.level >= rule.axis.levels:
        raise InputError(f"level is {grid.level}; on the default space it must be at most {rule.axis.levels - 1}")
    assert grid.degree is not None
    frame = next(iter(Frames(law, complete=bool(task.greeks.names))))
    main = MainAxis(main_cells(law, frame, atol, 1.0), grid.level, grid.degree)
    sizes = [np.diff(rule.starts)[: grid.level + 1].tolist()] * frame.minors
    lines = count_unknowns(sizes, grid.level if grid.sparse else None)
    entries = lines * main.size * len(law.strikes)
    backend = select_backend(options.backend, min(entries, 10**18))
    needed = entries * BYTES_PER_SAMPLE + lines * frame.minors + 200 * main.size**2
    options.reserve(backend, float(min(needed, 10**300)), f"level {grid.level}")
    stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
    restart = 0 if stepper is None else restart_that_fits(options, backend, entries, stepper)
    projection = Projection([Member(law, frame, task.tolerance, task.greeks.order)], main, rule, backend, atol)
    indices = simplex(frame.minors, grid.level) if grid.sparse else full([grid.level] * frame.minors)
    projection.grow(line_layout(indices, rule))
    return solve_payment(projection, stepper, restart, options.report_step, differences=True)
