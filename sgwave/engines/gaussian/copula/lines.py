"""The integrals along lines of a payoff under a copula, and of its tangents.

The rows that a line names add up to each term's place in its table at ξ = 0, and the variance that is left to it.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from math import ceil
from typing import NamedTuple

import numpy as np

from ....backends import Backend, Vector
from ....backends.tables import Floats, Ints, SmileTables
from ....contracts.aggregates import Aggregate
from ....contracts.payoffs import call_payoff
from ....kernels.smiles import HIGHEST, LOWEST, POWERS, PRODUCT, TAPS, TOTAL, term_values
from ....spaces.bsplines import BSplines, composite_gauss, gauss_rule
from ....spaces.hermite import normal_density
from ..axes import WIDTH
from ..frame import Frame
from ..lines import ENTRIES_AT_ONCE, FunctionLines, Lines
from .marginals import Marginals
from .tangents import PAYOFF, Differences

_MOST_PARTS = 64  # into which the samples of a line cut an interval of the main axis
_RADIUS = 0.7  # of a series, in deviations of what smooths its term
_SERIES_NODES = np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)
_TO_POWERS = np.linalg.inv(np.vander(_SERIES_NODES, increasing=True))
STENCILS = (
    np.array([[0.0, 0.0, 1.0]]),
    np.array([[1.0, 0.0, 0.5], [-1.0, 0.0, -0.5]]),
    np.array([[1.0, 1.0, 0.25], [1.0, -1.0, -0.25], [-1.0, 1.0, -0.25], [-1.0, -1.0, 0.25]]),
)
NO_STENCIL = np.zeros((0, 3))  # see `SmileTables`


class SmilePayoff(NamedTuple):
    """The terms are `sizes` times the functions of the `marginals`. `columns` are as in `kernels.smiles`."""

    aggregate: Aggregate
    marginals: Marginals
    sizes: Floats
    columns: Floats
    tangents: Sequence[Differences]


@lru_cache(maxsize=32)
def cell_tables(mesh: BSplines, parts: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The `SmileTables` from `whole` to `gauss`, with each interval of the mesh cut into parts."""
    edges = np.linspace(mesh.breaks[0], mesh.breaks[-1], (len(mesh.breaks) - 1) * parts + 1)
    width = edges[1] - edges[0]
    order = mesh.degree + 1
    rule = np.array(gauss_rule(8 + int(3 * width)))
    nodes, weights = composite_gauss(edges, rule.shape[1])
    splines = mesh.local_values(mesh.cell_of(nodes), nodes).reshape(len(edges) - 1, -1, order)
    powers = np.vander(2 * rule[0] - 1, TAPS, increasing=True)
    to_series = np.linalg.inv(np.vander(np.arange(1.0 - TAPS, TAPS, 2), increasing=True))
    tests = splines * (weights * normal_density(nodes)).reshape(len(splines), -1, 1)
    whole = tests.swapaxes(1, 2) @ np.column_stack([powers @ to_series, powers[:, 0]])
    pieces = np.ascontiguousarray((np.linalg.pinv(powers[:, :order]) @ splines).swapaxes(1, 2))
    return whole, pieces, to_series, np.array([edges[0], width, parts]), rule


class _OnTables(Lines):
    def __init__(self, payoff: SmilePayoff, frame: Frame, backend: Backend) -> None:
        marginals = payoff.marginals
        self._payoff = payoff
        self._backend = backend
        along_main = marginals.in_normals(frame.loadings)[-1]
        self._rates = WIDTH * along_main / marginals.spacing  # knots for a unit of ξ
        self._left = 1 - along_main**2
        is_full = payoff.aggregate.rule in ("max", "min")  # whose lines have a place on every axis
        self._smoothing, self._functions = marginals.tables(0.0 if is_full else float(self._left.max()))

    def _table_of(self, differences: Differences) -> Floats:
        marginals = self._payoff.marginals
        if differences.changes is None or differences.changes is marginals.values:
            return self._functions
        return marginals.smoothed(differences.changes, self._smoothing)


class SmileLines(_OnTables):
    """Calls, puts and digitals, by the back end's kernels."""

    def __init__(self, payoff: SmilePayoff, mesh: BSplines, frame: Frame, backend: Backend) -> None:
        super().__init__(payoff, frame, backend)
        marginals = payoff.marginals
        interval = mesh.breaks[1] - mesh.breaks[0]
        parts = interval * np.abs(self._rates).max() * marginals.spacing / marginals.longest_step
        self._rule = {"max": HIGHEST, "min": LOWEST}.get(payoff.aggregate.rule, TOTAL)
        if marginals.logarithms:  # the exponential of the sum is interpolated too, and is no flatter than this
            self._rule = PRODUCT
            rate = WIDTH * abs(payoff.sizes @ frame.loadings[:, -1])
            parts = max(parts, 2 * interval * rate / (1e3 * marginals.error) ** (1 / TAPS))
        if parts > _MOST_PARTS:
            self.unresolved = np.inf
        cells = cell_tables(mesh, min(max(ceil(parts), 1), _MOST_PARTS))
        left, width, _ = cells[3]
        self._nodes = left + width * (np.arange(len(cells[0]) + TAPS - 1) - (TAPS // 2 - 1))
        self._radii, series = self._converging_series()
        at_first_node = marginals.origin + self._nodes[0] * self._rates
        radii = [self._radii, self._radii * marginals.spacing]
        along = np.array([payoff.sizes, width * self._rates, at_first_node, self._left, *radii])
        functions = self._functions
        self._tables = SmileTables(
            functions, functions, self._smoothing.levels, along, PAYOFF.entries, PAYOFF.steps, STENCILS[0], *cells,
            np.array([series, series]),
        )  # fmt: skip

    def _series(self, table: Floats, radii: Floats) -> Floats:
        """See `SmileTables.series`."""
        places = (
            self._payoff.marginals.origin + self._nodes[:, None] * self._rates + _SERIES_NODES[:, None, None] * radii
        )
        values = term_values(table, self._smoothing.levels, self._left[None], np.zeros(POWERS, np.int64), places)
        return np.ascontiguousarray(np.tensordot(_TO_POWERS, values, 1).transpose(2, 0, 1))

    def _converging_series(self) -> tuple[Floats, Floats]:
        """Its radii in knots, and the series of the terms, whose last power must be well below the tables' error."""
        marginals = self._payoff.marginals
        sizes = self._payoff.sizes
        if len(sizes) > 3 and self._payoff.aggregate.rule == "sum":  # fewer terms all move far on most lines
            radii = _RADIUS * np.sqrt(np.maximum(self._left, 0.0)) / marginals.spacing
            weights = normal_density(self._nodes) * (self._nodes[1] - self._nodes[0])
            for _ in range(2):
                series = self._series(self._functions, radii)
                last = np.abs(sizes) @ np.abs(series[:, -1]) @ weights / 2 ** (POWERS - 2)
                if last <= marginals.error / 10:
                    return radii, series
                radii = radii * 0.8 * (marginals.error / 10 / last) ** (1 / (POWERS - 1))
        return np.zeros(len(sizes)), np.zeros((len(sizes), POWERS, len(self._nodes)))

    @cached_property
    def _tangent_tables(self) -> list[SmileTables]:
        """A payoff without a step has exact first derivatives, which are taken in each term by itself."""
        levels, _, slopes, offsets = self._payoff.columns.T
        has_no_step = slopes.all() and (np.abs(offsets + slopes * levels) <= 1e-14 * np.abs(offsets)).all()
        each_term = np.zeros((len(self._rates), 2, 2), np.int32)
        each_term[:, 0] = np.arange(len(each_term))[:, None] + [0, 1]
        each = []
        for order, _, entries, steps in self._payoff.tangents:
            if has_no_step and order == 1:
                each.append(
                    self._tables._replace(entries=each_term, steps=np.ones((len(each_term), 3)), stencil=NO_STENCIL)
                )
            else:
                each.append(self._tables._replace(entries=entries, steps=steps, stencil=STENCILS[order]))
        for k, changes in enumerate(map(self._table_of, self._payoff.tangents)):
            if changes is not self._functions:
                series = np.array([self._tables.series[0], self._series(changes, self._radii)])
                each[k] = each[k]._replace(changes=changes, series=series)
        return each

    def _from_first_node(self, factors: Floats) -> Floats:
        moved = factors.copy()
        moved[0, 0] += self._nodes[0] * self._rates
        return moved

    def moments(self, factors: Floats, rows: Ints) -> Vector:
        moves = self._from_first_node(factors)
        return self._backend.smile_moments(self._tables, self._rule, moves, rows, self._payoff.columns)

    def tangents(self, factors: Floats, rows: Ints, weights: Floats) -> Floats:
        moves = self._from_first_node(factors)
        per_line = (
            sum(len(tables.entries) for tables in self._tangent_tables) * len(self._payoff.columns) * len(weights)
        )
        runs = np.array_split(rows, min(len(rows), len(rows) * per_line // (4 * ENTRIES_AT_ONCE) + 1))
        return np.concatenate([self._tangents(moves, run, weights) for run in runs])

    def _tangents(self, moves: Floats, rows: Ints, weights: Floats) -> Floats:
        backend = self._backend
        columns = self._payoff.columns
        exact = [tables for tables in self._tangent_tables if not len(tables.stencil)]
        slopes = iter(
            np.moveaxis(backend.smile_slopes(exact, self._rule, moves, rows, columns, weights), 3, 0) if exact else ()
        )
        parts = [np.zeros((len(rows), len(columns), weights.shape[1], 0))]
        for tables, differences in zip(self._tangent_tables, self._payoff.tangents, strict=True):
            if len(tables.stencil):
                moments = backend.smile_moments(tables, self._rule, moves, rows, columns).reshape(-1, len(weights))
                weighted = backend.download(backend.mix_columns(moments, weights))
                parts.append(np.moveaxis(weighted.reshape(len(rows), len(tables.entries), len(columns), -1), 1, 3))
            elif len(differences.entries) == len(tables.entries):
                parts.append(next(slopes))
            else:  # all terms move together
                parts.append(next(slopes).sum(axis=3, keepdims=True))
        return np.concatenate(parts, axis=3)


class SmileFunctionLines(_OnTables):
    """A Python payoff, on the host."""

    def __init__(self, payoff: SmilePayoff, mesh: BSplines, frame: Frame, backend: Backend, accuracy: float) -> None:
        super().__init__(payoff, frame, backend)
        assert payoff.aggregate.function is not None
        self._function = payoff.aggregate.function
        self._integrals = FunctionLines(mesh, self._rates, self._function, accuracy, backend)

    def _payoffs(
        self,
        sums: Floats,
        differences: Differences,
        table: Floats,
        entry: int,
        lines: Ints,
        lefts: Floats,
        steps: Floats,
    ) -> Floats:
        """One entry of the differences, on lines whose rows have these sums."""
        means = self._payoff.sizes
        places = sums[lines, None, 0] + (lefts[:, None] + steps)[:, :, None] * self._rates
        at_places = self._smoothing.levels, np.ascontiguousarray(sums[:, 1]), lines, places
        spots = means * term_values(self._functions, *at_places)
        changes = means * term_values(table, *at_places) if differences.order else 0.0
        moves = np.zeros((2, len(means)))
        for move, (first, end), step in zip(moves, differences.entries[entry], differences.steps[entry], strict=False):
            move[first:end] = step
        total = np.zeros(spots[..., 0].size)
        for point in STENCILS[differences.order]:
            moved = np.maximum(spots + point[:2] @ moves * changes, 1e-300)
            total += point[2] * call_payoff(self._function, moved.reshape(-1, len(means)))
        return np.reshape(total * differences.steps[entry, 2], places.shape[:2])

    def _integrated(self, factors: Floats, rows: Ints, differences: Differences) -> Floats:
        """(lines, entries, B-splines)."""
        padded = np.concatenate([factors, np.zeros_like(factors[:1])])  # row −1
        table = self._table_of(differences)
        step = self._integrals.lines_at_once
        runs = []
        for first in range(0, len(rows), step):
            sums = padded[rows[first : first + step]].sum(axis=1)
            payoffs = (partial(self._payoffs, sums, differences, table, k) for k in range(len(differences.entries)))
            runs.append(np.stack([self._integrals.integrate(len(sums), entry) for entry in payoffs], axis=1))
        return np.concatenate(runs)

    def moments(self, factors: Floats, rows: Ints) -> Vector:
        moments = self._integrated(factors, rows, PAYOFF)
        self.unresolved = self._integrals.unresolved
        return self._backend.upload(moments)

    def tangents(self, factors: Floats, rows: Ints, weights: Floats) -> Floats:
        parts = [self._integrated(factors, rows, differences) @ weights for differences in self._payoff.tangents]
        return np.concatenate(parts, axis=1).swapaxes(1, 2)[:, None]
