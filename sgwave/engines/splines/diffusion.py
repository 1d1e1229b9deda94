"""The coordinates of Black-Scholes and of stochastic volatility."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import DiffusionProcess, Direction
from ...models.volatility.shapes import LINEAR, ONE, Dynamics, Shape
from ...operators.staged import GIVEN, RESULT, OperatorStage
from ...solvers.equations import Equation
from ...spaces.factors import Factor
from ...spaces.meshes import Derivative, Form, divergence
from ...spaces.splines import SplineAxis
from .coordinates import Coordinates, Demands, Slope
from .domain import Domain


class _Driver(NamedTuple):
    """A Brownian motion: its size, its shape along an axis, and the derivative in the variable that it moves."""

    size: float
    shape: tuple[int, Shape]
    slope: Slope


def _form(order: int, shape: Shape) -> Derivative:
    return Derivative(order, None if shape == ONE else shape)


def _correlation(process: DiffusionProcess) -> Floats:
    """Of the assets' Brownian motions, and after them the factors'. A factor is tied to the others by its asset."""
    rhos = [factor.rho for factor in process.factors]
    loadings = np.vstack([np.eye(process.count), np.diag(rhos)]) if rhos else np.eye(process.count)
    correlation = loadings @ process.correlation @ loadings.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


class DiffusionCoordinates(Coordinates):
    """The price axes come first, then an axis for each factor.

    A basket on assets with factors has its price axes turned, so that the first crosses its kink.
    """

    process: DiffusionProcess
    is_smooth = True

    def __init__(self, process: DiffusionProcess, timeline: Timeline, demands: Demands) -> None:
        own_axes = demands.own_axes or not process.factors
        self.process = process
        self.tilt = tilt_of(process, timeline, demands.times[1], own_axes)
        self._is_turned = process.count > 1 and not own_axes
        self._maturity = demands.times[1]
        domain = Domain(process, timeline, demands, self.tilt)
        rows, self.motions, meshes = domain.turned_axes() if self._is_turned else domain.own_axes()
        self.meshes = meshes + [mesh.shared() for mesh in domain.factor_meshes()]
        self.matrix = np.eye(len(self.meshes), process.count + len(process.factors), process.count - len(rows))
        self.matrix[: len(rows)] = np.pad(rows, ((0, 0), (0, len(process.factors))))

    def generator(self, axes: Sequence[SplineAxis], time: float) -> Equation:
        return self._stiff_part() if self._is_turned else self._generator(self.process, time)

    def generator_slope(self, direction: Direction[Any], axes: Sequence[SplineAxis], time: float) -> Equation:
        below = self._generator(direction.below, time)
        above = self._generator(direction.above, time)
        return {key: (above[key] - below[key]) / (2 * direction.step) for key in above}

    def _generator(self, process: DiffusionProcess, time: float) -> Equation:
        """Hilber et al. 2010, section 2.2."""
        terms: dict[Any, float] = defaultdict(float)

        def add(coefficient: float, derivatives: Slope, *shapes: tuple[int, Shape]) -> None:
            for weight, axes in derivatives:
                merged = dict.fromkeys(axes, ONE)
                for axis, shape in shapes:
                    merged[axis] = merged.get(axis, ONE) * shape
                forms = {j: _form(axes.count(j), shape) for j, shape in merged.items()}
                terms[tuple(sorted(item for item in forms.items() if item[1] != Derivative(0)))] += coefficient * weight

        first_factor = len(self.matrix) - len(process.factors)
        drivers = []
        for i, vol in enumerate(process.vols_at(time)):
            shape = (first_factor + i, process.factors[i].volatility if process.factors else ONE)
            drivers.append(_Driver(vol, shape, self.slope(i)))
            add(-(vol**2) / 2, self.slope(i), shape, shape)
        for axis, factor in enumerate(process.factors, first_factor):
            along: Slope = [(1.0, (axis,))]
            drivers.append(_Driver(factor.noise, (axis, factor.diffusion), along))
            add(factor.level, along)
            add(-factor.speed, along, (axis, LINEAR))
        correlation = _correlation(process)
        for (i, one), (j, other) in product(enumerate(drivers), repeat=2):
            second: Slope = [(a * b, mine + theirs) for (a, mine), (b, theirs) in product(one.slope, other.slope)]
            add(correlation[i, j] * one.size * other.size / 2, second, one.shape, other.shape)
        return dict(terms)

    @property
    def _rows(self) -> Floats:
        """The slope of each price axis in each log-spot."""
        return self.matrix[: len(self.matrix) - self.process.count, : self.process.count]

    def _stiff_part(self) -> Equation:
        """The second derivative along each turned axis, and the factors' own terms."""
        terms: dict[Any, float] = defaultdict(float)
        rows = self._rows
        shares = rows * (rows @ self.process.correlation)
        for i, factor in enumerate(self.process.factors):
            axis = len(rows) + i
            variance = _form(0, factor.volatility * factor.volatility)
            for price_axis, share in enumerate(shares[:, i]):
                terms[(price_axis, Derivative(2)), (axis, variance)] = abs(share) / 2
            terms[((axis, _FactorForm(factor)),)] = 1.0
        return terms

    def stages(self, earlier: float, later: float) -> Sequence[OperatorStage[Form]]:
        if not self._is_turned:
            return ()
        return [*self._gradients(), *self._fluxes(), *self._divergences(earlier, later)]

    def _gradients(self) -> Iterator[OperatorStage[Form]]:
        """What each Brownian motion does to w: the slope in the variable that it moves, times its volatility."""
        rows = self._rows
        for axis in range(len(rows)):
            yield OperatorStage(("slope", axis), {GIVEN: 1.0}, axis, Derivative(1))
        for i, factor in enumerate(self.process.factors):
            axis = len(rows) + i
            slopes: dict[Hashable, float] = {("slope", j): weight for j, weight in enumerate(rows[:, i])}
            yield OperatorStage(("delta", i), slopes | {GIVEN: self.tilt[i]})
            yield OperatorStage(("driver", i), {("delta", i): 1.0}, axis, _form(0, factor.volatility))
            yield OperatorStage(
                ("driver", self.process.count + i), {GIVEN: factor.noise}, axis, _form(1, factor.diffusion)
            )

    def _fluxes(self) -> Iterator[OperatorStage[Form]]:
        """The flux along each log-spot. An asset's terms with its own factor are exact, which keeps L dissipative."""
        count = self.process.count
        correlation = _correlation(self.process)
        for i, factor in enumerate(self.process.factors):
            axis = len(self._rows) + i
            others = [j for j in range(count) if j != i]
            drivers: dict[Hashable, float] = {("driver", j): correlation[i, j] / 2 for j in others}
            drivers |= {("driver", count + j): correlation[i, count + j] for j in others}
            yield OperatorStage(("flux", i), {("delta", i): 0.5}, axis, _form(0, factor.volatility * factor.volatility))
            yield OperatorStage(RESULT, {("flux", i): -1.0})  # the drift of a log-price
            yield OperatorStage(("flux", i), drivers, axis, _form(0, factor.volatility))
            with_factor = _form(1, factor.volatility * factor.diffusion)
            yield OperatorStage(("flux", i), {GIVEN: factor.rho * factor.noise}, axis, with_factor)
            weights = factor.noise * correlation[count + i]
            later: dict[Hashable, float] = {("driver", j): weights[j] for j in range(count + i + 1, 2 * count)}
            yield OperatorStage(RESULT, later, axis, _form(1, factor.diffusion))

    def _divergences(self, earlier: float, later: float) -> Iterator[OperatorStage[Form]]:
        """The slope of a projected slope misses the shortest waves, so a mean diffusion takes the exact form."""
        process = self.process
        rows = self._rows
        means = (rows @ process.covariance(0.0, self._maturity) @ rows.T).diagonal() / (2 * self._maturity)
        for axis, mean in enumerate(means):
            fluxes: dict[Hashable, float] = {("flux", i): weight for i, weight in enumerate(rows[axis])}
            yield OperatorStage(RESULT, fluxes | {("slope", axis): -mean}, axis, divergence)
            yield OperatorStage(RESULT, {GIVEN: mean}, axis, Derivative(2))
        drifts = process.carry(earlier, later) - self.speeds(earlier, later)
        for i, factor in enumerate(process.factors):
            yield OperatorStage(RESULT, {("flux", i): self.tilt[i], ("delta", i): drifts[i]})
            yield OperatorStage(RESULT, {GIVEN: 1.0}, len(rows) + i, _FactorForm(factor))


@dataclass(frozen=True)
class _FactorForm:
    """The generator of a factor by itself."""

    factor: Dynamics

    def __call__(self, axis: SplineAxis) -> Factor:
        factor = self.factor
        drift = axis.strong_factor(lambda y: factor.level - factor.speed * y, 1)
        return axis.strong_factor(factor.diffusion * factor.diffusion, 2).combined(factor.noise**2 / 2, drift, 1.0)


def tilt_of(process: DiffusionProcess, timeline: Timeline, maturity: float, own_axes: bool) -> Floats:
    """A call on a single term is solved with that term as the numeraire, unless parity serves as well.

    Parity would cancel the digits of a cheap call. But under the new measure a positive correlation can make the
    volatility explode.
    """
    aggregate = timeline.aggregate
    none = np.zeros(process.count)
    if aggregate.rule != "sum" or len(aggregate.sizes) != 1 or not timeline.pays_only_calls:
        return none
    if timeline.watches_spots or timeline.has_choice or not process.knows_growth(aggregate.is_linear):
        return aggregate.powers[0]
    forward = aggregate.sizes[0] * np.exp(process.growth(aggregate.powers, 0.0, maturity)[0])
    is_cheap = (np.abs(timeline.levels) > abs(forward)).all() and (timeline.levels * forward > 0).all()
    is_safe = all(factor.rho <= 0 for factor in process.factors)
    return aggregate.powers[0] if is_cheap and is_safe and not (own_axes and process.count > 1) else none
