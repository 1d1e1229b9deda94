"""American calls and puts under Heston's model, as problems whose front is a curve in the spot and the variance.

Their units and their variable x are those of `point`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Direction, FactorProcess, Process
from ...models.diffusions import SHARES, TIME_WEIGHTS, over_time
from ...models.volatility.shapes import ROOT, Dynamics
from ...operators.sheared import PlaneGenerator, StateLines
from ...pricing.derivatives import Derivatives
from ...solvers.front_curve import CurveSolution
from ...solvers.front_curve_levels import CurveLevel, CurveProblem
from .point import Terms, yields_of

_TAIL, _MORE_TAIL = 3.5, 0.3  # deviations of the variance that the lines cover, and how many each level adds
_SPAN, _FINER = 1.4, 1.3  # an element's width in the logarithm of the variance, and by how much each level divides it
_NEAR_ZERO = 0.15  # of the mean variance: below this the lines no longer close up, and reach on to 0
_LONGEST_TRAVEL = (-8.0, 3.0)  # of the kink by the drift, in deviations: toward the front, and away from it
_CORNER = 1e-3  # of the mean variance; see `unresolved`


@dataclass(frozen=True)
class VarianceFronts:
    """One option in a market that does not change with time, for variances today between the two `states`."""

    process: FactorProcess
    maturity: float
    side: int
    states: tuple[float, float]

    @classmethod
    def of(cls, process: Process, timeline: Timeline, states: Floats) -> "VarianceFronts":
        """That of a plain American, for these variances today."""
        extremes = float(states.min()), float(states.max())
        return cls(cast(FactorProcess, process), timeline.maturity, Terms.of(timeline).side, extremes)

    def _variance_in(self, process: FactorProcess) -> Dynamics:
        """Under the measure of what the holder receives, and correlated with x."""
        [factor] = process.factors
        tilt = factor.rho * factor.noise if self.side > 0 else 0.0
        return factor._replace(speed=factor.speed - tilt, rho=self.side * factor.rho)

    @cached_property
    def _variance(self) -> Dynamics:
        return self._variance_in(self.process)

    def _paths(self, deviations: float, start: float) -> Floats:
        return self._variance.quantile(self.maturity * np.append(SHARES, [0.0, 1.0]), deviations, start)

    @cached_property
    def _mean(self) -> float:
        """The variance over the option's life, from the lowest start."""
        return over_time(self._paths(0.0, self.states[0])[:-2])

    @cached_property
    def _shape(self) -> float:
        """Near 0 the variance has a density like v^(shape − 1). Past 1 the power no longer matters to the lines."""
        variance = self._variance
        return 1.0 if 2 * variance.level >= variance.noise**2 else max(2 * variance.level / variance.noise**2, 0.01)

    @cached_property
    def _travel(self) -> float:
        received, given = yields_of(self.process, self.side, 0.0, self.maturity)
        return (given - received) * math.sqrt(self.maturity / self._mean)

    @property
    def applies(self) -> bool:
        """Whether exercise pays past a single front, which a mesh can follow. Even so, `solve` may fail."""
        [factor] = self.process.factors
        received, given = yields_of(self.process, self.side, 0.0, self.maturity)
        if factor.volatility != ROOT or factor.diffusion != ROOT or received < 0 or received <= min(given, 0.0):
            return False
        if len(self.process.cuts(0.0, self.maturity)) > 2:
            return False
        return self.maturity * self._mean > 0 and _LONGEST_TRAVEL[0] < self._travel < _LONGEST_TRAVEL[1]

    @cached_property
    def unresolved(self) -> float:
        """A relative error of the excess and of the front that no level shows.

        Where Feller's condition fails by far, exercise pays in a cusp along v = 0 that is too thin for any line. The
        error was measured to be below 4 times the cube of the share of the time that the variance spends in the corner.
        """
        from scipy.special import chndtr

        if self._shape == 1.0:
            return 0.0
        variance = self._variance
        times = self.maturity * SHARES
        units = variance._replace(level=variance.noise**2 / 4).quantile(times, 0.0, 0.0)
        centres = variance._replace(level=0.0).quantile(times, 0.0, self.states[0]) / units
        return 4.0 * over_time(chndtr(_CORNER * self._mean / units, 2 * self._shape, np.minimum(centres, 1e3))) ** 3

    def _lines(self, level: int) -> StateLines:
        tail = _TAIL + _MORE_TAIL * level
        offset = _NEAR_ZERO * self._mean
        low = 0.9 * self._paths(-tail, self.states[0]).min()
        high = 1.1 * self._paths(tail, self.states[1]).max()
        low = low if low > offset else 0.0
        elements = math.ceil(max(math.log((high + offset) / (low + offset)) / _SPAN, 2.0) * _FINER**level)
        return StateLines((low, high), offset, self._shape - 1.0, elements, degree=4)

    def _generator(self, process: FactorProcess, v: Floats) -> Floats:
        """The coefficients of a `PlaneGenerator`, as rows."""
        variance = self._variance_in(process)
        received, given = yields_of(process, self.side, 0.0, self.maturity)
        second_order = [v / 2, variance.rho * variance.noise * v, variance.noise**2 * v / 2]
        first_order = [given - received + v / 2, variance.level - variance.speed * v]
        return np.array([*second_order, *first_order, np.full(len(v), received)])

    def plan(self, level: int, directions: Sequence[Direction[FactorProcess]] = ()) -> CurveLevel:
        """What `solve_curve` is to solve on a level."""
        lines = self._lines(level)
        received, given = yields_of(self.process, self.side, 0.0, self.maturity)
        slopes = [way.slope(lambda process: self._generator(process, lines.places)) for way in directions]

        def deviations(time: float) -> Floats:
            paths = self._variance.quantile(time * SHARES[:, None], 0.0, lines.places)
            return np.sqrt(time * (TIME_WEIGHTS @ paths))

        problem = CurveProblem(
            lines,
            PlaneGenerator(*self._generator(self.process, lines.places)),
            [PlaneGenerator(*slope) for slope in slopes],
            self.maturity,
            deviations,
            start=math.log(given / received) if given > received else 0.0,
            layer=1.0 / max(-2 * self._travel, 1.0),
        )
        return CurveLevel(problem, level)


@dataclass(frozen=True)
class CurveValue:
    """As `FrontValue`. The excess over the payoff is read as if it and its mesh were `stretch` times as large."""

    solution: CurveSolution
    terms: Terms
    stretch: Floats | float = 1.0

    @property
    def unknowns(self) -> int:
        """Of the solve."""
        return self.solution.change.size

    @property
    def domain(self) -> list[list[float]]:
        """The ends of the mesh in x and in the variance."""
        mesh = self.solution.mesh
        return [[float(mesh.edges.min()), float(mesh.edges.max())], mesh.lines.places[[0, -1]].tolist()]

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        stretch = self.stretch
        depths = self.terms.depths(points)
        excess = self.solution.read(depths / stretch, points[:, 1])
        heights = np.where(depths >= 0, np.exp(-np.abs(depths)), 0.0)
        reading = Derivatives(
            value=stretch * excess.value - np.expm1(-np.maximum(depths, 0.0)),
            gradient=self.terms.side * (excess.slope + heights)[..., None],
            hessian=(excess.curvature / stretch - heights)[..., None, None],
            state_slopes=(stretch * excess.across)[..., None],
            theta=-stretch * excess.time,
            sensitivities=np.moveaxis(stretch * excess.parameters, 0, -1),
        )
        return self.terms.in_cash(reading, points)
