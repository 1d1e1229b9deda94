"""The axes of the default space, and how they follow the diffusion.

With s = t / T and y ~ N(0, q s) on an axis, put ξ = y / √(w² − q (1 − s)), where w is the width at maturity. The price
then solves v' = ½ (v'' − ξ v') in the clock log(w² / (w² − q)). Under the normal weight γ its form is ½ ∫ v' w' γ.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...backends.tables import Floats, Ints
from ...solvers.exponential import propagator
from ...spaces.axis import Axis
from ...spaces.hermite import normal_density
from ...spaces.sampling import Rule
from ...spaces.splines import SplineAxis

WIDTH = float(np.sqrt(1.25))  # leaves a quarter of the variance for today, so one standard deviation is |ξ| = 2
COARSE_CELL = 1.75
WIDEST_MAIN = 14  # coarse cells to each side; the weight would underflow not far beyond
FINEST_MAIN = 7  # levels

# The knobs, as a result names them
MAIN = "main axis"
LINES = "lines"
REACH = "cut domain"


def clock(variances: Floats | float) -> Floats:
    """The coefficient of each axis's stiffness matrix, for a solve from time 0 to 1."""
    return -0.5 * np.log1p(-np.asarray(variances) / WIDTH**2)


def width_today(variances: Floats | float) -> Floats:
    """Today ξ = y / this."""
    return np.sqrt(WIDTH**2 - np.asarray(variances))


@dataclass(frozen=True)
class MainAxis:
    """Splines on `cells` coarse cells to each side, halved `level` times."""

    cells: int
    level: int
    degree: int = 5

    @property
    def axis(self) -> SplineAxis:
        """The wavelet basis."""
        return _main_axis(self.cells, self.level, self.degree)

    @property
    def size(self) -> int:
        """Unknowns on a line."""
        return (2 * self.cells << self.level) + self.degree

    @property
    def reach(self) -> float:
        """How many standard deviations of y the axis covers at maturity."""
        return self.cells * COARSE_CELL * WIDTH


@lru_cache(maxsize=16)
def _main_axis(cells: int, level: int, degree: int) -> SplineAxis:
    return SplineAxis(COARSE_CELL * np.arange(-cells, cells + 1), level + 1, degree, weight=normal_density)


@lru_cache(maxsize=8)
def analysis_matrix(axis: SplineAxis) -> Floats:
    """From integrals against the B-splines to coefficients, (B-splines, functions)."""
    return axis.analyse(np.eye(axis.finest.size)).T


def evolution(axis: Axis, variance: float, level: int) -> Floats:
    """The solution operator on one axis."""
    return propagator(axis.factor(None, 1, 1), float(clock(variance))).dense(level)


def main_adjoint(main: MainAxis, level: int, values: Floats) -> Floats:
    """From a line's integrals to functionals of its solution up to a level, which take these values on the basis."""
    size = main.axis.starts[level + 1]
    return analysis_matrix(main.axis)[:, :size] @ evolution(main.axis, 1.0, level) @ values[:size]


@cache
def minor_rule(width: float = WIDTH) -> Rule:
    """The nodes and polynomials that all minor axes share."""
    return Rule(width)


class TailBound(NamedTuple):
    """The payoff past y standard deviations of an axis is worth at most Σ size Φ(shift − y) at each end."""

    sizes: Floats
    shifts: Floats

    def beyond(self, reach: float) -> Floats:
        """A bound on what the price loses where the axis is cut."""
        return np.asarray(2 * (self.sizes * ndtr(self.shifts - reach)).sum(axis=-1))

    def cells(self, atol: Floats | float, radius: float) -> Ints:
        """Coarse cells to each side, so that cutting the axis costs a tenth of `atol`, also on the surface."""
        size = self.sizes.sum(axis=-1)
        share = np.where(size > 0, 0.05 * atol / np.maximum(size, 1e-200), 1e-11)
        reach = self.shifts.max(axis=-1) + radius - 0.5 - ndtri(np.minimum(np.maximum(share, 1e-17), 1e-8))
        return np.minimum(np.ceil(reach / (WIDTH * COARSE_CELL)), WIDEST_MAIN).astype(int)
