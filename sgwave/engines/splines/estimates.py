"""Error estimates on tensor products of spline meshes, and the way from each index set to the next.

The estimate is a difference between solves, so it sees every error that differs between them. A larger space always
gets a tighter tolerance in time, which puts the time error into the same difference. The effect of cutting the domain
is measured by one more solve on a narrower one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from ...backends.tables import Floats, Ints
from ...errors import SolverError
from ...pricing.estimate import Estimate, Figures, LimitReached, distance, filled, scaled, share_of, total
from ...solvers.equations import band_bytes, bytes_needed, unknowns
from ...solvers.stepping import Stepper
from ...spaces.index_sets import IndexSet, full, simplex
from ...spaces.layout import Layout
from ...spaces.meshes import Mesh

Solution = TypeVar("Solution")

_REACHES = (1.0, 1.4, 2.0, 3.0)
_DOMAIN_SHARE = 0.2  # of the tolerance
_TIGHTEST = 2e-14  # in time
_LONGEST_AXIS = 2600
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 16, 3
_SPOILT = 10.0  # the growth of the estimate from one space to a finer
_FINEST = "the finest mesh"


@dataclass(frozen=True)
class MeshTrial(Generic[Solution]):
    """One solve. `allowed` is the tolerance of each of the `figures`, whose errors may be `caution` times its changes.

    `effects()` is needed only above two axes: what each index adds to some figures, as shares of their tolerances,
    in an array (indices, any number).
    """

    solution: Solution
    figures: Figures
    allowed: Figures
    effects: Callable[[], Floats]
    caution: float = 1.0


class TensorProblem(Protocol[Solution]):
    """Equations on given meshes, with the quantities of interest."""

    @property
    def meshes(self) -> Sequence[Sequence[Mesh]]:
        """Those of each equation. All equations have the same number of axes, and share one index set."""

    @property
    def columns(self) -> int:
        """The number of columns of the widest vector."""

    def host_bytes(self, indices: IndexSet) -> float:
        """What a solve takes beside the solver's own memory."""

    def solve(self, indices: IndexSet, accuracy: float, trimmed: bool, stepper: Stepper | None) -> MeshTrial[Solution]:
        """On each mesh's `trimmed` one if asked. Without a stepper, time is integrated to the relative `accuracy`."""


@dataclass(frozen=True)
class Limits:
    """The caller's limits on the unknowns of one column and on bytes, and the problem's own on unknowns and levels."""

    dofs: float
    memory: float
    finest: float = np.inf
    top: float = np.inf


class _Trials(Generic[Solution]):
    """The solves on one domain. `coarser` is the last set that the estimate compared with."""

    def __init__(self, problem: TensorProblem[Solution], rtol: float, limits: Limits) -> None:
        self.problem, self.rtol, self.limits = problem, rtol, limits
        self.dimension = len(problem.meshes[0])
        self._solved: dict[bytes, tuple[MeshTrial[Solution], float]] = {}
        self.coarser: IndexSet | None = None

    def unknowns(self, indices: IndexSet) -> int:
        return max(unknowns(meshes, indices) for meshes in self.problem.meshes)

    def obstacle(self, indices: IndexSet) -> str | None:
        """The limit that this set is past, if any."""
        if self.unknowns(indices) > self.limits.dofs:
            return f"max_dofs = {self.limits.dofs:,.0f}"
        if self.unknowns(indices) > self.limits.finest or indices.tops.max() > self.limits.top:
            return _FINEST
        left = self.limits.memory - self.problem.host_bytes(indices)
        for meshes in self.problem.meshes:
            if bytes_needed(meshes, indices, self.problem.columns) > left:
                return f"the {self.limits.memory / 1e9:.3g} GB of max_memory and what is free"
            longest = max(sum(mesh.sizes(top)) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True))
            if longest > _LONGEST_AXIS or (self.dimension <= 2 and band_bytes(meshes, indices) is None):
                return _FINEST
        return None

    def on(self, indices: IndexSet, accuracy: float) -> MeshTrial[Solution]:
        if (key := indices.levels.tobytes()) not in self._solved:
            accuracy = max(accuracy, _TIGHTEST)
            self._solved[key] = self.problem.solve(indices, accuracy, False, None), accuracy
        return self._solved[key][0]

    def with_domain_error(self, found: Estimate[Solution], indices: IndexSet | None) -> Estimate[Solution]:
        """Add what a narrower domain changes on a set that has been solved on."""
        if indices is None or all(mesh.inner is None for meshes in self.problem.meshes for mesh in meshes):
            return found
        trial, accuracy = self._solved[indices.levels.tobytes()]
        try:
            cut = distance(trial.figures, self.problem.solve(indices, accuracy, True, None).figures)
        except SolverError:
            cut = filled(trial.figures, np.inf)
        return replace(found, errors=total(found.errors, cut))


class _Boxes(Generic[Solution]):
    """Full tensor products. Each axis's error is at most what its last level changed."""

    def __init__(self, trials: _Trials[Solution]) -> None:
        self._trials, self._start = trials, _starting_levels(trials.rtol)[: trials.dimension]
        self._changes: list[Figures] = []

    def first(self) -> IndexSet:
        return full(self._start)

    def smaller(self, indices: IndexSet) -> IndexSet | None:
        return full(np.maximum(indices.tops - 1, 0)) if indices.tops.any() else None

    def _trial(self, tops: Ints) -> MeshTrial[Solution]:
        return self._trials.on(full(tops), 3e-4 * self._trials.rtol * 0.2 ** float((tops - self._start).sum()))

    def estimate(self, indices: IndexSet) -> tuple[MeshTrial[Solution], Figures]:
        trial, self._changes = self._trial(indices.tops), []
        if not indices.tops.all():
            return trial, filled(trial.figures, np.inf)
        units = np.eye(indices.dimension, dtype=int)
        self._changes = [distance(trial.figures, self._trial(indices.tops - unit).figures) for unit in units]
        self._trials.coarser = full(indices.tops - units[0])
        return trial, total(*self._changes)

    def larger(self, indices: IndexSet, trial: MeshTrial[Solution]) -> list[IndexSet]:
        """The worst axis together with the others that miss by far, or else the worst alone."""
        if not self._changes:
            return [full(indices.tops + 1)]
        shares = trial.caution * np.array([share_of(change, trial.allowed) for change in self._changes])
        worst = shares == shares.max()
        return [full(indices.tops + (worst | (shares > max(1.0, shares.max() / 30)))), full(indices.tops + worst)]


def _starting_levels(rtol: float) -> Ints:
    """The first axis carries the payoff's kink, so it starts finer than the second."""
    if rtol < 3e-7:
        return np.array([3, 2])
    return np.array([3, 1] if rtol < 3e-4 else [2, 1])


class _Surpluses(Generic[Solution]):
    """Sparse sets, grown behind the indices that add most. The estimate is the last changes, and the rim's effect."""

    def __init__(self, trials: _Trials[Solution]) -> None:
        self._trials = trials
        self._history: list[tuple[IndexSet, Figures]] = []

    def first(self) -> IndexSet:
        return simplex(self._trials.dimension, 2)

    def smaller(self, indices: IndexSet) -> IndexSet | None:
        return simplex(indices.dimension, int(indices.tops[0]) - 1) if indices.tops.any() else None

    def estimate(self, indices: IndexSet) -> tuple[MeshTrial[Solution], Figures]:
        trial = self._trials.on(indices, 1e-2 * self._trials.rtol * 0.5 ** len(self._history))
        self._history.append((indices, trial.figures))
        if len(self._history) < 3:
            return trial, filled(trial.figures, np.inf)
        (_, coarsest), (self._trials.coarser, coarser) = self._history[-3:-1]
        last, before = distance(trial.figures, coarser), distance(coarser, coarsest)
        changes = {name: np.maximum(last[name], before[name] / 4) for name in last}
        on_rim = np.bincount(indices.parents, minlength=len(indices)) == 0
        rim_share = np.linalg.norm(trial.effects()[on_rim], axis=0).max() / 4
        return trial, total(changes, scaled(trial.allowed, rim_share))

    def larger(self, indices: IndexSet, trial: MeshTrial[Solution]) -> list[IndexSet]:
        """Missing indices are ranked by their parents' effect over their own size. The space about doubles."""
        meshes = self._trials.problem.meshes[0]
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
        spent, dofs = np.cumsum(costs[order]), self._trials.unknowns(indices)
        counts = (np.searchsorted(spent, share * dofs) + 1 for share in (1.0, 0.5))
        return [indices.extended(candidates.levels[order[:count]]) for count in counts]


def _better(coarse: Estimate[Solution] | None, fine: Estimate[Solution]) -> Estimate[Solution]:
    """The finer, unless rounding has spoilt it. The coarser one's estimate must then cover their difference."""
    if coarse is None or fine.share <= _SPOILT * coarse.share:
        return fine
    apart = distance(fine.figures, coarse.figures)
    return replace(coarse, errors={name: np.fmax(errors, apart[name]) for name, errors in coarse.errors.items()})


def _on_one_domain(trials: _Trials[Solution]) -> Iterator[Estimate[Solution]]:
    """Ends once the spaces are fine enough, so that what is still missed comes from the domain."""
    rounds = _Boxes(trials) if trials.dimension <= 2 else _Surpluses(trials)
    indices = rounds.first()
    while limit := trials.obstacle(indices):
        if (smaller := rounds.smaller(indices)) is None:
            raise LimitReached(limit)
        indices = smaller
    best, least, idle = None, np.inf, 0
    for count in range(1, _MOST_ROUNDS + 1):
        trial, changes = rounds.estimate(indices)
        errors = scaled(changes, trial.caution)
        found = Estimate(trial.solution, trial.figures, errors, trial.allowed, trials.unknowns(indices))
        best = _better(best, found)
        if found.share > 1:
            yield best
        else:
            yield trials.with_domain_error(found, trials.coarser)  # which is cheaper, and mostly enough
            yield trials.with_domain_error(found, indices)
        if found.share <= 1 - _DOMAIN_SHARE:
            return
        idle = 0 if found.share <= least else idle + 1
        least = min(least, found.share)
        limit = "a space where it no longer helps"
        for larger in rounds.larger(indices, trial) if idle < _MOST_IDLE_ROUNDS and count < _MOST_ROUNDS else []:
            if (limit := trials.obstacle(larger)) is None:
                indices = larger
                break
        if limit is not None:
            yield trials.with_domain_error(best, trials.coarser)
            raise LimitReached(limit)


def tensor_estimates(
    problem_at: Callable[[float], TensorProblem[Solution]], rtol: float, limits: Limits
) -> Iterator[Estimate[Solution]]:
    """`problem_at(reach)` is the problem on a domain about `reach` times as wide as should be enough.

    `rtol` only sets where the search starts; the tolerances are those of each `MeshTrial`.
    """
    for reach in _REACHES:
        yield from _on_one_domain(_Trials(problem_at(reach), rtol, limits))
    raise LimitReached("the widest domain, which still matters")
