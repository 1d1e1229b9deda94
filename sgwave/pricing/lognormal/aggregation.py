"""The `aggregation` method (Hilber et al. 2010, sections 2.1 and 7)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ...backends.threads import serial_blas
from ...checks import Floats
from ...executors import run_each
from ...methods import Aggregation
from ..request import Answer, Request, Surface
from .adaptive import AdaptiveSolver, price_adaptively
from .expansion import ExpansionFrames, Terms
from .frame import Frames
from .problem import Problem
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
def _solve_batch(request: Request, problem: Problem, share: float, terms: Terms) -> Answer:
    return AdaptiveSolver(request, problem, share, partial(ExpansionFrames, problem, terms)).answer()


@dataclass(frozen=True)
class _SumOfSurfaces:
    parts: Sequence[Surface]

    def prices(self, spots: Floats) -> Floats:
        return np.sum([part.prices(spots) for part in self.parts], axis=0)

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        return _added([part.greeks(spots, names) for part in self.parts])

    def reach(self, first: int, second: int) -> Floats:
        return self.parts[0].reach(first, second)


def _added(tables: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.sum([table[name] for table in tables], axis=0) for name in tables[0]}


def price_aggregated(request: Request, full: Problem) -> Answer:
    """Solve the batches, here or on the executor, and add them up."""
    reduction = Reduction(request, full)
    problem, batches = reduction.problem, _batches(reduction.dropped, request.method)
    solve = partial(_solve_batch, request.detached(), problem, 1.0 if len(batches) == 1 else 0.9 / len(batches))
    parts = []
    for part in run_each(request.executor, solve, batches, "batches of terms"):
        parts.append(part)
        request.report(f"batch {len(parts)} of {len(batches)}")
    price, estimate = (np.sum([getattr(part, name) for part in parts], axis=0) for name in ("price", "error_estimate"))
    shortfall = next((part.shortfall for part in parts if part.shortfall), None)
    allowed = np.maximum(request.rtol * np.abs(price), request.absolute_tolerance(Frames(problem).size))
    if not shortfall and (estimate > allowed).any():
        shortfall = "The corrections cancel so much of the price that their errors exceed its tolerance."
    answer = Answer(
        price,
        _SumOfSurfaces([part.surface for part in parts]),
        sum(part.dofs for part in parts),
        max(part.backend for part in parts),
        estimate,
        shortfall,
        _added([part.greeks for part in parts]),
        _added([part.sensitivities for part in parts]),
        {"levels": parts[0].details["levels"], "iterations": [], "batches": len(batches)},
    )
    terms = sum(bool(b.base) + int(np.count_nonzero(b.singles) + np.count_nonzero(b.pairs) / 2) for b in batches)
    reduction.describe(request, answer, terms, partial(price_adaptively, problem=full), 1e-4)
    return answer
