"""BNS in y = log S − ρ v and v, where only v jumps (Hilber, Schwab, Winter 2008, Example 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import BnsProcess, Direction
from ...operators.jump_forms import ExponentialJump
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative, Mesh, graded
from ...spaces.splines import SplineAxis
from ..motion import Motion
from .coordinates import Demands, JumpCoordinates, edge_centres
from .ladder import MeshFrame

_SLOPE = Derivative(1)
_BEND = Derivative(2)
_SCALED = Derivative(0, np.positive)
_SCALED_SLOPE = Derivative(1, np.positive)


@dataclass(frozen=True)
class _Falling:
    """A weight like the variance's own law, under which the equation's solutions do not grow."""

    decay: float

    def __call__(self, v: Floats) -> Floats:
        return np.exp(-np.minimum(self.decay * v, 40.0))


class BnsCoordinates(JumpCoordinates):
    """Every kink and every edge of a box is oblique in it."""

    process: BnsProcess

    def __init__(self, process: BnsProcess, timeline: Timeline, demands: Demands) -> None:
        self.process = process
        self._maturity = timeline.maturity
        model = process.model
        self._parameters = model.lam, model.a, model.b, model.rho
        lam, a, b, rho = self._parameters
        maturity = timeline.maturity
        v0 = model.v0
        tail = self.tail(demands)
        carry = process.carry(0.0, maturity)[0]
        self.matrix = np.array([[1.0, -rho], [0.0, 1.0]])
        self.motions = [Motion.along(process, 0, carry, maturity)]
        self.tilt = np.zeros(1)
        down, up, top = self._reach(tail)
        inner_down, inner_up, inner_top = self._reach(self.inner * tail)
        start = carry * maturity - rho * v0
        window = np.abs(demands.points[:, 0]).max()
        ends = start + np.array([-down - window, up + window])

        calm = self._calm(timeline.dates[0] if timeline.switches else maturity)
        carried = maturity * ((rho * lam - 0.5) * v0 * exprel(-lam * maturity) - lam * a * rho / (b - rho))
        kinks = _kinks(timeline)
        centres = [(start, calm), (start + carried, calm), (start + carried / 2, calm)]
        centres += [(place, calm + 0.2 * abs(place - start)) for place in (*kinks, *(kinks - rho * v0))]
        edges = edge_centres(timeline, 0, self.motions[0], self._calm(timeline.shortest_step), ends)
        centres += [(place - shift, scale) for place, scale in edges for shift in (0.0, rho * v0)]
        inner = start - inner_down - window, start + inner_up + window
        prices = Mesh(graded(ends[0], ends[1], centres, 1.1, 3), demands.degree, inner=inner, local=True)

        least = max(v0 * np.exp(-lam * maturity), 0.3 * min(v0, (a + 0.3) / b))
        steep = min(2 * calm / max(abs(rho), 1e-9), top)  # the change of v over which an oblique kink passes
        centres = [(0.0, min(least, steep)), (v0, min(v0, steep)), (a / b, np.sqrt(a + 1) / b)]
        weight = _Falling(min(b / max(a, 1.0), 2 / v0))
        power = float(np.clip(a - 1, -0.9, 0.0))
        breaks = graded(0.0, top, centres, 1.1, 3)
        self.meshes = [
            prices,
            Mesh(breaks, demands.degree, inner=(0.0, inner_top), weight=weight, power=power, local=True),
        ]

    def adopt(self, frame: MeshFrame) -> None:
        """The shear stays this market's ρ, since only then does v jump alone."""
        super().adopt(frame._replace(matrix=self.matrix))

    def _calm(self, time: float) -> float:
        """The deviation over a time along a path without jumps, unless nearly every path has some."""
        model = self.process.model
        without_jumps = np.sqrt(model.v0 * time * exprel(-model.lam * time))
        return float(max(without_jumps, self.process.deviations(time)[0] * min(0.5, model.lam * model.a * time / 12)))

    def _reach(self, tail: float) -> tuple[float, float, float]:
        """How far y goes down and up, and how high v, but for a chance near exp(−tail), by Chernoff's bound."""
        model = self.process.model
        times = self._maturity * np.linspace(0.0, 1.0, 41)[1:, None]
        lam, a, b, rho = self._parameters
        v0 = model.v0
        kept = times * exprel(-lam * times)
        step = times[0, 0]
        rates = np.geomspace(1e-3, 30.0, 100) / self.process.deviations(self._maturity)[0]
        bounds = []
        for s in (-rates, rates):
            loads = (s * s / 2 + (rho * lam - 0.5) * s) * kept
            jumps = np.where(loads < b, loads / np.maximum(b - loads, 1e-300), 1e100)
            cumulants = v0 * loads + lam * a * (step * np.cumsum(jumps, axis=0) - s * times * rho / (b - rho))
            bounds.append(float(((cumulants.max(axis=0, initial=0.0) + tail) / rates).min()))
        shares = np.linspace(0.02, 0.98, 49)
        cumulants = a * np.log((1 - shares * np.exp(-lam * self._maturity)) / (1 - shares))
        top = 1.2 * v0 + ((cumulants + tail + np.log1p(lam * self._maturity)) / (b * shares)).min()
        return bounds[0], bounds[1], float(top)

    def _terms(self, diffusion: float, shear: float, speed: float, decay: float, rate: float) -> Equation:
        return {
            ((0, _BEND), (1, _SCALED)): diffusion,
            ((0, _SLOPE), (1, _SCALED)): shear,
            ((0, _SLOPE),): speed,
            ((1, _SCALED_SLOPE),): -decay,
            ((1, ExponentialJump(self.process.model.b)),): rate,
            (): -rate,
        }

    def generator(self, axes: Sequence[SplineAxis], time: float) -> Equation:
        lam, a, b, rho = self._parameters
        return self._terms(0.5, rho * lam - 0.5, -lam * a * rho / (b - rho), lam, lam * a)

    def generator_slope(self, direction: Direction[Any], axes: Sequence[SplineAxis], time: float) -> Equation:
        lam, a, b, rho = self._parameters
        plain = (1, ExponentialJump(b))
        sized = (1, ExponentialJump(b, 1))
        slope = (0, _SLOPE)
        derivatives: dict[str, Equation] = {
            "lam": self._terms(0.0, rho, -a * rho / (b - rho), 1.0, a),
            "a": self._terms(0.0, 0.0, -lam * rho / (b - rho), 0.0, lam),
            "b": {(plain,): lam * a / b, (sized,): -lam * a, (slope,): lam * a * rho / (b - rho) ** 2},
            "rho": {(slope, sized): lam * a, (slope,): -lam * a * b / (b - rho) ** 2},
        }
        return derivatives[direction.parameter]


def _kinks(timeline: Timeline) -> Floats:
    """A few of the moves of the log-spot at which the aggregate stands at a level."""
    aggregate = timeline.aggregate
    if len(aggregate.sizes) != 1 or not aggregate.powers.any():
        return np.zeros(0)
    ratios = timeline.levels / aggregate.sizes[0]
    moves = np.log(ratios[ratios > 0]) / aggregate.powers[0, 0]
    return np.quantile(moves, np.linspace(0, 1, min(9, len(moves)))) if len(moves) else moves
