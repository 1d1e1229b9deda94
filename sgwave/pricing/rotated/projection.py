"""The payoff on the default space: sampled line by line as the index set grows, then turned into coefficients."""

from typing import NamedTuple

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import Floats, Ints
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.sampling import Rule
from ...spaces.space import Space, transform
from .axes import WIDTH, MainAxis, analysis_matrix
from .frame import Frame
from .law import Law
from .lines import FunctionLines, KinkedLines, Lines, StrikeDerivativeLines

BYTES_PER_SAMPLE = 40  # samples, their transform, the gather map and the coefficients, with room to spare


class Nodes(NamedTuple):
    """The nodes of a run of lines. Each line names row 0, then one row for each of its active axes, or −1."""

    rows: Ints  # int32, (lines, 1 + slots)
    axes: Ints  # of the rows from 1 on
    values: Floats  # the same rows' nodes
    places: Ints  # (lines, slots): each line's place on its active axes


def line_nodes(layout: Layout, rule: Rule | ModalRule, first_block: int = 0) -> Nodes:
    """The nodes of the lines in the blocks from `first_block` on."""
    blocks, places = layout.positions(first_block)
    codes = (layout.slots.axes[blocks] + 1) * len(rule.nodes) + places  # 0 for padding
    used = np.bincount(codes.ravel(), minlength=1) > 0
    used[0] = False
    axes, place = np.divmod(np.flatnonzero(used), len(rule.nodes))
    rows = np.zeros((len(blocks), 1 + codes.shape[1]), np.int32)
    rows[:, 1:] = np.where(used, np.cumsum(used), -1)[codes]
    return Nodes(rows, axes - 1, rule.nodes[place], places)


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
    """

    def __init__(self, law: Law, frame: Frame, main: MainAxis, rule: Rule, backend: Backend, tolerance: float) -> None:
        self.law, self.frame, self.main, self.rule, self.backend = law, frame, main, rule, backend
        mesh, rates = main.axis.finest, WIDTH * frame.loadings[:, -1]
        self.lines: Lines
        if order := law.strike_derivatives:
            self.lines = StrikeDerivativeLines(mesh, rates, law.columns, backend, order, law.strike_scale)
        elif law.aggregate.function is None:
            self.lines = KinkedLines(mesh, rates, law.columns, backend)
        else:
            self.lines = FunctionLines(mesh, rates, law.aggregate.function, tolerance, backend)
        self._drifts = frame.drifts
        self.samples: list[Vector] = []  # (lines × strikes, B-splines) for each growth of the index set
        self._places: list[Ints] = []
        self._blocks = 0
        self.layout = self.layout_of(IndexSet(np.zeros((1, frame.minors))))

    def layout_of(self, index_set: IndexSet) -> Layout:
        """The layout of the lines on an index set of the minor axes."""
        return Layout([self.rule.starts] * self.frame.minors, index_set)

    def grow(self, layout: Layout) -> None:
        """Sample the blocks that the layout has appended."""
        nodes = line_nodes(layout, self.rule, self._blocks)
        self.layout, self._blocks = layout, len(layout.index_set)
        exponents = nodes.values[:, None] * self.frame.loadings.T[nodes.axes] - self._drifts[nodes.axes]
        factors = np.vstack([self.law.means * np.exp(-self._drifts[-1]), np.exp(exponents)])
        self.samples.append(self.lines.moments(factors, nodes.rows).reshape(-1, self.main.size))
        self._places.append(nodes.places)

    def functionals(self, matrix: Floats, first: int = 0) -> Floats:
        """The samples from growth `first` on, times `matrix`, as a host array (lines, strikes × columns)."""
        parts = [self.backend.download(self.backend.mix_columns(part, matrix)) for part in self.samples[first:]]
        return np.concatenate(parts).reshape(-1, len(self.law.strikes) * matrix.shape[1])

    def coefficients(self) -> tuple[Space, Vector]:
        """The space, and the payoff in it."""
        backend, main, batch = self.backend, self.main, len(self.law.strikes)
        values, row = backend.empty((self.layout.size * batch, main.size)), 0
        for part in self.samples:
            backend.combine(values[row : row + len(part)], 1.0, backend.mix_columns(part, analysis_matrix(main.axis)))
            row += len(part)
        values = values.reshape(self.layout.size, -1)
        minors = range(self.frame.minors)
        transform(self.layout, backend, dict.fromkeys(minors, self.rule.to_surpluses), values)
        if (weights := self.frame.weights(self.layout.index_set)) is not None:
            backend.scale_rows(values, values, backend.upload(np.repeat(weights.own, self.layout.block_sizes)[:, None]))
        transform(self.layout, backend, dict.fromkeys(minors, self.rule.to_coefficients), values)
        return into_space(self.layout, self.rule, main, self._places, values, backend)
