"""A single payment by the `aggregation` method (Hilber et al. 2010, sections 2.1 and 7)."""

from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...backends.threads import serial_blas
from ...checks import Floats
from ...executors import run_each
from ...methods import Aggregation
from ...pricing.derivatives import ReadOnce, Valuation
from ...pricing.estimate import Estimate
from ...pricing.ladder import Trial
from ...pricing.task import Task
from .composite import PartSolves, solve_in_parts, weighted_sum
from .expansion import ExpansionTerms, Reduction
from .payment import solve_payment


def _batches(
    dropped: Floats, method: Aggregation, smallest_group: int = 16, most_groups: int = 6
) -> list[ExpansionTerms]:
    """The expansion's terms, each in exactly one batch. The split does not depend on the executor.

    The dropped components are dealt into groups, and a batch takes one or two of them.
    """
    count = dropped.shape[1]
    groups = np.array_split(np.arange(count), int(np.clip(round(count / smallest_group), 1, most_groups)))
    batches: list[ExpansionTerms] = []
    singles: Floats
    for first, second in combinations_with_replacement(range(len(groups)), 2):
        if first != second and method.order < 2:
            continue
        members = np.union1d(groups[first], groups[second])
        if first == second:
            singles = np.ones(len(members))
            pairs = 1 - np.eye(len(members)) if method.order == 2 else np.zeros((len(members),) * 2)
        else:
            in_first = np.isin(members, groups[first])
            singles = np.zeros(len(members))
            pairs = np.where(in_first[:, None] != in_first, 1.0, 0.0)
        components = dropped[:, members]
        if method.formula == "taylor":  # (7.6): the stencil (−3, 4, −1) at 0, s/2 and s is 4 Δ(s/2) − Δ(s)
            components = np.kron(components, [1.0, 0.5])
            singles = np.kron(singles, [1.0, 0.0])
            pairs = np.kron(pairs, np.outer([-1.0, 4.0], [-1.0, 4.0]))
        batches.append(ExpansionTerms(components, 0.0 if batches else 1.0, singles, pairs))
    return batches


@serial_blas()
def _solve_batch(task: Task, reduction: Reduction, batch: tuple[ExpansionTerms, Any]) -> Estimate[Valuation]:
    """Its terms on its frozen setting, if any. Unless it is to serve a surface, the solution stays with its worker."""
    terms, frozen = batch
    wide = task.is_on_surface and not reduction.distribution.is_local
    expand = partial(reduction.expanded, terms=terms, wide=wide)
    found = solve_payment(replace(task, frozen=frozen), reduction.distribution, expand)
    if task.is_on_surface and not task.greeks.names:
        return found
    reading = found.solution.read(task.points, task.greeks.order)
    return replace(found, solution=replace(found.solution, parts=[(1.0, ReadOnce(reading))]))


def solve_aggregated(task: Task, reduction: Reduction, method: Aggregation) -> Estimate[Valuation]:
    """Solve the batches, here or on the executor, and add them up."""
    batches = _batches(reduction.dropped, method)
    terms = 1 + sum(np.count_nonzero(batch.singles) + np.count_nonzero(batch.pairs) // 2 for batch in batches)

    def assemble(solves: PartSolves) -> Trial[Valuation]:
        solve = partial(_solve_batch, replace(task.detached(), tolerance=task.tolerance.times(solves.share)), reduction)
        items = [(batch, solves.frozen.get(key)) for key, batch in enumerate(batches)]
        parts = []
        for key, found in enumerate(run_each(task.options.executor, solve, items, "batches of terms")):
            parts.append((1.0, solves.record(key, found)))
            task.options.report(f"batch {len(parts)} of {len(batches)}")
        return weighted_sum(task, parts)

    found = solve_in_parts(task, assemble, 1.0 if len(batches) == 1 else 0.9 / len(batches))
    details = found.solution.details | {"batches": len(batches), "terms": int(terms)}
    return replace(found, solution=replace(found.solution, details=details))
