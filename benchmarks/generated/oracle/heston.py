"""Backward induction under Heston's model. The values have the variance as a second axis, which no contract sees."""

import numba
import numpy as np
from scipy.interpolate import CubicSpline

from .induction import Induction
from .steps import COURANT, stencil_of, step_row

CELLS = 12  # along the variance on the coarsest grid. They are equal in its root.


@numba.njit(cache=True)
def _steps(values, count, along_variance, along_price, discount, floors, boxes, targets):
    """The axes are state, variance and price. At either end of the variance, both neighbours lie on one side."""
    old, new = values, values.copy()
    last = values.shape[1] - 1
    for _ in range(count):
        for state in range(len(old)):
            inside = slice(boxes[state, 0, 0], boxes[state, 0, 1] + 1)
            for row in range(last + 1):
                lower = 2 if row == 0 else row - 1
                upper = last - 2 if row == last else row + 1
                rates, weights = along_price[row], along_variance[row]
                step_row(
                    old[state, lower, inside], old[state, row, inside], old[state, upper, inside],
                    new[state, row, inside], (weights[0], weights[1], weights[2], weights[3]),
                    rates[0, inside], rates[1, inside], rates[2, inside], rates[3, inside],
                    discount, floors[state, row, inside],
                )  # fmt: skip
        for state, target in enumerate(targets):
            if target >= 0:
                for end in boxes[state, 0]:
                    new[state, :, end] = new[target, :, end]
        old, new = new, old
    return old


def _one_sided(drift, near, far):
    """The weights of the nodes at these distances in drift × the first derivative."""
    return drift * far / (near * (far - near)), -drift * near / (far * (far - near))


class HestonInduction(Induction):
    def __init__(self, market, contract, grid):
        self._variances = grid.market.factor.highest * np.linspace(0.0, 1.0, CELLS * grid.fineness + 1) ** 2
        self.factor_shape = self._variances.shape
        super().__init__(market, contract, grid)

    def at_todays_factor(self, values):
        return CubicSpline(self._variances, values, axis=-1)(self.market.factor.v0)

    def _along_variance(self):
        factor, nodes = self.market.factor, self._variances
        drift = factor.kappa * (factor.theta - nodes)
        stencil = stencil_of(nodes, drift, factor.sigma * np.sqrt(nodes))
        stencil[2:] *= factor.rho / 2
        stencil[:, [0, -1]] = 0.0
        stencil[[1, 0], 0] = _one_sided(drift[0], *nodes[1:3])
        stencil[[0, 1], -1] = _one_sided(drift[-1], *(nodes[[-2, -3]] - nodes[-1]))
        return stencil.T.copy()

    def step_back(self, values, start, end, sources, floors, boxes, targets):
        [asset] = self.market.assets
        prices = self.axes[0].nodes
        drift, _ = asset.motion(prices, start, end)
        along_price = np.array([stencil_of(prices, drift, vol * prices) for vol in np.sqrt(self._variances)])
        along_variance = self._along_variance()
        fastest = np.max(np.abs(along_price[:, :2]).sum(axis=1).max(axis=1) + np.abs(along_variance[:, :2]).sum(axis=1))
        fastest *= 1 - min(self.market.factor.rho, 0.0)
        count = self.grid.step_count(start, end, COURANT / fastest)
        step = (end - start) / count
        along_price[:, :2] *= step
        discount = 1 - self.market.rate.mean(start, end) * step
        values, floors = (array.swapaxes(1, 2).copy() for array in (values, floors))
        return _steps(values, count, step * along_variance, along_price, discount, floors, boxes, targets).swapaxes(
            1, 2
        )
