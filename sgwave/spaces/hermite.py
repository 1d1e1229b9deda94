"""Polynomials on the whole line, orthonormal under the standard normal density."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..backends.tables import Floats
from .axis import Axis, Function
from .factors import DenseFactor, Factor


def normal_density(x: Floats) -> Floats:
    """The standard normal density."""
    return np.exp(-0.5 * x * x) / np.sqrt(2.0 * np.pi)


class HermiteAxis(Axis):
    """Level l holds the polynomials of degree below `dimensions[l]`. Level 0 is the constant."""

    constant = True

    def values(self, points: Floats, derivative: int = 0, level: int | None = None) -> Floats:
        size = int(self.starts[-1 if level is None else level + 1])
        roots = np.sqrt(np.arange(size + 1.0))
        table = np.ones((size, len(points)))
        for k in range(1, size):
            table[k] = (points * table[k - 1] - roots[k - 1] * table[k - 2]) / roots[k]
        for _ in range(derivative):
            table[1:] = roots[1:size, None] * table[:-1]
            table[0] = 0.0
        return table

    @cached_property
    def gauss_rule(self) -> tuple[Floats, Floats]:
        """Nodes and weights, with room for a smooth coefficient."""
        nodes, weights = hermegauss(int(self.starts[-1]) + 32)
        return nodes, weights / weights.sum()

    def factor(self, coefficient: Function | None = None, test: int = 0, trial: int = 0) -> Factor:
        if coefficient is None:
            return _plain_factor(self, test, trial)
        nodes, weights = self.gauss_rule
        matrix = (self.values(nodes, test) * (weights * coefficient(nodes))) @ self.values(nodes, trial).T
        return DenseFactor(self.starts, matrix)

    def load(self, function: Function, kinks: Sequence[float] = (), test: int = 0) -> Floats:
        if len(kinks):
            raise ValueError("a Hermite axis takes smooth functions only")
        nodes, weights = self.gauss_rule
        return self.values(nodes, test) @ (weights * function(nodes))


@lru_cache(maxsize=32)
def _plain_factor(axis: HermiteAxis, test: int, trial: int) -> Factor:
    """Exactly, so that a diagonal matrix is seen to be one."""
    derivative, power = np.diag(np.sqrt(np.arange(1.0, axis.starts[-1])), 1), np.linalg.matrix_power
    return DenseFactor(axis.starts, power(derivative, test).T @ power(derivative, trial))
