"""The coordinates of Black-Scholes and of stochastic volatility."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import DiffusionProcess, Direction
from ...models.volatility.shapes import LINEAR, ONE, Shape
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative
from ...spaces.splines import SplineAxis
from .coordinates import Coordinates, Demands, Slope
from .domain import Domain


class _Driver(NamedTuple):
    """A Brownian motion: its size, its shape along an axis, and the derivative in the variable that it moves."""

    size: float
    shape: tuple[int, Shape]
    slope: Slope


class DiffusionCoordinates(Coordinates):
    """The price axes come first, then an axis for each factor. They are the assets' own if `own_axes` asks for it."""

    process: DiffusionProcess
    is_smooth = True

    def __init__(self, process: DiffusionProcess, timeline: Timeline, demands: Demands) -> None:
        own_axes = demands.own_axes or not process.factors
        self.process, self.tilt = process, tilt_of(process, timeline, demands.times[1], own_axes)
        domain = Domain(process, timeline, demands, self.tilt)
        rows, self.motions, meshes = domain.own_axes() if own_axes or process.count == 1 else domain.turned_axes()
        self.meshes = meshes + domain.factor_meshes()
        self.matrix = linalg.block_diag(rows, np.eye(len(process.factors)))

    def generator(self, axes: Sequence[SplineAxis], time: float) -> Equation:
        return self._generator(self.process, time)

    def generator_slope(self, direction: Direction[Any], axes: Sequence[SplineAxis], time: float) -> Equation:
        below, above = self._generator(direction.below, time), self._generator(direction.above, time)
        return {key: (above[key] - below[key]) / (2 * direction.step) for key in above}

    def _generator(self, process: DiffusionProcess, time: float) -> Equation:
        """Hilber et al. 2010, section 2.2."""
        terms: dict[Any, float] = defaultdict(float)

        def add(coefficient: float, derivatives: Slope, *shapes: tuple[int, Shape]) -> None:
            for weight, axes in derivatives:
                merged = dict.fromkeys(axes, ONE)
                for axis, shape in shapes:
                    merged[axis] = merged.get(axis, ONE) * shape
                forms = {j: Derivative(axes.count(j), None if shape == ONE else shape) for j, shape in merged.items()}
                terms[tuple(sorted(item for item in forms.items() if item[1] != Derivative(0)))] += coefficient * weight

        first_factor, drivers = len(self.matrix) - len(process.factors), []
        for i, vol in enumerate(process.vols_at(time)):
            shape = (first_factor + i, process.factors[i].volatility if process.factors else ONE)
            drivers.append(_Driver(vol, shape, self.slope(i)))
            add(-(vol**2) / 2, self.slope(i), shape, shape)
        for axis, factor in enumerate(process.factors, first_factor):
            along: Slope = [(1.0, (axis,))]
            drivers.append(_Driver(factor.noise, (axis, factor.diffusion), along))
            add(factor.level, along)
            add(-factor.speed, along, (axis, LINEAR))
        loadings = np.vstack(
            [np.eye(process.count), np.diag([f.rho for f in process.factors] or [0.0] * process.count)]
        )
        correlation = loadings @ process.correlation @ loadings.T
        np.fill_diagonal(correlation, 1.0)
        for (i, one), (j, other) in product(enumerate(drivers), repeat=2):
            second: Slope = [(a * b, mine + theirs) for (a, mine), (b, theirs) in product(one.slope, other.slope)]
            add(correlation[i, j] * one.size * other.size / 2, second, one.shape, other.shape)
        return dict(terms)


def tilt_of(process: DiffusionProcess, timeline: Timeline, maturity: float, own_axes: bool) -> Floats:
    """A call on a single term is solved with that term as the numeraire, unless parity serves as well.

    Parity would cancel the digits of a cheap call. But under the new measure a positive correlation can make the
    volatility explode.
    """
    aggregate, none = timeline.aggregate, np.zeros(process.count)
    if aggregate.rule != "sum" or len(aggregate.sizes) != 1 or not timeline.pays_only_calls:
        return none
    if timeline.watches_spots or timeline.has_choice or not process.knows_growth(aggregate.is_linear):
        return aggregate.powers[0]
    forward = aggregate.sizes[0] * np.exp(process.growth(aggregate.powers, 0.0, maturity)[0])
    is_cheap = (np.abs(timeline.levels) > abs(forward)).all() and (timeline.levels * forward > 0).all()
    is_safe = all(factor.rho <= 0 for factor in process.factors)
    return aggregate.powers[0] if is_cheap and is_safe and not (own_axes and process.count > 1) else none
