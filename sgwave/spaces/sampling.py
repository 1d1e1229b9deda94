"""From samples at nested nodes to coefficients, on any downward-closed index set (Smolyak's construction).

Level l of a rule maps the samples so far to a polynomial U_l. The differences U_l − U_(l−1) have low rank, so each is
stored as a *surplus* in the places of that level's own samples. Samples to surpluses is then block lower triangular,
and surpluses to coefficients block upper triangular: both are exact sweeps on a sparse set.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..backends.tables import Floats
from .axis import Basis
from .factors import DenseFactor
from .hermite import HermiteAxis
from .index_sets import ramps

_SPACING = np.sqrt(3.0)  # of level 1, which makes it the three-point Gauss rule
# For each level from 1: the reach in steps to each side, and the number of polynomials. The step halves.
# The degrees stay low enough for the reach that the fits are well conditioned.
_LADDER = ((1, 3), (4, 9), (11, 14), (26, 18), (60, 21), (136, 24), (288, 27), (608, 30))


class Rule:
    """Least-squares polynomials under the standard normal density, from equally spaced nodes.

    Their means are trapezoidal sums, corrected for the cut tails. Those converge faster than Gauss-Hermite sums on
    functions with a sharp bend, and still converge on a kink. Level 0 is one sample that stands for the mean over the
    axis. It need not be a value at a point, since level 1 takes it out again. The variable of `axis` is y / `width`.
    """

    def __init__(self, width: float) -> None:
        self.axis = HermiteAxis([1, *(count for _, count in _LADDER)])
        size = int(self.axis.starts[-1])
        nodes, weights = self.axis.gauss_rule
        change = np.triu((self.axis.values(nodes) * weights) @ self.axis.values(width * nodes).T)
        places, fits = np.zeros(0), [np.eye(size, 1)]
        for level, (reach, count) in enumerate(_LADDER):
            mesh = np.arange(-reach, reach + 1) / 2**level
            places = np.concatenate([places, np.setdiff1d(mesh, places)])
            damping = np.exp(-((_SPACING * places) ** 2) / 4)
            fit = np.linalg.pinv((self.axis.values(_SPACING * places)[:count] * damping).T) * damping
            fits.append(np.pad(change[:, :count] @ fit, ((0, 0), (1, 0))))
        self.nodes = np.concatenate([[np.nan], _SPACING * places])
        self.starts = starts = np.array([0, *(fit.shape[1] for fit in fits)])
        surpluses, self.functions = np.eye(starts[-1]), np.eye(size, starts[-1])  # what each surplus multiplies
        for first, last, coarse, fine in zip(starts[1:], starts[2:], fits, fits[1:], strict=False):
            left, values, right = np.linalg.svd(fine - np.pad(coarse, ((0, 0), (0, last - first))), full_matrices=False)
            rank = min(last - first, size)
            assert values[rank:].sum() < 1e-9, "a level has too few samples to hold its surplus"
            self.functions[:, first:last], surpluses[first:last] = 0.0, 0.0
            self.functions[:, first : first + rank] = left[:, :rank]
            surpluses[first : first + rank, :last] = values[:rank, None] * right[:rank]
        # The coefficients of each level take the first places of that level.
        self.holds_coefficient = ramps(np.diff(starts)) < np.repeat(self.axis.sizes, np.diff(starts))
        self.rates = np.cumsum(self.holds_coefficient) - 1.0  # the degree of the polynomial in each such place
        coefficients = np.zeros_like(surpluses)
        coefficients[self.holds_coefficient] = self.functions
        self.to_surpluses, self.to_coefficients = DenseFactor(starts, surpluses), DenseFactor(starts, coefficients)
        self._width = width

    def by_samples(self, operator: Floats) -> "MappedBasis":
        """For each level in turn, what each sample up to it adds to U_l − U_(l−1), after an operator on polynomials."""
        functions, surpluses = operator @ self.functions, self.to_surpluses.dense(len(self.starts) - 2)
        parts = [functions[:, first:last] @ surpluses[first:last, :last] for first, last in pairwise(self.starts)]
        return MappedBasis(self.starts.cumsum().tolist(), self.axis, np.hstack(parts))

    @cached_property
    def to_samples(self) -> tuple[DenseFactor, DenseFactor]:
        """From coefficients back to samples, as an upper and then a lower block triangular factor."""
        starts, size = self.starts, len(self.nodes)
        damping = np.exp(-(np.nan_to_num(self.nodes) ** 2) / 4)
        upper, lower = np.zeros((size, size)), np.eye(size)
        upper[1:, self.holds_coefficient] = self.axis.values(self.nodes[1:] / self._width).T
        nodes, weights = self.axis.gauss_rule
        upper[0, self.holds_coefficient] = self.axis.values(nodes / self._width) @ weights
        for first, last, count in zip(starts, starts[1:-1], self.axis.sizes, strict=False):  # block elimination
            own, new = slice(first, last), slice(first, first + count)
            lower[last:, own] = upper[last:, new] @ (
                np.linalg.pinv(upper[own, new] * damping[own, None]) * damping[own]
            )
            upper[last:, first:] -= lower[last:, own] @ upper[own, first:]
            upper[last:, own] = 0.0
        return DenseFactor(starts, upper), DenseFactor(starts, lower)


class MappedBasis(Basis):
    """The functions whose coefficients in another basis are the columns of a matrix. The first is the constant."""

    constant = True

    def __init__(self, starts: Sequence[int], basis: Basis, matrix: Floats) -> None:
        super().__init__(starts[1:])
        self._basis, self._matrix = basis, matrix

    def values(self, points: Floats, derivative: int = 0, level: int | None = None) -> Floats:
        size = self.starts[-1 if level is None else level + 1]
        if not points.any():
            return self._at_zero[derivative, :size, None].repeat(len(points), axis=1)
        table = self._basis.values(points, derivative, level)
        return self._matrix[: len(table), :size].T @ table

    @cached_property
    def _at_zero(self) -> Floats:
        """The functions and their first two derivatives where nearly every solve reads them."""
        return np.hstack([self._basis.values(np.zeros(1), derivative) for derivative in range(3)]).T @ self._matrix
