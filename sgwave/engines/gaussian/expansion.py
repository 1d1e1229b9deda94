"""Anchored expansions in the dropped principal components, as one sparse space.

A term of the expansion switches on one or two dropped components, and takes its drift from its own covariance (Hilber
et al. 2010, (2.9)). On an axis at level 0 the projection does just that: the component is off and the forwards are
kept. So the blocks that are active on components i and j sum to u(sᵢ, sⱼ) − u(sᵢ) − u(sⱼ) + u(0), and an expansion
is a weight for each such set of blocks. All its terms share one space and one Galerkin solve.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...backends.tables import Floats, Ints
from ...solvers.adaptivity import Weights, starting_set
from ...spaces.index_sets import IndexSet
from .frame import Frame, Frames
from .law import Law


@dataclass(frozen=True, eq=False)
class Terms:
    """Some terms of an expansion. `components` are dropped directions of the log-spots, over the maturity."""

    components: Floats  # (assets, count)
    base: float
    singles: Floats  # (count,)
    pairs: Floats  # (count, count), symmetric


@dataclass(frozen=True, eq=False)
class ExpansionFrame(Frame):
    """The dropped components are the minor axes in `dropped`. They stay at 0 when today's spots move."""

    terms: Terms
    dropped: Ints
    dropped_drifts: Floats
    reaches: Floats

    @property
    def drifts(self) -> Floats:
        drifts = super().drifts
        drifts[self.dropped] = self.dropped_drifts
        return drifts

    @property
    def extents(self) -> Floats:
        return self.reaches

    @cached_property
    def inverse(self) -> Floats:
        loadings = self.loadings.copy()
        loadings[:, self.dropped] = 0.0
        return np.linalg.pinv(loadings, 1e-14)

    def _active(self, levels: Ints) -> tuple[Ints, Ints, Ints]:
        """How many dropped components each index switches on, and the first and the last of them."""
        active = np.pad(levels[:, self.dropped] > 0, ((0, 0), (0, 0 if len(self.dropped) else 1)))
        return active.sum(axis=1), active.argmax(axis=1), active.shape[1] - 1 - active[:, ::-1].argmax(axis=1)

    def starting_set(self, order: int, rtol: float = 1.0) -> IndexSet:
        others = np.setdiff1d(np.arange(self.minors), self.dropped)
        moving = np.flatnonzero(self.variances[:-1] == 1)
        unit, leading = np.eye(self.minors, dtype=np.uint8), np.pad(self.terms.pairs, ((0, 0), (0, 1))).argmax(axis=1)
        seeds = [
            starting_set(self.minors, moving).levels,
            starting_set(self.minors, others, all_pairs=order > 1).levels,
            unit[self.dropped] + unit[self.dropped[leading]],  # each component with its first partner
            *(unit[others] + unit[axis] for axis in self.dropped[:2]),
        ]
        levels = np.concatenate(seeds)
        count, first, last = self._active(levels)
        wanted = (count < 2) | ((count == 2) & (np.pad(self.terms.pairs, (0, 1))[first, last] != 0))
        return IndexSet(np.zeros((1, self.minors))).extended(levels[wanted])

    def weights(self, index_set: IndexSet) -> Weights:
        count, first, last = self._active(index_set.levels)
        terms, singles, pairs = self.terms, np.pad(self.terms.singles, (0, 1)), np.pad(self.terms.pairs, (0, 1))
        own = np.choose(count, [terms.base, singles[first], pairs[first, last]])
        entering = np.choose(count[:, None], [terms.singles, pairs[first, :-1], 0.0])
        neighbours = np.repeat(own[:, None], self.minors, axis=1)
        neighbours[:, self.dropped] = np.where(index_set.levels[:, self.dropped] > 0, own[:, None], entering)
        return Weights(own, neighbours)


class ExpansionFrames:
    """The frames of the rank-r model, with an axis for each dropped component of the terms.

    `complete` is as in `Frames`. With `wide`, the frames serve the whole surface and not only today's spots.
    """

    def __init__(self, law: Law, terms: Terms, complete: bool, wide: bool) -> None:
        self._law, self._terms, self._wide = law, terms, wide
        self._frames = Frames(law, complete or wide)
        self.may_touch = self._frames.may_touch

    def __iter__(self) -> Iterator[Frame]:
        law, components = self._law, self._terms.components
        total = law.powers @ law.process.covariance(0.0, law.maturity) @ law.powers.T
        for frame in self._frames:
            loadings, variances = frame.loadings.copy(), frame.variances
            # Today's spots also move along the dropped components, so the axes that only probe must reach that far.
            deviations = np.sqrt(np.maximum(((frame.inverse @ total) * frame.inverse).sum(axis=1), 0.0))
            widening = np.where((variances < 1) & self._wide, np.maximum(deviations, 1.0), 1.0)
            kept = int(np.count_nonzero(variances[:-1] == 1))
            places = np.full(components.shape[1], kept)
            yield ExpansionFrame(
                np.insert(loadings * widening, places, law.powers @ components, axis=1),
                np.insert(variances / widening**2, places, 1.0),
                self._terms,
                kept + np.arange(components.shape[1]),
                (law.powers @ components**2).T / 2,
                np.insert(deviations / widening, places, 0.0),
            )
