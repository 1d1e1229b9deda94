"""The pricing equation with exercise dates: on each, the larger of the solution and the payoff is projected."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...solvers.dense import DensePencil
from ...solvers.sensitivity import SensitivityPencil
from ...solvers.stepping import HpDg
from ...spaces.bsplines import gauss_rule
from ...spaces.hp import HpSpace, legendre
from .equation import Equation, Solution, System
from .process import Process

_SAMPLES = np.linspace(0.0, 1.0, 17)  # of each element, between which the boundary is interpolated
_TIME_DEGREE = 5


@dataclass(frozen=True)
class Exercised:
    """Today's value if the holder waits. `boundaries` are the exercise boundary's points on each date, last first."""

    solution: Solution
    boundaries: list[Floats]  # on the mesh
    first_date: Floats  # the last of them, as log(spot / strike)


class Schedule:
    """Solves for a unit put, or under the tilt a unit call, on one space and for any dates.

    A vector has a column for w and one for each parameter. The derivative in the maturity moves all dates together, so
    it only lengthens the wait for the first.
    """

    def __init__(self, equation: Equation, space: HpSpace, parameters: tuple[str, ...], steps: int) -> None:
        self._equation, self._space, self._parameters, self._steps = equation, space, parameters, steps
        self._system = system = System(equation, space)
        process = equation.process
        self._pencil = DensePencil(system.mass, system.stiffness(process), system.kept)
        self._varied = [equation.varied(name) for name in parameters]
        self._derivatives = [(system.stiffness(up) - system.stiffness(down)) / step for up, down, step in self._varied]
        self._expansion = space.expansion.toarray()
        loads = np.pad(self._expansion.T, ((2, 0), (0, 0)))
        loads[system.held] = 0.0
        ends = np.zeros((len(loads), 2))
        ends[system.held, [0, 1, 0, 1]] = 1.0
        self._projection = self._pencil.project(np.hstack([loads, ends]))
        self._nodes, self._weights = gauss_rule(space.degree + 4)
        self._at_samples, self._at_nodes = (legendre(own, space.degree + 1) for own in (_SAMPLES, self._nodes))

    def _gain(self, process: Process, time: float, points: Floats) -> Floats:
        """What exercise pays in the units of w, `time` before maturity. It is negative out of the money."""
        model, side = process.model, 2 * process.tilt - 1
        growth = np.exp((model.dividend if process.tilt else model.rate) * time)
        return -growth * np.expm1(np.minimum(-side * (points - self._equation.frame(process) * time), 50.0))

    def _gains(self, time: float, points: Floats) -> Floats:
        """With the derivatives in the parameters, along a last axis."""
        slopes = [(self._gain(up, time, points) - self._gain(down, time, points)) / h for up, down, h in self._varied]
        return np.stack([self._gain(self._equation.process, time, points), *slopes], axis=-1)

    def _exercise(self, u: Floats, time: float) -> tuple[Floats, Floats]:
        """Add the projection of (payoff − w)⁺, by Gauss rules on both sides of each point where that begins."""
        space, nodes = self._space, self._nodes
        left, widths = space.edges[:-1, None], space.widths[:, None]
        pieces = (self._expansion @ u[2:]).reshape(len(left), space.degree + 1, -1)
        gain = self._gain(self._equation.process, time, left + widths * _SAMPLES)
        excess = gain - np.maximum(pieces[..., 0] @ self._at_samples.T, 0.0)

        def moments(elements: Floats | slice, fractions: Floats, weights: Floats, basis: Floats) -> Floats:
            gains = self._gains(time, left[elements] + widths[elements] * fractions)
            extra = gains - basis @ pieces[elements]
            better = (extra[..., 0] > 0) & (gains[..., 0] > 0)
            return basis.swapaxes(-1, -2) @ (extra * (better * weights * widths[elements])[..., None])

        added = moments(slice(None), nodes, self._weights, self._at_nodes)
        crossed = np.diff(excess > 0, axis=1)
        cut = np.flatnonzero(crossed.any(axis=1))
        cell = crossed[cut].argmax(axis=1)
        before, after = excess[cut, cell], excess[cut, cell + 1]
        roots = ((cell + before / (before - after)) * _SAMPLES[1])[:, None]
        fractions = np.hstack([roots * nodes, roots + (1 - roots) * nodes])
        weights = np.hstack([roots * self._weights, (1 - roots) * self._weights])
        added[cut] = moments(cut, fractions, weights, legendre(fractions, space.degree + 1))
        ends = self._gains(time, space.edges[[0, -1]]) - u[:2]
        loads = np.vstack([added.reshape(-1, u.shape[1]), ends * (ends[:, :1] > 0)])
        return u + self._projection @ loads, (left[cut] + widths[cut] * roots)[:, 0]

    def _waiting(self, gap: float, uses: int, is_first: bool) -> Callable[[Floats], Floats]:
        """The map over one gap between dates. Its matrix is formed if that is cheaper than stepping each time."""
        maturity, size = self._equation.process.maturity, self._space.size + 2
        stepper = HpDg.uniform(self._steps, _TIME_DEGREE)
        scales = [is_first * maturity / gap if name == "maturity" else 1.0 for name in self._parameters]
        products = [(scale * matrix).__matmul__ for scale, matrix in zip(scales, self._derivatives, strict=True)]

        def advance(u: Floats, batch: int = 1) -> Floats:
            pencil = SensitivityPencil(self._pencil, products, batch) if products else self._pencil
            return stepper.advance(pencil, u, 0.0, gap / maturity)

        if uses < 4 + size / 12:
            return advance
        own, *slopes = np.split(advance(np.eye(size, size * (1 + len(products))), size), 1 + len(products), axis=1)
        return lambda u: own @ u + np.column_stack([np.zeros(size), *(slope @ u[:, 0] for slope in slopes)])

    def solve(self, gaps: Floats) -> Exercised:
        """`gaps` lead from maturity back to today, with an exercise date between each two."""
        equation, process = self._equation, self._equation.process
        u = self._pencil.project(self._system.load()) @ np.eye(1, 1 + len(self._parameters))
        _, kinds, uses = np.unique(np.round(np.log(gaps), 11), return_inverse=True, return_counts=True)
        often, boundaries, times = uses.argmax(), [], np.cumsum(gaps)
        maps: dict[int, Callable[[Floats], Floats]] = {}
        for gap, kind, time in zip(gaps[:-1], kinds, times, strict=False):
            if kind not in maps:
                maps = {known: wait for known, wait in maps.items() if known == often}
                maps[kind] = self._waiting(gap, uses[kind] if kind == often else 1, False)
            u, boundary = self._exercise(maps[kind](u), time)
            boundaries.append(boundary)
        u = self._waiting(gaps[-1], 1, True)(u)
        first = boundaries[-1] - equation.frame(process) * times[-2] if boundaries else np.zeros(0)
        return Exercised(Solution(self._space, u[2:, :, None], equation.shifts(self._parameters)), boundaries, first)
