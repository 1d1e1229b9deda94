"""One attempt to meet some goals in one frame, by growing the index set and the main axis."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...backends import HOST, Backend, select_backend
from ...backends.tables import Floats
from ...solvers.adaptivity import Frontier
from ...spaces.evaluation import Evaluator
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.space import transform
from ..request import Request
from .axes import (
    COARSE_CELL,
    WIDEST_MAIN,
    MainAxis,
    analysis_matrix,
    evolution,
    evolved_surpluses,
    minor_rule,
    tail_error,
)
from .frame import Frame
from .goals import Goal, PriceGoal, Tolerance
from .problem import Problem
from .projection import BYTES_PER_SAMPLE, Projection

_MAIN_SHARE = 0.3  # of the tolerance, for the main axis
_FINEST_MAIN = 6
_ROUNDING = 2e-15
_GROWTH = 3.0  # the most lines that a round adds, relative to those it has
_ALWAYS_FITS = 50e6  # bytes; asking the system what is free would take as long as a small solve


@lru_cache(maxsize=64)
def _adjoints(main: MainAxis, probes: tuple[tuple[float, int], ...]) -> Floats:
    """Weights on a line's samples: for the probes, for their errors, and for the part due to the outermost cells."""
    axis = main.axis
    values = np.hstack([axis.values(np.array([point]), order) for point, order in probes])
    fine, coarse = (
        analysis_matrix(axis)[:, :size] @ evolution(axis, 1.0, level) @ values[:size]
        for level, size in ((level, axis.starts[level + 1]) for level in (main.level, main.level - 1))
    )
    # A level gains 2⁶ on values and 2⁴ on second derivatives; a quarter of that is counted on.
    gains = 2.0 ** (4 - np.array([order for _, order in probes]))
    outer, count = fine.copy(), 1 << (main.level - 1)
    outer[count:-count] = 0.0
    return np.stack([fine, (fine - coarse) / gains, outer], axis=1).reshape(main.size, -1)


@dataclass(frozen=True)
class Setting:
    """What the attempts at one price share. `doubt` is as in `Frontier`, and `size` is that of the payoff."""

    request: Request
    problem: Problem
    tolerance: Tolerance
    size: float
    doubt: float


class Refinement:
    """The price is always a goal. `excess` is the largest ratio of an error estimate to its tolerance."""

    def __init__(self, setting: Setting, frame: Frame, goals: list[Goal], index_set: IndexSet, main: MainAxis) -> None:
        self.setting, self.frame, self._rule = setting, frame, minor_rule()
        self._bases = [evolved_surpluses(self._rule, variance) for variance in frame.variances[:-1].tolist()]
        self._goals = [PriceGoal(frame, setting.tolerance), *goals]
        self._probes = tuple(probe for goal in self._goals for probe in goal.probes)
        self._memory: float | None = None
        self.limit = ""  # what stopped the refinement
        self._start(index_set, main)

    def _start(self, index_set: IndexSet, main: MainAxis) -> None:
        """Sample a first index set. If the limits do not allow it, take its coarse part and promise nothing."""
        setting = self.setting
        accuracy = 1e-3 * max(setting.tolerance.atol, 1e-15 * setting.size)
        layout = Layout([self._rule.starts] * self.frame.minors, index_set)
        self._backend, self._memory = self._backend_for(layout, main), None
        self.projection = Projection(setting.problem, self.frame, main, self._rule, self._backend, accuracy)
        self._is_whole = self._fits(layout.size, main)
        if not self._is_whole:
            setting.request.reserve(self._backend, self._bytes(1, main), "the smallest solve")
            order = np.argsort(index_set.levels.sum(axis=1), kind="stable")
            count = sum(self._fits(size, main) for size in np.cumsum(layout.block_sizes[order]).tolist())
            layout = self.projection.layout_of(IndexSet(index_set.levels[order[: max(1, count)]]))
        self.projection.grow(layout)
        self._sampled = self.projection.functionals(_adjoints(main, self._probes))
        self._frontier: Frontier | None = None
        self._assess()

    def _backend_for(self, layout: Layout, main: MainAxis) -> Backend:
        return select_backend(self.setting.request.backend, layout.size * main.size * len(self.setting.problem.strikes))

    def _bytes(self, lines: float, main: MainAxis) -> float:
        return lines * len(self.setting.problem.strikes) * (main.size * BYTES_PER_SAMPLE + 100 * len(self._probes))

    def _fits(self, lines: float, main: MainAxis) -> bool:
        request, needed = self.setting.request, self._bytes(lines, main)
        if lines * main.size > request.method.max_dofs:
            self.limit = f"max_dofs = {request.method.max_dofs:,}"
            return False
        if self._memory is None and needed > min(_ALWAYS_FITS, request.method.max_memory or np.inf):
            self._memory = request.memory_limit(self._backend)
        if self._memory is not None and needed > self._memory:
            self.limit = f"the memory limit of {self._memory / 1e9:.3g} GB"
            return False
        return True

    def _effects(self) -> list[Floats]:
        """For each goal, (blocks, strikes, 3, functionals). The three are those of `_adjoints`."""
        problem, layout = self.setting.problem, self.projection.layout
        surpluses = self._sampled.copy()
        transform(layout, HOST, dict.fromkeys(range(self.frame.minors), self._rule.to_surpluses), surpluses)
        surpluses = surpluses.reshape(layout.size, 3 * len(problem.strikes), -1)
        evaluator, found, first = Evaluator(layout, self._bases, HOST), [], 0
        for goal in self._goals:
            effects = goal.effects(evaluator, surpluses[:, :, first : first + len(goal.probes)])
            found.append(effects.reshape(len(effects), len(problem.strikes), 3, -1) * problem.scales[:, None, None])
            first += len(goal.probes)
        return found

    def _assess(self) -> None:
        """Estimate every error on the present space, as a share of its tolerance."""
        problem, projection, found = self.setting.problem, self.projection, self._effects()
        solved, batch = found[0][:, :, 0].sum(axis=0), len(problem.strikes)
        weights = self.frame.weights(projection.layout.index_set)
        counts = np.ones(len(found[0])) if weights is None else weights.own
        known = problem.parity(np.zeros((1, len(problem.model.spots))), 0).value[:, 0]
        self.price = counts @ found[0][:, :, 0, 0] + known
        # Rounding acts on the terms of the payoff, not on their sum, but only where the option is exercised.
        noise = np.abs(solved).sum(axis=1) * problem.cancellation * _ROUNDING + projection.lines.unresolved
        columns, names = [], []
        for goal, effects in zip(self._goals, found, strict=True):
            totals, others = effects[:, :, 0].sum(axis=0), np.einsum("n,nbkf->kbf", counts, effects[:, :, 1:])
            allowed = goal.allowed(totals, solved[:, 0] + known)
            sizes, edge = goal.sizes(effects[:, :, 0], totals), goal.sizes(others[1], totals)
            main = goal.main_error(others[0], COARSE_CELL / 2**projection.main.level)
            floor = np.broadcast_to(noise[:, None] * goal.amplification(), allowed.shape)
            rows = np.concatenate([[allowed, main, edge, floor], effects[:, :, 0, : allowed.shape[1]], sizes])
            columns.append(rows.reshape(len(rows), -1))
            names += [goal.name] * allowed.size
        table = np.concatenate(columns, axis=1)
        table[3, :batch] += tail_error(problem, self.frame, projection.main)
        table[3, :batch] += _ROUNDING * problem.flipped * (self.setting.size + np.abs(self.price))
        allowed, (self._main, self._edge, floor) = table[0], table[1:4] / table[0]
        self._settled = errors = self._main + self._edge + floor
        if not self._is_whole or not self.setting.size:
            errors = errors + np.inf
        elif self.frame.minors:
            effects, sizes = np.split(table[4:], 2)
            doubt = self.setting.doubt
            self._frontier = Frontier(projection.layout, effects, sizes, allowed, self._frontier, doubt, weights)
            errors = errors + self._frontier.remainder
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        self.excess, self.worst = float(errors.max()), names[int(errors.argmax())]
        self.price_error, self.price_allowed = (errors * allowed)[:batch], allowed[:batch]

    def run(self, most_lines: float = np.inf) -> None:
        """Refine until the goals are met, nothing helps, or there are `most_lines` lines."""
        while self.excess > 1 and self.projection.layout.size < most_lines and not self.limit:
            if not self._refine_main():
                self._refine_minors()
            self.setting.request.report(
                f"{self.projection.layout.size * self.projection.main.size:,} unknowns, "
                f"error estimate {self.excess:.2g} times the tolerance"
            )

    def _refine_main(self) -> bool:
        layout, main = self.projection.layout, self.projection.main
        if self._edge.max() > _MAIN_SHARE / 2 and main.cells < WIDEST_MAIN:
            main = replace(main, cells=main.cells + 1)
        elif self._main.max() > (_MAIN_SHARE if self.frame.minors else 0.8) and main.level < _FINEST_MAIN:
            main = replace(main, level=main.level + 1)
        if main == self.projection.main or not self._fits(layout.size, main):
            return False
        self._start(layout.index_set, main)
        return True

    def _refine_minors(self) -> None:
        frontier, layout, main = self._frontier, self.projection.layout, self.projection.main
        chosen = np.zeros((0, 0))
        if frontier is not None:
            settled = float((self._settled + frontier.out_of_reach).max())
            if settled < 1 or frontier.remainder.max() > 2 * settled:
                goal = 0.6 * max(1 - settled, settled / 2, 0.1)
                chosen = frontier.best_neighbours(goal, max(_GROWTH * layout.size, 1000))
        while len(chosen):
            larger = self.projection.layout_of(layout.index_set.extended(chosen))
            if self._fits(larger.size, main):
                if self._backend_for(larger, main).name != self._backend.name:  # large enough now to gain from a GPU
                    return self._start(larger.index_set, main)
                self.projection.grow(larger)
                latest = self.projection.functionals(_adjoints(main, self._probes), -1)
                self._sampled = np.concatenate([self._sampled, latest])
                return self._assess()
            chosen = chosen[: len(chosen) * 3 // 4]
        self.limit = self.limit or "the finest level of an axis, or the limit of rounding"

    def shortfall(self) -> str | None:
        """Why the goals are not met, if they are not."""
        if self.excess <= 1:
            return None
        if not self.setting.size:
            return "The payoff function is zero wherever it was probed, so its price cannot be confirmed."
        return (
            f"The error estimate of the {self.worst} is {self.excess:.2g} times its tolerance. "
            f"Refinement stopped at {self.limit}."
        )
