"""Functions for full grids under the normal weight, whose resolution grows in proportion to their number.

Hermite polynomials spread farther into the tails as their degree grows, so n of them resolve only 1 / √n. The
eigenfunctions of the same operator on an interval begin like them, and go on like cosines.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as linalg

from ..backends.tables import Floats
from .axis import Axis, Function
from .factors import DenseFactor, Factor
from .hermite import normal_density
from .splines import SplineAxis


class ModalAxis(Axis):
    """The first `count` eigenfunctions of ∫ u' v' γ on [−reach, reach], as one level. `rates` are the eigenvalues.

    `nodes` are the eigenvalues of multiplication by the variable, as Gauss nodes are. Like those,
    they make interpolation nearly a projection.
    """

    def __init__(self, reach: float, count: int) -> None:
        super().__init__([count])
        cells = count + count // 4 + 32
        self._splines = SplineAxis(np.linspace(-reach, reach, cells + 1), 1, 5, weight=normal_density)
        rates, vectors = linalg.eigh(self._splines.factor(None, 1, 1).dense(0))
        self.rates, self._vectors = np.append(0.0, rates[1:count]), vectors[:, :count]
        self.nodes = linalg.eigvalsh(self.factor(np.positive).dense(0))

    def values(self, points: Floats, derivative: int = 0, level: int | None = None) -> Floats:
        return self._vectors.T @ self._splines.values(points, derivative)

    def factor(self, coefficient: Function | None = None, test: int = 0, trial: int = 0) -> Factor:
        matrix = self._splines.factor(coefficient, test, trial).dense(0)
        return DenseFactor(self.starts, self._vectors.T @ matrix @ self._vectors)

    def load(self, function: Function, kinks: Sequence[float] = (), test: int = 0) -> Floats:
        return self._vectors.T @ self._splines.load(function, kinks, test)


class ModalRule:
    """Interpolation on a `ModalAxis`, with the attributes of `sampling.Rule`. Its surpluses are the coefficients."""

    to_coefficients = None

    def __init__(self, reach: float, count: int) -> None:
        self.axis = axis = ModalAxis(reach, count)
        self.nodes, self.starts, self.rates = axis.nodes, axis.starts, axis.rates
        self.holds_coefficient, self.functions = np.ones(count, bool), np.eye(count)
        samples, damping = axis.values(axis.nodes).T, np.sqrt(normal_density(axis.nodes))
        self.to_samples = (DenseFactor(axis.starts, np.ascontiguousarray(samples)),)
        self.to_surpluses = DenseFactor(axis.starts, np.linalg.inv(damping[:, None] * samples) * damping)
