"""The `aggregation` method (Hilber et al. 2010, sections 2.1 and 7)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...executors import run_each
from ...methods import Adaptive, Aggregation
from ..request import Answer, Request, Surface
from .adaptive import AdaptiveSolver, price_adaptively
from .expansion import ExpansionFrames, Terms
from .frame import Frames
from .problem import Problem

_SMALLEST_GROUP, _MOST_GROUPS = 16, 6  # dropped components are dealt into groups, and a batch takes one or two
_CHECK_RTOL, _CHECK_DOFS = 1e-4, 2_000_000  # for the solve of the full model


def _batches(dropped: Floats, method: Aggregation) -> list[Terms]:
    """The expansion's terms, each in exactly one batch. The split does not depend on the executor."""
    count = dropped.shape[1] if method.order else 0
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


def _rank(method: Aggregation, variances: Floats) -> int:
    if method.rank is None:
        return int(np.count_nonzero(variances > (method.epsilon or 0.0) * variances[0]))
    return checks.whole("rank", method.rank, 1, len(variances))


def price_aggregated(request: Request, full: Problem) -> Answer:
    """Solve the batches, here or on the executor, and add them up."""
    method, model = request.method, full.model
    variances, directions = (part[..., ::-1] for part in np.linalg.eigh(model.covariance))
    variances = np.maximum(variances, 0.0)
    rank, components = _rank(method, variances), directions * np.sqrt(variances)
    problem = Problem(model, full.payoff, full.maturity, components[:, :rank] @ components[:, :rank].T)
    if not problem.covariance.max() > 1e-14 * full.covariance.max():
        raise InputError(f"rank is {rank}, and those components do not move the payoff; keep more of them")
    dropped = components[:, rank:][:, variances[rank:] > 1e-14 * variances[0]] * np.sqrt(full.maturity)
    batches = _batches(dropped, method)
    solve = partial(_solve_batch, request.detached(), problem, 1.0 if len(batches) == 1 else 0.9 / len(batches))
    parts = []
    for part in run_each(request.executor, solve, batches):
        parts.append(part)
        request.report(f"batch {len(parts)} of {len(batches)}")
    price, estimate = (np.sum([getattr(part, name) for part in parts], axis=0) for name in ("price", "error_estimate"))
    shortfall = next((part.shortfall for part in parts if part.shortfall), None)
    allowed = np.maximum(request.rtol * np.abs(price), request.absolute_tolerance(Frames(problem).size))
    if not shortfall and (estimate > allowed).any():
        shortfall = "The corrections cancel so much of the price that their errors exceed its tolerance."
    limits = Adaptive(max_dofs=min(method.max_dofs, _CHECK_DOFS), max_memory=method.max_memory)
    rtol = max(request.rtol, _CHECK_RTOL)
    check = price_adaptively(replace(request, method=limits, rtol=rtol, greeks=(), sensitivities=()), full)
    distances = np.abs(price - check.price) + estimate + check.error_estimate
    bounds = [distance if np.isfinite(distance) else None for distance in distances.tolist()]
    details = {
        "levels": parts[0].details["levels"],
        "iterations": [],
        "rank": rank,
        "recovery_ratio": float(variances[:rank].sum() / variances.sum()),
        "terms": sum(bool(b.base) + int(np.count_nonzero(b.singles) + np.count_nonzero(b.pairs) / 2) for b in batches),
        "batches": len(batches),
        "expansion_error": bounds if np.ndim(getattr(full.payoff, "strike", 0.0)) else bounds[0],
    }
    return Answer(
        price,
        _SumOfSurfaces([part.surface for part in parts]),
        sum(part.dofs for part in parts),
        max(part.backend for part in parts),
        estimate,
        shortfall,
        _added([part.greeks for part in parts]),
        _added([part.sensitivities for part in parts]),
        details,
    )
