"""American calls and puts under Heston's model, as problems whose front is a curve in the spot and the variance.

Their units and their variable x are those of `fronts`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...models import Direction, FactorProcess
from ...models.diffusions import SHARES, TIME_WEIGHTS, over_time
from ...models.volatility.shapes import ROOT, Dynamics
from ...operators.sheared import PlaneGenerator, StateLines
from ...pricing.derivatives import Derivatives
from ...solvers.front_curve import CurveSolution, solve_curve
from ...solvers.front_curve_levels import CurveProblem
from .point import depths_of, in_cash, yields_of

_TAIL, _MORE_TAIL = 3.5, 0.3  # deviations of the variance that the lines cover, and how many each level adds
_NEAR_ZERO = 0.15  # of the mean variance: below this the lines no longer close up, and reach on to 0
_SPAN, _FINER = 1.4, 1.3  # an element's width in the logarithm of the variance, and by how much each level divides it
_DEGREE = 4
_LONGEST_TRAVEL = (-8.0, 3.0)  # of the kink by the drift, in deviations: toward the front, and away from it
_CORNER = 1e-3  # of the mean variance; see `unresolved`


@dataclass(frozen=True)
class VarianceFronts:
    """One option in a market that does not change with time, for variances today between the two `states`."""

    process: FactorProcess
    maturity: float
    side: int
    states: tuple[float, float]

    def _variance_in(self, process: FactorProcess) -> Dynamics:
        """Under the measure of what the holder receives, and correlated with x."""
        [own] = process.factors
        return own._replace(speed=own.speed - (own.rho * own.noise if self.side > 0 else 0.0), rho=self.side * own.rho)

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
        level, noise = self._variance.level, self._variance.noise
        return 1.0 if 2 * level >= noise**2 else max(2 * level / noise**2, 0.01)

    @cached_property
    def _travel(self) -> float:
        received, given = yields_of(self.process, self.side, 0.0, self.maturity)
        return (given - received) * math.sqrt(self.maturity / self._mean)

    @property
    def applies(self) -> bool:
        """Whether exercise pays past a single front, which a mesh can follow. Even so, `solve` may fail."""
        [own], (received, given) = self.process.factors, yields_of(self.process, self.side, 0.0, self.maturity)
        if own.volatility != ROOT or own.diffusion != ROOT or received < 0 or received <= min(given, 0.0):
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

        own, times = self._variance, self.maturity * SHARES
        if self._shape == 1.0:
            return 0.0
        units = own._replace(level=own.noise**2 / 4).quantile(times, 0.0, 0.0)
        centres = own._replace(level=0.0).quantile(times, 0.0, self.states[0]) / units
        return 4.0 * over_time(chndtr(_CORNER * self._mean / units, 2 * self._shape, np.minimum(centres, 1e3))) ** 3

    def _lines(self, level: int) -> StateLines:
        tail, offset = _TAIL + _MORE_TAIL * level, _NEAR_ZERO * self._mean
        low, high = 0.9 * self._paths(-tail, self.states[0]).min(), 1.1 * self._paths(tail, self.states[1]).max()
        low = low if low > offset else 0.0
        elements = math.ceil(max(math.log((high + offset) / (low + offset)) / _SPAN, 2.0) * _FINER**level)
        return StateLines((low, high), offset, self._shape - 1.0, elements, _DEGREE)

    def _generator(self, process: FactorProcess, v: Floats) -> Floats:
        """The coefficients of a `PlaneGenerator`, as rows."""
        own, (received, given) = self._variance_in(process), yields_of(process, self.side, 0.0, self.maturity)
        second_order = [v / 2, own.rho * own.noise * v, own.noise**2 * v / 2]
        return np.array([*second_order, given - received + v / 2, own.level - own.speed * v, np.full(len(v), received)])

    def solve(self, level: int, directions: Sequence[Direction[FactorProcess]] = ()) -> CurveSolution:
        """Raise `SolverError` if the front is lost."""
        lines, (received, given) = self._lines(level), yields_of(self.process, self.side, 0.0, self.maturity)
        slopes = [way.slope(lambda process: self._generator(process, lines.places)) for way in directions]

        def deviations(time: float) -> Floats:
            paths = self._variance.quantile(time * SHARES[:, None], 0.0, lines.places)
            return np.sqrt(time * (TIME_WEIGHTS @ paths))

        problem = CurveProblem(
            lines,
            PlaneGenerator(*self._generator(self.process, lines.places)),
            [PlaneGenerator(*own) for own in slopes],
            self.maturity,
            deviations,
            start=math.log(given / received) if given > received else 0.0,
            layer=1.0 / max(-2 * self._travel, 1.0),
        )
        return solve_curve(problem, level)


@dataclass(frozen=True)
class CurveWorth:
    """As `FrontWorth`. The excess over the payoff is read as if it and its mesh were `stretch` times as large."""

    solution: CurveSolution
    side: int
    size: float
    strikes: Floats
    stretch: Floats | float = 1.0

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        depths, stretch = depths_of(points, self.side, self.size, self.strikes), self.stretch
        excess, pays = self.solution.read(depths / stretch, points[:, 1]), depths >= 0
        heights = pays * np.exp(-np.abs(depths))
        reading = Derivatives(
            value=stretch * excess.value - np.expm1(-np.maximum(depths, 0.0)),
            gradient=self.side * (excess.slope + heights)[..., None],
            hessian=(excess.curvature / stretch - heights)[..., None, None],
            state_slopes=(stretch * excess.across)[..., None],
            theta=-stretch * excess.time,
            sensitivities=np.moveaxis(stretch * excess.parameters, 0, -1),
        )
        return in_cash(reading, points, self.side, self.size, self.strikes)
