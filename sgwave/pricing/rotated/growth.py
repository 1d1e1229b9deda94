"""The space of a single payment in one frame: its errors by the adjoint solution, and its growth."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import HOST, Backend, select_backend
from ...backends.tables import Floats
from ...solvers.adaptivity import Frontier
from ...solvers.refinement import Estimate, LimitReached
from ...spaces.evaluation import Evaluator
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.space import transform
from ..request import Means
from ..tolerance import Tolerance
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
from .goals import Goal, PriceGoal
from .law import Law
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


class _Errors(NamedTuple):
    """What is known of some functionals, each along the last axis. `effects` and `sizes` have a row for each block."""

    allowed: Floats
    main: Floats  # the main axis's own error
    edge: Floats  # the effect of its outermost cells
    rounding: Floats
    effects: Floats
    sizes: Floats


class Growth:
    """The price is always a goal. `doubt` is as in `Frontier`. `estimate` is that of the present space."""

    estimate: Estimate[Projection]

    def __init__(
        self, law: Law, frame: Frame, goals: list[Goal], tolerance: Tolerance, means: Means, doubt: float
    ) -> None:
        self._law, self._frame, self._tolerance, self._means, self._doubt = law, frame, tolerance, means, doubt
        self._rule = minor_rule()
        self._bases = [evolved_surpluses(self._rule, variance) for variance in frame.variances[:-1].tolist()]
        self._goals = [PriceGoal(frame, tolerance), *goals]
        self._probes = tuple(probe for goal in self._goals for probe in goal.probes)
        self._memory: float | None = None
        self._limit = ""  # the one that a space has not fitted

    @property
    def lines(self) -> int:
        """How many the present space has."""
        return self._projection.layout.size

    def start(self, index_set: IndexSet, main: MainAxis) -> None:
        """Sample a first index set. If the limits do not allow it, take its coarse part and promise nothing."""
        accuracy = 1e-3 * max(self._tolerance.least, 1e-15 * self._tolerance.size)
        layout = Layout([self._rule.starts] * self._frame.minors, index_set)
        self._backend, self._memory = self._backend_for(layout, main), None
        self._projection = Projection(self._law, self._frame, main, self._rule, self._backend, accuracy)
        self._is_whole = self._fits(layout.size, main)
        if not self._is_whole:
            self._means.reserve(self._backend, self._bytes(1, main), "the smallest solve")
            order = np.argsort(index_set.levels.sum(axis=1), kind="stable")
            count = sum(self._fits(size, main) for size in np.cumsum(layout.block_sizes[order]).tolist())
            layout = self._projection.layout_of(IndexSet(index_set.levels[order[: max(1, count)]]))
        self._projection.grow(layout)
        self._sampled = self._projection.functionals(_adjoints(main, self._probes))
        self._frontier: Frontier | None = None
        self._assess()

    def _backend_for(self, layout: Layout, main: MainAxis) -> Backend:
        return select_backend(self._means.backend, layout.size * main.size * len(self._law.strikes))

    def _bytes(self, lines: float, main: MainAxis) -> float:
        return lines * len(self._law.strikes) * (main.size * BYTES_PER_SAMPLE + 100 * len(self._probes))

    def _fits(self, lines: float, main: MainAxis) -> bool:
        limits, needed = self._means.adaptive, self._bytes(lines, main)
        if lines * main.size > limits.max_dofs:
            self._limit = f"max_dofs = {limits.max_dofs:,}"
            return False
        surely_fits = min(_ALWAYS_FITS, limits.max_memory or np.inf) if self._backend is HOST else 0.0
        if self._memory is None and needed > surely_fits:
            self._memory = self._means.memory_limit(self._backend)
        if self._memory is not None and needed > self._memory:
            self._limit = f"the memory limit of {self._memory / 1e9:.3g} GB"
            return False
        return True

    def _effects(self) -> list[Floats]:
        """For each goal, (blocks, strikes, 3, functionals). The three are those of `_adjoints`."""
        strikes, layout = len(self._law.strikes), self._projection.layout
        surpluses = self._sampled.copy()
        transform(layout, HOST, dict.fromkeys(range(self._frame.minors), self._rule.to_surpluses), surpluses)
        surpluses = surpluses.reshape(layout.size, 3 * strikes, -1)
        evaluator, found, first = Evaluator(layout, self._bases, HOST), [], 0
        for goal in self._goals:
            effects = goal.effects(evaluator, surpluses[:, :, first : first + len(goal.probes)])
            found.append(self._law.discount * effects.reshape(len(effects), strikes, 3, -1))
            first += len(goal.probes)
        return found

    def _errors(self, goal: Goal, effects: Floats, counts: Floats, prices: Floats, noise: Floats) -> _Errors:
        totals = effects[:, :, 0].sum(axis=0)
        main, edge = np.einsum("n,nbkf->kbf", counts, effects[:, :, 1:])
        allowed = goal.allowed(totals, prices)
        return _Errors(
            allowed.ravel(),
            goal.main_error(main, COARSE_CELL / 2**self._projection.main.level).ravel(),
            goal.sizes(edge, totals).ravel(),
            np.broadcast_to(noise[:, None] * goal.amplification(), allowed.shape).ravel(),
            effects[:, :, 0, : allowed.shape[1]].reshape(len(effects), -1),
            goal.sizes(effects[:, :, 0], totals).reshape(len(effects), -1),
        )

    def _assess(self) -> None:
        """Estimate every error on the present space."""
        law, projection, found = self._law, self._projection, self._effects()
        weights = self._frame.weights(projection.layout.index_set)
        counts = np.ones(len(found[0])) if weights is None else weights.own
        solved = found[0][:, :, 0].sum(axis=0)
        known = law.parity(np.zeros((1, law.market.count)), 0).value[:, 0]
        price = counts @ found[0][:, :, 0, 0] + known
        # Rounding acts on the terms of the payoff, not on their sum, but only where the option is exercised.
        noise = np.abs(solved).sum(axis=1) * law.cancellation * _ROUNDING + projection.lines.unresolved
        by_goal = [
            self._errors(goal, effects, counts, solved[:, 0] + known, noise)
            for goal, effects in zip(self._goals, found, strict=True)
        ]
        errors = _Errors(*(np.concatenate(part, axis=-1) for part in zip(*by_goal, strict=True)))
        errors.rounding[: len(price)] += tail_error(law, self._frame, projection.main)
        errors.rounding[: len(price)] += _ROUNDING * law.flipped * (self._tolerance.size + np.abs(price))

        allowed = errors.allowed
        self._main_share, self._edge_share = (errors.main / allowed).max(), (errors.edge / allowed).max()
        self._settled = shares = (errors.main + errors.edge + errors.rounding) / allowed
        if not self._is_whole or not self._tolerance.size:
            shares = shares + np.inf
        elif self._frame.minors:
            before = self._frontier
            self._frontier = Frontier(
                projection.layout, errors.effects, errors.sizes, allowed, before, self._doubt, weights
            )
            shares = shares + self._frontier.remainder
        names = np.repeat([goal.name for goal in self._goals], [len(own.allowed) for own in by_goal])
        by_name = {goal.name: names == goal.name for goal in self._goals}
        self.estimate = Estimate(
            projection,
            {"price": price},
            {name: (shares * allowed)[own] for name, own in by_name.items()},
            {name: allowed[own] for name, own in by_name.items()},
            self.lines * projection.main.size,
        )

    def grow(self) -> None:
        """Go on to the next space, or raise `LimitReached`."""
        if self._limit or not (self._refine_main() or self._refine_minors()):
            raise LimitReached(self._limit or "the finest level of an axis, or the limit of rounding")

    def _refine_main(self) -> bool:
        layout, main = self._projection.layout, self._projection.main
        if self._edge_share > _MAIN_SHARE / 2 and main.cells < WIDEST_MAIN:
            main = replace(main, cells=main.cells + 1)
        elif self._main_share > (_MAIN_SHARE if self._frame.minors else 0.8) and main.level < _FINEST_MAIN:
            main = replace(main, level=main.level + 1)
        if main == self._projection.main or not self._fits(layout.size, main):
            return False
        self.start(layout.index_set, main)
        return True

    def _refine_minors(self) -> bool:
        frontier, layout, main = self._frontier, self._projection.layout, self._projection.main
        if frontier is None:
            return False
        settled = float((self._settled + frontier.out_of_reach).max())
        if settled >= 1 and frontier.remainder.max() <= 2 * settled:
            return False
        chosen = frontier.best_neighbours(0.6 * max(1 - settled, settled / 2, 0.1), max(_GROWTH * layout.size, 1000))
        while len(chosen):
            larger = self._projection.layout_of(layout.index_set.extended(chosen))
            if self._fits(larger.size, main):
                self._extend(larger)
                return True
            chosen = chosen[: len(chosen) * 3 // 4]
        return False

    def _extend(self, layout: Layout) -> None:
        main = self._projection.main
        if self._backend_for(layout, main).name != self._backend.name:  # large enough now to gain from a GPU
            self.start(layout.index_set, main)
            return
        self._projection.grow(layout)
        self._sampled = np.concatenate([self._sampled, self._projection.functionals(_adjoints(main, self._probes), -1)])
        self._assess()
