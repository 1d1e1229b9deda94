"""Level-blocked storage: where each coefficient of a sparse tensor product lies."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.tables import Fibres, Ints
from .index_sets import IndexSet, ramps
from .recent import reused

_Poles = tuple[Fibres, dict[int, list[tuple[int, int]]]]  # with the groups of each axis


class Slots(NamedTuple):
    """Chosen axes of each block, in order, padded to one width with axis −1 and size 1."""

    counts: Ints
    axes: Ints
    levels: Ints
    sizes: Ints


class Layout:
    """One contiguous block for each level index, in C order over its axes. `starts[j]` delimits axis j's levels."""

    def __init__(self, starts: Sequence[Ints], index_set: IndexSet) -> None:
        self.index_set = index_set
        width = max((len(row) for row in starts), default=2)
        self.level_starts = np.zeros((len(starts), width), np.int64)
        for axis, row in enumerate(starts):
            self.level_starts[axis, : len(row)] = row
        self.level_sizes = self.level_starts[:, 1:] - self.level_starts[:, :-1]
        # An axis with a single function on level 0 adds nothing to the shape of a block that stays there.
        self.slots = self.slots_with(self.level_sizes[:, 0] > 1)
        self.block_sizes = self.slots.sizes.prod(axis=1)
        self.offsets = np.concatenate([[0], np.cumsum(self.block_sizes)])
        self.size = int(self.offsets[-1])

    def slots_with(self, always: Ints) -> Slots:
        """For each block, the axes above level 0 and those marked `always`."""
        indices, extra = self.index_set, np.flatnonzero(always)
        rows, axes = indices.rows, indices.axes
        if len(extra):
            codes = (rows * indices.dimension + axes)[~always[axes]]
            everywhere = np.arange(len(indices))[:, None] * indices.dimension + extra
            rows, axes = np.divmod(np.sort(np.concatenate([codes, everywhere.ravel()])), indices.dimension)
        counts = np.bincount(rows, minlength=len(indices))
        shape, places = (len(indices), max(1, int(counts.max()))), (rows, ramps(counts))
        slots = Slots(counts, np.full(shape, -1), np.zeros(shape, np.int64), np.ones(shape, np.int64))
        slots.axes[places] = axes
        slots.levels[places] = levels = indices.levels[rows, axes]
        slots.sizes[places] = self.level_sizes[axes, levels]
        return slots

    def positions(self, first_block: int = 0) -> tuple[Ints, Ints]:
        """For each unknown from `first_block` on: its block, and its place on the axis of each slot of that block."""
        slots, counts = self.slots, self.block_sizes[first_block:]
        blocks, rest = np.arange(first_block, len(self.block_sizes)).repeat(counts), ramps(counts)
        places = np.zeros((len(blocks), slots.axes.shape[1]), np.int64)
        if self.index_set.dimension:
            begins = self.level_starts[slots.axes, slots.levels]
            for slot in reversed(range(places.shape[1])):
                rest, within = np.divmod(rest, slots.sizes[first_block:, slot].repeat(counts))
                places[:, slot] = within + begins[first_block:, slot].repeat(counts)
        return blocks, places

    @cached_property
    def key(self) -> tuple[int, bytes, bytes]:
        """Equal for equal layouts."""
        return len(self.level_starts), self.level_starts.tobytes(), self.index_set.keys.tobytes()

    @property
    def table_bytes(self) -> int:
        """About those of `key` and `fibres`."""
        return self.level_starts.nbytes + 8 * len(self.index_set) + 40 * int(self.slots.counts.sum())

    @cached_property
    def _poles(self) -> _Poles:
        return reused(self.key, lambda: (self._find_poles(), self.table_bytes))

    def _find_poles(self) -> _Poles:
        slots, indices = self.slots, self.index_set
        blocks, slot = np.nonzero(slots.axes >= 0)
        is_top = indices.neighbours(blocks, slots.axes[blocks, slot], 1) < 0
        blocks, slot = blocks[is_top], slot[is_top]
        width = self.level_starts.shape[1]
        codes = slots.axes[blocks, slot] * width + slots.levels[blocks, slot]
        order = np.argsort(codes, kind="stable")
        blocks, slot, codes = blocks[order], slot[order], codes[order]
        axes, tops = np.divmod(codes, width)
        inner = self.block_sizes[blocks] // np.cumprod(slots.sizes, axis=1)[blocks, slot]
        fibres = self.block_sizes[blocks] // slots.sizes[blocks, slot]
        lengths = tops + 1
        members = indices.neighbours(
            np.repeat(blocks, lengths), np.repeat(axes, lengths), ramps(lengths) - np.repeat(tops, lengths)
        )
        edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-2)) if len(codes) else np.zeros(1, np.int64)
        first, counts = edges[:-1], np.diff(edges)
        before = np.concatenate([[0], np.cumsum(fibres)])
        groups = np.column_stack([first, counts, np.diff(before[edges]), axes[first] * width, lengths[first]])
        within = before[:-1] - np.repeat(before[first], counts)
        poles = np.column_stack([within, fibres, inner, np.cumsum(lengths) - lengths])
        by_axis: dict[int, list[tuple[int, int]]] = {}
        for group, (axis, top) in enumerate(zip(axes[first].tolist(), tops[first].tolist(), strict=True)):
            by_axis.setdefault(axis, []).append((group, top))
        return Fibres(groups, poles, self.offsets[members], self.level_starts.ravel()), by_axis

    @property
    def fibres(self) -> Fibres:
        """The tables that sweeps run over. Fibres with a single entry are left out: a scaling covers them."""
        return self._poles[0]

    def groups(self, axis: int) -> list[tuple[int, int]]:
        """The number and the top level of each group of fibres along an axis."""
        return self._poles[1].get(axis, [])
