"""Downward-closed sets of level indices."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from ..backends.tables import Floats, Ints
from ..errors import InputError

_MEMBER_STEP = np.uint64(0x9E3779B97F4A7C15)  # any odd number with mixed bits


@cache
def _multipliers(dimension: int) -> Ints:
    return np.random.default_rng(20100).integers(0, 2**63, dimension, np.uint64) * np.uint64(2) + np.uint64(1)


class IndexSet:
    """Level indices, one a row. With each index the set must hold all those below it; `check` tests that.

    An index is found by its key, a random linear function modulo 2⁶⁴, so a neighbour's key is one addition away.

    It may hold the sets of several `members` of a batch, which numbers the member of each row. Indices of different
    members are never neighbours, so one sweep serves all members and mixes none.
    """

    def __init__(self, levels: Ints, members: Ints | None = None) -> None:
        self.levels = np.ascontiguousarray(levels, np.uint8)
        self.members = np.zeros(len(levels), np.int64) if members is None else members
        self.dimension = self.levels.shape[1]
        self.steps = _multipliers(self.dimension)
        # The entries that are not zero, index by index: nearly all work scales with these, not with the dimension.
        self.rows, self.axes = np.divmod(self.levels.ravel().nonzero()[0], max(self.dimension, 1))
        self.entries = self.levels[self.rows, self.axes].astype(np.int64)
        self.keys = self.members.view(np.uint64) * _MEMBER_STEP
        np.add.at(self.keys, self.rows, self.steps[self.axes] * self.entries.astype(np.uint64))
        self._order = self.keys.argsort()
        self._sorted = self.keys[self._order]

    def __len__(self) -> int:
        return len(self.levels)

    def find(self, keys: Ints) -> Ints:
        """The row of each key, or −1."""
        at = np.minimum(self._sorted.searchsorted(keys), len(self) - 1)
        return np.where(self._sorted[at] == keys, self._order[at], -1)

    def neighbours(self, rows: Ints, axes: Ints, distance: Ints | int) -> Ints:
        """The rows of the indices that lie `distance` levels further along the given axes, or −1."""
        return self.find(self.keys[rows] + self.steps[axes] * np.asarray(distance, np.int64).view(np.uint64))

    @cached_property
    def parents(self) -> Ints:
        """For each entry that is not zero, the row with that entry lowered by one."""
        return self.neighbours(self.rows, self.axes, -1)

    @cached_property
    def tops(self) -> Ints:
        """The highest level on each axis."""
        return self.levels.max(axis=0).astype(np.int64)

    def check(self) -> None:
        """Raise unless the indices are distinct and downward closed."""
        if (np.diff(self._sorted) == 0).any() or (self.parents < 0).any():
            raise InputError("index_set: the indices must be distinct, and with each one hold all those below it")

    def extended(self, levels: Ints, members: Ints | None = None) -> "IndexSet":
        """This set with the given indices and all those below them appended. Rows keep their numbers."""
        found, their_members, known = [self.levels], [self.members], self._sorted
        while len(levels):
            layer = IndexSet(levels, members)
            keys, first = np.unique(layer.keys, return_index=True)
            is_new = np.zeros(len(layer), bool)
            is_new[first] = known[np.minimum(known.searchsorted(keys), len(known) - 1)] != keys
            found.append(layer.levels[is_new])
            their_members.append(layer.members[is_new])
            known = np.sort(np.concatenate([known, layer.keys[is_new]]), kind="stable")
            below = layer.keys[layer.rows] - layer.steps[layer.axes]
            missing = is_new[layer.rows] & (known[np.minimum(known.searchsorted(below), len(known) - 1)] != below)
            levels, members = layer.levels[layer.rows[missing]], layer.members[layer.rows[missing]]
            levels[np.arange(len(levels)), layer.axes[missing]] -= 1
        return IndexSet(np.concatenate(found), np.concatenate(their_members))


def side_by_side(sets: Sequence[Ints]) -> IndexSet:
    """One member for each array of levels. Each starts with its origin, and these origins become the first rows."""
    levels = np.concatenate(sets)
    members = np.arange(len(sets)).repeat([len(own) for own in sets])
    order = levels.any(axis=1).argsort(kind="stable")
    return IndexSet(levels[order], members[order])


def anisotropic(costs: Sequence[float] | Floats, budget: float, tops: Sequence[int] | Ints | int = 255) -> IndexSet:
    """The indices with Σ costs[j] levels[j] ≤ budget and no level above `tops`."""
    levels, spent = np.zeros((1, len(costs)), np.uint8), np.zeros(1)
    for axis, (cost, top) in enumerate(zip(costs, np.broadcast_to(tops, len(costs)), strict=True)):
        room = np.minimum((budget + 1e-9 - spent) // cost, top) if cost > 0 else np.full(len(spent), top)
        counts = room.astype(np.int64) + 1
        levels = np.repeat(levels, counts, axis=0)
        levels[:, axis] = ramps(counts)
        spent = np.repeat(spent, counts) + cost * levels[:, axis]
    return IndexSet(levels)


def simplex(dimension: int, level: int, tops: Sequence[int] | Ints | int = 255) -> IndexSet:
    """The sparse set of Hilber et al. 2010, (4.16): level sum at most `level`.

    It is sorted by that sum. Blocks of one size then lie together, which makes sweeps faster.
    """
    levels = anisotropic(np.ones(dimension), level, tops).levels
    return IndexSet(levels[np.argsort(levels.sum(axis=1), kind="stable")])


def full(tops: Sequence[int] | Ints) -> IndexSet:
    """The full tensor product up to the given level on each axis."""
    return anisotropic(np.zeros(len(tops)), 0.0, tops)


def count_unknowns(sizes: Sequence[Sequence[int]], level: int | None) -> int:
    """The dimension of the simplex space, or with None of the full one, without building it."""
    counts = [1]
    for axis in sizes:
        if level is None:
            counts = [counts[0] * sum(axis)]
        else:
            padded = counts + [0] * (level + 1 - len(counts))
            counts = [sum(size * padded[s - k] for k, size in enumerate(axis[: s + 1])) for s in range(level + 1)]
    return sum(counts)


def ramps(counts: Ints) -> Ints:
    """0, …, counts[0] − 1, 0, …, counts[1] − 1, and so on."""
    firsts = (counts.cumsum() - counts).repeat(counts)
    return np.arange(len(firsts)) - firsts
