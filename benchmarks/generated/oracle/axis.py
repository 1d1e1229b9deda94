"""The grid along one asset's price, and the way to and from the points at which a date's rules are applied."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

REACH = 7.0  # standard deviations to either end. Beyond lies a chance of 1e-12.
EVEN = 2.0  # standard deviations, within which the cells are about equal. Farther out they grow.


class Axis:
    """Nodes that lie on each of the `marks`, where the value may have a kink or a step at all times.

    Around `centre` a cell is 1 / (`cells` × `fineness`) of the `deviation` of the log-price. Twice the `fineness`
    halves each cell exactly, as extrapolation needs.
    """

    def __init__(self, centre, deviation, lowest, highest, marks, cells, fineness):
        def place(price):
            return EVEN * np.arcsinh(np.log(price / centre) / (EVEN * deviation))

        ends = [lowest, *sorted({mark for mark in marks if lowest < mark < highest}), highest]
        nodes = [lowest]
        self._breaks = [0]
        for low, high in pairwise(ends):
            count = fineness * max(round((place(high) - place(low)) * cells), 1)
            places = np.linspace(place(low), place(high), count + 1)[1:-1]
            nodes += [*(centre * np.exp(EVEN * deviation * np.sinh(places / EVEN))), high]
            self._breaks.append(len(nodes) - 1)
        self.nodes = np.array(nodes)
        self.date_rule = cache(self._date_rule)

    def interpolation(self, prices, order=4, around=None):
        """The matrix of Lagrange's polynomials through the nearest nodes on the same side of every mark.

        With `around`, all prices take the nodes nearest to that one.
        """
        cells = np.searchsorted(self.nodes, prices if around is None else np.full(len(prices), around)) - 1
        cells = np.clip(cells, 0, len(self.nodes) - 2)
        piece = np.searchsorted(self._breaks, cells, side="right")
        first, last = np.take(self._breaks, piece - 1), np.take(self._breaks, piece)
        starts = np.maximum(np.minimum(cells + 1 - order // 2, last + 1 - order), first)
        columns = starts[:, None] + np.arange(order)
        is_used = columns <= last[:, None]
        columns = np.minimum(columns, last[:, None])
        nodes = self.nodes[columns]
        within = np.clip(prices, self.nodes[0], self.nodes[-1])
        weights = is_used.astype(float)
        for node in range(order):
            for other in set(range(order)) - {node}:
                both = is_used[:, node] & is_used[:, other]
                weights[both, node] *= (within - nodes[:, other])[both] / (nodes[:, node] - nodes[:, other])[both]
        rows = np.repeat(np.arange(len(prices)), order)
        return sparse.csr_array((weights.ravel(), (rows, columns.ravel())), shape=(len(prices), len(self.nodes)))

    def quadrature(self, levels):
        """Points and weights: two of Gauss in each cell, where a level cuts its cell in two."""
        edges = np.union1d(self.nodes, [level for level in levels if self.nodes[0] < level < self.nodes[-1]])
        widths = np.diff(edges)
        points = edges[:-1, None] + widths[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))
        return points.ravel(), np.repeat(widths / 2, 2)

    def averaging(self, points, weights):
        """The matrix that takes values at the points to each node's mean, under its hat function.

        A mean keeps the error of a step or a kink a smooth function of the cell's width, wherever it lies. What it
        blurs of a smooth function is put back, or many dates would add to the volatility.
        """
        hats = self.interpolation(points, order=2).T @ sparse.diags_array(weights)
        means = sparse.diags_array(1 / hats.sum(axis=1)) @ hats
        return 2 * means - means @ self.interpolation(points) @ means

    def _date_rule(self, levels, fall):
        """The points for a date with these levels, the matrix that reads values there after a fall, and that back."""
        points, weights = self.quadrature([*levels, *(level + fall for level in levels), fall])
        return points, self.interpolation(np.maximum(points - fall, 0.0)), self.averaging(points, weights)


def along_axes(matrices, values):
    """Apply one matrix to each of the one or two axes."""
    values = matrices[0] @ values
    return values if len(matrices) == 1 else np.ascontiguousarray((matrices[1] @ values.T).T)
