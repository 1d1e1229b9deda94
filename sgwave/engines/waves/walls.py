"""Soft walls: weights at the two ends of a long step, which stand in for a watch during it.

In a step's coordinates an asset is a Brownian motion, and a level is a straight line. The chance that a path between
two places survives depends only on their distances ξ and ξ′ from that line, in deviations of the step, and on the times
of the looks. It is replaced by a product a(ξ) b(ξ′). Near a wall, both the value and the density of the survivors are
nearly linear in the distance. So a and b are chosen to carry a linear function backward and forward as the watch does.
What is left is mostly the chance that two assets are near their walls within one step.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial

from ...checks import Floats
from ...kernels.charts import interpolate
from ...spaces.bsplines import gauss_rule

_SHIFT = 0.5826  # of Broadie, Glasserman and Kou (1997): how far behind a level its linear function starts
_UNIT = 0.05  # the tables have entries at ξ = _UNIT sinh(number / _DENSITY), which crowd at the wall
_DENSITY = 16
_NUMBERS = np.arange(-90, 110)
_DISTANCES = _UNIT * np.sinh(_NUMBERS / _DENSITY)


def _entries(distances: Floats) -> Floats:
    return np.clip(_DENSITY * np.arcsinh(distances / _UNIT) - _NUMBERS[0], 0, len(_NUMBERS) - 1)


@cache
def _quintics() -> Floats:
    """The coefficients of the Lagrange polynomials of six entries."""
    return np.linalg.inv(polynomial.polyvander(np.arange(6.0), 5))


@lru_cache(maxsize=64)
def _diffusion(variance: float, is_cut: bool) -> Floats:
    """The matrix that diffuses a table, or only its part above the wall. Past its end the function is linear."""
    nodes, weights = gauss_rule(40)
    reach = 8 * np.sqrt(variance)
    highs = _DISTANCES[:, None] + reach
    lows = np.maximum(highs - 2 * reach, 0.0 if is_cut else -np.inf)
    widths = np.maximum(highs - lows, 0.0)
    places = lows + widths * nodes
    densities = np.exp(-((places - _DISTANCES[:, None]) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    weights = widths * weights * densities * np.maximum(places / _DISTANCES[-1], 1.0)
    entries = _entries(places)
    size = len(_NUMBERS)
    firsts = np.clip(entries.astype(int) - 2, 0, size - 6)
    parts = weights[..., None] * (polynomial.polyvander(entries - firsts, 5) @ _quintics())
    cells = (size * np.arange(size)[:, None] + firsts)[..., None] + np.arange(6)
    return np.bincount(cells.ravel(), parts.ravel(), size * size).reshape(size, size)


def _watched(function: Floats, gaps: tuple[float, ...], is_cut: bool) -> Floats:
    """A function after the looks between these gaps, the nearest first. With `is_cut` it has just met a look itself."""
    for gap in gaps:
        function = _diffusion(gap, is_cut) @ function
        is_cut = True
    return function


@lru_cache(maxsize=512)
def soft_weights(gaps: tuple[float, ...], starts_closed: bool, ends_closed: bool) -> Floats:
    """The tables of a and b, for a step whose looks part its variance into these shares.

    Without any shares the watch is continuous. An end is *closed* if it has a look. Each weight is the ratio of what
    the watch makes of the linear function to what the plain step does, and the two are averaged until they settle.
    """
    linear = backward = forward = _DISTANCES
    if gaps:
        usual = max(gaps, key=gaps.count) if len(gaps) > 2 else max(gaps)
        linear = _watched(_DISTANCES + _SHIFT * np.sqrt(usual), (usual,) * 3, True)
        backward = _watched(linear, gaps[::-1], ends_closed)
        forward = _watched(linear, gaps, starts_closed)

    def ratio(wanted: Floats, other: Floats, is_cut: bool) -> Floats:
        plain = _diffusion(1.0, is_cut) @ (other * linear)
        return np.divide(wanted, plain, out=np.zeros(len(plain)), where=plain > 1e-9)

    near = np.exp(-((_DISTANCES.clip(0.0) / 8) ** 6))  # far from the wall a weight is 1
    entering = np.ones(len(_DISTANCES))
    leaving = np.ones(len(_DISTANCES))
    for _ in range(30):
        better = ratio(backward, leaving, ends_closed)
        leaving += (near * (ratio(forward, entering, starts_closed) - 1) + 1 - leaving) / 2
        entering += (near * (better - 1) + 1 - entering) / 2
    far = np.exp(-((_DISTANCES.clip(0.0) / 14) ** 12))
    return np.array([far * (ratio(backward, leaving, ends_closed) - 1) + 1, leaving])


def shares_between(variances: Floats) -> tuple[float, ...]:
    """The gaps between rising variances, as shares of their range. They are rounded, so that like steps share them."""
    total = variances[-1] - variances[0]
    return tuple(max(round((end - start) / total, 9), 1e-9) for start, end in pairwise(variances.tolist()))


@dataclass(frozen=True, eq=False)
class SoftWalls:
    """The weight at one end of a step. Arrays have a row for each asset.

    `walls` holds the places of the lower and the upper level, which may be infinite, and `deviations` those of the
    step. The weight is 0 beyond the walls if this end `is_closed`. It changes fastest within `layer` deviations of one.
    Without `tables` there is no look inside the step.
    """

    walls: Floats
    deviations: Floats
    is_closed: bool
    tables: Floats | None = None
    layer: float = 1.0

    def _sides(self) -> list[tuple[float, Floats]]:
        """The direction in which the distance from a wall grows, and its places."""
        sides = ((1.0, self.walls[:, :1]), (-1.0, self.walls[:, 1:]))
        return [(sign, walls) for sign, walls in sides if self.tables is not None and np.isfinite(walls).any()]

    def breaks(self) -> list[Floats]:
        """Places at which a rule for integrals should start a cell."""
        return [walls + self.layer * self.deviations * np.array([-1.0, 0.0, 1.0]) for _, walls in self._sides()]

    def at(self, places: Floats) -> Floats:
        """The weight, as if no end were closed."""
        weights = np.ones(places.shape)
        for sign, walls in self._sides():
            assert self.tables is not None
            weights *= interpolate(self.tables, _entries(sign * (places - walls) / self.deviations))[0]
        return weights

    def responses(self, places: Floats) -> Floats:
        """`at`, and its derivatives in the two walls and in the logarithm of the deviation, along a new first axis."""
        found = np.zeros((4, *places.shape))
        found[0] = 1.0
        for sign, walls in self._sides():
            assert self.tables is not None
            distances = np.clip(sign * (places - walls) / self.deviations, _DISTANCES[0], _DISTANCES[-1])
            values, slopes, _ = interpolate(self.tables, _entries(distances))
            slopes = found[0] * _DENSITY * slopes / np.hypot(distances, _UNIT)
            found *= values
            found[1 if sign > 0 else 2] -= sign * slopes / self.deviations
            found[3] -= distances * slopes
        return found

    def derivatives(self, places: Floats) -> Floats:
        """`at` and its first two derivatives, along a new first axis."""
        found = np.zeros((3, *places.shape))
        found[0] = 1.0
        for sign, walls in self._sides():
            assert self.tables is not None
            distances = np.clip(sign * (places - walls) / self.deviations, _DISTANCES[0], _DISTANCES[-1])
            values, slopes, bends = interpolate(self.tables, _entries(distances))
            squares = distances**2 + _UNIT**2
            bends = _DENSITY * (_DENSITY * bends - slopes * distances / np.sqrt(squares)) / squares / self.deviations**2
            slopes = sign * _DENSITY * slopes / np.sqrt(squares) / self.deviations
            found[2] = found[2] * values + 2 * found[1] * slopes + found[0] * bends
            found[1] = found[1] * values + found[0] * slopes
            found[0] *= values
        return found


def within(ranges: Floats, limits: Floats) -> Floats:
    """The part of each row's range that lies within its limits. It may be a single place."""
    return np.maximum.accumulate(np.minimum(np.maximum(limits, ranges[:, :1]), ranges[:, 1:]), axis=1)


def inside(ranges: Floats, walls: SoftWalls | None) -> Floats:
    """The part of each that lies within any walls that are closed."""
    return within(ranges, walls.walls) if walls is not None and walls.is_closed else ranges
