"""Values and derivatives of a function in a sparse tensor space."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..backends import Backend, Vector
from ..backends.tables import Floats, Ints, Tasks
from .axis import Basis
from .index_sets import ramps
from .layout import Layout, Slots
from .space import Space

_TABLE_ENTRIES = 1 << 22  # points are taken in chunks that keep the tables below this


class Jet(NamedTuple):
    """A function and its first derivatives at points."""

    value: Floats  # (points, batch)
    gradient: Floats  # (points, batch, axes)
    hessian: Floats  # (points, batch, axes, axes), or empty if not asked for


class Evaluator:
    """Contracts coefficients with the 1-D bases. Blocks skip the axes on which they are constant.

    The blocks before `first_block` are left out.
    """

    def __init__(self, layout: Layout, axes: Sequence[Basis], backend: Backend, first_block: int = 0) -> None:
        self._layout, self._backend = layout, backend
        self.blocks = np.arange(first_block, len(layout.block_sizes))
        varying = np.array([not axis.constant for axis in axes], bool)
        self._slots = slots = layout.slots_with(varying) if varying.any() else layout.slots
        self._users: dict[Basis, list[int]] = {}
        for j, axis in enumerate(axes):
            self._users.setdefault(axis, []).append(j)
        # Table row 0 is the constant 1. Then come the bases, one axis after another.
        self._first = np.zeros(len(axes) + 1, np.int64)
        self._height = 1
        self._tops: dict[Basis, int] = {}
        for axis, users in self._users.items():
            self._tops[axis] = top = int(layout.index_set.tops[users].max())
            self._first[users] = self._height + axis.starts[top + 1] * np.arange(len(users))
            self._height += int(axis.starts[top + 1]) * len(users)
        self._rows = self._first[slots.axes] + (self._level_starts(slots) if len(axes) else 0)
        self._at_origin: dict[int, Floats] = {}  # tables, by the highest order of derivative
        self._block_tasks: dict[int, tuple[Ints, Ints, Tasks]] = {}

    def _level_starts(self, slots: Slots) -> Ints:
        """Where the level of each slot begins in its basis."""
        return self._layout.level_starts[slots.axes, slots.levels]

    def _table(self, points: Floats, order: int) -> Floats:
        is_origin = len(points) == 1 and not points.any()
        if is_origin and order in self._at_origin:
            return self._at_origin[order]
        table = np.ones((order + 1, self._height, len(points)))
        for axis, users in self._users.items():
            for derivative in range(order + 1):
                values = axis.values(points[:, users].T.ravel(), derivative, self._tops[axis])
                values = values.reshape(-1, len(users), len(points)).transpose(1, 0, 2).reshape(-1, len(points))
                table[derivative, self._first[users[0]] :][: len(values)] = values
        if is_origin:
            self._at_origin[order] = table.reshape(-1, 1)
        return table.reshape(-1, len(points))

    def _tasks(self, blocks: Ints, orders: Ints | int, segments: Ints) -> Tasks:
        return Tasks(
            segments,
            self._layout.offsets[blocks],
            np.maximum(self._slots.counts[blocks], 1).astype(np.int32),
            (self._rows[blocks] + self._height * orders).astype(np.int32),
            self._slots.sizes[blocks].astype(np.int32),
        )

    def _contract(self, coefficients: Vector, points: Floats, tasks: Tasks, order: int = 0) -> Floats:
        chunk = max(1, _TABLE_ENTRIES // (self._height * (order + 1)))
        parts = [
            self._backend.contract(coefficients, tasks, self._table(points[first : first + chunk], order))
            for first in range(0, len(points), chunk)
        ] or [np.zeros((len(tasks.segments) - 1, 0, coefficients.shape[1]))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _by_block(self, order: int) -> tuple[Ints, Ints, Tasks]:
        """A task for each derivative of each block, after the block and the axes of each."""
        if order not in self._block_tasks:
            blocks, orders, axes = self._derivative_tasks(order)
            self._block_tasks[order] = blocks, axes, self._tasks(blocks, orders, np.arange(len(blocks) + 1))
        return self._block_tasks[order]

    def values(self, coefficients: Vector, points: Floats) -> Floats:
        """The function at points of shape (points, axes), as an array (points, batch)."""
        return self._contract(coefficients, points, self._tasks(self.blocks, 0, np.array([0, len(self.blocks)])))[0]

    def block_values(self, coefficients: Vector, points: Floats) -> Floats:
        """What each block adds to `values`, as an array (blocks, points, batch)."""
        return self._contract(coefficients, points, self._by_block(0)[2])

    def _derivative_tasks(self, order: int) -> tuple[Ints, Ints, Ints]:
        """Every derivative up to order 2 that a block can have: the block, orders by slot, and the axes or −1."""
        slots = self._slots
        width, counts = slots.axes.shape[1], slots.counts[self.blocks]
        blocks, orders, axes = [], [], []
        for count in range(order + 1):
            for chosen in combinations_with_replacement(range(width), count):
                blocks.append(which := self.blocks[counts > max(chosen, default=-1)])
                orders.append(np.zeros((len(which), width), np.int32))
                axes.append(np.full((len(which), 2), -1))
                for place, slot in enumerate(chosen, 2 - count):
                    orders[-1][:, slot] += 1
                    axes[-1][:, place] = slots.axes[which, slot]
        return np.concatenate(blocks), np.concatenate(orders), np.concatenate(axes)

    def block_derivatives(self, coefficients: Vector, point: Floats, order: int) -> tuple[Ints, Ints, Floats]:
        """What each block adds to each derivative at one point: blocks, pairs of axes (or −1), values (·, batch)."""
        blocks, axes, tasks = self._by_block(order)
        return blocks, axes, self._contract(coefficients, point[None], tasks, order)[:, 0]

    def jet(self, coefficients: Vector, points: Floats, order: int) -> Jet:
        """The function and its derivatives up to order 1 or 2."""
        blocks, orders, axes = self._derivative_tasks(order)
        size = points.shape[1] + 1
        codes = (axes[:, 0] + 1) * size + axes[:, 1] + 1
        sort = np.argsort(codes, kind="stable")
        found, segments = np.unique(codes[sort], return_index=True)
        tasks = self._tasks(blocks[sort], orders[sort], np.append(segments, len(codes)))
        sums = self._contract(coefficients, points, tasks, int(orders.max(initial=0)))
        dense = np.zeros((*sums.shape[1:], size if order > 1 else 1, size))
        dense[:, :, found // size, found % size] = sums.transpose(1, 2, 0)
        upper = dense[:, :, 1:, 1:]
        hessian = upper + np.triu(upper, 1).swapaxes(2, 3) if order > 1 else upper
        return Jet(dense[:, :, 0, 0], dense[:, :, 0, 1:], hessian)


class SampledEvaluator(Evaluator):
    """The same for a function that is given by samples on nested nodes, so that its surpluses are never formed.

    What a block adds is then a weighted sum of its own samples and of those in all blocks below it. So level l of a
    basis has a function for each node up to that level, as `Rule.by_samples` makes them. Level 0 is a single node.
    """

    def _level_starts(self, slots: Slots) -> Ints:
        return self._layout.level_starts.cumsum(axis=1)[slots.axes, slots.levels]

    @cached_property
    def _below(self) -> tuple[Ints, Ints, Ints]:
        """The blocks at or below each block, and their levels on its slots, after the number of them for each."""
        indices, axes, radices = (
            self._layout.index_set,
            self._slots.axes[self.blocks],
            self._slots.levels[self.blocks] + 1,
        )
        counts = radices.prod(axis=1)
        strides = (counts[:, None] // radices.cumprod(axis=1)).repeat(counts, axis=0)
        drops = ramps(counts)[:, None] // strides % radices.repeat(counts, axis=0)
        steps = np.append(indices.steps, np.uint64(0))[axes].repeat(counts, axis=0)
        keys = indices.keys[self.blocks].repeat(counts) - (steps * drops.view(np.uint64)).sum(axis=1)
        return counts, indices.find(keys), (radices - 1).repeat(counts, axis=0) - drops

    def _tasks(self, blocks: Ints, orders: Ints | int, segments: Ints) -> Tasks:
        layout, own = self._layout, super()._tasks(blocks, orders, segments)
        if not layout.index_set.dimension:
            return own
        counts, below, levels = self._below
        axes = self._slots.axes[self.blocks].repeat(counts, axis=0)
        starts, sizes = (table[axes, levels].astype(np.int32) for table in (layout.level_starts, layout.level_sizes))
        places = blocks - self.blocks[0]
        firsts, counts = (counts.cumsum() - counts)[places], counts[places]
        pairs = firsts.repeat(counts) + ramps(counts)
        return Tasks(
            np.append(0, counts.cumsum())[segments],
            layout.offsets[below][pairs],
            own.slots.repeat(counts),
            own.rows.repeat(counts, axis=0) + starts.take(pairs, axis=0),
            sizes.take(pairs, axis=0),
        )


def evaluator(space: Space) -> Evaluator:
    """The evaluator of a space's own basis."""
    return Evaluator(space, space.axes, space.backend)
