"""The Galerkin equations of Hilber et al. 2010, Figures 3 and 4, solved without sgwave.

The assets after the first are alike, so a coefficient does not depend on their order. Keeping one coefficient for each
multiset of their basis functions leaves a few hundred thousand of the 93 million unknowns at d = 8 and level 11. Time
is integrated on Talbot's contour (Trefethen, Weideman and Schmelzer 2006).
"""

from collections import Counter
from math import factorial, prod

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres

VOL, RATE = 0.3, 0.01
DRIFT = RATE - VOL**2 / 2
SPOTS = 0.5 + (np.arange(101) + 0.5) / 101


def size_up_to(level):
    return 2 ** (level + 1) - 1


class Line:
    """The hierarchical hats on (−half_width, half_width), made orthonormal in their order."""

    def __init__(self, level, half_width):
        self.nodes, self.step = np.linspace(-half_width, half_width, size_up_to(level) + 2, retstep=True)
        spans = [2 ** (level - own) for own in range(level + 1)]
        places = np.arange(1, size_up_to(level) + 1)[:, None]
        self.hats = sparse.hstack(
            [sparse.csr_array(np.maximum(1 - abs(places - np.arange(s, len(places) + 1, 2 * s)) / s, 0)) for s in spans]
        )
        self.root = linalg.cholesky(self._hierarchical(np.array([1, 4, 1]) * self.step / 6), lower=True)
        form = self._hierarchical(np.array([-1, 2, -1]) * VOL**2 / 2 / self.step - DRIFT * np.array([-0.5, 0, 0.5]))
        self.matrix = np.ascontiguousarray(self._orthonormal(self._orthonormal(form.T).T))

    def _hierarchical(self, stencil):
        return (self.hats.T @ sparse.diags(stencil, [-1, 0, 1], self.hats.shape) @ self.hats).toarray()

    def _orthonormal(self, rows):
        return linalg.solve_triangular(self.root, rows, lower=True)

    def values(self, points):
        nodal = np.maximum(1 - abs(self.nodes[1:-1, None] - points) / self.step, 0)
        return self._orthonormal(self.hats.T @ nodal)

    def load(self, function, against_slopes=False):
        points, weights = np.polynomial.legendre.leggauss(12)
        rising = (points + 1) / 2
        cells = function(self.nodes[:-1, None] + self.step * rising) * weights * self.step / 2
        if against_slopes:
            return self._orthonormal(self.hats.T @ -np.diff(cells.sum(axis=1))) / self.step
        return self._orthonormal(self.hats.T @ (cells[:-1] @ rising + cells[1:] @ (1 - rising)))


def multisets(count, budget, lowest=0):
    """Rising tuples of basis functions whose levels add up to at most the budget, each with the budget left."""
    if count == 0:
        yield (), budget
        return
    for first in range(lowest, size_up_to(budget // count)):
        for rest, left in multisets(count - 1, budget - (first + 1).bit_length() + 1, first):
            yield (first, *rest), left


class SymmetricSpace:
    """For each multiset of the other assets' functions, the coefficients along the first asset."""

    def __init__(self, dimension, level):
        self.others, budgets = zip(*multisets(dimension - 1, level), strict=True)
        self.lengths = size_up_to(np.array(budgets))
        starts = np.cumsum(self.lengths) - self.lengths
        self.size = self.lengths.sum()
        self.first = np.arange(self.size) - np.repeat(starts, self.lengths)
        start_of = dict(zip(self.others, starts, strict=True))
        fibres = [[] for _ in range(level + 1)]  # by top level: places, and how many axes each entry stands for
        for start, budget in zip(starts, budgets, strict=True):
            fibres[budget].append((start + np.arange(size_up_to(budget))[None], np.ones((1, size_up_to(budget)))))
        for rest, budget in multisets(dimension - 2, level):
            joined = np.array([start_of[tuple(sorted((*rest, own)))] for own in range(size_up_to(budget))])
            repeats = np.bincount(np.array(rest, int), minlength=len(joined))[: len(joined)] + 1
            for own in range(budget + 1):
                length = size_up_to(budget - own)
                places = np.arange(2**own - 1, size_up_to(own))[:, None] + joined[:length]
                fibres[budget - own].append((places, np.broadcast_to(repeats[:length], places.shape)))
        self.fibres = [np.vstack([places for places, _ in group]).T.copy() for group in fibres]
        repeats = np.concatenate([np.vstack([own for _, own in group]).T.ravel() for group in fibres])
        rows = np.concatenate([places.ravel() for places in self.fibres])
        self.gather = sparse.csr_array((repeats, (rows, np.arange(len(rows)))))

    def along_every_axis(self, matrix, u):
        parts = [matrix[: len(places), : len(places)] @ u[places].view(float) for places in self.fibres]
        return self.gather @ np.concatenate([part.view(complex).ravel() for part in parts])

    def product(self, first, other):
        return first[self.first] * np.repeat(other[np.array(self.others)].prod(axis=1), self.lengths)

    def along_the_first_asset(self, u, other):
        """The coefficients where each other asset's functions have the given values."""
        orders = [factorial(len(own)) / prod(map(factorial, Counter(own).values())) for own in self.others]
        return np.bincount(self.first, u * self.product(np.ones(len(other)), other) * np.repeat(orders, self.lengths))


def first_asset_call(dimension, level, half_width=2.0, excess=False):
    """The Galerkin solution after a year, where the first asset has the `SPOTS` and the others are at the strike 1."""
    line, space = Line(level, half_width), SymmetricSpace(dimension, level)

    def payoff(x):
        return np.maximum(np.expm1(x), 0)

    def slope(x):
        return np.exp(x) * (x > 0)

    source = line.load(lambda x: DRIFT * slope(x) - RATE * payoff(x)) - VOL**2 / 2 * line.load(slope, True)
    load = space.product(source if excess else line.load(payoff), line.load(np.ones_like)).astype(complex)
    diagonal = space.along_every_axis(np.diag(line.matrix.diagonal()), np.ones(space.size, complex)).real
    u, count = np.zeros(space.size), 14
    for angle in np.pi * np.arange(1, count, 2) / count:
        z = count * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
        turn = 0.5017 / np.tan(0.6407 * angle) - 0.5017 * 0.6407 * angle / np.sin(0.6407 * angle) ** 2 + 0.2645j
        weight = np.exp(z) * turn / (z if excess else 1)

        def shifted(v, z=z):
            v = v / (z + diagonal)
            return (z + RATE) * v + space.along_every_axis(line.matrix, v)

        operator = LinearOperator((space.size, space.size), shifted, dtype=complex)
        solved, failed = gmres(operator, load, rtol=1e-9 / min(1, abs(weight)), restart=20)
        assert not failed
        u += 2 * (weight * solved / (z + diagonal)).imag
    along = space.along_the_first_asset(u, line.values(np.zeros(1))[:, 0])
    return along @ line.values(np.log(SPOTS)) + excess * payoff(np.log(SPOTS))
