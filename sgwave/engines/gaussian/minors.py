"""The lines of a solve with several dates: where they lie on the minor axes, and how they grow.

Exercise leaves a function that is only once differentiable, across a curved boundary. On few axes, or with the oblique
kinks of a maximum or minimum, a full grid resolves that with fewer lines than a sparse one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...checks import Floats
from ...pricing.estimate import Figures, filled
from ...solvers.adaptivity import Frontier
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.sampling import Rule
from .axes import minor_rule, tail_terms
from .induction import Induction, MovingFrame

_MOST_FULL_AXES = 3  # for a sum
_MOST_NODES = 800
_NODES_A_STEP = 0.8  # nodes then lie 2.5 deviations of a step apart
_TAIL_SHARE = 0.05  # of the tolerance
_FARTHEST = 12.0


@dataclass(frozen=True, eq=False)
class Outlook:
    """The estimated errors on some lines, and the next ones to try, if there are any."""

    errors: Figures
    larger: Callable[[], "MinorLines | None"]


@dataclass(frozen=True, eq=False)
class SparseLines:
    """Hermite polynomials on an index set that grows at least twofold, behind the blocks that add most."""

    index_set: IndexSet
    dates: int
    frontier: Frontier | None = None

    @property
    def rule(self) -> Rule:
        return minor_rule(1.0)

    @cached_property
    def size(self) -> int:
        return Layout([self.rule.starts] * self.index_set.dimension, self.index_set).size

    def fewest(self) -> "SparseLines":
        """A single line."""
        return replace(self, index_set=IndexSet(self.index_set.levels[:1]))

    def outlook(self, solve: Induction, history: Sequence[Figures], allowed: Floats) -> Outlook:
        """`history` has the values on the lines so far, and `allowed` the tolerance of each strike."""
        # A level doubles the nodes but adds only a few polynomials, whose error falls like a power of their number.
        axis, top = self.rule.axis, int(self.index_set.tops.max())
        doubt = max(1.5, axis.starts[top + 1] / axis.sizes[top] / 2.5 * (self.dates > 1))
        sizes = solve.sizes + 1e-9 * allowed  # a worthless option must still grow, to show that it is one
        frontier = Frontier(solve.layout, solve.effects, sizes, allowed[None], self.frontier)
        errors = _spread(history, 2, doubt)
        errors["price"] = np.maximum(errors["price"], (frontier.remainder[0] * allowed)[:, None])

        def larger() -> SparseLines | None:
            grown = self.index_set.extended(*frontier.best_neighbours(np.zeros(1), np.array([1.5 * self.size])))
            return SparseLines(grown, self.dates, frontier) if len(grown) > len(self.index_set) else None

        return Outlook(errors, larger)


@lru_cache(maxsize=32)
def _modal_rule(reach: float, count: int) -> ModalRule:
    return ModalRule(reach, count)


@dataclass(frozen=True, eq=False)
class FullLines:
    """`count` nodes on each axis, after the `earlier` counts.

    The axes cover `tail` standard deviations as seen from any point within `offset` of the origin.
    """

    moving: MovingFrame
    count: int
    tail: float
    offset: float
    earlier: tuple[int, ...] = ()

    @property
    def rule(self) -> ModalRule:
        return _modal_rule(min(np.ceil(8 * np.hypot(self.tail, self.offset)) / 8, _FARTHEST), self.count)

    @property
    def index_set(self) -> IndexSet:
        return IndexSet(np.zeros((1, self.moving.frame.minors)))

    @property
    def size(self) -> int:
        return int(self.count**self.moving.frame.minors)

    def fewest(self) -> "FullLines":
        """Two nodes an axis."""
        return replace(self, count=2)

    def for_steps(self, steps: int, allowed: float) -> "FullLines":
        """With nodes that keep up with the diffusion over one of so many equal steps."""
        lines = self.covering(allowed)
        return replace(lines, count=int(_NODES_A_STEP * np.hypot(lines.tail, lines.offset) * np.sqrt(steps)))

    @property
    def lost(self) -> float:
        """A bound on what the price loses where the axes are cut."""
        return self._lost(self.tail)

    def _lost(self, tail: float) -> float:
        frame = self.moving.frame
        return sum(tail_terms(self.moving.law, frame, axis).beyond(tail) for axis in range(frame.minors))

    def covering(self, allowed: float) -> "FullLines":
        """With axes long enough for this tolerance."""
        tail = self.tail
        while self._lost(tail) > _TAIL_SHARE * allowed and np.hypot(tail + 0.25, self.offset) < _FARTHEST:
            tail += 0.25
        return replace(self, tail=tail)

    def outlook(self, solve: Induction, history: Sequence[Figures], allowed: Floats) -> Outlook:
        """The errors swing from one grid to the next, so that a few grids can agree by chance.

        The estimate is twice the range of the last three, or of a longer run, discounted for its coarser start. Few
        oblique kinks swing the most.
        """
        counts = (*self.earlier, self.count)
        longest = 5 if self.moving.law.aggregate.rule != "sum" and self.moving.frame.minors < 4 else 4
        errors = _spread(history, longest, 0.0)
        for run in range(3, longest + 1) if len(counts) >= longest else ():
            spread = _spread(history, run, 2.0 * (counts[-run] / counts[-3]) ** 2)
            errors = {name: np.maximum(errors[name], spread[name]) for name in errors}
        errors["price"] = errors["price"] + self.lost
        count = self.count + max(1 + (self.moving.frame.minors < 3), self.count // 4)
        # The axes also get longer, so that the changes show what cutting them does to the Greeks.
        larger = replace(self, count=count, tail=self.tail + 0.05, earlier=counts).covering(float(allowed.min()))
        return Outlook(errors, lambda: larger if count <= _MOST_NODES else None)


MinorLines = SparseLines | FullLines


def _spread(history: Sequence[Figures], count: int, doubt: float) -> Figures:
    """How far apart the last `count` of each value lie, times `doubt`."""
    if len(history) < count:
        return filled(history[-1], np.inf)
    return {name: doubt * np.ptp([values[name] for values in history[-count:]], axis=0) for name in history[-1]}


def first_lines(moving: MovingFrame, order: int, dates: int, moves: Floats, allowed: float) -> MinorLines:
    """For derivatives up to this order at these moves of the log-spots. `allowed` is a guess of the tolerance."""
    frame = moving.frame
    is_expansion = len(moving.variants.coefficients) > 1
    if frame.minors and not is_expansion and (moving.law.aggregate.rule != "sum" or frame.minors <= _MOST_FULL_AXES):
        farthest = np.abs(moves @ moving.to_axes(0.0)[:-1].T).max()
        count = 3 if moving.law.aggregate.rule == "sum" else 6
        return FullLines(moving, count, 3.5, float(np.sqrt(farthest**2 + 5 * order))).covering(allowed)
    start = frame.starting_set(2 if moving.is_mixed else order).levels
    return SparseLines(IndexSet(start[(start.sum(axis=1) <= 2) | (start.max(axis=1, initial=0) <= 1)]), dates)
