"""The matrices of the pricing equation on an hp space, under one numeraire."""

from functools import cached_property

import numpy as np

from ...checks import Floats
from ...models import Process
from ...models.levy.log_price import log_price_of
from ...operators.jumps import exponential_beyond, kernel_matrices, step_matrices
from ...operators.tails import Tails
from ...solvers.narrow import NarrowBand
from ...spaces.hp import HpSpace
from .escrow import EscrowTerm
from .geometry import LineGeometry

_ROWS = 512  # of a matrix that are formed at once; an interrupt waits for them


def _bordered(matrix: Floats) -> Floats:
    """With two rows and columns of zeros in front."""
    bordered = np.zeros((len(matrix) + 2,) * 2)
    bordered[2:, 2:] = matrix
    return bordered


class ElementSystem:
    """M w' + A w = 0, where w is not discounted. Unknowns 0 and 1 are the constant values left and right of the mesh.

    An end is either held at a given value, or, where the process admits steps, free and tied to the value beyond it by
    an upwind flux. With `is_stopped`, the value at the geometry's stop is given too.
    """

    def __init__(
        self, geometry: LineGeometry, space: HpSpace, tilt: int, escrow: EscrowTerm | None, is_stopped: bool = False
    ) -> None:
        self._geometry = geometry
        self._escrow = escrow
        self._log_price = geometry.log_prices[geometry.tilts.index(tilt)]
        self.space = space
        self.tilt = tilt
        self.is_free = bool(geometry.walls) and self._log_price.admits_steps
        self.kept = 2 + len(space.edges)
        is_wall = np.isfinite(geometry.ends)
        beyond = np.array([0, 1])
        ends = np.zeros(0, int) if self.is_free else np.array([2, self.kept - 1])
        self.on_walls = ends if self.is_free else ends[is_wall]
        self.at_walls = np.append(beyond[is_wall], self.on_walls)
        self.at_stop = np.zeros(0, int)
        if is_stopped:
            self.at_stop = 2 + np.abs(space.edges - geometry.stop).argmin(keepdims=True)
        self._held = np.concatenate([beyond, ends, self.at_stop])
        self._steps = np.zeros((2, space.size + 2))  # the size of the step at each end
        self._steps[[0, 0, 1, 1], [2, 0, 1, self.kept - 1]] = 1.0, -1.0, 1.0, -1.0
        wall = geometry.timeline.wall
        self.rebate = wall.rebate if wall is not None and tilt == geometry.tilts[0] else 0.0
        self.band = NarrowBand(np.concatenate([[0], 2 + space.left_to_right, [1]]), space.degree)  # that of M
        self.is_local = self._log_price.tails.vanishes  # whether A lies in it too

    def _jump_matrix(self, tails: Tails) -> Floats:
        space = self.space
        matrix = np.zeros((space.size + 2,) * 2)
        form = kernel_matrices(tails, space.edges, space.degree)[0]
        tests = space.slopes.T.tocsr()
        for start in range(0, space.size, _ROWS):
            matrix[2 + start : 2 + start + _ROWS, 2:] = tests[start : start + _ROWS] @ form @ space.slopes
        # A holder who exercises on a wall has more than one whose spot jumps over it.
        if self.is_free or (self._geometry.walls and self._geometry.timeline.american):
            tested, tried, both = step_matrices(tails, space.edges, space.degree, [0, len(space.edges) - 1])
            matrix[2:] += (space.slopes.T @ tried) @ self._steps
            if self.is_free:
                matrix[:, 2:] += self._steps.T @ (tested @ space.slopes)
                matrix += self._steps.T @ both @ self._steps
        if self.rebate and self.tilt:  # beyond the upper barrier w is not constant, but falls like exp(−x)
            beyond = exponential_beyond(tails, space.edges, space.degree)
            rows = space.slopes.shape[0]
            matrix[2:, 1] += space.slopes.T @ beyond[:rows]
            if self.is_free:
                matrix[:, 1] += self._steps.T @ beyond[rows:]
        return matrix

    @cached_property
    def mass(self) -> Floats:
        """M, with a row of the identity for each unknown that is held."""
        matrix = _bordered(self.space.mass)
        matrix[self._held] = 0.0
        matrix[self._held, self._held] = 1.0
        return matrix

    @cached_property
    def _jumps(self) -> Floats:
        return self._jump_matrix(self._log_price.tails)

    def numeraire_yield(self, process: Process, earlier: float, later: float) -> float:
        """The rate at which w is discounted: the short rate, or under the tilt the dividend yield."""
        rate = process.rate(earlier, later)
        return float(rate - process.carry(earlier, later)[0]) if self.tilt else rate

    def stiffness(self, process: Process, earlier: float, later: float) -> Floats:
        """A between two times, for the geometry's process or one close to it."""
        log_price = log_price_of(process, earlier, later, self.tilt)
        drift = log_price.mean - self._geometry.motion.speed_between(earlier, later)
        matrix = _bordered(self.space.form(log_price.variance / 2, drift))
        if self._escrow is not None:
            matrix[2:, 2:] += self._escrow.stiffness(process, earlier, later, self.tilt)
        if not log_price.tails.vanishes:
            matrix += self._jumps if log_price.tails is self._log_price.tails else self._jump_matrix(log_price.tails)
        if self.is_free:
            matrix[[2, self.kept - 1]] -= drift / 2 * self._steps
            matrix += abs(log_price.creep) / 2 * self._steps.T @ self._steps
        matrix[self._held] = 0.0
        if len(
            paid := np.append(self.at_walls, self.at_stop)
        ):  # there w is an amount, without the numeraire's discount
            wall = self._geometry.timeline.wall
            discount = process.rate(earlier, later) if wall is not None and wall.deferred else 0.0
            matrix[paid, paid] = discount - self.numeraire_yield(process, earlier, later)
        return matrix

    @cached_property
    def _mass_factors(self) -> Floats:
        return self.band.factored(self.band.of(self.mass)[None])

    def project(self, loads: Floats) -> Floats:
        """From loads to coefficients. The row of an unknown that is held has its value."""
        return self.band.solved(self._mass_factors, loads)[0]

    def fitted(self, beyond: Floats, loads: Floats) -> Floats:
        """The projection of a function with these values beyond the two ends and these loads, but 0 at any wall."""
        rows = np.concatenate([beyond, loads])
        if not self.is_free:
            rows[[2, self.kept - 1]] = beyond
        rows[self.at_walls] = 0.0
        return self.project(rows)

    @cached_property
    def by_speed(self) -> Floats:
        """The derivative of A in the speed of the mesh."""
        matrix = _bordered(self.space.form(0.0, -1.0))
        matrix[self._held] = 0.0
        return matrix
