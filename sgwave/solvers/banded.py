"""A strong preconditioner for one or two axes: the factors of the banded matrix in B-splines.

The diagonal preconditioner needs a number of iterations that is bounded, but large where the coefficients degenerate
or the correlation nears ±1. On a space of a few thousand unknowns one factorisation costs less than those iterations.
"""

from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from ..backends import Vector
from ..backends.bands import BandFactors
from ..backends.tables import Floats, Ints
from ..errors import SolverError
from ..operators import Operator
from ..spaces.factors import entries_of
from ..spaces.splines import InBSplines, SplineAxis
from ..spaces.tensors import places
from .gmres import gmres
from .pencil import OperatorPencil

_CONFIRMATIONS = 3


def band_cost(sizes: list[int], reaches: list[int]) -> tuple[float, float]:
    """Operations and bytes of a factorisation, for the B-splines of each axis and how far apart they interact.

    The band is held twice for a moment.
    """
    size, width = float(np.prod(sizes, dtype=float)), float(min(_widths(sizes, reaches)))
    return 4 * size * width**2, 8 * (size * (6 * width + 2) + 3 * max(sizes) ** 2)


def _widths(sizes: list[int], reaches: list[int]) -> list[int]:
    """The half-width of the band, with each axis in turn as the slow one."""
    return reaches if len(sizes) == 1 else [reaches[0] * sizes[1] + reaches[1], reaches[1] * sizes[0] + reaches[0]]


def _entries(matrix: sparse.csr_array | Floats) -> tuple[Ints, Ints, Floats]:
    """The column of each entry, its row less that, and its value."""
    rows, columns, values = entries_of(matrix)
    return columns, rows - columns, values


class BandedPencil(OperatorPencil):
    """GMRES on the sweeps' product, preconditioned by the inverse, on a full tensor space.

    That inverse is exact but for rounding. If the product finds its first few residuals well within the tolerance, the
    rest are not checked. The axes must be orthonormal `SplineAxis` objects without polynomial levels, and the
    coefficients real.
    """

    def __init__(self, stiffness: Operator, *, tolerance: float = 1e-10, restart: int = 30) -> None:
        super().__init__(stiffness, tolerance=tolerance, restart=restart)
        axes: list[Any] = list(stiffness.space.axes)
        factors: list[Any] = [{}, *(term.factors for term in stiffness.terms)]
        self._entries = [
            [_entries(own[j].bsplines if j in own else axis.mass) for own in factors] for j, axis in enumerate(axes)
        ]
        self._reaches = [max(int(np.abs(own[1]).max(initial=0)) for own in row) for row in self._entries]
        self._sizes = [axis.finest.size for axis in axes]
        self._width = min(widths := _widths(self._sizes, self._reaches))
        self._order = [0] if len(axes) == 1 else [0, 1] if widths[0] == self._width else [1, 0]
        self.operations, self.memory = band_cost(self._sizes, self._reaches)
        self._key: tuple[complex, float] | None = None
        self._duals: list[Floats] = []

    @staticmethod
    def applies_to(stiffness: Operator) -> bool:
        """Whether the axes and factors are of the kind needed."""
        axes, terms = stiffness.space.axes, stiffness.terms
        return (
            1 <= len(axes) <= 2
            and all(isinstance(axis, SplineAxis) and axis.orthonormal and not axis.constant for axis in axes)
            and all(isinstance(f, InBSplines) and f.bsplines is not None for t in terms for f in t.factors.values())
            and not any(term.coefficient.imag for term in terms)
        )

    def _diagonals(self, axis: int) -> Floats:
        """Entry [term, column, reach + row − column], with the mass matrix as the first term."""
        reach = self._reaches[axis]
        found = np.zeros((len(self._entries[axis]), self._sizes[axis], 2 * reach + 1))
        for own, (columns, offsets, values) in zip(found, self._entries[axis], strict=True):
            own[columns, reach + offsets] = values
        return found

    def _factorise(self, shift: complex, scale: float) -> None:
        order, width, space = self._order, self._width, self._stiffness.space
        if not self._duals:
            axes: list[Any] = [space.axes[j] for j in order]
            self._duals = [axis.mass @ axis.synthesis for axis in axes]
            self._rows = np.ravel_multi_index(tuple(places(space)[order]), [self._sizes[j] for j in order])
        weights = np.array([shift, *(scale * term.coefficient.real for term in self._stiffness.terms)])
        slow, *others = map(self._diagonals, order)
        fast = others[0] if others else np.ones((len(weights), 1, 1))
        entries = np.tensordot(slow * weights[:, None, None], fast, (0, 0))
        band = np.zeros((slow.shape[1], fast.shape[1], 3 * width + 1), entries.dtype)
        for k in range(slow.shape[2]):
            band[:, :, width + k * fast.shape[1] :][:, :, : fast.shape[2]] += entries[:, k]
        # Graded meshes and weights give B-splines of very different norms, which would mislead the pivoting.
        band = band.reshape(-1, 3 * width + 1)
        self._scales = np.outer(slow[0, :, slow.shape[2] // 2], fast[0, :, fast.shape[2] // 2]).ravel() ** -0.5
        padded = np.concatenate([np.zeros(2 * width), self._scales, np.zeros(width)])
        band *= np.lib.stride_tricks.sliding_window_view(padded, 3 * width + 1)
        band *= self._scales[:, None]
        lu, pivots, failed = linalg.get_lapack_funcs("gbtrf", (band,))(band.T, width, width, overwrite_ab=True)
        if failed:
            raise SolverError("a time step's matrix is singular; is the equation parabolic?")
        # Pivoting widens the upper factor only by the farthest exchange of rows. Substitution is bound by memory.
        fill = int((pivots - np.arange(len(band))).max())
        lu = np.asfortranarray(lu[width - fill :])
        factors = BandFactors(self._rows, self._duals, self._scales, lu, pivots, width, fill)
        self._precondition = self.backend.band_inverse(factors)
        self._key, self._confirmed = (shift, scale), 0.0

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        backend = self.backend
        if self._key != (shift := complex(shift) if rhs.dtype.kind == "c" else shift.real, scale):
            self._factorise(shift, scale)
            self._scaling = backend.empty((rhs.shape[0], 1))
            backend.diagonal_root(self._scaling, self._stiffness.diagonal, abs(shift), scale, inverse=True)
            self._unscaling = backend.empty((rhs.shape[0], 1))
            backend.diagonal_root(self._unscaling, self._stiffness.diagonal, abs(shift), scale, inverse=False)

        def product(x: Vector, out: Vector) -> None:
            self._stiffness.apply(x, out)
            backend.combine(out, shift, x, scale)
            backend.scale_rows(out, out, self._scaling)

        def apply(x: Vector, out: Vector) -> None:
            backend.scale_rows(out, x, self._unscaling)
            product(self._precondition(out), out)

        solution = self._precondition(rhs)
        self.iterations.append(1)
        if self._confirmed >= _CONFIRMATIONS:
            return solution
        pair = backend.empty((2, *rhs.shape), rhs.dtype)
        backend.scale_rows(pair[0], rhs, self._scaling)
        product(solution, pair[1])
        backend.combine(pair[1], 1.0, pair[0], -1.0)
        size, residual = backend.orthonormalise(pair[:1])[0], backend.orthonormalise(pair[1:])[0]
        clear = (np.abs(residual) <= 0.1 * self._tolerance * np.abs(size)).all()
        self._confirmed = self._confirmed + bool(size.any()) if clear else -np.inf
        if not (np.abs(residual) <= self._tolerance * np.abs(size)).all():
            backend.scale_rows(rhs, rhs, self._scaling)
            backend.combine(guess, 1.0, rhs)
            self.iterations[-1] += gmres(backend, apply, rhs, guess, tolerance=self._tolerance, restart=self.restart)
            backend.scale_rows(guess, guess, self._unscaling)
            solution = self._precondition(guess)
        return solution
