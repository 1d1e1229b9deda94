"""The payoff's integrals against the main axis's B-splines, on lines parallel to that axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import ExerciseTables, Floats, Ints, LineTables
from ...contracts.payoffs import PayoffFunction, call_payoff
from ...kernels.exercise import MAXIMUM, MINIMUM, SUM
from ...spaces.bsplines import BSplines, composite_gauss, gauss_rule
from ...spaces.hermite import normal_density

ENTRIES_AT_ONCE = 1 << 21  # bounds the memory of an array that may be made in parts
STRIKE_STEPS = (1.0, 2e-4, 4e-3)  # of the strike's scale, by order of derivative: each is then right to about 1e-7
_STRIKE_STENCILS = ({0: 1.0}, {-1: -1 / 2, 1: 1 / 2}, {-2: -1 / 12, -1: 4 / 3, 0: -5 / 2, 1: 4 / 3, 2: -1 / 12})


class Lines(ABC):
    """On a line the terms are aₖ exp(rates[k] ξ), and a is the product of the rows of `factors` that the line names.

    Where `rates` and `columns` have a leading axis for the members of a batch, the first row named is the member.
    """

    unresolved = 0.0  # a bound on the quadrature error of any line so far

    @abstractmethod
    def moments(self, factors: Floats, rows: Ints) -> Vector:
        """∫ payoff Bᵢ γ dξ, of shape (lines, strikes, B-splines)."""

    def tangents(self, factors: Floats, rows: Ints, weights: Floats) -> Floats:
        """The same for the payoff's own derivatives, times `weights`: (lines, strikes, their columns, derivatives)."""
        raise NotImplementedError("only the lines of a distribution with tangents have them")


@lru_cache(maxsize=32)
def cell_tables(mesh: BSplines) -> tuple[Floats, Floats, Floats, Floats]:
    """Gauss nodes by cell, B-splines times weight there, B-splines as polynomials, and the rule itself."""
    width = mesh.breaks[1] - mesh.breaks[0]
    order = mesh.degree + 1
    count = 8 + int(5 * width)
    nodes, weights = composite_gauss(mesh.breaks, count)
    values = mesh.local_values(mesh.cell_of(nodes), nodes).reshape(-1, count, order)
    rule = np.array(gauss_rule(count))
    pieces = np.linalg.pinv(np.vander(2 * rule[0] - 1, order, increasing=True)) @ values
    tests = values * (weights * normal_density(nodes)).reshape(-1, count, 1)
    return nodes.reshape(-1, count), tests, np.ascontiguousarray(pieces.swapaxes(1, 2)), rule


def line_tables(mesh: BSplines, rates: Floats) -> LineTables:
    """The kernel's tables, for a mesh of equal cells with free ends and `rates` of shape (members, terms)."""
    nodes, tests, pieces, rule = cell_tables(mesh)
    cells = len(nodes)
    order = mesh.degree + 1
    width = mesh.breaks[1] - mesh.breaks[0]
    members, terms = rates.shape
    all_rates = np.concatenate([rates, np.zeros((members, 1))], axis=1).ravel()
    edges = np.exp(mesh.breaks[:, None] * all_rates)
    tails = edges[:-1, :, None] * (np.exp(all_rates[:, None] * (rule[0] * width)) @ tests)
    for i in range(1, order):  # the same B-spline is the (i − 1)-th of the next cell
        tails[:-1, :, i] += tails[1:, :, i - 1]
    whole = np.concatenate([tails[0].T, tails[1:, :, -1], edges, edges * all_rates]).T
    beyond = np.zeros((members, cells, terms + 1, order))
    beyond[:, :-1, :, 1:] = tails[1:, :, :-1].reshape(cells - 1, members, terms + 1, -1).swapaxes(0, 1)
    arguments = rates * (width / 2)
    largest = float(np.abs(arguments).max())
    taylor = np.ones((members, terms, 8 + int(12 * largest**0.5 + 2 * largest)))
    taylor[:, :, 1:] = (arguments[:, :, None] / np.arange(1, taylor.shape[2])).cumprod(axis=2)
    centres = np.exp((mesh.breaks[:-1, None] + width / 2) * rates[:, None])
    whole = np.ascontiguousarray(whole).reshape(members, terms + 1, -1)
    return LineTables(whole, centres, taylor, beyond, pieces, np.array([mesh.breaks[0], width]), rule)


@lru_cache(maxsize=32)
def exercise_tables(mesh: BSplines, rule: str) -> ExerciseTables:
    """The tables of `kernels.exercise`, for the same kind of mesh and an aggregate's rule."""
    _, _, pieces, gauss = cell_tables(mesh)
    width = mesh.breaks[1] - mesh.breaks[0]
    local = np.array([np.concatenate([[-1.0], 2 * gauss[0] - 1, [1.0]]), np.pad(2 * gauss[1], 1)])
    places = mesh.breaks[:-1, None] + width * (local[0] + 1) / 2
    weights = local[1] * width / 2 * normal_density(places)
    cells = np.repeat(np.arange(len(places)), places.shape[1])
    splines = mesh.local_values(cells, places.ravel()).reshape(*places.shape, -1)
    mode = {"max": MAXIMUM, "min": MINIMUM}.get(rule, SUM)
    return ExerciseTables(mode, places.ravel(), local, weights, splines, pieces, np.array([mesh.breaks[0], width]))


class KinkedLines(Lines):
    """Calls, puts and digitals: exact between the kinks, which the back end finds.

    With an `order`, they are that central difference in the strike, in units of `scale`.
    """

    def __init__(
        self, mesh: BSplines, rates: Floats, columns: Floats, backend: Backend, order: int = 0, scale: float = 1.0
    ) -> None:
        self._tables = line_tables(mesh, rates)
        self._backend = backend
        step = STRIKE_STEPS[order]
        move = np.array([step * scale, 0.0, 0.0, 0.0])
        self._parts = []
        for steps, weight in _STRIKE_STENCILS[order].items():
            factor = weight / step**order
            self._parts.append((columns + steps * move) * [1.0, 1.0, factor, factor])

    def moments(self, factors: Floats, rows: Ints) -> Vector:
        total = self._backend.line_moments(self._tables, factors, rows, self._parts[0])
        for columns in self._parts[1:]:
            self._backend.combine(total, 1.0, self._backend.line_moments(self._tables, factors, rows, columns), 1.0)
        return total


def _clenshaw_curtis(intervals: int) -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and the rows that give the three highest Chebyshev coefficients."""
    nodes = -np.cos(np.pi * np.arange(intervals + 1) / intervals)
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, intervals))
    integrals = [0.0 if k % 2 else 1.0 / (1 - k * k) for k in range(intervals + 1)]
    return (nodes + 1) / 2, integrals @ coefficients, coefficients[-3:]


class FunctionLines(Lines):
    """A Python payoff, on the host: pieces are halved until it is a polynomial on each, which isolates its kinks."""

    _NODES, _WEIGHTS, _HIGHEST = _clenshaw_curtis(12)  # the ends are nodes, so a jump cannot hide between pieces
    _WIDEST = 0.25
    _DEEPEST = 44

    def __init__(
        self, mesh: BSplines, rates: Floats, function: PayoffFunction, tolerance: float, backend: Backend
    ) -> None:
        self._mesh = mesh
        self._rates = rates
        self._function = function
        self._backend = backend
        self._tolerance = tolerance
        self._edges = mesh
        while self._edges.breaks[1] - self._edges.breaks[0] > self._WIDEST:
            self._edges = self._edges.bisected()
        self.lines_at_once = max(1, ENTRIES_AT_ONCE // (len(self._edges.breaks) * len(self._NODES) * len(rates)))

    def moments(self, factors: Floats, rows: Ints) -> Vector:
        padded = np.vstack([factors, np.ones(factors.shape[1])])  # row −1
        step = self.lines_at_once
        runs = (padded[rows[i : i + step]].prod(axis=1) for i in range(0, len(rows), step))
        parts = [self.integrate(len(amplitudes), partial(self._payoffs, amplitudes)) for amplitudes in runs]
        return self._backend.upload(np.concatenate(parts)[:, None])

    def _payoffs(self, amplitudes: Floats, lines: Ints, lefts: Floats, steps: Floats) -> Floats:
        spots = (amplitudes[lines] * np.exp(np.outer(lefts, self._rates)))[:, None] * np.exp(
            np.outer(steps, self._rates)
        )
        return call_payoff(self._function, spots.reshape(-1, len(self._rates))).reshape(spots.shape[:2])

    def integrate(self, count: int, payoffs: Callable[[Ints, Floats, Floats], Floats]) -> Floats:
        """The moments of so many lines. `payoffs(lines, lefts, steps)` is (pieces, nodes), at ξ = left + step."""
        mesh = self._mesh
        edges = self._edges.breaks
        pieces = cell_tables(mesh)[2]
        powers = np.arange(mesh.degree + 1)
        cell_width = mesh.breaks[1] - mesh.breaks[0]
        width = edges[1] - edges[0]
        lines = np.repeat(np.arange(count), len(edges) - 1)
        lefts = np.tile(edges[:-1], count)
        result = np.zeros((count, mesh.size))
        errors = np.zeros(count)
        most = 4 * len(lines)
        for depth in range(self._DEEPEST + 1):
            nodes = lefts[:, None] + width * self._NODES
            values = payoffs(lines, lefts, width * self._NODES) * normal_density(nodes)
            error = width * np.abs(values @ self._HIGHEST.T).sum(axis=1)
            done = error <= self._tolerance + 1e-14 * width * np.abs(values).max(axis=1)
            done |= depth == self._DEEPEST or len(lines) > most
            cells = mesh.cell_of(lefts[done] + width / 2)
            local = 2 * (nodes[done] - mesh.breaks[cells, None]) / cell_width - 1
            weighted = values[done] * (width * self._WEIGHTS)
            sums = np.empty((len(cells), len(powers)))
            for power in powers:
                sums[:, power] = weighted.sum(axis=1)
                weighted *= local
            np.add.at(
                result, (lines[done, None], cells[:, None] + powers), np.einsum("nim,nm->ni", pieces[cells], sums)
            )
            errors += np.bincount(lines[done], error[done], len(errors))
            width /= 2
            lines = np.repeat(lines[~done], 2)
            lefts = (lefts[~done, None] + [0.0, width]).ravel()
            if not len(lines):
                break
        self.unresolved = max(self.unresolved, float(np.median(errors)))
        return result
