"""The coordinates of a solve, and the pricing equation in them."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...checks import Floats
from ...models.volatility.shapes import LINEAR, ONE, Shape
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative
from .market import STEP, Direction, Market

_Sum = list[tuple[float, tuple[int, ...]]]  # of derivatives: each a coefficient, and the axes to differentiate along


@dataclass(frozen=True)
class Frame:
    """With X = x + drift · t, the price is exp(tilt · X − rate · t) w(t, matrix X, y).

    Here x are the moves of the log-spots, y the factors and t the time to maturity. A `tilt` takes an asset as the
    numeraire, which keeps a call bounded. A frame stays as it is when a parameter of the market moves.
    """

    matrix: Floats
    drift: Floats
    tilt: Floats
    rate: float

    def coordinates(self, points: Floats, time: float) -> Floats:
        """Of points of the market."""
        count = len(self.drift)
        return np.hstack([(points[:, :count] + self.drift * time) @ self.matrix.T, points[:, count:]])

    def scale(self, points: Floats, time: float) -> Floats:
        """The price over w."""
        return np.exp((points[:, : len(self.drift)] + self.drift * time) @ self.tilt - self.rate * time)

    def equation(self, market: Market) -> Equation:
        """The generator of the log-prices and factors (Hilber et al. 2010, section 2.2), as it acts on w."""
        count, first = market.count, len(self.matrix)
        terms: dict[Any, float] = defaultdict(float)

        def add(coefficient: float, derivatives: _Sum, *shapes: tuple[int, Shape]) -> None:
            for weight, axes in derivatives:
                merged = dict.fromkeys(axes, ONE)
                for axis, shape in shapes:
                    merged[axis] = merged.get(axis, ONE) * shape
                forms = {j: Derivative(axes.count(j), None if shape == ONE else shape) for j, shape in merged.items()}
                terms[tuple(sorted(item for item in forms.items() if item[1] != Derivative(0)))] += coefficient * weight

        # For each Brownian motion: its size and shape, and the derivative in the variable that it moves.
        drivers: list[tuple[float, tuple[int, Shape], _Sum]] = []
        for i in range(count):
            slope: _Sum = [(self.tilt[i], ()), *((self.matrix[k, i], (k,)) for k in range(first))]
            shape = (first + i, market.factors[i].volatility if market.factors else ONE)
            drivers.append((market.vols[i], shape, slope := [term for term in slope if term[0]]))
            add(market.carry[i] - self.drift[i], slope)
            add(-(market.vols[i] ** 2) / 2, slope, shape, shape)
        for axis, factor in enumerate(market.factors, first):
            drivers.append((factor.noise, (axis, factor.diffusion), [(1.0, (axis,))]))
            add(factor.level, [(1.0, (axis,))])
            add(-factor.speed, [(1.0, (axis,))], (axis, LINEAR))
        loadings = np.vstack([np.eye(count), np.diag([factor.rho for factor in market.factors] or [0.0] * count)])
        correlation = loadings @ market.correlation @ loadings.T
        np.fill_diagonal(correlation, 1.0)
        for (i, (size, shape, slope)), (j, (other_size, other_shape, other)) in product(enumerate(drivers), repeat=2):
            second: _Sum = [(a * b, mine + theirs) for (a, mine), (b, theirs) in product(slope, other)]
            add(correlation[i, j] * size * other_size / 2, second, shape, other_shape)
        add(self.rate - market.rate, [(1.0, ())])
        return dict(terms)

    def derivative(self, direction: Direction) -> Equation:
        """Of the equation, by a parameter."""
        below, above = self.equation(direction.below), self.equation(direction.above)
        return {key: (above[key] - below[key]) / (2 * STEP) for key in above}
