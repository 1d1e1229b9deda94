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
from .dividends import EscrowTerm
from .outline import Outline

_ROWS = 512  # of a matrix that are formed at once; an interrupt waits for them


def _bordered(matrix: Floats) -> Floats:
    """With two rows and columns of zeros in front."""
    bordered = np.zeros((len(matrix) + 2,) * 2)
    bordered[2:, 2:] = matrix
    return bordered


class ElementSystem:
    """M w' + A w = 0, where w is not discounted. Unknowns 0 and 1 are the constant values left and right of the mesh.

    An end is either held at that value, or, where the process admits steps, free and tied to it by an upwind flux.
    """

    def __init__(self, outline: Outline, space: HpSpace, tilt: int, escrow: EscrowTerm | None = None) -> None:
        self._outline, self.space, self.tilt, self._escrow = outline, space, tilt, escrow
        self._log_price = outline.log_prices[outline.tilts.index(tilt)]
        self.free = bool(outline.walls) and self._log_price.admits_steps
        self.kept = 2 + len(space.edges)
        self.held = [0, 1] if self.free else [0, 1, 2, self.kept - 1]  # left and right in turn
        self.at_walls = [row for k, row in enumerate(self.held) if np.isfinite(outline.ends[k % 2])]
        self._steps = np.zeros((2, space.size + 2))  # the size of the step at each end
        self._steps[[0, 0, 1, 1], [2, 0, 1, self.kept - 1]] = 1.0, -1.0, 1.0, -1.0
        wall, self.strikes = outline.timeline.wall, outline.timeline.strikes
        self.rebate = wall.rebate if wall is not None and tilt == outline.tilts[0] else 0.0
        self._is_weighted = bool(self.rebate and tilt)
        self.band = NarrowBand(np.concatenate([[0], 2 + space.left_to_right, [1]]), space.degree)  # that of M
        self.is_local = self._log_price.tails.vanishes  # whether A lies in it too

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
        if self._is_weighted:  # beyond the upper barrier w is not constant, but falls like exp(−x)
            beyond = exponential_beyond(tails, edges, count)
            matrix[2:, 1] += space.slopes.T @ beyond[:rows]
            if self.free:
                matrix[:, 1] += self._steps.T @ beyond[rows:]
        return matrix

    @cached_property
    def mass(self) -> Floats:
        """M, with a row of the identity for each unknown that is held."""
        matrix = _bordered(self.space.mass)
        matrix[self.held] = 0.0
        matrix[self.held, self.held] = 1.0
        return matrix

    @cached_property
    def _own_jumps(self) -> Floats:
        return self._jump_matrix(self._log_price.tails)

    def numeraire_yield(self, process: Process, earlier: float, later: float) -> float:
        """The rate at which w is discounted: the short rate, or under the tilt the dividend yield."""
        return float(process.rate(earlier, later) - self.tilt * process.carry(earlier, later)[0])

    def stiffness(self, process: Process, earlier: float, later: float) -> Floats:
        """A between two times, for the outline's market or one close to it."""
        space, wall = self.space, self._outline.timeline.wall
        log_price = log_price_of(process, earlier, later, self.tilt)
        drift = log_price.mean - self._outline.motion.speed_between(earlier, later)
        matrix = _bordered(space.form(log_price.variance / 2, drift))
        if self._escrow is not None:
            matrix[2:, 2:] += self._escrow.stiffness(process, earlier, later, self.tilt)
        if not log_price.tails.vanishes:
            matrix += (
                self._own_jumps if log_price.tails is self._log_price.tails else self._jump_matrix(log_price.tails)
            )
        if self.free:
            matrix[[2, self.kept - 1]] -= drift / 2 * self._steps
            matrix += abs(log_price.creep) / 2 * self._steps.T @ self._steps
        matrix[self.held] = 0.0
        if wall is not None and self.rebate:  # beyond the wall w is the rebate, without the discount of the numeraire
            own_discount = process.rate(earlier, later) if wall.deferred else 0.0
            matrix[self.at_walls, self.at_walls] = own_discount - self.numeraire_yield(process, earlier, later)
        return matrix

    @cached_property
    def _mass_factors(self) -> Floats:
        return self.band.factored(self.band.of(self.mass)[None])

    def project(self, loads: Floats) -> Floats:
        """From loads to coefficients. The row of an unknown that is held has its value."""
        return self.band.solved(self._mass_factors, loads)[0]

    def fitted(self, ends: Floats, loads: Floats, at_walls: Floats | float) -> Floats:
        """The projection of a function with these values beyond the two ends, and these loads on the mesh."""
        rows = np.concatenate([ends, loads])
        if not self.free:
            rows[2], rows[self.kept - 1] = ends
        for row in self.at_walls:
            rows[row] = at_walls
        return self.project(rows)

    @cached_property
    def by_speed(self) -> Floats:
        """The derivative of A in the speed of the mesh."""
        matrix = _bordered(self.space.form(0.0, -1.0))
        matrix[self.held] = 0.0
        return matrix
