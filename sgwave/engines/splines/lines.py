"""What an event gains over a function of the space, projected along lines by the back end's kernel."""

from functools import lru_cache
from math import factorial, prod

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ...backends import Vector
from ...backends.tables import ChoiceTables, Ints
from ...checks import Floats
from ...solvers.equations import TensorSystem
from ...spaces.bsplines import BSplines, composite_gauss, gauss_rule
from ...spaces.splines import SplineAxis
from .coordinates import Coordinates
from .loads import LARGEST_EXPONENT, grid_of


def crossing_bytes(sizes: list[int], columns: int) -> float:
    """About what a `Crossing` takes on axes with this many functions: a few arrays of its lines, and their orders."""
    lines_a_function = 3 if len(sizes) == 2 else 1  # by a Gauss rule, or by collocation
    return 8.0 * (8 * lines_a_function * columns * np.prod(sizes, dtype=float) + 16 * max(sizes) ** 2)


def choice_tables(mesh: BSplines) -> ChoiceTables:
    """For a mesh with free ends."""
    halves = np.diff(mesh.breaks) / 2
    (nodes, weights) = gauss_rule(mesh.degree + 4)
    cells = np.arange(len(halves))
    centres = mesh.breaks[:-1] + halves
    series = [
        mesh.local_values(cells, centres, m) * halves[:, None] ** m / factorial(m) for m in range(mesh.degree + 1)
    ]
    rule = np.array([[-1.0, *(2 * nodes - 1), 1.0], np.pad(2 * weights, 1)])
    return ChoiceTables(np.array(mesh.breaks), np.stack(series, axis=2), rule)


def _gauss(axis: SplineAxis) -> tuple[Floats, Floats, Floats]:
    """Nodes, the map from coefficients to values there, and the map back: the projection by a Gauss rule."""
    nodes, weights = axis.quadrature((), 8, 2)
    values = axis.values(nodes)
    return nodes, values, (values * weights).T


def _collocation(axis: SplineAxis) -> tuple[Floats, Floats, Floats]:
    """The same with one node for each function, at the eigenvalues of the variable, as Gauss nodes are."""
    nodes = linalg.eigvalsh(axis.factor(np.positive).dense(axis.levels - 1))
    values = axis.values(nodes)
    norms = np.linalg.norm(values, axis=0)
    return nodes, values, np.linalg.inv(values / norms) / norms[:, None]


class Crossing:
    """Lines along one axis of a system, through nodes of all the others. Arrays have the columns first."""

    def __init__(self, coordinates: Coordinates, system: TensorSystem, line: int, strikes: int, width: int) -> None:
        """A vector has `width` columns for each strike: the value, and its sensitivities."""
        self._coordinates = coordinates
        self._backend = system.backend
        self._line = line
        self._shape = strikes, width
        axis = system.axes[line]
        others = [j for j in range(len(system.axes)) if j != line]
        rules = [(_gauss if len(others) == 1 else _collocation)(system.axes[j]) for j in others]
        self._across = np.insert(grid_of([nodes for nodes, _, _ in rules]), line, 0.0, axis=1)
        self._to_nodes = [values for _, values, _ in rules]
        self._from_nodes = [
            back * coordinates.taper(j, system.axes[j], nodes)[:, None]
            for j, (nodes, _, back) in zip(others, rules, strict=True)
        ]
        free = BSplines(axis.finest.breaks, axis.degree)
        self._tables = choice_tables(free)
        self._to_splines = np.zeros((axis.finest.size, free.size))
        self._to_splines[:, axis.finest.kept] = axis.synthesis.T
        self._from_splines = self._analysis(axis, free)

        # The full tensor is (strikes, width, the other axes in turn, the lines' own axis).
        sizes = [int(system.axes[j].starts[-1]) for j in (*others, line)]
        places = np.ravel_multi_index(tuple(system.places[[*others, line]]), sizes)
        columns = np.arange(strikes * width).reshape(strikes, width).T.ravel()
        self._from_tensor = (places[:, None] + columns * prod(sizes)).ravel()
        self._to_tensor = np.full(len(columns) * prod(sizes), -1)
        self._to_tensor[self._from_tensor] = np.arange(len(self._from_tensor))
        self._transposition = lru_cache(maxsize=None)(_transposition)

    def _analysis(self, axis: SplineAxis, free: BSplines) -> Floats:
        """From plain integrals against the free B-splines to coefficients, through the spline that has them."""
        nodes, weights = composite_gauss(free.breaks, 2 * free.degree + 2)
        design = free.design(nodes)
        tapered = weights * axis.weight(nodes) * self._coordinates.taper(self._line, axis, nodes)
        mass = design.T @ sparse.diags_array(weights) @ design
        tested = design.T @ sparse.diags_array(tapered) @ axis.finest.design(nodes)
        return np.ascontiguousarray(splu(sparse.csc_array(mass)).solve(tested @ axis.synthesis))

    def _turned(self, x: Vector, count: int, columns: int) -> Vector:
        """Transpose each of `count` matrices with this many columns."""
        rows = prod(x.shape) // count // columns
        if rows == 1 or columns == 1:
            return x
        return self._backend.take_rows(x.reshape(-1, 1), self._transposition(count, rows, columns))

    def _times(self, x: Vector, matrix: Floats) -> Vector:
        """A matrix applied along the last index."""
        return self._backend.mix_columns(x.reshape(-1, len(matrix)), matrix)

    def _across_lines(self, x: Vector, matrices: list[Floats]) -> Vector:
        """A matrix applied along each of the other axes, which come last and end in their own order."""
        count = prod(self._shape) * self._to_splines.shape[1]
        for matrix in reversed(matrices):
            x = self._turned(self._times(x, matrix), count, matrix.shape[1])
        return x

    def gain(
        self, time: float, powers: Floats, amounts: Floats, given_up: Vector, condition: Floats, optional: bool
    ) -> Vector:
        """Σ amounts[k] exp(powers[k] · x) − given_up, where the same sum with `condition` is positive.

        `amounts` is (strikes, width, terms), and `condition` (strikes, terms). `optional` is as in `Discretisation`.
        """
        backend = self._backend
        columns = prod(self._shape)
        splines = self._to_splines.shape[1]
        factors, rates = self._coordinates.exponentials(powers, time)
        starts = factors[:, None] * np.exp(np.minimum(rates @ self._across[:, : rates.shape[1]].T, LARGEST_EXPONENT))
        held = self._times(backend.take_rows(given_up.reshape(-1, 1), self._to_tensor), self._to_splines)
        held = self._across_lines(self._turned(held, columns, splines), self._to_nodes)
        held = held.reshape(*self._shape, splines, len(self._across))
        moments = backend.choice_moments(self._tables, held, amounts, condition, rates[:, self._line], starts, optional)
        loads = self._across_lines(moments, self._from_nodes)
        tensor = self._times(self._turned(loads, columns, prod(loads.shape) // columns // splines), self._from_splines)
        return backend.take_rows(tensor.reshape(-1, 1), self._from_tensor).reshape(given_up.shape)


def _transposition(count: int, rows: int, columns: int) -> Ints:
    """The order of entries that transposes each of `count` matrices."""
    return np.arange(count * rows * columns).reshape(count, rows, columns).swapaxes(1, 2).ravel()
