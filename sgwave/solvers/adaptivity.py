"""Dimension-adaptive growth of an index set, from what each index adds to some quantities of interest.

The indices outside the set are not evaluated but predicted: raising a level on an axis is taken to shrink an index's
effect as it did for the indices inside. Every missing forward neighbour counts, admissible or not, because a mixed
index can matter more than one of its parents, and because one small effect proves nothing about those behind it.
Each growth then shows how good the last prediction was, and corrects the next.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..backends.tables import Floats, Ints
from ..kernels.decay import fit_decay
from ..kernels.groups import group_sums
from ..spaces.index_sets import IndexSet
from ..spaces.layout import Layout

_SAFETY = 3.0
_SMALL = 0.1  # of a tolerance: the size of effect whose decay matters
_MANY = 40  # indices in a growth, before their signs are trusted to cancel
_MOST_CANDIDATES = 2_000_000
_LEADING_QUANTITIES = 12


class Weights(NamedTuple):
    """How much each index counts in the result (indices,), and each of its forward neighbours (indices, axes)."""

    indices: Floats
    neighbours: Floats


class Chosen(NamedTuple):
    """Indices to add to a set, the best of each member first."""

    levels: Ints
    members: Ints


def _sums_before(values: Floats, members: Ints) -> Floats:
    """For each value, the sum of those before it that have the same member. `members` is sorted."""
    before = values.cumsum() - values
    return before - before[members.searchsorted(members)]


class Frontier:
    """`effects[i, q]` is what index i adds to quantity q, and `sizes` is how large to take that, at least |effects|.

    `allowed[m, q]` is the quantity's tolerance for member m of the index set. No member bears on another. The first
    indices are the members' origins, whose effects are the bulk of the values and say nothing about decay. `before` is
    the frontier of the set that this one extends. Without one, nothing has tested the predictions, and `doubt`
    multiplies them: a number, or a column with a row for each member.
    """

    def __init__(
        self,
        layout: Layout,
        effects: Floats,
        sizes: Floats,
        allowed: Floats,
        before: "Frontier | None" = None,
        doubt: Floats | float = 1.0,
        counts: Weights | None = None,
    ) -> None:
        self._layout = layout
        self._allowed = allowed
        self._counts = counts
        indices = layout.index_set
        self._shares = shares = np.ascontiguousarray(sizes / allowed[indices.members])
        shares[: len(allowed)] = 0.0
        self._exhausted = np.ones(layout.level_sizes.shape, bool)
        self._exhausted[:, :-1] = layout.level_sizes[:, 1:] <= 0
        childless, self._rates = self._decay()
        if counts is not None:  # such a set has a single member
            missing = np.abs(counts.neighbours) * ~self._present()
            for level in range(int(indices.tops.max()) + 1):
                childless[0, :, level] = (missing * (indices.levels == level)).T @ shares
        self._is_tested = before is not None
        self._yield = np.ones(allowed.shape) if before is None else before._realised(indices, effects, sizes)
        self._scale = _SAFETY * (doubt * self._yield if before is None else np.maximum(self._yield, before._yield))
        predicted = childless * self._rates
        #: Each error (members, quantities) as a share of its tolerance, and the part past an axis's last level.
        self.out_of_reach = _SAFETY * predicted[:, self._exhausted].sum(axis=1)
        self.remainder = self._scale * predicted[:, ~self._exhausted].sum(axis=1) + self.out_of_reach

    def _decay(self) -> tuple[Floats, Floats]:
        """The shares of the indices that lack the next level on an axis, and by what factor that level shrinks a share.

        Both are (members, axes, levels, quantities).
        """
        indices = self._layout.index_set
        shares = self._shares
        count = len(self._allowed)
        dimension, levels = self._layout.level_sizes.shape
        steps = (indices.members[indices.rows] * dimension + indices.axes) * levels + indices.entries - 1
        is_deep = np.bincount(indices.rows, minlength=len(indices)) > 1
        tables = np.zeros((3, count, dimension, levels, shares.shape[1]))
        pooled = np.zeros((*self._allowed.shape, 2))
        childless, rates, _ = tables
        childless[:, :, 0] = group_sums(indices.members, shares, count)[:, None]
        by_step = tables.reshape(3, -1, shares.shape[1])
        top = int(indices.tops.max())
        edges = indices.rows, indices.parents, steps
        fit_decay(by_step[0], by_step[1], by_step[2], pooled, shares, *edges, is_deep, levels, top, _SMALL)
        rates[:, self._exhausted] = 1.0
        return np.maximum(childless, 0.0), np.minimum(rates, 1.0)

    def relief(self) -> Floats:
        """By what factor each member's largest error would fall, if the next growth confirmed the last one's yield.

        A growth of few indices cannot show a yield much below a half.
        """
        if not self._is_tested:
            return np.ones(len(self.remainder))
        worst = np.arange(len(self.remainder)), self.remainder.argmax(axis=1)
        return np.maximum(self._scale[worst] / (_SAFETY * np.maximum(self._yield[worst], 0.5)), 1.0)

    def _present(self) -> Ints:
        """Which forward neighbours are in the set."""
        indices = self._layout.index_set
        present = np.zeros(indices.levels.shape, bool)
        present[indices.parents, indices.axes] = True
        return present

    def _realised(self, larger: IndexSet, effects: Floats, sizes: Floats) -> Floats:
        """What the indices of a growth added, over what was predicted for them. Signs may cancel, within chance."""
        known = len(self._shares)
        count = len(self._allowed)
        edges = (larger.rows >= known) & (larger.parents < known)
        parents = larger.parents[edges]
        rates = self._rates[larger.members[parents], larger.axes[edges], larger.entries[edges] - 1]
        predicted = group_sums(larger.members[parents], self._shares[parents] * rates, count)
        members = larger.members[known:]
        effects = effects[known:] / self._allowed[members]
        sizes = sizes[known:] / self._allowed[members]
        by_chance = np.abs(group_sums(members, effects, count)) + 2 * np.sqrt(group_sums(members, sizes**2, count))
        added = np.minimum(by_chance, group_sums(members, sizes, count))
        least = np.where(np.bincount(members, minlength=count) >= _MANY, 0.02, 1.0)
        return np.minimum(np.maximum((added + _SMALL) / (predicted + _SMALL), least[:, None]), 4.0)

    def _gains(self, goals: Floats, growing: Ints) -> tuple[Ints, Floats]:
        """The most promising rows, and what each of their forward neighbours removes, as a share of what has to go."""
        layout = self._layout
        indices = self._layout.index_set
        each = np.arange(len(goals))[:, None]
        leading = (-self.remainder).argsort(axis=1, kind="stable")[:, :_LEADING_QUANTITIES]
        excess = self.remainder[each, leading] - goals[:, None]
        counted = excess > 0
        counted[:, 0] = True
        scales = counted * self._scale[each, leading] / np.maximum(excess, np.maximum(goals[:, None] / 4, 1e-300))
        scales /= counted.sum(axis=1, keepdims=True)

        missing = ~self._present()
        rows = np.flatnonzero(growing[indices.members] & missing.any(axis=1))
        if len(rows) > (most := len(goals) * _MOST_CANDIDATES // indices.dimension):
            members = indices.members[rows]
            largest = (self._shares[rows[:, None], leading[members]] * counted[members]).max(axis=1)
            rows = rows[np.argsort(-largest / layout.block_sizes[rows])[:most]]
        members = indices.members[rows]
        axes = np.arange(indices.dimension)
        levels = indices.levels[rows]
        gains = np.zeros(levels.shape)
        for rank in range(int(counted[growing].sum(axis=1).max(initial=0))):
            quantities = leading[members, rank]
            rates = self._rates[members[:, None], axes, levels, quantities[:, None]]
            gains += (scales[members, rank] * self._shares[rows, quantities])[:, None] * rates
        if self._counts is not None:
            gains *= np.abs(self._counts.neighbours[rows])
        return rows, np.where(missing[rows] & ~self._exhausted[axes, levels], gains, 0.0)

    def best_neighbours(self, goals: Floats, most_sizes: Floats) -> Chosen:
        """The missing indices with the most effect for their size.

        Each member gets enough to bring its remainder down to its goal, within about its entry of `most_sizes`.
        """
        layout = self._layout
        indices = self._layout.index_set
        rows, gains = self._gains(goals, most_sizes > 0)
        place, axes = (gains > 0).nonzero()
        rows = rows[place]
        gains = gains[place, axes]
        levels = indices.levels[rows, axes]
        sizes = layout.block_sizes[rows] / layout.level_sizes[axes, levels] * layout.level_sizes[axes, levels + 1]
        repeats = np.sqrt(layout.slots.counts[rows] + (levels == 0))  # an index is reached from each parent
        # In single precision, the neighbours that a symmetry makes equal keep their order whatever the rounding.
        order = np.lexsort(((np.log(sizes) - np.log(gains)).astype(np.float32), indices.members[rows]))
        members = indices.members[rows[order]]
        is_needed = (_sums_before(np.minimum(gains[order], 2.0), members) < 1) | (goals[members] == 0)
        is_affordable = _sums_before((sizes / repeats)[order], members) < most_sizes[members]
        order = order[is_needed & is_affordable]
        chosen = indices.levels[rows[order]]
        chosen[np.arange(len(order)), axes[order]] += 1
        return Chosen(chosen, indices.members[rows[order]])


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
