"""The spaces of a batch of single payments: their errors by the adjoint solutions, and their growth."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import HOST, Backend, select_backend
from ...backends.tables import Floats, Ints
from ...kernels.groups import group_sums
from ...pricing.estimate import Estimate, LimitReached
from ...pricing.options import Options
from ...solvers.adaptivity import Chosen, Frontier, Weights
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from .axes import COARSE_CELL, WIDEST_MAIN, MainAxis, analysis_matrix, evolution, minor_rule
from .goals import Goal, PriceGoal
from .members import Member
from .projection import BYTES_PER_SAMPLE, Projection, line_layout
from .today import line_evaluator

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
    """What is known of some functionals, each along the last axis. `effects` and `sizes` have a row for each block.

    The other fields have a row for each member.
    """

    allowed: Floats
    main: Floats  # the main axis's own error
    edge: Floats  # the effect of its outermost cells
    rounding: Floats
    effects: Floats
    sizes: Floats


def _lines_by_member(layout: Layout) -> Floats:
    return np.bincount(layout.index_set.members, layout.block_sizes)


class Growth:
    """Each member's space grows as it would alone. The price is always a goal. `doubt` is as in `Frontier`."""

    projection: Projection
    lines: Floats  # how many each member's present space has
    shares: Floats  # the error estimate of each member's functionals, over their tolerances

    def __init__(self, members: Sequence[Member], goals: list[Goal], options: Options, doubt: float) -> None:
        self._members, self._options, self._doubt = members, options, doubt
        self._frame, self._strikes, self._rule = members[0].frame, len(members[0].law.strikes), minor_rule()
        self._goals = [PriceGoal(members), *goals]
        self._probes = tuple(dict.fromkeys(probe for goal in self._goals for probe in goal.probes))
        self._discounts = np.array([member.law.discount for member in members])
        self._known = np.array([member.known_today.value[:, 0] for member in members])
        self._flipped = np.array([member.law.flipped for member in members])
        self._cancellations = np.array([[member.law.cancellation] for member in members])
        self._sizes = np.array([[member.tolerance.size] for member in members])
        self._memory: float | None = None
        self._limit = ""  # the one that a space has not fitted

    def estimate(self, member: int = 0) -> Estimate[Projection]:
        """That of a member's present space."""
        shares, allowed = self.shares[member], self._allowed[member]
        return Estimate(
            self.projection,
            {"price": self._prices[member]},
            {name: shares[span] * allowed[span] for name, span in self._spans.items()},
            {name: allowed[span] for name, span in self._spans.items()},
            int(self.lines[member]) * self.projection.main.size,
        )

    def start(self, index_set: IndexSet, main: MainAxis) -> None:
        """Sample a first index set. If the limits do not allow it, take its coarse part and promise nothing."""
        tolerance = self._members[0].tolerance
        accuracy = 1e-3 * max(tolerance.least, 1e-15 * tolerance.size)
        layout = line_layout(index_set, self._rule)
        self._backend, self._memory = self._backend_for(layout, main), None
        self.projection = Projection(self._members, main, self._rule, self._backend, accuracy)
        self._is_whole = self._fits(_lines_by_member(layout), main)
        if not self._is_whole:
            layout = self._coarse_part(layout, main)
        self.projection.grow(layout)
        self._sampled = self.projection.functionals(_adjoints(main, self._probes))
        self._tails = np.array([[member.tail.beyond(main.reach)] for member in self._members])
        self._frontier: Frontier | None = None
        self._found = self._effects(0)
        self._assess()

    def _coarse_part(self, layout: Layout, main: MainAxis) -> Layout:
        if len(self._members) > 1:
            raise LimitReached(self._limit)
        self._options.reserve(self._backend, self._bytes(1, main), "the smallest solve")
        levels = layout.index_set.levels
        order = np.argsort(levels.sum(axis=1), kind="stable")
        count = sum(self._fits(lines, main) for lines in np.cumsum(layout.block_sizes[order])[:, None])
        return line_layout(IndexSet(levels[order[: max(1, count)]]), self._rule)

    def _backend_for(self, layout: Layout, main: MainAxis) -> Backend:
        return select_backend(self._options.backend, layout.size * main.size * self._strikes)

    def _bytes(self, lines: float, main: MainAxis) -> float:
        return lines * self._strikes * (main.size * BYTES_PER_SAMPLE + 100 * len(self._probes))

    def _fits(self, lines: Floats, main: MainAxis) -> bool:
        """`max_dofs` bounds each member's lines, and memory all of them."""
        limits, needed = self._options.adaptive, self._bytes(float(lines.sum()), main)
        if lines.max() * main.size > limits.max_dofs:
            self._limit = f"max_dofs = {limits.max_dofs:,}"
            return False
        surely_fits = min(_ALWAYS_FITS, limits.max_memory or np.inf) if self._backend is HOST else 0.0
        if self._memory is None and needed > surely_fits:
            self._memory = self._options.memory_limit(self._backend)
        if self._memory is not None and needed > self._memory:
            self._limit = f"the memory limit of {self._memory / 1e9:.3g} GB"
            return False
        return True

    def _effects(self, first_block: int) -> list[Floats]:
        """For each goal, (blocks from this one on, strikes, 3, functionals). The three are those of `_adjoints`."""
        evaluator, members = line_evaluator(self.projection, first_block), self.projection.layout.index_set.members
        samples, found = self._sampled.reshape(len(self._sampled), 3 * self._strikes, -1), []
        for goal in self._goals:
            places = [self._probes.index(probe) for probe in goal.probes]
            probed = samples if tuple(goal.probes) == self._probes else samples.take(places, axis=2)
            effects = self._discounts[members[first_block:], None, None] * goal.effects(evaluator, probed, members)
            found.append(effects.reshape(len(effects), self._strikes, 3, -1))
        return found

    def _sums(self, effects: Floats, weights: Weights | None) -> tuple[Floats, Floats]:
        """Each member's sums of effects: plain, and as the blocks count in the result."""
        plain = group_sums(self.projection.layout.index_set.members, effects, len(self._members))
        return plain, plain if weights is None else np.tensordot(weights.own, effects, 1)[None]

    def _errors(self, goal: Goal, effects: Floats, weights: Weights | None, prices: Floats, noise: Floats) -> _Errors:
        members, count = self.projection.layout.index_set.members, len(self._members)
        plain, counted = self._sums(effects, weights)
        totals = plain[:, :, 0]
        allowed = goal.allowed(totals, prices)
        return _Errors(
            allowed.reshape(count, -1),
            goal.main_error(counted[:, :, 1], COARSE_CELL / 2**self.projection.main.level).reshape(count, -1),
            goal.sizes(counted[:, :, 2], totals, np.arange(count)).reshape(count, -1),
            (noise[:, :, None] * goal.amplification() + np.zeros(allowed.shape)).reshape(count, -1),
            effects[:, :, 0, : allowed.shape[2]].reshape(len(effects), -1),
            goal.sizes(effects[:, :, 0], totals, members).reshape(len(effects), -1),
        )

    def _assess(self) -> None:
        """Estimate every error on the present spaces."""
        layout, found = self.projection.layout, self._found
        self.lines, weights = _lines_by_member(layout), self._frame.weights(layout.index_set)
        plain, counted = self._sums(found[0][:, :, 0], weights)
        self._prices = counted[:, :, 0] + self._known
        # Rounding acts on the terms of the payoff, not on their sum, but only where the option is exercised.
        noise = np.abs(plain).sum(axis=2) * self._cancellations * _ROUNDING + self.projection.lines.unresolved
        by_goal = [
            self._errors(goal, effects, weights, plain[:, :, 0] + self._known, noise)
            for goal, effects in zip(self._goals, found, strict=True)
        ]
        errors = _Errors(*(np.concatenate(part, axis=-1) for part in zip(*by_goal, strict=True)))
        of_parity = _ROUNDING * self._flipped * (self._sizes + np.abs(self._prices))
        errors.rounding[:, : self._strikes] += self._tails + of_parity

        self._allowed = allowed = errors.allowed
        self._main_shares, self._edge_shares = (errors.main / allowed).max(axis=1), (errors.edge / allowed).max(axis=1)
        self.shares = self._settled = (errors.main + errors.edge + errors.rounding) / allowed
        if not self._is_whole or not self._sizes.all():
            self.shares = self._settled + np.inf
        elif self._frame.minors:
            before = self._frontier
            self._frontier = Frontier(layout, errors.effects, errors.sizes, allowed, before, self._doubt, weights)
            self.shares = self._settled + self._frontier.remainder
        # The price comes first, and the other goals share a name.
        self._spans = {"price": slice(self._strikes)} | {g.name: slice(self._strikes, None) for g in self._goals[1:]}

    def next_main(self, member: int = 0) -> MainAxis:
        """A wider or a finer main axis if the member needs one, and else the present one."""
        main = self.projection.main
        if self._edge_shares[member] > _MAIN_SHARE / 2 and main.cells < WIDEST_MAIN:
            return replace(main, cells=main.cells + 1)
        if self._main_shares[member] > (_MAIN_SHARE if self._frame.minors else 0.8) and main.level < _FINEST_MAIN:
            return replace(main, level=main.level + 1)
        return main

    def grow(self) -> None:
        """Go on to the next space of a single member, or raise `LimitReached`."""
        if self._limit or not (self._refine_main() or self._refine_minors()):
            raise LimitReached(self._limit or "the finest level of an axis, or the limit of rounding")

    def grow_minors(self, members: list[int]) -> list[int]:
        """Add lines for these members, if the limits allow all of them. Return those that have grown."""
        chosen = self._chosen(members)
        return np.unique(chosen.members).tolist() if len(chosen.members) and self._extend(*chosen) else []

    def _refine_main(self) -> bool:
        main = self.next_main()
        if main == self.projection.main or not self._fits(self.lines, main):
            return False
        self.start(self.projection.layout.index_set, main)
        return True

    def _refine_minors(self) -> bool:
        levels = self._chosen([0]).levels
        while len(levels) and not self._extend(levels):  # near a limit, the best of them may still fit
            levels = levels[: len(levels) * 3 // 4]
        return len(levels) > 0

    def _chosen(self, members: list[int]) -> Chosen:
        """The next indices of these members, except where more lines could not lower the error much."""
        frontier = self._frontier
        if frontier is None:
            return Chosen(np.zeros((0, self._frame.minors), np.uint8), np.zeros(0, np.int64))
        settled = (self._settled + frontier.out_of_reach).max(axis=1)
        most_lines = np.zeros(len(settled))
        most_lines[members] = np.maximum(_GROWTH * self.lines[members], 1000)
        most_lines[(settled >= 1) & (frontier.remainder.max(axis=1) <= 2 * settled)] = 0.0
        return frontier.best_neighbours(0.6 * np.maximum(np.maximum(1 - settled, settled / 2), 0.1), most_lines)

    def _extend(self, levels: Ints, members: Ints | None = None) -> bool:
        """Add these indices, if they fit."""
        projection, main = self.projection, self.projection.main
        layout = line_layout(projection.layout.index_set.extended(levels, members), self._rule)
        if not self._fits(_lines_by_member(layout), main):
            return False
        if self._backend_for(layout, main).name != self._backend.name:  # large enough now to gain from a GPU
            self.start(layout.index_set, main)
            return True
        projection.grow(layout)
        added = projection.functionals(_adjoints(main, self._probes), first=-1)
        self._sampled = np.concatenate([self._sampled, added])
        more = self._effects(len(self._found[0]))
        self._found = [np.concatenate(parts) for parts in zip(self._found, more, strict=True)]
        self._assess()
        return True
