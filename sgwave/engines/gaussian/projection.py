"""The payoff on the default space: sampled line by line as the index set grows, then turned into coefficients."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import Floats, Ints
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.recent import reused
from ...spaces.sampling import Rule
from ...spaces.space import Space, transform
from .axes import WIDTH, MainAxis, analysis_matrix
from .lines import FunctionLines, KinkedLines, Lines, StrikeDerivativeLines
from .members import Member

BYTES_PER_SAMPLE = 40  # samples, their transform, the gather map and the coefficients, with room to spare


class Nodes(NamedTuple):
    """The nodes of a run of lines. Each line names row 0, then one row for each of its active axes, or −1."""

    rows: Ints  # int32, (lines, 1 + slots)
    axes: Ints  # of the rows from 1 on
    values: Floats  # the same rows' nodes
    places: Ints  # (lines, slots): each line's place on its active axes


def line_layout(index_set: IndexSet, rule: Rule) -> Layout:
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
    layout: Layout, rule: Rule | ModalRule, main: MainAxis, places: list[Ints], values: Vector, backend: Backend
) -> tuple[Space, Vector]:
    """From coefficients by line, (lines, batch × main functions), to the space with the main axis last.

    The main axis is at its full level throughout. `places` are those of `Nodes`, for all lines.
    """
    minor, levels, batch = layout.index_set.levels, main.level + 1, values.shape[1] // main.size
    indices = np.column_stack([np.tile(minor, (levels, 1)), np.repeat(np.arange(levels, dtype=np.uint8), len(minor))])
    space = Space([*[rule.axis] * minor.shape[1], main.axis], IndexSet(indices), backend)
    kept = np.concatenate([rule.holds_coefficient[part].all(axis=1) for part in places])
    lines = np.flatnonzero(kept)[:, None, None] * (batch * main.size)
    within = np.arange(main.size)[:, None] + main.size * np.arange(batch)
    gather = np.concatenate([(lines + part).ravel() for part in np.split(within, main.axis.starts[1:-1])])
    return space, backend.take_rows(values.reshape(-1, 1), gather).reshape(-1, batch)


class Projection:
    """Integrals along the main axis at the nodes of a sparse grid on the minor axes.

    On an axis that a block leaves at level 0, each term takes its mean, not its value at 0. That keeps the forwards
    exact, and is what lets an axis that hardly matters cost a single unknown.

    The `members` of a batch have the same numbers of terms and strikes, and axes of the same variances. Each has an
    index set of its own. A payoff function, a derivative in the strike or an expansion is always alone.
    """

    layout: Layout  # of the lines that have been sampled

    def __init__(
        self, members: Sequence[Member], main: MainAxis, rule: Rule, backend: Backend, tolerance: float
    ) -> None:
        self.members, self.main, self.rule, self.backend = members, main, rule, backend
        law, self._frame, self.strikes = members[0].law, members[0].frame, len(members[0].law.strikes)
        self._loadings = np.array([member.frame.loadings.T for member in members])
        self._drifts = np.array([member.frame.drifts for member in members])
        self._means = np.array([member.law.means for member in members]) * np.exp(-self._drifts[:, -1])
        mesh, rates = main.axis.finest, WIDTH * self._loadings[:, -1]
        self.lines: Lines
        self._tabulated = law.tabulated_lines(mesh, self._frame, backend, tolerance)
        if self._tabulated is not None:
            self.lines = self._tabulated
        elif order := law.strike_derivatives:
            self.lines = StrikeDerivativeLines(mesh, rates, law.columns[None], backend, order, law.strike_scale)
        elif law.aggregate.function is None:
            self.lines = KinkedLines(mesh, rates, np.array([member.law.columns for member in members]), backend)
        else:
            self.lines = FunctionLines(mesh, rates[0], law.aggregate.function, tolerance, backend)
        self.samples: list[Vector] = []  # (lines × strikes, B-splines) for each growth of the index set
        self._places: list[Ints] = []
        self._blocks = 0

    def grow(self, layout: Layout) -> None:
        """Sample the blocks that the layout has appended."""
        first, nodes = self._blocks, line_nodes(layout, self.rule, self._blocks)
        self.layout, self._blocks = layout, len(layout.index_set)
        self._places.append(nodes.places)
        if self._tabulated is not None:
            moments = self._tabulated.moments(self._tabulated.rows_at(nodes.axes, nodes.values), nodes.rows)
            self.samples.append(moments.reshape(-1, self.main.size))
            return
        at_nodes = np.exp(nodes.values[:, None] * self._loadings[:, nodes.axes] - self._drifts[:, nodes.axes])
        factors = np.concatenate([self._means[None], at_nodes.swapaxes(0, 1)])  # (rows, members, terms)
        rows, count = nodes.rows, len(self.members)
        if count > 1:
            members = layout.index_set.members[first:].repeat(layout.block_sizes[first:]).astype(np.int32)
            rows = rows * count + members[:, None]  # a −1 stays negative
        factors = np.ascontiguousarray(factors).reshape(-1, factors.shape[2])
        self.samples.append(self.lines.moments(factors, rows).reshape(-1, self.main.size))

    def functionals(self, *matrices: Floats, first: int = 0) -> Floats:
        """The samples from growth `first` on, times each matrix in turn, as a host array (lines, strikes × columns)."""
        parts = [self.backend.download(reduce(self.backend.mix_columns, matrices, own)) for own in self.samples[first:]]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return joined.reshape(-1, self.strikes * matrices[-1].shape[1])

    def coefficients(self) -> tuple[Space, Vector]:
        """The space of a single member, and the payoff in it."""
        backend, layout, analysis = self.backend, self.layout, analysis_matrix(self.main.axis)
        values, row = backend.empty((layout.size * self.strikes, self.main.size)), 0
        for part in self.samples:
            backend.combine(values[row : row + len(part)], 1.0, backend.mix_columns(part, analysis))
            row += len(part)
        values, minors = values.reshape(layout.size, -1), range(self._frame.minors)
        transform(layout, backend, dict.fromkeys(minors, self.rule.to_surpluses), values)
        if (weights := self._frame.weights(layout.index_set)) is not None:
            backend.scale_rows(values, values, backend.upload(np.repeat(weights.own, layout.block_sizes)[:, None]))
        transform(layout, backend, dict.fromkeys(minors, self.rule.to_coefficients), values)
        return into_space(layout, self.rule, self.main, self._places, values, backend)
