"""The matrices of the pricing equation on an hp space, under one numeraire."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...markets import Market
from ...operators.jumps import exponential_beyond, kernel_matrices, step_matrices
from ...operators.tails import Tails
from ...solvers.dense import condense
from ...spaces.hp import HpSpace
from .dividends import EscrowTerm
from .outline import Outline, process_of

_ROWS = 512  # of a matrix that are formed at once; an interrupt waits for them


class ElementSystem:
    """M w' + A w = 0, where w is not discounted. Unknowns 0 and 1 are the constant values left and right of the mesh.

    An end is either held at that value, or, where the process admits steps, free and tied to it by an upwind flux.
    """

    def __init__(self, outline: Outline, space: HpSpace, tilt: int, escrow: EscrowTerm | None = None) -> None:
        self._outline, self.space, self.tilt, self._escrow = outline, space, tilt, escrow
        self._process = outline.processes[outline.tilts.index(tilt)]
        self.free = bool(outline.walls) and self._process.admits_steps
        self.kept = 2 + len(space.edges)
        self.held = [0, 1] if self.free else [0, 1, 2, self.kept - 1]  # left and right in turn
        self.at_walls = [row for k, row in enumerate(self.held) if np.isfinite(outline.ends[k % 2])]
        self._steps = np.zeros((2, space.size + 2))  # the size of the step at each end
        self._steps[[0, 0, 1, 1], [2, 0, 1, self.kept - 1]] = 1.0, -1.0, 1.0, -1.0
        wall, self.strikes = outline.timeline.wall, outline.timeline.strikes
        self.rebate = wall.rebate if wall is not None and tilt == outline.tilts[0] else 0.0
        self._is_weighted = bool(self.rebate and tilt)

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
        matrix = np.pad(self.space.mass, (2, 0))
        matrix[self.held] = 0.0
        matrix[self.held, self.held] = 1.0
        return matrix

    @cached_property
    def _own_jumps(self) -> Floats:
        return self._jump_matrix(self._process.tails)

    def numeraire_yield(self, market: Market, earlier: float, later: float) -> float:
        """The rate at which w is discounted: the short rate, or under the tilt the dividend yield."""
        return float(market.rate(earlier, later) - self.tilt * market.carry(earlier, later)[0])

    def stiffness(self, market: Market, earlier: float, later: float) -> Floats:
        """A between two times, for the outline's market or one close to it."""
        space, wall = self.space, self._outline.timeline.wall
        process = process_of(market, earlier, later, self.tilt)
        drift = process.mean - self._outline.motion.speed_between(earlier, later)
        matrix = np.pad(process.variance / 2 * space.stiffness - drift * space.convection, (2, 0))
        if self._escrow is not None:
            matrix[2:, 2:] += self._escrow.stiffness(market, earlier, later, self.tilt)
        if not process.tails.vanishes:
            matrix += self._own_jumps if process.tails is self._process.tails else self._jump_matrix(process.tails)
        if self.free:
            matrix[[2, self.kept - 1]] -= drift / 2 * self._steps
            matrix += abs(process.creep) / 2 * self._steps.T @ self._steps
        matrix[self.held] = 0.0
        if wall is not None and self.rebate:  # beyond the wall w is the rebate, without the discount of the numeraire
            own_discount = market.rate(earlier, later) if wall.deferred else 0.0
            matrix[self.at_walls, self.at_walls] = own_discount - self.numeraire_yield(market, earlier, later)
        return matrix

    @cached_property
    def project(self) -> Callable[[Floats], Floats]:
        """From loads to coefficients. The row of an unknown that is held has its value."""
        return condense(self.mass, self.kept)

    @cached_property
    def by_speed(self) -> Floats:
        """The derivative of A in the speed of the mesh."""
        matrix = np.pad(self.space.convection, (2, 0))
        matrix[self.held] = 0.0
        return matrix
