"""Continuous piecewise polynomials with a degree for each element (Kövi 2011, section 2.1.2)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sparse
from numpy.polynomial.legendre import legder, legvander

from ..backends.tables import Floats, Ints
from .bsplines import composite_gauss
from .index_sets import ramps


def legendre(fractions: Floats, count: int) -> Floats:
    """The first `count` Legendre polynomials of [0, 1], along a new last axis."""
    return legvander(2.0 * fractions - 1.0, count - 1)


class HpSpace:
    """The hat function of each edge, and then each element's integrated Legendre polynomials, which vanish at edges."""

    def __init__(self, edges: Floats, degrees: Ints | int) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.degrees = np.broadcast_to(degrees, self.widths.shape)
        self.degree, self.size = int(self.degrees.max()), int(self.degrees.sum()) + 1
        self._elements = np.arange(len(self.widths))
        self._owners, self._orders = np.repeat(self._elements, self.degrees - 1), ramps(self.degrees - 1) + 2

    def _table(self, count: int, *entries: tuple[Ints, Ints | int, Ints, Floats | float]) -> sparse.csr_array:
        """From (element, Legendre polynomial, basis function, value) to a matrix (elements · count, size)."""
        parts = [np.broadcast_arrays(element * count + n, column, value) for element, n, column, value in entries]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), (len(self.widths) * count, self.size))

    @cached_property
    def expansion(self) -> sparse.csr_array:
        """From coefficients to those of `degree` + 1 Legendre polynomials on each element."""
        left, bubbles = self._elements, np.arange(len(self.edges), self.size)
        height = 0.5 / np.sqrt(2.0 * self._orders - 1.0)
        return self._table(
            self.degree + 1,
            *((left, 0, left, 0.5), (left, 1, left, -0.5), (left, 0, left + 1, 0.5), (left, 1, left + 1, 0.5)),
            (self._owners, self._orders, bubbles, height),
            (self._owners, self._orders - 2, bubbles, -height),
        )

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """The same for the derivative times the element's width, with `degree` polynomials."""
        left, bubbles = self._elements, np.arange(len(self.edges), self.size)
        steepness = (self._owners, self._orders - 1, bubbles, np.sqrt(2.0 * self._orders - 1.0))
        return self._table(self.degree, (left, 0, left, -1.0), (left, 0, left + 1, 1.0), steepness)

    def _squares(self, scales: Floats, rows: int, columns: int) -> sparse.csr_array:
        """The integrals of products of Legendre polynomials on each element, times its scale."""
        elements, orders = np.divmod(np.arange(len(scales) * columns), columns)
        places = elements * rows + orders, np.arange(len(orders))
        return sparse.csr_array((scales[elements] / (2.0 * orders + 1.0), places), (len(scales) * rows, len(orders)))

    @cached_property
    def mass(self) -> Floats:
        """∫ φᵢ φⱼ."""
        return (self.expansion.T @ self._squares(self.widths, *[self.degree + 1] * 2) @ self.expansion).toarray()

    @cached_property
    def stiffness(self) -> Floats:
        """∫ φᵢ' φⱼ'."""
        return (self.slopes.T @ self._squares(1.0 / self.widths, self.degree, self.degree) @ self.slopes).toarray()

    @cached_property
    def convection(self) -> Floats:
        """∫ φᵢ φⱼ'."""
        squares = self._squares(np.ones_like(self.widths), self.degree + 1, self.degree)
        return (self.expansion.T @ squares @ self.slopes).toarray()

    def _locate(self, points: Floats) -> tuple[Ints, Floats]:
        elements = np.clip(np.searchsorted(self.edges, points, "right") - 1, 0, len(self.widths) - 1)
        return elements, (points - self.edges[elements]) / self.widths[elements]

    def pieces(self, coefficients: Floats) -> Floats:
        """Legendre coefficients (elements, degree + 1, columns) of functions given as (size, columns)."""
        return (self.expansion @ coefficients).reshape(len(self.widths), self.degree + 1, -1)

    def values(self, coefficients: Floats, points: Floats, derivative: int = 0) -> Floats:
        """A derivative of functions (size, columns) at points, as (points, columns)."""
        elements, fractions = self._locate(points)
        pieces = legder(self.pieces(coefficients), derivative, 2.0, axis=1)
        pieces = pieces / self.widths[:, None, None] ** derivative
        return np.einsum("pn,pnc->pc", legendre(fractions, pieces.shape[1]), pieces[elements])

    def quadrature(self, cuts: Sequence[float] | Floats = ()) -> tuple[Floats, Floats]:
        """Gauss nodes and weights on the elements, split at the cuts."""
        return composite_gauss(np.union1d(self.edges, np.clip(cuts, self.edges[0], self.edges[-1])), self.degree + 6)

    def load(self, function: Callable[[Floats], Floats], cuts: Sequence[float] | Floats = ()) -> Floats:
        """∫ function · φᵢ as (size, columns), for a function to (points, columns) that is smooth between the cuts."""
        nodes, weights = self.quadrature(cuts)
        elements, fractions = self._locate(nodes)
        count = self.degree + 1
        entries = (legendre(fractions, count) * weights[:, None]).ravel()
        places = (elements[:, None] * count + np.arange(count)).ravel()
        shape = (len(nodes), self.expansion.shape[0])
        design = sparse.csr_array((entries, places, count * np.arange(len(nodes) + 1)), shape)
        return self.expansion.T @ (design.T @ function(nodes))


def graded_edges(fixed: Floats, width_at: Callable[[Floats], Floats]) -> Floats:
    """Edges that include the sorted `fixed` ones, with elements about as wide as `width_at` says.

    Widths proportional to the distance from a fixed edge give a geometric mesh (Kövi 2011, section 2.2).
    """
    halves = np.concatenate([[0.0], np.geomspace(1e-15, 0.02, 140), np.linspace(0.02, 0.5, 100)[1:]])
    edges = [fixed[:1]]
    for left, right in pairwise(fixed):
        points = np.concatenate([left + (right - left) * halves, right - (right - left) * halves[-2::-1]])
        counts = np.concatenate([[0.0], np.cumsum(np.diff(points) / width_at((points[1:] + points[:-1]) / 2))])
        marks = np.linspace(0.0, counts[-1], max(1, int(np.ceil(counts[-1] - 0.2))) + 1)
        edges += [np.interp(marks[1:-1], counts, points), np.array([right])]
    return np.concatenate(edges)
