"""Where the lines lie on the minor axes, if no adjoint solution can choose them.

Exercise leaves a function that is only once differentiable, across a curved boundary. On few axes, or with the oblique
kinks of a maximum or minimum, a full grid resolves that with fewer lines than a sparse one.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...spaces.index_sets import IndexSet
from ...spaces.modes import ModalRule
from ...spaces.sampling import Rule
from .axes import TailBound, minor_rule
from .projection import line_layout

_FARTHEST = 12.0  # standard deviations that an axis may reach
_TAIL_SHARE = 0.05  # of the tolerance, for what lies beyond


@dataclass(frozen=True, eq=False)
class SparseLines:
    """Hermite polynomials on an index set that grows at least twofold, behind the blocks that add most."""

    index_set: IndexSet

    @property
    def rule(self) -> Rule:
        """That of each axis."""
        return minor_rule(1.0)

    @property
    def size(self) -> int:
        """The number of lines."""
        return line_layout(self.index_set, self.rule).size

    def fewest(self) -> "SparseLines":
        """A single line."""
        return SparseLines(IndexSet(self.index_set.levels[:1]))


@lru_cache(maxsize=32)
def _modal_rule(reach: float, count: int) -> ModalRule:
    return ModalRule(reach, count)


@dataclass(frozen=True, eq=False)
class FullLines:
    """`count` nodes on each of the `minors`, which cover `tail` standard deviations from any point within `offset`."""

    minors: int
    count: int
    offset: float = 0.0
    tail: float = 3.5

    @property
    def rule(self) -> ModalRule:
        """That of each axis."""
        return _modal_rule(min(np.ceil(8 * np.hypot(self.tail, self.offset)) / 8, _FARTHEST), self.count)

    @property
    def index_set(self) -> IndexSet:
        """A single block."""
        return IndexSet(np.zeros((1, self.minors)))

    @property
    def size(self) -> int:
        """The number of lines."""
        return int(self.count**self.minors)

    def fewest(self) -> "FullLines":
        """Two nodes an axis."""
        return replace(self, count=2)

    def finer(self) -> "FullLines":
        """The axes also get longer, so that the changes show what cutting them does to the Greeks."""
        least_step = 2 if self.minors < 3 else 1
        return replace(self, count=self.count + max(least_step, self.count // 4), tail=self.tail + 0.05)

    def for_steps(self, steps: int) -> "FullLines":
        """With nodes 2.5 deviations of one of so many equal steps apart, so that they keep up with the diffusion."""
        return replace(self, count=int(2 / 2.5 * np.hypot(self.tail, self.offset) * np.sqrt(steps)))

    def covering(self, bound: TailBound, allowed: float) -> "FullLines":
        """With axes long enough for this tolerance. `bound` is that of all of them."""
        tail = self.tail
        while bound.beyond(tail) > _TAIL_SHARE * allowed and np.hypot(tail + 0.25, self.offset) < _FARTHEST:
            tail += 0.25
        return replace(self, tail=tail)


MinorLines = SparseLines | FullLines
