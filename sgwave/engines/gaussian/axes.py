"""The axes of the default space, and how they follow the diffusion.

With s = t / T and y ~ N(0, q s) on an axis, put ξ = y / √(w² − q (1 − s)), where w is the width at maturity. The price
then solves v' = ½ (v'' − ξ v') in the clock log(w² / (w² − q)). Under the normal weight γ its form is ½ ∫ v' w' γ.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...backends.tables import Floats
from ...solvers.exponential import propagator
from ...spaces.axis import Axis
from ...spaces.hermite import normal_density
from ...spaces.sampling import MappedBasis, Rule
from ...spaces.splines import SplineAxis
from .frame import Frame
from .law import Law

WIDTH = float(np.sqrt(1.25))  # leaves a quarter of the variance for today, so one standard deviation is |ξ| = 2
COARSE_CELL = 1.75
WIDEST_MAIN = 14  # coarse cells to each side; the weight would underflow not far beyond


def clock(variances: Floats | float) -> Floats:
    """The coefficient of each axis's stiffness matrix, for a solve from time 0 to 1."""
    return -0.5 * np.log1p(-np.asarray(variances) / WIDTH**2)


def width_today(variances: Floats | float) -> Floats:
    """Today ξ = y / this."""
    return np.sqrt(WIDTH**2 - np.asarray(variances))


def coordinates(law: Law, frame: Frame) -> Floats:
    """The matrix from moves of the log-spots to today's ξ."""
    return frame.inverse @ law.powers / width_today(frame.variances)[:, None]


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


@cache
def minor_rule(width: float = WIDTH) -> Rule:
    """The nodes and polynomials that all minor axes share."""
    return Rule(width)


@lru_cache(maxsize=16)
def evolved_samples(rule: Rule, variance: float) -> MappedBasis:
    """What each sample of the payoff has become by today, level by level."""
    return rule.by_samples(evolution(rule.axis, variance, rule.axis.levels - 1))


class TailBound(NamedTuple):
    """The payoff past y standard deviations of an axis is worth at most Σ size Φ(shift − y) at each end."""

    sizes: Floats
    shifts: Floats

    def beyond(self, reach: float) -> float:
        """A bound on what the price loses where the axis is cut."""
        return 2 * float(self.sizes @ ndtr(self.shifts - reach))

    def cells(self, atol: float, radius: float) -> int:
        """Coarse cells to each side, so that cutting the axis costs a tenth of `atol`, also on the surface."""
        size = float(self.sizes.sum())
        share = min(max(0.05 * atol / size, 1e-17), 1e-8) if size else 1e-11
        return min(WIDEST_MAIN, ceil((self.shifts.max() + radius - 0.5 - ndtri(share)) / (WIDTH * COARSE_CELL)))


def tail_terms(law: Law, frame: Frame, axis: int = -1) -> TailBound:
    """By default of the main axis. Nothing bounds a Python function."""
    if law.aggregate.function is not None:
        return TailBound(np.zeros(1), np.abs(frame.loadings[:, axis]).max(keepdims=True))
    _, sides, slopes, offsets = law.columns.T
    signs = np.where(slopes * sides < 0, -1.0, 1.0)  # a debt is bounded like what its creditor is paid
    adds = ((signs * slopes)[:, None] * law.means > 0).any(axis=0)
    cash = np.where(slopes == 0, np.abs(offsets), signs * offsets).max(initial=0.0)
    sizes = np.concatenate([np.abs(law.amount.units * law.means[adds]), [cash]])
    return TailBound(law.discount * sizes, np.append((np.abs(frame.loadings[:, axis]) * law.tail_ratios)[adds], 0.0))


def main_cells(law: Law, frame: Frame, atol: float, radius: float) -> int:
    """See `TailBound.cells`."""
    return tail_terms(law, frame).cells(atol, radius)


def tail_error(law: Law, frame: Frame, main: MainAxis) -> float:
    """A bound on what the price loses where the main axis is cut."""
    return tail_terms(law, frame).beyond(main.reach)
