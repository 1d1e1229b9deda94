"""The pricing equation in one log-price, and its Galerkin solution on an hp space."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...checks import Floats
from ...operators.jumps import exponential_beyond, kernel_matrices, step_matrices
from ...operators.tails import Tails
from ...solvers.dense import DensePencil
from ...solvers.sensitivity import SensitivityPencil
from ...solvers.stepping import Stepper
from ...spaces.hp import HpSpace
from .process import Process, moved, step_of

_ROWS = 512  # of a matrix that are formed at once; an interrupt waits for them
FLAT = 32.0  # exp(−FLAT) is negligible
EXPONENTIAL_CUTS = np.array([-FLAT, -24, -16, -8, -4, -2, 0, 2, 4, 8, 16, 24, FLAT])  # for Gauss rules on exp(−|x|)


@dataclass(frozen=True)
class Equation:
    """w(x) = E[payoff(x + X)] for the paths that stay between the barriers. A path that leaves pays `outside`.

    The payoff maps points to (points, columns). It is bounded, and has `kinks`; where it is `curved`, left or right, it
    nears its limit like exp(−|x|). Under a tilt, w is exp(−x) times the value, and so is `outside`. It is wanted on
    `window`, and most of all at the points in `focus`.
    """

    process: Process
    payoff: Callable[[Floats], Floats]
    window: tuple[float, float]
    focus: Floats
    kinks: Floats = field(default_factory=lambda: np.zeros(0))
    curved: tuple[bool, bool] = (False, False)
    lower: float = -np.inf
    upper: float = np.inf
    outside: float = 0.0
    cuts: Floats = field(default_factory=lambda: np.zeros(0))  # more places at which to split the payoff's integrals

    @property
    def barriers(self) -> list[float]:
        """Those that are finite."""
        return [end for end in (self.lower, self.upper) if np.isfinite(end)]

    @cached_property
    def smoothing(self) -> float:
        """The finest length that is left of a kink at maturity."""
        return self.process.smoothing()

    def frame(self, process: Process) -> float:
        """The speed of the mesh. Without barriers it moves with the kinks, so that they stay where it is fine."""
        return 0.0 if self.barriers else process.speed(self.smoothing)

    def varied(self, name: str) -> tuple[Process, Process, float]:
        """The process with a parameter a little higher and a little lower, and the difference."""
        process = self.process
        value = process.maturity if name == "maturity" else getattr(process.model, name)
        half = step_of(name, value)
        higher, lower = (
            replace(process, maturity=value + step)
            if name == "maturity"
            else replace(process, model=moved(process.model, name, step))
            for step in (half, -half)
        )
        return higher, lower, 2 * half

    def shifts(self, parameters: tuple[str, ...]) -> Floats:
        """How far the mesh has moved by maturity, and the derivatives of that."""

        def shift(process: Process) -> float:
            return self.frame(process) * process.maturity

        varied = map(self.varied, parameters)
        return np.array([shift(self.process), *((shift(up) - shift(down)) / step for up, down, step in varied)])


class System:
    """M u' + A u = 0 over unit time. Unknowns 0 and 1 are the constant values left and right of the mesh.

    An end is either held at that value, or, where the process admits steps, free and tied to it by an upwind flux.
    """

    def __init__(self, equation: Equation, space: HpSpace) -> None:
        self.equation, self.space = equation, space
        self.free = bool(equation.barriers) and equation.process.admits_steps
        self.kept = 2 + len(space.edges)
        self.held = [0, 1] if self.free else [0, 1, 2, self.kept - 1]
        self._steps = np.zeros((2, space.size + 2))  # the size of the step at each end
        self._steps[[0, 0, 1, 1], [2, 0, 1, self.kept - 1]] = 1.0, -1.0, 1.0, -1.0
        self._weighted = bool(equation.outside and equation.process.tilt)
        self._jumps: dict[Tails, Floats] = {}

    def _jump_matrix(self, tails: Tails) -> Floats:
        space, edges = self.space, self.space.edges
        count, rows = space.degree, space.slopes.shape[0]
        matrix = np.zeros((space.size + 2,) * 2)
        form, tests = kernel_matrices(tails, edges, count)[0], space.slopes.T.tocsr()
        for start in range(0, space.size, _ROWS):
            matrix[2 + start : 2 + start + _ROWS, 2:] = tests[start : start + _ROWS] @ form @ space.slopes
        if self.free:
            tested, tried, both = step_matrices(tails, edges, count, [0, len(edges) - 1])
            matrix[:, 2:] += self._steps.T @ (tested @ space.slopes)
            matrix[2:] += (space.slopes.T @ tried) @ self._steps
            matrix += self._steps.T @ both @ self._steps
        if self._weighted:  # beyond the upper barrier w is not constant, but falls like exp(−x)
            beyond = exponential_beyond(tails, edges, count)
            matrix[2:, 1] += space.slopes.T @ beyond[:rows]
            if self.free:
                matrix[:, 1] += self._steps.T @ beyond[rows:]
        return matrix

    @cached_property
    def mass(self) -> Floats:
        """M, with a row of the identity for each unknown that is held."""
        matrix = np.pad(self.space.mass, (2, 0))
        matrix[self.held] = 0.0
        matrix[self.held, self.held] = 1.0
        return matrix

    def stiffness(self, process: Process) -> Floats:
        """A, for the equation's process or one close to it."""
        space, tails, model = self.space, process.tails, process.model
        drift = process.mean - self.equation.frame(process)
        matrix = np.pad(process.variance / 2 * space.stiffness - drift * space.convection, (2, 0))
        if not tails.vanishes:
            if tails not in self._jumps:
                self._jumps[tails] = self._jump_matrix(tails)
            matrix += self._jumps[tails]
            if tails is not self.equation.process.tails:
                del self._jumps[tails]
        if self.free:
            matrix[[2, self.kept - 1]] -= drift / 2 * self._steps
            matrix += abs(process.creep) / 2 * self._steps.T @ self._steps
        if self._weighted:
            matrix[2:, 2:] -= (model.rate - model.dividend) * space.mass
        matrix[self.held] = 0.0
        matrix *= process.maturity
        return matrix

    def derivatives(self, parameters: tuple[str, ...]) -> list[Floats]:
        """Of A in each parameter, by central differences on this space."""
        varied = map(self.equation.varied, parameters)
        return [(self.stiffness(higher) - self.stiffness(lower)) / step for higher, lower, step in varied]

    def load(self) -> Floats:
        """M u(0)."""
        equation, space = self.equation, self.space
        cuts = equation.kinks
        if any(equation.curved):
            cuts = np.append(cuts, np.add.outer([cuts.min(), cuts.max()], EXPONENTIAL_CUTS))
        load: Floats = np.pad(space.load(equation.payoff, np.append(cuts, equation.cuts)), ((2, 0), (0, 0)))
        is_barrier = np.isfinite([[equation.lower], [equation.upper]])
        ends = np.where(is_barrier, equation.outside, equation.payoff(space.edges[[0, -1]]))
        load[self.held] = np.tile(ends, (len(self.held) // 2, 1))
        return load


@dataclass(frozen=True)
class Solution:
    """w and its derivatives in parameters, as coefficients (size, 1 + parameters, columns) at x + shift."""

    space: HpSpace
    coefficients: Floats
    shifts: Floats  # the shift, and its derivatives in the parameters

    def _at(self, points: Floats, derivative: int) -> Floats:
        space, flat = self.space, self.coefficients.reshape(self.space.size, -1)
        if derivative and space.degree == 1:  # difference quotients keep the second order of hat functions
            flat = _differences(flat, derivative) / space.widths[0] ** derivative
            derivative = 0
        values = space.values(flat, np.clip(points, space.edges[0], space.edges[-1]), derivative)
        return values.T.reshape(*self.coefficients.shape[1:], -1)

    def jet(self, points: Floats) -> Floats:
        """(3 + parameters, columns, points): w, its first two derivatives in x, and those in the parameters."""
        value, slope, bend = (self._at(points + self.shifts[0], derivative) for derivative in range(3))
        return np.concatenate([value[:1], slope[:1], bend[:1], value[1:] + self.shifts[1:, None, None] * slope[:1]])

    def tail_integrals(self, points: Floats, side: float, decay: float) -> Floats:
        """∫ exp(−decay |x|) w from each point away from a barrier at 0 on this side, as (1 + parameters, points)."""
        nodes, weights = self.space.quadrature(np.concatenate([points, EXPONENTIAL_CUTS]))
        terms = self._at(nodes, 0)[:, 0] * (weights * np.exp(-decay * np.abs(nodes)))
        order = slice(None, None, int(side))
        sums = np.pad(np.cumsum(terms[:, order], axis=1), ((0, 0), (1, 0)))
        return sums[:, np.searchsorted(side * nodes[order], side * points)]


def _differences(values: Floats, order: int) -> Floats:
    central = (values[2:] - values[:-2]) / 2 if order == 1 else np.diff(values, 2, axis=0)
    return np.pad(central, ((1, 1), (0, 0)), "edge")


def solve(equation: Equation, space: HpSpace, stepper: Stepper, parameters: tuple[str, ...] = ()) -> Solution:
    """Advance w together with its sensitivities (Hilber, Schwab, Winter 2008, Table 1)."""
    system, process = System(equation, space), equation.process
    pencil = DensePencil(system.mass, system.stiffness(process), system.kept)
    u = pencil.project(system.load())
    columns, products = u.shape[1], [partial(np.matmul, matrix) for matrix in system.derivatives(parameters)]
    if parameters:
        coupled = SensitivityPencil(pencil, products, columns)
        u = stepper.advance(coupled, coupled.widened(u), 0.0, 1.0)
    else:
        u = stepper.advance(pencil, u, 0.0, 1.0)
    return Solution(space, u[2:].reshape(space.size, -1, columns), equation.shifts(parameters))
