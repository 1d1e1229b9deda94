"""Galerkin matrices of a translation-invariant operator on hp elements that end at a front, y = 0."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder

from ..backends.tables import Floats
from ..kernels.front import multiply
from ..spaces.bsplines import gauss_rule
from ..spaces.hp import HpSpace, legendre
from .generator import Generator
from .jumps import exponential_beyond, kernel_matrices, step_matrices
from .tails import Tails


class Form(NamedTuple):
    """Minus a generator, tested on the mesh, is `matrix` u − height `source`.

    Past the front, u goes on from its last value as a constant minus height exp(−sign y). `on_one` is the matrix
    times the function 1, free of the rounding that a product on narrow elements would have.
    """

    matrix: Floats
    source: Floats
    on_one: Floats


class _Element(NamedTuple):
    """The unit element. Its functions are the left hat, the bubbles and the right hat."""

    mass: Floats
    stiffness: Floats
    convection: Floats
    derivatives: Floats  # Legendre coefficients of derivatives 0 to 2: (3, orders, functions)
    fit: Floats  # from slopes at the Gauss nodes to the bubbles' coefficients


@cache
def _element(degree: int) -> _Element:
    space, order = HpSpace(np.array([0.0, 1.0]), degree), [0, *range(2, degree + 1), 1]
    pieces = space.expansion.toarray()[:, order]
    derivatives = np.array([np.pad(legder(pieces, count, 2.0), ((0, count), (0, 0))) for count in range(3)])
    nodes, weights = gauss_rule(degree + 4)
    slopes = legendre(nodes, degree + 1) @ derivatives[1]
    matrices = space.mass, space.form(1.0, 0.0), space.form(0.0, -1.0)
    mass, stiffness, convection = (matrix[np.ix_(order, order)] for matrix in matrices)
    return _Element(mass, stiffness, convection, derivatives, (weights[:, None] * slopes)[:, 1:-1])


class HalfLine:
    """Continuous polynomials of one degree on `edges`, which rise to 0. Unknowns run from the far end to the front.

    Matrices are stored as `kernels.front` says: in a band, or `dense` for jumps. With `sign` = 1 the far end is held
    at its first value. With −1 it has no slope, and there can be no jumps.
    """

    def __init__(self, edges: Floats, degree: int, *, sign: float, dense: bool) -> None:
        self.edges, self.widths, self.degree, self.sign = edges, np.diff(edges), degree, sign
        self._held = sign > 0
        self.size = degree * len(self.widths) + 1
        self._unknowns = degree * np.arange(len(self.widths))[:, None] + np.arange(degree + 1)  # of each element
        rows, reach = np.arange(self.size), self.size if dense else degree
        self.profile = np.empty((self.size, 2), np.int64)
        self.profile[:, 0] = np.maximum((rows - 1) // reach * reach, 0)
        self.profile[:, 1] = np.minimum((rows // reach + 1) * reach + 1, self.size)
        self._row_length = self.size if dense else 2 * degree + 1
        starts = rows * self._row_length - self.profile[:, 0]
        self._places = (starts[self._unknowns][:, :, None] + self._unknowns[:, None, :]).ravel()
        self.one = np.where(rows % degree, 0.0, 1.0)[:, None]  # the coefficients of the function 1

        element, widths = _element(degree), self.widths[:, None, None]
        self._mass = self._assemble(element.mass * widths)
        self._stiffness = self._assemble(element.stiffness / widths)
        self.convection = self._assemble(element.convection * np.ones_like(widths))
        self.mass = self._mass.copy()
        if self._held:
            self.mass[0, 0] = 1.0

    def _assemble(self, blocks: Floats) -> Floats:
        matrix = np.bincount(self._places, blocks.ravel(), self.size * self._row_length).reshape(self.size, -1)
        if self._held:
            matrix[0] = 0.0
        return np.asarray(matrix, float)

    def _jumps(self, tails: Tails) -> Form:
        """The front's test function ends in a step down, which any order admits since the trial function has none."""
        edges, degree = self.edges, self.degree
        in_hp_order = np.concatenate([np.arange(0, self.size, degree), self._unknowns[:, 1:-1].ravel()])
        slopes = HpSpace(edges, degree).slopes[:, np.argsort(in_hp_order)]
        matrix = np.ascontiguousarray(slopes.T @ kernel_matrices(tails, edges, degree)[0] @ slopes)
        matrix[-1] -= step_matrices(tails, edges, degree, [len(edges) - 1])[0][0] @ slopes
        beyond = exponential_beyond(tails, edges, degree)
        source = slopes.T @ beyond[:-2]
        source[-1] -= beyond[-1]
        matrix[0], source[0] = 0.0, 0.0
        return Form(matrix, source, np.zeros((self.size, 1)))

    def form(self, generator: Generator) -> Form:
        """The diffusion's flux through the front is that of the function past it, so the slope is continuous."""
        matrix = generator.diffusion * self._stiffness - generator.drift * self.convection
        matrix += generator.decay * self._mass
        source = np.zeros(self.size)
        source[-1] = self.sign * generator.diffusion
        for weight, tails in generator.jumps:
            jumps = self._jumps(tails)
            matrix += weight * jumps.matrix
            source += weight * jumps.source
        return Form(matrix, source, generator.decay * multiply(self._mass, self.profile, self.one))

    def interpolate(self, function: Callable[[Floats], Floats], slope: Callable[[Floats], Floats]) -> Floats:
        """The coefficients that match a function at the edges, and best fit its slope. Its kinks must be edges."""
        nodes, _ = gauss_rule(self.degree + 4)
        slopes = slope(self.edges[:-1, None] + self.widths[:, None] * nodes) * self.widths[:, None]
        coefficients = np.empty(self.size)
        coefficients[:: self.degree] = function(self.edges)
        coefficients[self._unknowns[:, 1:-1]] = slopes @ _element(self.degree).fit
        return coefficients

    def jets(self, coefficients: Floats, points: Floats) -> Floats:
        """Functions (size, columns) and their first two derivatives at points on the mesh, as (3, columns, points)."""
        elements = np.searchsorted(self.edges[1:-1], points, "right")
        widths = self.widths[elements]
        basis = legendre((points - self.edges[elements]) / widths, self.degree + 1) @ _element(self.degree).derivatives
        jets = np.einsum("dpf,pfc->dcp", basis, coefficients[self._unknowns[elements]])
        return jets / widths ** np.arange(3)[:, None, None]
