"""The pricing equation with exercise dates: on each, the larger of the solution and the payoff is projected."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...solvers.dense import DensePencil
from ...solvers.sensitivity import SensitivityPencil
from ...solvers.stepping import HpDg
from ...spaces.bsplines import gauss_rule
from ...spaces.hp import HpSpace, legendre
from .equation import Equation, Solution, System

_SAMPLES = np.linspace(0.0, 1.0, 17)  # of each element, between which the boundary is interpolated
_TIME_DEGREE = 5
_OFTEN = 8  # uses of one gap, from which its matrix is formed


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
        self._stiffness = system.stiffness(process)
        self._pencil = DensePencil(system.mass, self._stiffness, system.kept)
        self._derivatives = system.derivatives(parameters)
        # The speed of the mesh and the rate at which the unit of w earns, each followed by its derivatives
        earned, varied = "dividend" if process.tilt else "rate", map(equation.varied, parameters)
        speeds = [(equation.frame(up) - equation.frame(down)) / step for up, down, step in varied]
        self._speeds = np.array([equation.frame(process), *speeds])
        self._rates = np.array([getattr(process.model, earned), *(name == earned for name in parameters)])
        self._expansion = space.expansion.toarray()
        loads = np.pad(self._expansion.T, ((2, 0), (0, 0)))
        loads[system.held] = 0.0
        ends = np.zeros((len(loads), 2))
        ends[system.held, [0, 1, 0, 1]] = 1.0
        self._projection = self._pencil.project(np.hstack([loads, ends]))
        self._nodes, self._weights = gauss_rule(space.degree + 4)
        self._at_samples, self._at_nodes = (legendre(own, space.degree + 1) for own in (_SAMPLES, self._nodes))

    def _gains(self, time: float, points: Floats) -> Floats:
        """What exercise pays in the units of w, `time` before maturity. It is negative out of the money.

        A last axis holds that, and then its derivatives in the parameters.
        """
        side, growth = 2 * self._equation.process.tilt - 1, np.exp(self._rates[0] * time)
        gain = -growth * np.expm1(np.minimum(-side * (points[..., None] - self._speeds[0] * time), 50.0))
        gains = time * (self._rates * gain + side * self._speeds * (gain - growth))
        gains[..., :1] = gain
        return gains

    def _exercise(self, u: Floats, time: float) -> tuple[Floats, Floats]:
        """Add the projection of (payoff − w)⁺, by Gauss rules on both sides of each point where that begins."""
        space, nodes = self._space, self._nodes
        left, widths = space.edges[:-1, None], space.widths[:, None]
        pieces = (self._expansion @ u[2:]).reshape(len(left), space.degree + 1, -1)
        gain = self._gains(time, left + widths * _SAMPLES)[..., 0]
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

    def _waiting(self, gap: float, is_first: bool = False) -> Callable[[Floats], Floats]:
        """The map over one gap between dates, by time steps."""
        maturity, stepper = self._equation.process.maturity, HpDg.uniform(self._steps, _TIME_DEGREE)
        scales = [is_first * maturity / gap if name == "maturity" else 1.0 for name in self._parameters]
        products = [(scale * matrix).__matmul__ for scale, matrix in zip(scales, self._derivatives, strict=True)]
        pencil = SensitivityPencil(self._pencil, products) if products else self._pencil
        return lambda u: stepper.advance(pencil, u, 0.0, gap / maturity)

    def _repeated(self, gap: float) -> Callable[[Floats], Floats]:
        """The same as a matrix exponential, for a gap other than the first."""
        share = -gap / self._equation.process.maturity
        generator = share * self._pencil.project(self._stiffness)
        own, slopes = linalg.expm(generator), {}
        for column, (name, matrix) in enumerate(zip(self._parameters, self._derivatives, strict=True), 1):
            if name != "maturity":
                slopes[column] = linalg.expm_frechet(generator, share * self._pencil.project(matrix))[1]

        def advance(u: Floats) -> Floats:
            result = own @ u
            for column, slope in slopes.items():
                result[:, column] += slope @ u[:, 0]
            return result

        return advance

    def solve(self, gaps: Floats) -> Exercised:
        """`gaps` lead from maturity back to today, with an exercise date between each two."""
        u = self._pencil.project(self._system.load()) @ np.eye(1, 1 + len(self._parameters))
        _, kinds, uses = np.unique(np.round(np.log(gaps), 11), return_inverse=True, return_counts=True)
        often, boundaries, times = uses.argmax(), [], np.cumsum(gaps)
        maps: dict[int, Callable[[Floats], Floats]] = {}
        for gap, kind, time in zip(gaps[:-1], kinds, times, strict=False):
            if kind not in maps:
                maps = {known: wait for known, wait in maps.items() if known == often}
                maps[kind] = self._repeated(gap) if kind == often and uses[kind] >= _OFTEN else self._waiting(gap)
            u, boundary = self._exercise(maps[kind](u), time)
            boundaries.append(boundary)
        u = self._waiting(gaps[-1], is_first=True)(u)
        first = boundaries[-1] - self._speeds[0] * times[-2] if boundaries else np.zeros(0)
        solution = Solution(self._space, u[2:, :, None], self._equation.shifts(self._parameters))
        return Exercised(solution, boundaries, first)
