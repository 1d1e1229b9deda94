"""A payment under a copula, as the default space sees it, and its integrals along lines."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from math import ceil
from typing import NamedTuple

import numpy as np

from ....backends import Backend, Vector
from ....backends.tables import Floats, Ints, SmileTables
from ....contracts.payoffs import call_payoff
from ....kernels.smiles import HIGHEST, LOWEST, POWERS, PRODUCT, TAPS, TOTAL, term_values
from ....pricing.derivatives import Derivatives
from ....spaces.bsplines import BSplines, composite_gauss, gauss_rule
from ....spaces.hermite import normal_density
from ..axes import WIDTH
from ..frame import Frame
from ..law import Law
from ..lines import FunctionLines, TabulatedLines
from .frame import asset_frame
from .marginals import REACH, Marginals

_MOST_PARTS = 64  # into which the samples of a line cut an interval of the main axis
_RADIUS = 0.7  # of a series, in deviations of what smooths its term
_FEWEST_IN_SERIES = 4  # terms: fewer all move far on most lines
_SERIES_NODES = np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)
_TO_POWERS = np.linalg.inv(np.vander(_SERIES_NODES, increasing=True))
STENCILS = (
    np.array([[0.0, 0.0, 1.0]]),
    np.array([[1.0, 0.0, 0.5], [-1.0, 0.0, -0.5]]),
    np.array([[1.0, 1.0, 0.25], [1.0, -1.0, -0.25], [-1.0, 1.0, -0.25], [-1.0, -1.0, 0.25]]),
)
NO_STENCIL = np.zeros((0, 3))  # see `SmileTables`


class Differences(NamedTuple):
    """Central differences of the payoff, of the first or second `order`. Order 0 is the payoff itself.

    The terms move along `changes`, given as `Marginals.values` are. `entries` and `steps` are as in `SmileTables`.
    `of_forwards` is what each entry makes of the sum of the terms' means.
    """

    order: int
    changes: Floats | None
    entries: Ints
    steps: Floats
    of_forwards: Floats


PAYOFF = Differences(0, None, np.zeros((1, 2, 2), np.int32), np.array([[0.0, 0.0, 1.0]]), np.ones(1))


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaLaw(Law):
    """The lognormal terms at the money only shape the frame. Each stands for one asset, which follows its `marginals`.

    A geometric payoff has `exponents`: it is `scale` times the product of the assets over their forwards to these
    powers, and the terms are its tangent. The strikes are repeated for each entry of the `differences`.
    """

    marginals: Marginals
    exponents: Floats | None = None
    scale: float = 1.0
    differences: Differences = PAYOFF

    @property
    def tail_ratios(self) -> Floats:
        return self.marginals.tail_ratios

    @cached_property
    def flipped(self) -> Floats:
        """Only a sum has a known forward."""
        return super().flipped & (self.aggregate.rule == "sum" and self.exponents is None)

    @property
    def cancellation(self) -> float:
        return super().cancellation * 30.0**self.differences.order

    def parity(self, moves: Floats, order: int) -> Derivatives:
        if not self.differences.order:
            return super().parity(moves, order)
        slopes = np.repeat(self.differences.of_forwards, len(self.strikes) // len(self.differences.entries))
        return Derivatives((self.discount * self.amount.units * self.flipped * slopes)[:, None])

    def own_frame(self) -> Frame | None:
        return asset_frame(self.covariance, self.medians) if self.reduced is None else None

    def tabulated_lines(self, mesh: BSplines, frame: Frame, backend: Backend, tolerance: float) -> TabulatedLines:
        if self.aggregate.function is None:
            return SmileLines(self, mesh, frame, backend)
        return SmileFunctionLines(self, mesh, frame, backend, tolerance)

    def differenced(self, differences: Differences) -> "CopulaLaw":
        """The law of these differences of its payoff."""
        count = len(differences.entries)
        where = replace(self.where, level=np.tile(self.strikes, count))
        amount = replace(self.amount, cash=np.tile(self.amount.cash, count))
        return replace(self, amount=amount, where=where, differences=differences)


@lru_cache(maxsize=32)
def cell_tables(mesh: BSplines, parts: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The `SmileTables` from `whole` to `gauss`, with each interval of the mesh cut into parts."""
    edges = np.linspace(mesh.breaks[0], mesh.breaks[-1], (len(mesh.breaks) - 1) * parts + 1)
    width, order = edges[1] - edges[0], mesh.degree + 1
    rule = np.array(gauss_rule(8 + int(3 * width)))
    nodes, weights = composite_gauss(edges, rule.shape[1])
    splines = mesh.local_values(mesh.cell_of(nodes), nodes).reshape(len(edges) - 1, -1, order)
    powers = np.vander(2 * rule[0] - 1, TAPS, increasing=True)
    to_series = np.linalg.inv(np.vander(np.arange(1.0 - TAPS, TAPS, 2), increasing=True))
    tests = splines * (weights * normal_density(nodes)).reshape(len(splines), -1, 1)
    whole = tests.swapaxes(1, 2) @ np.column_stack([powers @ to_series, powers[:, 0]])
    pieces = np.ascontiguousarray((np.linalg.pinv(powers[:, :order]) @ splines).swapaxes(1, 2))
    return whole, pieces, to_series, np.array([edges[0], width, parts]), rule


class _OnTables:
    """A line's rows add up to each term's place in its table at ξ = `start`, and the variance that is left to it."""

    unresolved = 0.0

    def __init__(self, law: CopulaLaw, frame: Frame, backend: Backend) -> None:
        marginals, self._law, self._backend, self._start = law.marginals, law, backend, 0.0
        self._loadings = frame.loadings.T / np.sqrt(marginals.slices.level[:, 0])
        self._rates = WIDTH * self._loadings[-1] / marginals.spacing  # knots for a unit of ξ
        self._left = 1 - self._loadings[-1] ** 2
        is_full = law.aggregate.rule in ("max", "min")  # whose lines have a place on every axis
        smoothing, self._functions = marginals.tables(0.0 if is_full else float(self._left.max()))
        self._levels, self._changes = smoothing.levels, self._functions
        if (changes := law.differences.changes) is not None and changes is not marginals.values:
            self._changes = marginals.smoothed(changes, smoothing)

    def rows_at(self, axes: Ints, places: Floats) -> Floats:
        """See `TabulatedLines`."""
        spacing, rows = self._law.marginals.spacing, np.empty((1 + len(axes), 2, len(self._rates)))
        rows[0] = REACH / spacing - 2 + self._start * self._rates, self._left
        rows[1:, 0] = places[:, None] / spacing * self._loadings[axes]
        rows[1:, 1] = -(self._loadings[axes] ** 2)
        return rows


class SmileLines(_OnTables):
    """Calls, puts and digitals, by the back end's kernel."""

    def __init__(self, law: CopulaLaw, mesh: BSplines, frame: Frame, backend: Backend) -> None:
        super().__init__(law, frame, backend)
        marginals, differences, interval = law.marginals, law.differences, mesh.breaks[1] - mesh.breaks[0]
        parts = interval * np.abs(self._rates).max() * marginals.spacing / marginals.longest_step
        if law.exponents is not None:  # the exponential of the sum is interpolated too, and is no flatter than this
            rate = WIDTH * abs(law.exponents @ frame.loadings[:, -1])
            parts = max(parts, 2 * interval * rate / (1e3 * marginals.error) ** (1 / TAPS))
        if parts > _MOST_PARTS:
            self.unresolved = np.inf
        cells = cell_tables(mesh, min(max(ceil(parts), 1), _MOST_PARTS))
        left, width, _ = cells[3]
        self._start = left - (TAPS // 2 - 1) * width
        sizes = law.means if law.exponents is None else law.exponents
        nodes = self._start + width * np.arange(len(cells[0]) + TAPS - 1)
        series, radii = self._series(sizes, nodes)
        along = np.array(
            [
                sizes,
                width * self._rates,
                self.rows_at(np.zeros(0, int), np.zeros(0))[0, 0],
                self._left,
                radii,
                radii * marginals.spacing,
            ]
        )
        levels, _, slopes, offsets = law.columns.T
        is_exact = differences.order == 1 and slopes.all() and (offsets == -slopes * levels).all()
        self._tables = SmileTables(
            self._functions, self._changes, self._levels, along, differences.entries, differences.steps,
            NO_STENCIL if is_exact else STENCILS[differences.order], *cells, series,
        )  # fmt: skip
        self._rule = {"max": HIGHEST, "min": LOWEST}.get(
            law.aggregate.rule, TOTAL if law.exponents is None else PRODUCT
        )
        self._columns = law.columns[: len(law.strikes) // len(differences.entries)] * [1 / law.scale, 1, law.scale, 1]

    def _series(self, sizes: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """See `SmileTables.series`, and its radii in knots. Its last term must be well below the tables' error."""
        marginals, count = self._law.marginals, len(sizes)
        centres = REACH / marginals.spacing - 2 + nodes[:, None] * self._rates
        radii = _RADIUS * np.sqrt(np.maximum(self._left, 0.0)) / marginals.spacing
        radii = radii * (count >= _FEWEST_IN_SERIES and self._law.aggregate.rule == "sum")
        series, weights = np.zeros((2, count, POWERS, len(nodes))), normal_density(nodes) * (nodes[1] - nodes[0])
        for _ in range(2 * radii.any()):
            places = centres + _SERIES_NODES[:, None, None] * radii
            for kind, table in enumerate((self._functions, self._changes)[: 2 if self._law.differences.order else 1]):
                values = term_values(table, self._levels, self._left[None], np.zeros(POWERS, np.int64), places)
                series[kind] = np.tensordot(_TO_POWERS, values, 1).transpose(2, 0, 1)
            last = np.abs(sizes) @ np.abs(series[0, :, -1]) @ weights / 2 ** (POWERS - 2)
            if last <= marginals.error / 10:
                return series, radii
            radii = radii * 0.8 * (marginals.error / 10 / last) ** (1 / (POWERS - 1))
        return series, 0 * radii

    def moments(self, factors: Floats, rows: Ints) -> Vector:
        """See `Lines`."""
        return self._backend.smile_moments(self._tables, self._rule, factors, rows, self._columns)


class SmileFunctionLines(_OnTables):
    """A Python payoff, on the host."""

    def __init__(self, law: CopulaLaw, mesh: BSplines, frame: Frame, backend: Backend, tolerance: float) -> None:
        super().__init__(law, frame, backend)
        assert law.aggregate.function is not None
        self._function = law.aggregate.function
        self._integrals = FunctionLines(mesh, self._rates, self._function, tolerance, backend)

    def _payoffs(self, own: Floats, entry: int, lines: Ints, lefts: Floats, steps: Floats) -> Floats:
        means, differences = self._law.means, self._law.differences
        places = own[lines, None, 0] + (lefts[:, None] + steps)[:, :, None] * self._rates
        variances = np.ascontiguousarray(own[:, 1])
        spots = means * term_values(self._functions, self._levels, variances, lines, places)
        changes = means * term_values(self._changes, self._levels, variances, lines, places) if differences.order else 0
        moves, total = np.zeros((2, len(means))), 0.0
        for move, (first, end), step in zip(moves, differences.entries[entry], differences.steps[entry], strict=False):
            move[first:end] = step
        for point in STENCILS[differences.order]:
            moved = np.maximum(spots + point[:2] @ moves * changes, 1e-300)
            total = total + point[2] * call_payoff(self._function, moved.reshape(-1, len(means)))
        return np.reshape(total * differences.steps[entry, 2], places.shape[:2])

    def moments(self, factors: Floats, rows: Ints) -> Vector:
        """See `Lines`."""
        padded, step = np.concatenate([factors, 0 * factors[:1]]), self._integrals.lines_at_once  # row −1
        parts = []
        for first in range(0, len(rows), step):
            own, entries = padded[rows[first : first + step]].sum(axis=1), range(len(self._law.differences.entries))
            parts.append([self._integrals.integrate(len(own), partial(self._payoffs, own, entry)) for entry in entries])
        self.unresolved = self._integrals.unresolved
        return self._backend.upload(np.ascontiguousarray(np.concatenate(parts, axis=1).swapaxes(0, 1)))
