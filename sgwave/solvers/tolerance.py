"""Refine until some quantities of interest are within their tolerances.

The estimate is a difference between solves, so it sees every error that differs between them. A larger space always
gets a tighter tolerance in time, which puts the time error into the same difference. The effect of cutting the domain
is measured by one more solve on a narrower one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..backends.tables import Floats
from ..errors import InputError, SolverError
from ..spaces.index_sets import IndexSet, full, simplex
from ..spaces.layout import Layout
from ..spaces.meshes import Mesh
from .equations import band_bytes, bytes_needed, unknowns

Solution = TypeVar("Solution")

_REACHES = (1.0, 1.4, 2.0, 3.0)
_DOMAIN_SHARE = 0.2  # of the tolerance
_TIGHTEST = 2e-14  # in time
_LONGEST_AXIS = 2600
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 16, 3
_SPOILT = 10.0  # the growth of the estimate from one space to a finer
_FINEST = "the finest mesh has been reached"


@dataclass(frozen=True)
class Trial(Generic[Solution]):
    """One solve. `allowed` is the tolerance of each of the `values`.

    `effects()` is needed only above two axes: what each index adds to some values, as shares of their tolerances,
    in an array (indices, any number).
    """

    solution: Solution
    values: Floats
    allowed: Floats
    effects: Callable[[], Floats]


class Problem(Protocol[Solution]):
    """Equations on given meshes, with the quantities of interest."""

    @property
    def meshes(self) -> Sequence[Sequence[Mesh]]:
        """Those of each equation. All equations have the same number of axes, and share one index set."""

    @property
    def columns(self) -> int:
        """Of the widest vector."""

    def solve(self, indices: IndexSet, accuracy: float, trimmed: bool) -> Trial[Solution]:
        """With a relative tolerance `accuracy` in time, and on each mesh's `trimmed` one if asked."""


@dataclass(frozen=True)
class Refined(Generic[Solution]):
    """The last solve and the estimated error of its values. `shortfall` says why that is too large, if it is."""

    trial: Trial[Solution]
    indices: IndexSet
    dofs: int
    errors: Floats
    shortfall: str | None

    @property
    def share(self) -> float:
        """The largest error over its tolerance."""
        return _share(self.errors, self.trial.allowed)

    @property
    def message(self) -> str:
        """The shortfall, for a warning."""
        size = f"is {self.share:.3g} times the tolerance" if np.isfinite(self.share) else "is unknown"
        return f"The error {size}, by the estimate with {self.dofs:,} unknowns: {self.shortfall}."


@dataclass(frozen=True)
class Limits:
    """The caller's limits on the unknowns of one column and on bytes, and the problem's own on unknowns and levels.

    `other_bytes` are those that the problem takes beside the solver.
    """

    dofs: float
    memory: float
    finest: float = np.inf
    top: float = np.inf
    other_bytes: Callable[[IndexSet], float] = field(default=lambda indices: 0.0)


class _Search(Generic[Solution]):
    """On one domain."""

    def __init__(self, problem: Problem[Solution], rtol: float, limits: Limits, report: Callable[[str], None]) -> None:
        self.problem, self.rtol, self.limits, self.report = problem, rtol, limits, report
        self.dimension = len(problem.meshes[0])
        self._trials: dict[bytes, tuple[Trial[Solution], float]] = {}
        self.coarser: IndexSet | None = None

    def dofs(self, indices: IndexSet) -> int:
        return max(unknowns(meshes, indices) for meshes in self.problem.meshes)

    def obstacle(self, indices: IndexSet) -> str | None:
        """Why this set cannot be solved on."""
        if self.dofs(indices) > self.limits.dofs:
            return f"max_dofs is {self.limits.dofs:,.0f}"
        if self.dofs(indices) > self.limits.finest or indices.tops.max() > self.limits.top:
            return _FINEST
        left = self.limits.memory - self.limits.other_bytes(indices)
        for meshes in self.problem.meshes:
            if bytes_needed(meshes, indices, self.problem.columns) > left:
                return f"max_memory and what is free allow {self.limits.memory / 1e9:.3g} GB"
            longest = max(sum(mesh.sizes(top)) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True))
            if longest > _LONGEST_AXIS or (self.dimension <= 2 and band_bytes(meshes, indices) is None):
                return _FINEST
        return None

    def trial(self, indices: IndexSet, accuracy: float) -> Trial[Solution]:
        if (key := indices.levels.tobytes()) not in self._trials:
            self.report(f"solving with {self.dofs(indices):,} unknowns")
            accuracy = max(accuracy, _TIGHTEST)
            self._trials[key] = self.problem.solve(indices, accuracy, False), accuracy
        return self._trials[key][0]

    def domain_error(self, indices: IndexSet) -> Floats:
        trial, accuracy = self._trials[indices.levels.tobytes()]
        if all(mesh.inner is None for meshes in self.problem.meshes for mesh in meshes):
            return np.zeros_like(trial.values)
        return np.abs(self.problem.solve(indices, accuracy, True).values - trial.values)

    def run(self) -> Refined[Solution]:
        """Each round offers an estimate, and the next set to try."""
        rounds = _Boxes(self) if self.dimension <= 2 else _Surpluses(self)
        indices, idle, least = rounds.first(), 0, np.inf
        best: Refined[Solution] | None = None
        while reason := self.obstacle(indices):
            if (smaller := rounds.smaller(indices)) is None:
                raise InputError(f"{reason}, too little for the coarsest space, of {self.dofs(indices):,} unknowns")
            indices = smaller
        for _ in range(_MOST_ROUNDS):
            try:
                trial, errors = rounds.estimate(indices)
            except SolverError as error:
                if best is None:
                    raise
                return _with_shortfall(best, str(error))
            errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
            found = Refined(trial, indices, self.dofs(indices), errors, None)
            if found.share <= 1 - _DOMAIN_SHARE:
                return found
            best, idle = found if best is None else _better(best, found), 0 if found.share <= least else idle + 1
            least = min(least, found.share)
            if idle == _MOST_IDLE_ROUNDS:
                break
            for larger in rounds.larger(indices, trial):
                if not (reason := self.obstacle(larger)):
                    indices = larger
                    break
            else:
                return _with_shortfall(best, reason or _FINEST)
        assert best is not None
        return _with_shortfall(best, "refinement no longer helps")


def _better(coarse: Refined[Solution], fine: Refined[Solution]) -> Refined[Solution]:
    """The finer, unless rounding has spoilt it. The coarser one's estimate must then cover their difference."""
    if fine.share <= _SPOILT * coarse.share:
        return fine
    return replace(coarse, errors=np.fmax(coarse.errors, np.abs(fine.trial.values - coarse.trial.values)))


def _with_shortfall(refined: Refined[Solution], reason: str) -> Refined[Solution]:
    return replace(refined, shortfall=reason)


def _share(errors: Floats, allowed: Floats) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(errors / np.maximum(allowed, 1e-300), nan=np.inf, posinf=np.inf).max())


class _Boxes(Generic[Solution]):
    """Full tensor products. Each axis's error is at most what its last level changed."""

    def __init__(self, search: _Search[Solution]) -> None:
        self._search = search
        self._start = np.array([2 + (search.rtol < 3e-4), 1 + (search.rtol < 3e-7)][: search.dimension])
        self._changes: list[Floats] = []

    def first(self) -> IndexSet:
        return full(self._start)

    def smaller(self, indices: IndexSet) -> IndexSet | None:
        return full(np.maximum(indices.tops - 1, 0)) if indices.tops.any() else None

    def _trial(self, tops: Floats) -> Trial[Solution]:
        return self._search.trial(full(tops), 3e-4 * self._search.rtol * 0.2 ** float((tops - self._start).sum()))

    def estimate(self, indices: IndexSet) -> tuple[Trial[Solution], Floats]:
        trial, self._changes = self._trial(indices.tops), []
        if not indices.tops.all():
            return trial, np.full_like(trial.values, np.inf)
        for unit in np.eye(indices.dimension, dtype=int):
            self._changes.append(np.abs(trial.values - self._trial(indices.tops - unit).values))
        self._search.coarser = full(indices.tops - np.eye(indices.dimension, dtype=int)[0])
        return trial, np.sum(self._changes, axis=0)

    def larger(self, indices: IndexSet, trial: Trial[Solution]) -> list[IndexSet]:
        if not self._changes:
            return [full(indices.tops + 1)]
        shares = np.array([_share(change, trial.allowed) for change in self._changes])
        worst = shares == shares.max()
        return [full(indices.tops + (worst | (shares > max(1.0, shares.max() / 30)))), full(indices.tops + worst)]


class _Surpluses(Generic[Solution]):
    """Sparse sets, grown behind the indices that add most. The estimate is the last changes, and the rim's effect."""

    def __init__(self, search: _Search[Solution]) -> None:
        self._search = search
        self._history: list[tuple[IndexSet, Floats]] = []

    def first(self) -> IndexSet:
        return simplex(self._search.dimension, 2)

    def smaller(self, indices: IndexSet) -> IndexSet | None:
        return simplex(indices.dimension, int(indices.tops[0]) - 1) if indices.tops.any() else None

    def estimate(self, indices: IndexSet) -> tuple[Trial[Solution], Floats]:
        search, history = self._search, self._history
        trial = search.trial(indices, 1e-2 * search.rtol * 0.5 ** len(history))
        history.append((indices, trial.values))
        if len(history) < 3:
            return trial, np.full_like(trial.values, np.inf)
        search.coarser = history[-2][0]
        last, before = (np.abs(history[k][1] - history[k - 1][1]) for k in (-1, -2))
        rim = np.bincount(indices.parents, minlength=len(indices)) == 0
        return trial, np.maximum(last, before / 4) + np.linalg.norm(
            trial.effects()[rim], axis=0
        ).max() * trial.allowed / 4

    def larger(self, indices: IndexSet, trial: Trial[Solution]) -> list[IndexSet]:
        """Missing indices are ranked by their parents' effect over their own size. The space about doubles."""
        meshes = self._search.problem.meshes[0]
        sizes = [np.cumsum([0, *mesh.sizes(top + 1)]) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True)]
        effects = np.abs(trial.effects()).max(axis=1) + 1e-30
        rows, axes = np.divmod(np.arange(indices.levels.size), indices.dimension)
        missing = indices.neighbours(rows, axes, 1) < 0
        levels = indices.levels[rows[missing]] + np.eye(indices.dimension, dtype=np.uint8)[axes[missing]]
        candidates = IndexSet(np.unique(levels, axis=0))
        parents = indices.find(candidates.keys[candidates.rows] - candidates.steps[candidates.axes])
        logs = np.where(parents >= 0, np.log(effects[parents]), -np.inf)
        means = np.bincount(candidates.rows, logs) / np.bincount(candidates.rows)
        costs = Layout(sizes, candidates).block_sizes
        order = np.argsort(np.log(costs) / 2 - means)[: np.isfinite(means).sum()]
        spent, dofs = np.cumsum(costs[order]), self._search.dofs(indices)
        counts = (np.searchsorted(spent, share * dofs) + 1 for share in (1.0, 0.5))
        return [indices.extended(candidates.levels[order[:count]]) for count in counts]


def refine(
    problem_at: Callable[[float], Problem[Solution]],
    rtol: float,
    limits: Limits,
    report: Callable[[str], None] = lambda message: None,
) -> Refined[Solution]:
    """`problem_at(reach)` is the problem on a domain about `reach` times as wide as should be enough.

    `rtol` only sets where the search starts; the tolerances are those of each `Trial`.
    """
    for reach in _REACHES:
        search = _Search(problem_at(reach), rtol, limits, report)
        found = search.run()
        allowed, cut = found.trial.allowed, np.zeros_like(found.errors)
        for indices in filter(None, (search.coarser, None if found.shortfall else found.indices)):
            try:
                cut = search.domain_error(indices)
            except SolverError:
                cut = np.full_like(cut, np.inf)
            if (found.errors + cut <= allowed).all():
                break
        found = replace(found, errors=found.errors + cut)
        if (found.errors <= allowed).all():
            return replace(found, shortfall=None)
        if found.shortfall:
            return found
    return _with_shortfall(found, "the widest domain still matters")
