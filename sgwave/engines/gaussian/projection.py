"""The payoff on the default space: sampled line by line as the index set grows, then turned into coefficients."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import Floats, Ints
from ...pricing.tolerance import Tolerance
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.recent import reused
from ...spaces.sampling import Rule
from ...spaces.space import Space, transform
from .axes import MainAxis, analysis_matrix, minor_rule
from .distribution import Distribution
from .frame import Frame

BYTES_PER_SAMPLE = 40  # samples, their transform, the gather map and the coefficients, with room to spare


def quadrature_accuracy(tolerance: Tolerance) -> float:
    """That to which each piece of a Python function is integrated."""
    return 1e-3 * max(tolerance.least, 1e-15 * tolerance.size)


class Nodes(NamedTuple):
    """The nodes of a run of lines. Each line names row 0, then one row for each of its active axes, or −1."""

    rows: Ints  # int32, (lines, 1 + slots)
    axes: Ints  # of the rows from 1 on
    values: Floats  # the same rows' nodes
    places: Ints  # (lines, slots): each line's place on its active axes


def line_layout(index_set: IndexSet, rule: Rule | ModalRule) -> Layout:
    """The layout of the lines on an index set of the minor axes."""

    def build() -> tuple[Layout, int]:
        layout = Layout([rule.starts] * index_set.dimension, index_set)
        return layout, index_set.levels.nbytes + 4 * layout.table_bytes

    return reused((rule, index_set.dimension, index_set.keys.tobytes()), build)


def line_nodes(layout: Layout, rule: Rule | ModalRule, first_block: int = 0) -> Nodes:
    """The nodes of the lines in the blocks from `first_block` on."""
    return reused((layout.key, rule, first_block), lambda: _find_nodes(layout, rule, first_block))


def _find_nodes(layout: Layout, rule: Rule | ModalRule, first_block: int) -> tuple[Nodes, int]:
    blocks, places = layout.positions(first_block)
    codes = (layout.slots.axes[blocks] + 1) * len(rule.nodes) + places  # 0 for padding
    used = np.bincount(codes.ravel(), minlength=1) > 0
    used[0] = False
    axes, place = np.divmod(np.flatnonzero(used), len(rule.nodes))
    rows = np.zeros((len(blocks), 1 + codes.shape[1]), np.int32)
    rows[:, 1:] = np.where(used, np.cumsum(used), -1)[codes]
    return Nodes(rows, axes - 1, rule.nodes[place], places), rows.nbytes + places.nbytes


def into_space(
    layout: Layout, rule: Rule | ModalRule, main: MainAxis, values: Vector, backend: Backend
) -> tuple[Space, Vector]:
    """From coefficients by line, (lines, batch × main functions), to the space with the main axis last.

    The main axis is at its full level throughout.
    """
    minor = layout.index_set.levels
    levels = np.arange(main.level + 1, dtype=np.uint8)
    indices = np.column_stack([np.tile(minor, (len(levels), 1)), levels.repeat(len(minor))])
    space = Space([*[rule.axis] * minor.shape[1], main.axis], IndexSet(indices), backend)
    batch = values.shape[1] // main.size
    kept = rule.holds_coefficient[line_nodes(layout, rule).places].all(axis=1)
    lines = np.flatnonzero(kept)[:, None, None] * (batch * main.size)
    within = np.arange(main.size)[:, None] + main.size * np.arange(batch)
    gather = np.concatenate([(lines + part).ravel() for part in np.split(within, main.axis.starts[1:-1])])
    return space, backend.take_rows(values.reshape(-1, 1), gather).reshape(-1, batch)


class Projection:
    """Integrals along the main axis at the nodes of a sparse grid on the minor axes.

    On an axis that a block leaves at level 0, each term takes its mean, not its value at 0. That keeps the forwards
    exact, and is what lets an axis that hardly matters cost a single unknown. Each member of a batch has an index set
    of its own.
    """

    def __init__(
        self, distribution: Distribution, frame: Frame, main: MainAxis, backend: Backend, accuracy: float
    ) -> None:
        self.distribution = distribution
        self.frame = frame
        self.main = main
        self.backend = backend
        self.lines = distribution.lines(main.axis.finest, frame, backend, accuracy)

    def named_rows(self, layout: Layout, first_block: int = 0) -> tuple[Floats, Ints]:
        """The arguments of `Lines.moments`, for the blocks from one on."""
        nodes = line_nodes(layout, minor_rule(), first_block)
        rows = nodes.rows
        count = np.size(self.distribution.discount)
        if count > 1:
            members = layout.index_set.members[first_block:].astype(np.int32).repeat(layout.block_sizes[first_block:])
            rows = rows * count + members[:, None]  # a −1 stays negative
        return self.distribution.factors(self.frame, nodes.axes, nodes.values), rows

    def coefficients(self, layout: Layout, moments: Sequence[Vector]) -> tuple[Space, Vector]:
        """The space of a single member and the payoff in it, from the moments of all its lines in some runs."""
        backend = self.backend
        rule = minor_rule()
        values = backend.empty((layout.size * len(self.distribution.payment), self.main.size))
        row = 0
        for run in moments:
            part = backend.mix_columns(run.reshape(-1, self.main.size), analysis_matrix(self.main.axis))
            backend.combine(values[row : row + len(part)], 1.0, part)
            row += len(part)
        values = values.reshape(layout.size, -1)
        minors = range(self.frame.minors)
        transform(layout, backend, dict.fromkeys(minors, rule.to_surpluses), values)
        if (weights := self.frame.weights(layout.index_set)) is not None:
            backend.scale_rows(values, values, backend.upload(np.repeat(weights.indices, layout.block_sizes)[:, None]))
        transform(layout, backend, dict.fromkeys(minors, rule.to_coefficients), values)
        return into_space(layout, rule, self.main, values, backend)
