"""The payoff on the default space: sampled line by line as the index set grows, then turned into coefficients."""

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import Floats, Ints
from ...contracts.payoffs import Struck
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.sampling import Rule
from ...spaces.space import Space, transform
from .axes import WIDTH, MainAxis, analysis_matrix
from .frame import Frame
from .lines import FunctionLines, KinkedLines, Lines, StrikeDerivativeLines
from .problem import Problem

BYTES_PER_SAMPLE = 40  # samples, their transform, the gather map and the coefficients, with room to spare


class Projection:
    """Integrals along the main axis at the nodes of a sparse grid on the minor axes.

    On an axis that a block leaves at level 0, each term takes its mean, not its value at 0. That keeps the forwards
    exact, and is what lets an axis that hardly matters cost a single unknown.
    """

    def __init__(
        self, problem: Problem, frame: Frame, main: MainAxis, rule: Rule, backend: Backend, tolerance: float
    ) -> None:
        self.problem, self.frame, self.main, self.rule, self.backend = problem, frame, main, rule, backend
        mesh, rates = main.axis.finest, WIDTH * frame.loadings[:, -1]
        self.lines: Lines
        if order := problem.strike_derivatives:
            self.lines = StrikeDerivativeLines(mesh, rates, problem.columns, backend, order, problem.strike_scale)
        elif isinstance(problem.payoff, Struck):
            self.lines = KinkedLines(mesh, rates, problem.columns, backend)
        else:
            self.lines = FunctionLines(mesh, rates, problem.payoff, tolerance, backend)
        self._drifts = frame.drifts
        self.samples: list[Vector] = []  # (lines × strikes, B-splines) for each growth of the index set
        self._kept: list[Ints] = []
        self._blocks = 0
        self.layout = self.layout_of(IndexSet(np.zeros((1, frame.minors))))

    def layout_of(self, index_set: IndexSet) -> Layout:
        """The layout of the lines on an index set of the minor axes."""
        return Layout([self.rule.starts] * self.frame.minors, index_set)

    def grow(self, layout: Layout) -> None:
        """Sample the blocks that the layout has appended."""
        blocks, places = layout.positions(self._blocks)
        self.layout, self._blocks = layout, len(layout.index_set)
        nodes = len(self.rule.nodes)
        codes = (layout.slots.axes[blocks] + 1) * nodes + places  # 0 for padding
        used = np.bincount(codes.ravel(), minlength=1) > 0
        used[0] = False
        axes, place = np.divmod(np.flatnonzero(used), nodes)
        exponents = self.rule.nodes[place, None] * self.frame.loadings.T[axes - 1] - self._drifts[axes - 1]
        factors = np.vstack([self.problem.means * np.exp(-self._drifts[-1]), np.exp(exponents)])
        rows = np.zeros((len(blocks), 1 + codes.shape[1]), np.int32)
        rows[:, 1:] = np.where(used, np.cumsum(used), -1)[codes]
        self.samples.append(self.lines.moments(factors, rows).reshape(-1, self.main.size))
        self._kept.append(np.asarray(self.rule.holds_coefficient[places].all(axis=1)))

    def functionals(self, matrix: Floats, first: int = 0) -> Floats:
        """The samples from growth `first` on, times `matrix`, as a host array (lines, strikes × columns)."""
        parts = [self.backend.download(self.backend.mix_columns(part, matrix)) for part in self.samples[first:]]
        return np.concatenate(parts).reshape(-1, len(self.problem.strikes) * matrix.shape[1])

    def coefficients(self) -> tuple[Space, Vector]:
        """The space, with the main axis last and at its full level throughout, and the payoff in it."""
        backend, main, batch = self.backend, self.main, len(self.problem.strikes)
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
        minor, levels = self.layout.index_set.levels, main.level + 1
        indices = np.column_stack(
            [np.tile(minor, (levels, 1)), np.repeat(np.arange(levels, dtype=np.uint8), len(minor))]
        )
        space = Space([*[self.rule.axis] * self.frame.minors, main.axis], IndexSet(indices), backend)
        lines = np.flatnonzero(np.concatenate(self._kept))[:, None, None] * (batch * main.size)
        within = np.arange(main.size)[:, None] + main.size * np.arange(batch)
        gather = np.concatenate([(lines + part).ravel() for part in np.split(within, main.axis.starts[1:-1])])
        return space, backend.take_rows(values.reshape(-1, 1), gather).reshape(-1, batch)
