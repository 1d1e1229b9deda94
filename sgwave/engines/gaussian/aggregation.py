"""A single payment by the `aggregation` method (Hilber et al. 2010, sections 2.1 and 7)."""

from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ...backends.threads import serial_blas
from ...checks import Floats
from ...executors import run_each
from ...methods import Aggregation
from ...pricing.derivatives import ReadOnce, Valuation
from ...pricing.estimate import Estimate
from ...pricing.task import Task
from .european import PaymentSolver
from .expansion import ExpansionFrames, Terms
from .law import Law
from .reduction import Reduction

_SMALLEST_GROUP, _MOST_GROUPS = 16, 6  # dropped components are dealt into groups, and a batch takes one or two


def _batches(dropped: Floats, method: Aggregation) -> list[Terms]:
    """The expansion's terms, each in exactly one batch. The split does not depend on the executor."""
    count = dropped.shape[1]
    groups = np.array_split(np.arange(count), int(np.clip(round(count / _SMALLEST_GROUP), 1, _MOST_GROUPS)))
    batches = []
    for g, h in combinations_with_replacement(range(len(groups)), 2):
        if g != h and method.order < 2:
            continue
        members = np.union1d(groups[g], groups[h])
        in_first, own = np.isin(members, groups[g]), float(g == h)
        pairs = (1.0 - np.eye(len(members)) if g == h else in_first[:, None] != in_first) * float(method.order == 2)
        terms = Terms(dropped[:, members], float(h == 0), np.full(len(members), own), pairs)
        if method.formula == "taylor":  # (7.6): the stencil (−3, 4, −1) at 0, s/2 and s is 4 Δ(s/2) − Δ(s)
            stencil = np.array([-1.0, 4.0])
            scaled, singles = np.kron(terms.components, [1.0, 0.5]), np.kron(terms.singles, [1.0, 0.0])
            terms = Terms(scaled, terms.base, singles, np.kron(pairs, np.outer(stencil, stencil)))
        batches.append(terms)
    return batches


@serial_blas()
def _solve_batch(task: Task, law: Law, terms: Terms) -> Estimate[Valuation]:
    """Unless it is to serve a whole surface, the solution stays behind with its worker."""
    found = PaymentSolver(task, law, partial(ExpansionFrames, law, terms)).solve()
    if task.is_on_surface and not task.greeks.names:
        return found
    reading = found.solution.read(task.points, task.greeks.order)
    return replace(found, solution=replace(found.solution, parts=[(1.0, ReadOnce(reading))]))


def solve_aggregated(task: Task, reduction: Reduction, method: Aggregation) -> Estimate[Valuation]:
    """A single payment: solve the batches, here or on the executor, and add them up."""
    batches, parts = _batches(reduction.dropped, method), []
    own = replace(task.detached(), tolerance=task.tolerance.times(1.0 if len(batches) == 1 else 0.9 / len(batches)))
    for part in run_each(task.options.executor, partial(_solve_batch, own, reduction.law), batches, "batches of terms"):
        parts.append((1.0, part))
        task.options.report(f"batch {len(parts)} of {len(batches)}")
    found = task.summed(parts)
    terms = sum(bool(b.base) + int(np.count_nonzero(b.singles) + np.count_nonzero(b.pairs) / 2) for b in batches)
    details = found.solution.details | {"batches": len(batches), "terms": terms}
    return replace(found, solution=replace(found.solution, details=details))
