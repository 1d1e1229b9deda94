"""A pencil of small dense matrices, solved directly on the host."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ..backends import HOST, Vector
from ..backends.tables import Floats
from .pencil import Pencil

_MOST_FACTORS = 4  # the shifts of one hp-dG step, which equal steps share
_SAME = 1e-12  # equal steps differ by rounding
_BLOCK = 512  # rows that one call of LAPACK or BLAS eliminates; an interrupt waits for that call

Solve = Callable[[Vector], Vector]


def _factor(matrix: Floats) -> Solve:
    """Block LU, which overwrites the matrix. A coercive form needs no pivoting between blocks."""
    if np.count_nonzero(matrix) < matrix.size / 8:
        return splu(sparse.csc_array(matrix)).solve
    blocks, factors = [slice(start, start + _BLOCK) for start in range(0, len(matrix), _BLOCK)], []
    for number, own in enumerate(blocks):
        factors.append(linalg.lu_factor(matrix[own, own], check_finite=False))
        for later in blocks[number + 1 :]:
            matrix[own, later] = linalg.lu_solve(factors[-1], matrix[own, later], check_finite=False)
            matrix[own.stop :, later] -= matrix[own.stop :, own] @ matrix[own, later]

    def solve(rhs: Vector) -> Vector:
        x = rhs.astype(np.result_type(rhs, matrix))
        for own, factor in zip(blocks, factors, strict=True):
            x[own] = linalg.lu_solve(factor, x[own] - matrix[own, : own.start] @ x[: own.start], check_finite=False)
        for own in blocks[-2::-1]:
            x[own] -= matrix[own, own.stop :] @ x[own.stop :]
        return x

    return solve


def condense(matrix: Floats, kept: int) -> Solve:
    """Factor by static condensation (Kövi 2011, section 2.1): the unknowns after the first `kept` are eliminated.

    Under a local operator their block falls apart by element. The matrix is scaled to a unit diagonal first, since a
    geometric mesh spreads its rows over many orders of magnitude.
    """
    scaling = np.abs(matrix.diagonal())[:, None] ** -0.5
    matrix = matrix * scaling
    matrix *= scaling.T
    if kept == len(matrix):
        whole = _factor(matrix)
        return lambda rhs: scaling * whole(scaling * rhs)
    interior, coupling = _factor(matrix[kept:, kept:]), matrix[:kept, kept:].copy()
    response = interior(matrix[kept:, :kept])
    outer = _factor(matrix[:kept, :kept] - coupling @ response)

    def solve(rhs: Vector) -> Vector:
        rhs = scaling * rhs
        inside = interior(rhs[kept:])
        first = outer(rhs[:kept] - coupling @ inside)
        return scaling * np.vstack([first, inside - response @ first])

    return solve


class DensePencil(Pencil):
    """Vectors are NumPy arrays. The last few factorisations are kept."""

    def __init__(self, mass: Floats | sparse.sparray, stiffness: Floats, kept: int | None = None) -> None:
        self.backend, self.iterations = HOST, []
        self._mass, self._stiffness = sparse.csr_array(mass), stiffness
        self._kept = len(stiffness) if kept is None else kept
        self._factors: list[tuple[complex, float, Solve]] = []

    def mass(self, x: Vector) -> Vector:
        return self._mass @ x

    def stiffness(self, x: Vector) -> Vector:
        return self._stiffness @ x

    def project(self, load: Vector) -> Vector:
        """M⁻¹ load: the coefficients of the L² projection."""
        return np.ascontiguousarray(condense(self._mass.toarray(), self._kept)(load))

    def _solver(self, shift: complex, scale: float) -> Solve:
        for known, known_scale, solve in self._factors:
            if known == shift and abs(known_scale - scale) <= _SAME * scale:
                return solve
        matrix = scale * self._stiffness + (shift if shift.imag else shift.real) * self._mass
        self._factors = [(shift, scale, condense(matrix, self._kept)), *self._factors[: _MOST_FACTORS - 1]]
        return self._factors[0][2]

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        solve = self._solver(shift, scale)
        if rhs.dtype.kind == "c" and not shift.imag:
            return np.ascontiguousarray(solve(rhs.real) + 1j * solve(rhs.imag))
        return np.ascontiguousarray(solve(rhs))
