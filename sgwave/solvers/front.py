"""An obstacle problem in one dimension whose contact set is a half-line, solved by following its edge.

The obstacle is g(x) = 1 − exp(−sign x), and at first u = max(g, 0). From the front b(t) on, u = g. Left of it,
∂u/∂t = L u for a translation-invariant L, and u pastes onto g: it meets it with the same slope.

In y = x − b(t) the front stands still and L only gains the drift b', so the matrices are built once. Every test
function is kept, the front's own hat too. Its row is the one equation more, which fixes b.

The caller must know that the contact set has this shape.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backends.tables import Floats
from ..errors import SolverError
from ..operators.generator import Generator
from ..operators.half_line import HalfLine
from .front_levels import HELD_STEPS, MEAN_DEPTH, FrontLevel, Scales
from .front_steps import FrontStep, March

_FARTHEST = 40.0  # of a front from 0; its height is then below rounding
_HALVINGS = 7  # of the bracket of the first front, which is only a guess
_MOST_WORK = 1e10  # multiplications of a level, counting one factorisation a step: about a minute
_FORGIVEN = 4.0  # a step may fail to paste up to this times the held root, so that levels shrink the harm


@dataclass(frozen=True)
class Period:
    """A time over which L is constant. `derivatives` are those of L in the parameters, which all periods share."""

    generator: Generator
    duration: float
    derivatives: tuple[Generator, ...] = ()


class Jets(NamedTuple):
    """u and its derivatives at fixed x, by point. Those in `parameters` are (parameters, points)."""

    value: Floats
    slope: Floats
    curvature: Floats
    time: Floats
    parameters: Floats


@dataclass(frozen=True)
class FrontSolution:
    """The solution at the last time, and the path of its front. `columns` are as in `March`."""

    line: HalfLine
    columns: Floats
    front: float
    steps: Sequence[FrontStep]

    def read(self, points: Floats) -> Jets:
        """At any x. Left of the mesh, the figures are those of its far end."""
        sign, offsets = self.line.sign, points - self.front
        values, slopes, curvatures = self.line.jets(self.columns, np.clip(offsets, self.line.edges[0], 0.0))
        speed = sign * self.columns[-1, 1] * math.exp(sign * self.front)
        free, exponents = offsets < 0, -sign * np.maximum(points, self.front)
        return Jets(
            value=np.where(free, values[0], -np.expm1(exponents)),
            slope=np.where(free, slopes[0], sign * np.exp(exponents)),
            curvature=np.where(free, curvatures[0], -np.exp(exponents)),
            time=np.where(free, values[1] - speed * slopes[0], 0.0),
            parameters=np.where(free, values[2:], 0.0),
        )

    def path(self, times: Floats) -> Floats:
        """The front at any times up to the last. Over the held steps it stands where it belongs at their end."""
        owners = np.searchsorted([step.began + step.root**2 for step in self.steps[1:]], times)
        heights = np.empty(len(times))
        for number in np.unique(owners):
            heights[owners == number] = self.steps[number].heights(times[owners == number])
        return -self.line.sign * np.log(heights)


def _held_front(generator: Generator, sign: float, volatility: float, root: float) -> float:
    """About where to hold the front up to a short time root², for u to paste then.

    The kink at 0 tilts u − g at a fixed end one way, and the loss −L g tilts it the other. Both slopes are taken from
    the heat equation.
    """
    deviation = volatility * root

    def is_past(x: float) -> bool:
        depth = x - MEAN_DEPTH * deviation
        if sign * depth <= 0:
            return False
        by_loss = generator.loss(depth, sign) * math.sqrt(8 / math.pi) * root / volatility
        by_kink = math.erfc(x / deviation / math.sqrt(2)) if sign > 0 else 0.0
        return sign * (by_loss - by_kink) > 0

    near, far = 0.0, sign * deviation
    while not is_past(far):
        near, far = far, 1.5 * far
        if abs(far) > _FARTHEST:
            raise SolverError("The free boundary has no place to start from.")
    while abs(far - near) > deviation / 2**_HALVINGS:
        middle = (near + far) / 2
        near, far = (near, middle) if is_past(middle) else (middle, far)
    return far


class FrontLayout:
    """The mesh and the steps of one level, from 0 up. Each is several times more accurate than the last.

    It raises `SolverError` if the level is too large. `memory` is in bytes, and `work` in multiplications.
    """

    def __init__(self, periods: Sequence[Period], scales: Scales, level: int, sign: float = 1.0) -> None:
        self._periods = periods
        self._sign = sign
        self._plan = plan = FrontLevel(scales, level)
        self._grids = [plan.roots(period.duration) for period in periods]
        held, following = self._grids[0][HELD_STEPS : HELD_STEPS + 2]
        self._start = _held_front(periods[0].generator, sign, scales.volatility, held)
        self._pace = (_held_front(periods[0].generator, sign, scales.volatility, following) - self._start) / (
            following - held
        )
        self._is_dense = any(each.jumps for period in periods for each in (period.generator, *period.derivatives))
        duration = sum(period.duration for period in periods)
        self._edges = plan.edges(duration, min(roots[HELD_STEPS] for roots in self._grids), kink=max(self._start, 0.0))
        self.unknowns = (len(self._edges) - 1) * plan.degree + 1

        rows = 3 * self.unknowns  # a step has three stages
        band = rows if self._is_dense else 3 * plan.degree
        self.memory = 32.0 * rows * band
        self.work = sum(map(len, self._grids)) * rows * band**2 / 3
        if self.work > _MOST_WORK:
            raise SolverError(f"The free boundary needs too much work on level {level}.")

    def solve(self) -> FrontSolution:
        """Raise `SolverError` if the front cannot be followed."""
        plan = self._plan
        line = HalfLine(self._edges, plan.degree, sign=self._sign, dense=self._is_dense)
        march = March(line, self._start, len(self._periods[0].derivatives))
        pace = self._pace
        began = 0.0
        for period, roots in zip(self._periods, self._grids, strict=True):
            march.enter(began, period.generator, period.derivatives)
            if began:
                pace = 0.0
                if period.generator.loss(march.front, self._sign) <= 0:
                    raise SolverError("The free boundary jumps where the coefficients change.")
            for root, end in pairwise(roots):
                if len(march.steps) < HELD_STEPS:
                    march.step(root, end, pace=0.0)
                    continue
                before = march.front
                if march.step(root, end, pace, plan.scales.volatility * (end - root), plan.precision):
                    pace = (march.front - before) / (end - root)
                elif end <= _FORGIVEN * roots[HELD_STEPS]:
                    pace /= 2  # Newton's method finds the front more easily from behind
                else:
                    raise SolverError(
                        f"The free boundary was lost on level {plan.number}: Newton's method did not settle."
                    )
            began += period.duration

        columns = march.columns
        if not np.isfinite(columns).all():
            raise SolverError("The solution beside the free boundary is not finite.")
        if march.front + plan.scales.extent > -self._edges[0]:
            raise SolverError("The free boundary has moved farther than its mesh allows for.")
        return FrontSolution(march.line, columns, march.front, march.steps)
