"""B-splines on one mesh: values, quadrature, and refinement."""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from math import comb

import numpy as np
import scipy.sparse as sparse
from numpy.polynomial.legendre import leggauss

from ..backends.tables import Floats, Ints
from ..kernels.blossoms import blossoms


@cache
def gauss_rule(points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = leggauss(points)
    return (nodes + 1.0) / 2.0, weights / 2.0


@lru_cache(maxsize=16)
def root_rule(points: int, power: float) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1] that are exact for x^power times a polynomial in √x."""
    from scipy.special import roots_jacobi

    nodes, weights = roots_jacobi(points, 0.0, 2 * power + 1)
    nodes = ((nodes + 1.0) / 2.0) ** 2
    return nodes, weights / weights.sum() / (power + 1) / nodes**power


def composite_gauss(edges: Floats, points: int) -> tuple[Floats, Floats]:
    """Nodes and weights of a Gauss rule on each interval between the edges."""
    nodes, weights = gauss_rule(points)
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


class BSplines:
    """The B-splines of a degree on `breaks`, less the one that does not vanish at each end where `zero` is set."""

    def __init__(self, breaks: Floats, degree: int, zero: tuple[bool, bool] = (False, False)) -> None:
        self.breaks, self.degree, self.zero = breaks, degree, zero
        self.knots = np.concatenate([np.full(degree, breaks[0]), breaks, np.full(degree, breaks[-1])])
        self._all = len(breaks) - 1 + degree
        self.kept = slice(int(zero[0]), self._all - int(zero[1]))
        self.size = self._all - sum(zero)

    def bisected(self, smooth: bool = False) -> "BSplines":
        """The B-splines on the mesh with each interval halved, or if `smooth` cut so that a grading carries on."""
        halves = np.arange(2 * len(self.breaks) - 1) / 2
        if smooth and len(self.breaks) > 2:
            halves[1::2] += 1 / (1 + np.exp(np.clip(np.gradient(np.log(np.diff(self.breaks))), -2, 2) / 2)) - 0.5
        return BSplines(np.interp(halves, np.arange(len(self.breaks)), self.breaks), self.degree, self.zero)

    def cell_of(self, points: Floats) -> Ints:
        """The interval that holds each point."""
        return self.breaks[1:-1].searchsorted(points, "right")

    def local(self, cells: Ints, arguments: Sequence[Floats]) -> Floats:
        """Blossoms of the degree + 1 B-splines on each cell, (points, degree + 1), by the Cox-de Boor recursion.

        Stage k uses arguments[k], and those past the last differentiate. Equal arguments give values, and the knots of
        a finer mesh give knot insertion (the Oslo algorithm). SciPy's design matrix has neither derivatives nor that.
        """
        values, stages = np.empty((len(cells), self.degree + 1)), np.array(arguments, float)
        blossoms(values, self.knots, np.array(cells, np.int64), stages.reshape(len(arguments), len(cells)))
        return values

    def local_values(self, cells: Ints, points: Floats, derivative: int = 0) -> Floats:
        """A derivative of the B-splines on each point's cell."""
        if derivative > self.degree:
            return np.zeros((len(points), self.degree + 1))
        return self.local(cells, [points] * (self.degree - derivative))

    def assembled(self, blocks: Floats) -> sparse.csr_array:
        """The sum of the intervals' own matrices, which are an array (intervals, degree + 1, degree + 1)."""
        degree = self.degree
        band = np.zeros((self._all, 2 * degree + 1))
        for row in range(degree + 1):
            band[row : row + len(blocks), degree - row : 2 * degree + 1 - row] += blocks[:, row]
        columns = np.arange(self.size)[:, None] + np.arange(-degree, degree + 1)
        inside = (columns >= 0) & (columns < self.size)
        pointers = np.concatenate([[0], np.cumsum(inside.sum(axis=1))])
        return sparse.csr_array((band[self.kept][inside], columns[inside], pointers), (self.size, self.size))

    @cached_property
    def _block_places(self) -> Ints:
        """Where each entry of the intervals' own matrices lies in the full one."""
        splines = np.arange(len(self.breaks) - 1)[:, None] + np.arange(self.degree + 1)
        return (splines[:, :, None] * self._all + splines[:, None, :]).ravel()

    def assembled_densely(self, blocks: Floats) -> Floats:
        """The same in full, for a short mesh."""
        return np.bincount(self._block_places, blocks.ravel()).reshape(self._all, self._all)[self.kept, self.kept]

    def _matrix(self, cells: Ints, values: Floats) -> sparse.csr_array:
        order = self.degree + 1
        columns = (cells[:, None] + np.arange(order)).ravel()
        matrix = sparse.csr_array((values.ravel(), columns, np.arange(len(cells) + 1) * order), (len(cells), self._all))
        return matrix[:, self.kept] if any(self.zero) else matrix

    def design(self, points: Floats, derivative: int = 0) -> sparse.csr_array:
        """A derivative of every B-spline at every point, (points, B-splines)."""
        cells = self.cell_of(points)
        return self._matrix(cells, self.local_values(cells, points, derivative))

    def _inserted(self, finer: "BSplines") -> tuple[Ints, Floats]:
        """For each B-spline of a finer mesh, a cell of this one and its weight in each B-spline on that cell."""
        cells = self.cell_of(finer.knots[: finer._all])
        return cells, self.local(cells, [finer.knots[k : k + finer._all] for k in range(1, self.degree + 1)])

    def prolongation(self, finer: "BSplines") -> sparse.csr_array:
        """These B-splines in terms of those on a finer mesh, (finer, these)."""
        matrix = self._matrix(*self._inserted(finer))[finer.kept]
        matrix.eliminate_zeros()
        return matrix

    def dense_prolongation(self, finer: "BSplines") -> Floats:
        """The same in full. On a short mesh, making a sparse matrix costs more than any product with it."""
        (cells, weights), matrix = self._inserted(finer), np.zeros((finer._all, self._all))
        matrix[np.arange(len(cells))[:, None], cells[:, None] + np.arange(self.degree + 1)] = weights
        return matrix[finer.kept, self.kept]

    def monomials(self, count: int) -> Floats:
        """The first powers of the variable, scaled to [−1, 1], in terms of the B-splines (Marsden's identity)."""
        scaled = np.interp(self.knots, self.breaks[[0, -1]], [-1.0, 1.0])
        sums = np.zeros((self._all, self.degree + 1))
        sums[:, 0] = 1.0
        for k in range(1, self.degree + 1):
            sums[:, 1:] += scaled[k : k + self._all, None] * sums[:, :-1]
        return (sums / [comb(self.degree, k) for k in range(self.degree + 1)])[:, :count]

    def supports(self) -> tuple[Floats, Floats]:
        """The ends of each B-spline's support."""
        return self.knots[: self._all][self.kept], self.knots[self.degree + 1 :][self.kept]
