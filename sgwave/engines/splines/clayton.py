"""The coordinates of two assets under a Lévy copula.

The generator is the sum of the assets' own, and of u ↦ ∫ F(z) ∂₁∂₂u(x + z) dz, where F is the signed tail integral of
the joint jumps. F is split into a short sum of products, so that the operator is one of 1-D factors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betainc

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import ClaytonProcess, Direction
from ...operators.jump_forms import Convolution, Convolutions, separate
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative, Mesh, graded
from ...spaces.splines import SplineAxis
from ..motion import Motion
from .coordinates import Demands, JumpCoordinates, edge_centres

_TAPERED = 0.5  # the outer share of the domain on each side, over which what is paid is brought down to 0


class ClaytonCoordinates(JumpCoordinates):
    """Each axis is a log-price, and moves with its drift. The ends are held at 0."""

    process: ClaytonProcess
    banded = False

    def __init__(self, process: ClaytonProcess, timeline: Timeline, demands: Demands) -> None:
        self.process = process
        self._maturity = timeline.maturity
        self._accuracy = demands.neglected
        self._log_prices = process.log_prices(timeline.maturity)
        speeds = np.array([log_price.speed(log_price.smoothing()) for log_price in self._log_prices])
        self.matrix = np.eye(2)
        self.tilt = np.zeros(2)
        drifts = process.carry(0.0, timeline.maturity) + speeds
        self.motions = [Motion.along(process, i, drift, timeline.maturity) for i, drift in enumerate(drifts)]
        self._marginal_jumps = [Convolution(Convolutions(log_price.tails, 2)) for log_price in self._log_prices]
        self._separated: dict[tuple[Direction[Any] | None, int], dict[Any, float]] = {}
        self.meshes = [self._mesh(i, speed, timeline, demands) for i, speed in enumerate(speeds)]

    def _mesh(self, i: int, speed: float, timeline: Timeline, demands: Demands) -> Mesh:
        log_price = self._log_prices[i]
        start = self.shift(0.0)[i]
        move = np.abs(demands.points[:, i]).max()
        travel = (log_price.mean - speed) * self._maturity

        def ends(tail: float) -> Floats:
            up, down = log_price.reach(np.exp(-tail)) + abs(travel) + move
            return start + np.array([-down, up]) / (1 - _TAPERED)

        def scale(time: float) -> float:
            until = self.process.log_prices(time)[i]
            return float(np.clip(4 * until.smoothing(3.0), 0.2 * until.spread, 1.5 * until.spread))

        outer = ends(self.tail(demands))
        inner = ends(self.inner * self.tail(demands))
        bulk = scale(timeline.dates[0] if timeline.switches else self._maturity) + move / 2
        centres = [(start, bulk), (start + travel, bulk)]
        centres += edge_centres(timeline, i, self.motions[i], scale(timeline.shortest_step), outer)
        return Mesh(graded(outer[0], outer[1], centres, 1.1, 4), demands.degree, (True, True), (inner[0], inner[1]))

    def taper(self, number: int, axis: SplineAxis, points: Floats) -> Floats:
        start = self.motions[number].shift(0.0)
        (low, high) = axis.finest.breaks[[0, -1]]
        depth = np.minimum((points - low) / (start - low), (high - points) / (high - start))
        return betainc(4, 4, np.clip(depth / _TAPERED, 0.0, 1.0))

    def _mixed(self, direction: Direction[Any] | None, axes: Sequence[SplineAxis]) -> dict[Any, float]:
        """The terms of F, or of its derivative in a direction."""
        top = max(axis.levels for axis in axes) - 1
        joint = self.process.joint
        if (direction, top) not in self._separated:
            samples = joint.samples
            tolerance = float(np.clip(0.2 * self._accuracy * 0.5**top, 1e-11, 1e-4))
            if direction is not None:
                samples = direction.slope(lambda process: process.joint.samples)
                tolerance = max(10 * tolerance, 1e-8)
            finest = [float(np.diff(mesh.breaks).min()) / 2 ** (top + 1) for mesh in self.meshes]
            families = [Convolutions(kernel, 1) for kernel in separate(samples, joint.panels, finest, tolerance)]
            self._separated[direction, top] = {
                ((0, Convolution(families[0], member)), (1, Convolution(families[1], member))): 1.0
                for member in range(families[0].kernel.columns // 2 if families else 0)
            }
        return dict(self._separated[direction, top])

    def generator(self, axes: Sequence[SplineAxis], time: float) -> Equation:
        terms = self._mixed(None, axes)
        for i, log_price in enumerate(self._log_prices):
            terms[((i, Derivative(2)),)] = log_price.variance / 2
            terms[((i, Derivative(1)),)] = log_price.mean
            terms[((i, self._marginal_jumps[i]),)] = 1.0
        return terms

    def generator_slope(self, direction: Direction[Any], axes: Sequence[SplineAxis], time: float) -> Equation:
        terms = self._mixed(direction, axes)
        step = 2 * direction.step
        for i in direction.entry:  # the asset that the parameter belongs to, if any
            higher, lower = (process.log_prices(self._maturity)[i] for process in (direction.above, direction.below))
            terms[((i, Derivative(2)),)] = (higher.variance - lower.variance) / (2 * step)
            terms[((i, Derivative(1)),)] = (higher.mean - lower.mean) / step
            if higher.tails is not lower.tails:
                terms[((i, Convolution(Convolutions(higher.tails, 2))),)] = 1 / step
                terms[((i, Convolution(Convolutions(lower.tails, 2))),)] = -1 / step
        return terms
