"""Single payments of one shape, refined and solved in the same launches.

Each keeps the space that it would have had alone, so its figures differ from that solve's only by rounding. One that
needs a second frame, or meets a limit, is left to be solved alone.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...backends.tables import Ints
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Estimate, LimitReached
from ...spaces.index_sets import side_by_side
from .axes import MainAxis, minor_rule
from .european import FirstSpace, PaymentSolver, trial_lines
from .goals import Goal, GreeksGoal
from .growth import Growth
from .projection import line_layout
from .today import solve_today

_FIRST_SAMPLES = 1 << 16  # lines times strikes that a batch starts with: some tens of MB, and enough to fill a GPU


class _Pending(NamedTuple):
    """A payment that is still to be solved."""

    solver: PaymentSolver
    first: FirstSpace
    levels: Ints  # of its index set so far


def _shape(solver: PaymentSolver, first: FirstSpace) -> Hashable:
    """What the members of a batch have in common."""
    task, frame = solver.task, first.member.frame
    sizes = task.process.count, len(frame.loadings), len(solver.law.strikes)
    options = task.options.backend, task.options.adaptive.max_dofs, task.options.adaptive.max_memory
    return sizes, frame.variances.tobytes(), first.main, first.doubt, task.greeks.names, options


def _started(jobs: Sequence[_Pending], main: MainAxis) -> Growth:
    task, members = jobs[0].solver.task, [job.first.member for job in jobs]
    goals: list[Goal] = []
    if task.greeks.names:
        goals.append(GreeksGoal(members, [job.solver.task.greeks for job in jobs], task.moves[0]))
    growth = Growth(members, goals, task.options, jobs[0].first.doubt)
    growth.start(side_by_side([job.levels for job in jobs]), main)
    return growth


def _solve(
    jobs: Sequence[_Pending], main: MainAxis, most_lines: float
) -> Iterator[tuple[_Pending, Estimate[Valuation]]]:
    """Those that converge within their first frame's trial. Jobs that need another main axis form a new batch."""
    try:
        growth = _started(jobs, main)
    except LimitReached:
        return
    converged, moved, active = {}, defaultdict(list), list(range(len(jobs)))
    while active:
        indices, shares, growing = growth.projection.layout.index_set, growth.shares.max(axis=1), []
        for k in active:
            if shares[k] <= 1:
                converged[k] = growth.estimate(k)
            elif growth.lines[k] >= most_lines or not np.isfinite(shares[k]):
                continue
            elif (wanted := growth.next_main(k)) != main:
                moved[wanted].append(jobs[k]._replace(levels=indices.levels[indices.members == k]))
            else:
                growing.append(k)
        active = growth.grow_minors(growing) if growing else []
    if converged:
        valuations = solve_today(growth.projection)
        yield from ((jobs[k], jobs[k].solver.concluded(found, valuations[k])) for k, found in converged.items())
    del growth, converged
    for wanted, others in moved.items():
        yield from _solve(others, wanted, most_lines)


def solve_together(solvers: Sequence[PaymentSolver]) -> dict[PaymentSolver, Estimate[Valuation]]:
    """The answers of those solvers that have found company. Each must be of today's spots in the full model."""
    by_shape = defaultdict(list)
    for solver in solvers:
        first = next(solver.first_spaces(0.0))
        if first.member.frame.minors:  # a single line has no rounds of growth to share
            by_shape[_shape(solver, first)].append(_Pending(solver, first, first.index_set.levels))
    answers = {}
    for jobs in by_shape.values():
        first = jobs[0].first
        lines = line_layout(first.index_set, minor_rule()).size
        size = _FIRST_SAMPLES // (lines * len(first.member.law.strikes))
        for start in range(0, len(jobs), size) if min(size, len(jobs)) > 1 else ():
            solved = _solve(jobs[start : start + size], first.main, trial_lines(lines))
            answers.update({job.solver: found for job, found in solved})
    return answers
