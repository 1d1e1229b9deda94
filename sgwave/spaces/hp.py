"""Continuous piecewise polynomials with a degree for each element (Kövi 2011, section 2.1.2)."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from numpy.polynomial.legendre import legder, legvander

from ..backends.tables import Floats, Ints
from ..kernels.elements import loads_of, split_rule, values_at
from .bsplines import gauss_rule

_MORE_NODES = 6  # of a Gauss rule, than the degree
# Where the wanted width is sampled, from either end of an interval to its middle.
_HALF = np.concatenate([[0.0], np.geomspace(1e-15, 0.02, 140), np.linspace(0.02, 0.5, 100)[1:]])


def legendre(fractions: Floats, count: int) -> Floats:
    """The first `count` Legendre polynomials of [0, 1], along a new last axis."""
    return legvander(2.0 * fractions - 1.0, count - 1)


class _Unit(NamedTuple):
    """The element [0, 1]. Its functions are the left hat, the right hat, and the bubbles by degree.

    `values` and `slopes` have their Legendre coefficients as columns.
    """

    values: Floats
    slopes: Floats
    mass: Floats
    stiffness: Floats
    convection: Floats


@cache
def _unit(degree: int) -> _Unit:
    values, slopes, orders = (
        np.zeros((degree + 1, degree + 1)),
        np.zeros((degree, degree + 1)),
        np.arange(2, degree + 1),
    )
    values[:2, :2], slopes[0, :2] = [[0.5, 0.5], [-0.5, 0.5]], [-1.0, 1.0]
    slopes[orders - 1, orders] = steepness = np.sqrt(2.0 * orders - 1.0)
    values[orders, orders], values[orders - 2, orders] = 0.5 / steepness, -0.5 / steepness
    squares = 1.0 / (2.0 * np.arange(degree + 1) + 1.0)
    tests, slope_tests = values.T * squares, slopes.T * squares[:-1]
    return _Unit(values, slopes, tests @ values, slope_tests @ slopes, tests[:, :-1] @ slopes)


class HpSpace:
    """The hat function of each edge, and then each element's integrated Legendre polynomials, which vanish at edges."""

    def __init__(self, edges: Floats, degrees: Ints | int) -> None:
        self.edges, self.widths = np.array(edges, float), edges[1:] - edges[:-1]
        self.degrees = np.full(self.widths.shape, degrees)
        self.degree, self.size = int(self.degrees.max()), int(self.degrees.sum()) + 1
        self._unit = _unit(self.degree)
        # Each element's functions, in the order of `_Unit`. Past its own degree stands `size`, which is always 0.
        self._functions = np.full((len(self.widths), self.degree + 1), self.size)
        self._functions[:, :2] = np.arange(len(self.widths))[:, None] + np.arange(2)
        has_bubble = np.arange(2, self.degree + 1) <= self.degrees[:, None]
        self._functions[:, 2:][has_bubble] = np.arange(len(edges), self.size)

    @cached_property
    def left_to_right(self) -> Ints:
        """The order of the functions in which each meets only the next `degree`."""
        bubbles = np.repeat(np.arange(len(self.widths)), self.degrees - 1)
        return np.argsort(np.concatenate([np.arange(len(self.edges)), bubbles]), kind="stable")

    def _table(self, local: Floats) -> sparse.csr_array:
        """From coefficients to each element's polynomials: a matrix (elements · polynomials, size)."""
        polynomials, functions = np.nonzero(local)
        rows = len(local) * np.arange(len(self.widths))[:, None] + polynomials
        columns = self._functions[:, functions]
        values, exists = np.broadcast_to(local[polynomials, functions], rows.shape), columns < self.size
        shape = len(self.widths) * len(local), self.size
        return sparse.csr_array((values[exists], (rows[exists], columns[exists])), shape)

    @cached_property
    def expansion(self) -> sparse.csr_array:
        """From coefficients to those of `degree` + 1 Legendre polynomials on each element."""
        return self._table(self._unit.values)

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """The same for the derivative times the element's width, with `degree` polynomials."""
        return self._table(self._unit.slopes)

    def _assembled(self, blocks: Floats) -> Floats:
        """The sum of a matrix for each element."""
        length = self.size + 1
        places = self._functions[:, :, None] * length + self._functions[:, None, :]
        return np.bincount(places.ravel(), blocks.ravel(), length**2).reshape(length, length)[:-1, :-1]

    @cached_property
    def mass(self) -> Floats:
        """∫ φᵢ φⱼ."""
        return self._assembled(self._unit.mass * self.widths[:, None, None])

    def form(self, diffusion: float, drift: float) -> Floats:
        """∫ diffusion φᵢ' φⱼ' − drift φᵢ φⱼ'."""
        unit = self._unit
        return self._assembled(diffusion / self.widths[:, None, None] * unit.stiffness - drift * unit.convection)

    def varying_form(self, diffusion: Floats, drift: Floats) -> Floats:
        """The same for coefficients at the nodes of `quadrature`."""
        nodes, weights = gauss_rule(self.degree + _MORE_NODES)
        basis, shape = legendre(nodes, self.degree + 1), (len(self.widths), 1, len(nodes))
        values, slopes = basis @ self._unit.values, basis[:, :-1] @ self._unit.slopes
        tests = slopes.T * (diffusion.reshape(shape) / self.widths[:, None, None]) - values.T * drift.reshape(shape)
        return self._assembled((tests * weights) @ slopes)

    def pieces(self, coefficients: Floats) -> Floats:
        """Legendre coefficients (elements, degree + 1, columns) of functions given as (size, columns)."""
        padded = np.concatenate([coefficients, np.zeros((1, coefficients.shape[1]))])
        return self._unit.values @ padded[self._functions]

    def values(self, coefficients: Floats, points: Floats, derivative: int = 0) -> Floats:
        """A derivative of functions (size, columns) at points, as (points, columns)."""
        if not derivative:
            return values_at(self.edges, self._functions, np.array(coefficients, order="C"), np.array(points, float))
        elements = self.edges[1:-1].searchsorted(points, "right")
        pieces, widths = legder(self.pieces(coefficients)[elements], derivative, 2.0, axis=1), self.widths[elements]
        basis = legendre((points - self.edges[elements]) / widths, pieces.shape[1])
        return np.einsum("pn,pnc->pc", basis / widths[:, None] ** derivative, pieces)

    def quadrature(self, cuts: Sequence[float] | Floats = ()) -> tuple[Floats, Floats]:
        """Gauss nodes and weights on the elements, split at the cuts."""
        return split_rule(self.edges, np.sort(np.asarray(cuts, float)), *gauss_rule(self.degree + _MORE_NODES))

    def tested(self, nodes: Floats, weights: Floats, values: Floats) -> Floats:
        """∫ f φᵢ as (size, columns), from the values (nodes, columns) of f on a rule."""
        return loads_of(self.edges, self._functions, self.size, nodes, weights, np.ascontiguousarray(values, float))

    def load(self, function: Callable[[Floats], Floats], cuts: Sequence[float] | Floats = ()) -> Floats:
        """The same for a function to (points, columns) that is smooth between the cuts."""
        nodes, weights = self.quadrature(cuts)
        return self.tested(nodes, weights, function(nodes))


def graded_edges(fixed: Floats, width_at: Callable[[Floats], Floats]) -> Floats:
    """Edges that include the sorted `fixed` ones, with elements about as wide as `width_at` says.

    Widths proportional to the distance from a fixed edge give a geometric mesh (Kövi 2011, section 2.2).
    """
    lefts, rights = fixed[:-1, None], fixed[1:, None]
    points = np.hstack([lefts + (rights - lefts) * _HALF, rights - (rights - lefts) * _HALF[-2::-1]])
    widths = width_at(((points[:, 1:] + points[:, :-1]) / 2).ravel()).reshape(len(points), -1)
    edges = [fixed[:1]]
    for own, counts in zip(points, np.cumsum((points[:, 1:] - points[:, :-1]) / widths, axis=1), strict=True):
        elements = max(1, math.ceil(counts[-1] - 0.2))
        edges += [np.interp(np.arange(1, elements) * (counts[-1] / elements), counts, own[1:]), own[-1:]]
    return np.concatenate(edges)
