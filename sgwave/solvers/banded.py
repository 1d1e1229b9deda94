"""A strong preconditioner for one or two axes: the factors of the banded matrix in B-splines.

The diagonal preconditioner needs a number of iterations that is bounded, but large where the coefficients degenerate
or the correlation nears ±1. On a space of a few thousand unknowns one factorisation costs less than those iterations.
"""

from math import prod
from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from ..backends import Vector
from ..backends.bands import BandFactors
from ..backends.tables import Floats
from ..errors import SolverError
from ..operators import Operator
from ..spaces.factors import entries_of
from ..spaces.recent import reused
from ..spaces.splines import InBSplines, SplineAxis
from ..spaces.tensors import places
from .gmres import gmres
from .pencil import OperatorPencil

_KEPT_BYTES = 4_000_000
_CONFIRMATIONS = 3
_SAFE_PIVOT = 1e-4  # of the largest; on random Heston markets the residuals were then below 1e-12


def band_cost(sizes: list[int], reaches: list[int]) -> tuple[float, float]:
    """Operations and bytes of a factorisation, for the B-splines of each axis and how far apart they interact.

    The band is held twice for a moment.
    """
    size = float(np.prod(sizes, dtype=float))
    width = float(min(_widths(sizes, reaches)))
    return 4 * size * width**2, 8 * (size * (6 * width + 2) + 3 * max(sizes) ** 2)


def _widths(sizes: list[int], reaches: list[int]) -> list[int]:
    """The half-width of the band, with each axis in turn as the slow one."""
    return reaches if len(sizes) == 1 else [reaches[0] * sizes[1] + reaches[1], reaches[1] * sizes[0] + reaches[0]]


def _diagonals(matrices: list[sparse.csr_array | Floats]) -> Floats:
    """Entry [matrix, column, reach + row − column], where the reach is the farthest that any has from its diagonal."""
    entries = [entries_of(matrix) for matrix in matrices]
    reach = max(int(np.abs(rows - columns).max(initial=0)) for rows, columns, _ in entries)
    found = np.zeros((len(matrices), matrices[0].shape[0], 2 * reach + 1))
    for diagonals, (rows, columns, values) in zip(found, entries, strict=True):
        diagonals[columns, reach + rows - columns] = values
    return found


def _equilibrated(diagonals: Floats) -> tuple[Floats, Floats]:
    """The same matrices with rows and columns scaled so that the first has a unit diagonal, and those scales.

    Graded meshes and weights give B-splines of very different norms, which would mislead the pivoting.
    """
    _, size, count = diagonals.shape
    scales = diagonals[0, :, count // 2] ** -0.5
    rows = np.clip(np.arange(size)[:, None] + np.arange(count) - count // 2, 0, size - 1)
    return diagonals * (scales[:, None] * scales[rows]), scales


def _workspace(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Floats:
    """Zeros that last until the next call. Fresh pages for a small band would take longer than its factorisation."""
    if (size := prod(shape) * dtype.itemsize) > _KEPT_BYTES:
        return np.zeros(shape, dtype)
    kept = reused("band", lambda: (np.empty(_KEPT_BYTES, np.uint8), _KEPT_BYTES))[:size]
    kept[:] = 0
    return kept.view(dtype).reshape(shape)


class BandedPencil(OperatorPencil):
    """GMRES on the sweeps' product, preconditioned by the inverse, on a full tensor space.

    That inverse is exact but for rounding. Only small pivots make that matter, so only then are residuals checked,
    until a few have been well within the tolerance. The axes must be orthonormal `SplineAxis` objects without
    polynomial levels, and the coefficients real.
    """

    def __init__(self, stiffness: Operator, *, tolerance: float = 1e-10, restart: int = 30) -> None:
        super().__init__(stiffness, tolerance=tolerance, restart=restart)
        axes: list[Any] = list(stiffness.space.axes)
        factors: list[Any] = [{}, *(term.factors for term in stiffness.terms)]
        self._diagonals = [
            _diagonals([term[j].bsplines if j in term else axis.gram for term in factors])
            for j, axis in enumerate(axes)
        ]
        reaches = [diagonals.shape[2] // 2 for diagonals in self._diagonals]
        self._sizes = [axis.finest.size for axis in axes]
        widths = _widths(self._sizes, reaches)
        self._width = min(widths)
        self._order = np.argsort(widths, kind="stable").tolist()  # the slow axis first
        self.operations, self.memory = band_cost(self._sizes, reaches)
        self._key: tuple[complex, float] | None = None
        self._duals: list[Floats] = []

    @staticmethod
    def applies_to(stiffness: Operator) -> bool:
        """Whether the axes and factors are of the kind needed."""
        axes = stiffness.space.axes
        terms = stiffness.terms
        return (
            1 <= len(axes) <= 2
            and all(isinstance(axis, SplineAxis) and axis.orthonormal and not axis.constant for axis in axes)
            and all(isinstance(f, InBSplines) and f.bsplines is not None for t in terms for f in t.factors.values())
            and not any(term.coefficient.imag for term in terms)
        )

    def _band(self, shift: complex, scale: float) -> tuple[Floats, Floats]:
        """The equilibrated matrix as LAPACK factorises it, but transposed, and the scale of each row."""
        weights = np.array([shift, *(scale * term.coefficient.real for term in self._stiffness.terms)])
        slow, slow_scales = _equilibrated(self._diagonals[self._order[0]])
        fast = np.ones((len(weights), 1, 1))
        fast_scales = np.ones(1)
        if len(self._order) > 1:
            fast, fast_scales = _equilibrated(self._diagonals[self._order[1]])
        _, size, count = fast.shape
        band = _workspace((slow.shape[1], size, 3 * self._width + 1), weights.dtype)
        for k, weighted in enumerate((slow * weights[:, None, None]).T):
            first = self._width + k * size
            band[:, :, first : first + count] += (weighted @ fast.reshape(len(weights), -1)).reshape(-1, size, count)
        return band.reshape(-1, band.shape[2]), np.outer(slow_scales, fast_scales).ravel()

    def _factorise(self, shift: complex, scale: float) -> None:
        order = self._order
        width = self._width
        space = self._stiffness.space
        if not self._duals:
            axes: list[Any] = [space.axes[j] for j in order]
            self._duals = [axis.gram @ axis.synthesis for axis in axes]
            self._rows = np.ravel_multi_index(tuple(places(space)[order]), [self._sizes[j] for j in order])
        band, scales = self._band(shift, scale)
        lu, pivots, failed = linalg.get_lapack_funcs("gbtrf", (band,))(band.T, width, width, overwrite_ab=True)
        if failed:
            raise SolverError("a time step's matrix is singular; is the equation parabolic?")
        sizes = np.abs(lu[2 * width])
        self._confirmed = _CONFIRMATIONS if sizes.min() > _SAFE_PIVOT * sizes.max() else 0.0
        # Pivoting widens the upper factor only by the farthest exchange of rows. Substitution is bound by memory.
        fill = int((pivots - np.arange(len(band))).max())
        lu = np.array(lu[width - fill :], order="F")
        factors = BandFactors(self._rows, self._duals, scales, lu, pivots, width, fill)
        self._precondition = self.backend.band_inverse(factors)
        self._key = shift, scale

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        shift = complex(shift) if rhs.dtype.kind == "c" else shift.real
        if self._key != (shift, scale):
            self._factorise(shift, scale)
        solution = self._precondition(rhs)
        self.iterations.append(1)
        if self._confirmed >= _CONFIRMATIONS:
            return solution
        return self._checked(shift, scale, rhs, solution)

    def _checked(self, shift: complex, scale: float, rhs: Vector, solution: Vector) -> Vector:
        """The solution if its residual is small enough, and otherwise that of GMRES."""
        backend = self.backend
        scaling = backend.empty((rhs.shape[0], 1))
        unscaling = backend.empty((rhs.shape[0], 1))
        backend.diagonal_root(scaling, self._stiffness.diagonal, abs(shift), scale, inverse=True)
        backend.diagonal_root(unscaling, self._stiffness.diagonal, abs(shift), scale, inverse=False)

        def product(x: Vector, out: Vector) -> None:
            self._stiffness.apply(x, out)
            backend.combine(out, shift, x, scale)
            backend.scale_rows(out, out, scaling)

        def apply(x: Vector, out: Vector) -> None:
            backend.scale_rows(out, x, unscaling)
            product(self._precondition(out), out)

        backend.scale_rows(rhs, rhs, scaling)
        pair = backend.empty((2, *rhs.shape), rhs.dtype)
        backend.combine(pair[0], 1.0, rhs)
        product(solution, pair[1])
        backend.combine(pair[1], 1.0, rhs, -1.0)
        allowed = self._tolerance * np.abs(backend.orthonormalise(pair[:1])[0])
        residual = np.abs(backend.orthonormalise(pair[1:])[0])
        if (residual > 0.1 * allowed).any():
            self._confirmed = -np.inf
        elif allowed.any():
            self._confirmed += 1
        if (residual <= allowed).all():
            return solution
        guess = backend.copy(rhs)
        self.iterations[-1] += gmres(backend, apply, rhs, guess, tolerance=self._tolerance, restart=self.restart)
        backend.scale_rows(guess, guess, unscaling)
        return self._precondition(guess)
