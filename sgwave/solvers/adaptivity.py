"""Dimension-adaptive growth of an index set, from what each index adds to some quantities of interest.

The indices outside the set are not evaluated but predicted: raising a level on an axis is taken to shrink an index's
effect as it did for the indices inside. Every missing forward neighbour counts, admissible or not, because a mixed
index can matter more than one of its parents, and because one small effect proves nothing about those behind it.
Each growth then shows how good the last prediction was, and corrects the next.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from ..backends.tables import Floats, Ints
from ..spaces.index_sets import IndexSet
from ..spaces.layout import Layout

_SAFETY = 3.0
_SMALL = 0.1  # of a tolerance: the size of effect whose decay matters
_MANY = 40  # indices in a growth, before their signs are trusted to cancel
_MOST_CANDIDATES = 2_000_000
_LEADING_QUANTITIES = 12


class Weights(NamedTuple):
    """How much each index counts in the result (indices,), and each of its forward neighbours (indices, axes)."""

    own: Floats
    neighbours: Floats


class Frontier:
    """`effects[i, q]` is what index i adds to quantity q, and `sizes` is how large to take that, at least |effects|.

    `allowed[q]` is the quantity's tolerance. The first index is the origin, whose effect is the bulk of the value and
    says nothing about decay. `before` is the frontier of the set that this one extends. Without one, nothing has
    tested the predictions, and `doubt` multiplies them.
    """

    def __init__(
        self,
        layout: Layout,
        effects: Floats,
        sizes: Floats,
        allowed: Floats,
        before: "Frontier | None" = None,
        doubt: float = 1.0,
        counts: Weights | None = None,
    ) -> None:
        self._layout, self._allowed, self._counts = layout, allowed, counts
        self._shares = shares = sizes / allowed
        shares[0] = 0.0
        indices = layout.index_set
        dimension, levels = layout.level_sizes.shape
        steps = indices.axes * levels + indices.entries
        children, parents = shares[indices.rows], shares[indices.parents]
        # Weighting keeps the few large indices near the origin from setting the rate for the many at the frontier.
        weights = (indices.parents > 0)[:, None] / (parents + _SMALL)
        adder = sparse.csc_array(
            (np.ones(len(steps)), steps, np.arange(len(steps) + 1)), (dimension * levels, len(steps))
        )
        sums = (adder @ np.hstack([children, parents, children * weights, parents * weights])).reshape(
            dimension, levels, 4, -1
        )
        at_level = sums[:, :, 0]
        at_level[:, 0] = shares.sum(axis=0) - at_level.sum(axis=1)
        with_child, grown, source = np.moveaxis(np.roll(sums[:, :, 1:], -1, axis=1), 2, 0)
        self._rates = np.minimum((grown + 1e-12) / (source + 1e-12), 1.0)
        for level in range(1, int(indices.tops.max()) + 1):
            self._rates[:, level] = np.where(
                source[:, level] > 0, self._rates[:, level], np.sqrt(self._rates[:, level - 1])
            )
        self._exhausted = np.append(layout.level_sizes[:, 1:] <= 0, np.ones((dimension, 1), bool), axis=1)
        self._rates[self._exhausted] = 1.0
        # Pairs tend to be small beside single axes, but triples not beside pairs, and pooled rates hide that.
        deep = np.bincount(indices.rows, minlength=len(indices))[indices.parents] > 1
        expected = parents[deep] * self._rates[indices.axes[deep], indices.entries[deep] - 1]
        seen = (children[deep] * weights[deep]).sum(axis=0) / ((expected * weights[deep]).sum(axis=0) + 1e-12)
        self._rates = np.minimum(self._rates * np.maximum(seen, 1.0), 1.0)
        childless = np.maximum(at_level - with_child, 0.0)
        if counts is not None:
            missing = np.abs(counts.neighbours) * ~self._present()
            for level in range(int(indices.tops.max()) + 1):
                childless[:, level] = (missing * (indices.levels == level)).T @ shares
        self._yield = np.ones(len(allowed)) if before is None else before._realised(indices, effects, sizes)
        self._scale = _SAFETY * (doubt * self._yield if before is None else np.maximum(self._yield, before._yield))
        predicted = childless * self._rates
        #: The error estimate of each quantity as a share of its tolerance, and the part past an axis's last level.
        self.out_of_reach = _SAFETY * predicted[self._exhausted].sum(axis=0)
        self.remainder = self._scale * predicted[~self._exhausted].sum(axis=0) + self.out_of_reach

    def _present(self) -> Ints:
        """Which forward neighbours are in the set."""
        indices = self._layout.index_set
        present = np.zeros(indices.levels.shape, bool)
        present[indices.parents, indices.axes] = True
        return present

    def _realised(self, larger: IndexSet, effects: Floats, sizes: Floats) -> Floats:
        """What the indices of a growth added, over what was predicted for them. Signs may cancel, within chance."""
        count = len(self._shares)
        edges = (larger.rows >= count) & (larger.parents < count)
        rates = self._rates[larger.axes[edges], larger.entries[edges] - 1]
        predicted = (self._shares[larger.parents[edges]] * rates).sum(axis=0)
        effects, sizes = effects[count:] / self._allowed, sizes[count:] / self._allowed
        added = np.minimum(np.abs(effects.sum(axis=0)) + 2 * np.linalg.norm(sizes, axis=0), sizes.sum(axis=0))
        return np.clip((added + _SMALL) / (predicted + _SMALL), 0.02 if len(sizes) >= _MANY else 1.0, 4.0)

    def best_neighbours(self, goal: float, most_size: float) -> Ints:
        """The missing indices with the most effect for their size: enough to bring the remainder down to `goal`."""
        layout, indices, remainder = self._layout, self._layout.index_set, self.remainder
        leading = np.argsort(-remainder)[:_LEADING_QUANTITIES]
        leading = leading[: max(1, np.count_nonzero(remainder[leading] > goal))]
        present = self._present()
        merit = self._shares[:, leading].max(axis=1) / layout.block_sizes * ~present.all(axis=1)
        rows = np.argsort(-merit)[: _MOST_CANDIDATES // indices.dimension]
        axes, levels = np.arange(indices.dimension), indices.levels[rows]
        gains = np.zeros(levels.shape)
        for q in leading:  # as a share of what has to go
            scale = self._scale[q] / max(remainder[q] - goal, goal / 4, 1e-300) / len(leading)
            gains += scale * self._shares[rows, q, None] * self._rates[axes, levels, q]
        if self._counts is not None:
            gains *= np.abs(self._counts.neighbours[rows])
        row, axis = np.nonzero((gains > 0) & ~present[rows] & ~self._exhausted[axes, levels])
        level, gains = levels[row, axis], gains[row, axis]
        sizes = layout.block_sizes[rows[row]] / layout.level_sizes[axis, level] * layout.level_sizes[axis, level + 1]
        order = np.argsort(-gains / sizes)
        repeats = (layout.slots.counts[rows[row]] + (level == 0))[order] ** 0.5  # an index is reached from each parent
        enough = np.searchsorted(np.cumsum(gains[order]), 1.0) + 1 if goal else len(order)
        affordable = np.searchsorted(np.cumsum(sizes[order] / repeats), most_size) + 1
        order = order[: min(enough, affordable)]
        chosen = levels[row[order]]
        chosen[np.arange(len(order)), axis[order]] += 1
        return chosen


def starting_set(dimension: int, axes: Ints | None = None, all_pairs: bool = False) -> IndexSet:
    """A set that shows each of the `axes` (by default all) alone and in company. The more important come first."""
    unit = np.eye(dimension, dtype=np.uint8)[slice(None) if axes is None else axes]
    count = len(unit)
    seeds = [unit, 2 * unit[:16], unit[:1] + unit, unit[1:2] + unit] if count > 1 else [unit]
    few = count if all_pairs else min(count, 6)
    seeds += [unit[i] + unit[i + 1 : few] for i in range(few)]
    triples = [*combinations(range(min(count, 5)), 3), *((j - 2, j - 1, j) for j in range(5, min(count, 32)))]
    seeds.append(unit[np.array(triples, int).reshape(-1, 3)].sum(axis=1, dtype=np.uint8))
    if count <= 3:
        seeds += [3 * unit, 2 * unit[:1] + 2 * unit[1:]]
    if count <= 2:  # these are nearly free, and reach farther into the tails
        seeds += [(6 - count) * unit, 3 * unit + unit[::-1]]
    return IndexSet(np.zeros((1, dimension))).extended(np.concatenate(seeds))
