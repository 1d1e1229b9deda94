"""Where a price surface is valid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..models import Process

_MARGIN = 1.05  # the region is this much wider than promised, so that spots computed on its edge lie inside
_ROUNDING = 1e-14


def square_root(covariance: Floats) -> Floats:
    """L with L Lᵀ = covariance, and one column for each direction that has variance, the largest first."""
    scale = np.sqrt(covariance.diagonal())
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    kept = values > _ROUNDING * max(values[-1], 1.0)
    return (scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]


@dataclass(frozen=True, eq=False)
class Region:
    """Log-spots within `radius` standard deviations of today's, and each state within as many of its own mean.

    A singular covariance makes the region flat, and `thickness` is how far off it a point may be.
    """

    process: Process
    maturity: float
    radius: float = 1.0
    thickness: float = 1e-12

    @property
    def edge(self) -> float:
        """The radius up to which points are accepted."""
        return _MARGIN * self.radius

    @cached_property
    def root(self) -> Floats:
        """The matrix from independent normals to moves of the log-spots."""
        return square_root(self.process.reach(self.maturity))

    @cached_property
    def states(self) -> Floats | None:
        """The range of each state, (states, 2), or None if the surface holds only today's."""
        return self.process.state_ranges(self.maturity, self.edge)

    def _check(self, moves: Floats) -> None:
        normals = moves @ np.linalg.pinv(self.root, 1e-15).T
        distances = np.linalg.norm(normals, axis=1)
        for row in np.flatnonzero(np.abs(moves - normals @ self.root.T).max(axis=1) > self.thickness):
            raise InputError(f"spots[{row}] is off the surface, which is flat: the covariance allows no move that way")
        for row in np.flatnonzero(distances > self.edge):
            raise InputError(
                f"spots[{row}] lies {distances[row]:.3g} standard deviations from today's spots, and the surface "
                f"covers {self.radius:g}; widen it with the adaptive method's surface_radius"
            )

    def points(self, spots: Floats, states: Floats | None) -> Floats:
        """The process's points at these spots and states, checked. By default the states are today's."""
        for row in np.flatnonzero((spots <= self.process.escrow).any(axis=1)):
            raise InputError(f"spots[{row}] is no more than the cash_dividends that it holds in escrow")
        moves = np.log((spots - self.process.escrow) / self.process.spots)
        self._check(moves)
        if states is None:
            return np.hstack([moves, np.tile(self.process.states, (len(moves), 1))])
        assert self.states is not None
        low, high = self.states.T
        for row, i in np.argwhere((states < low - 1e-12) | (states > high + 1e-12)):
            raise InputError(
                f"states[{row}] is {states[row, i]:.6g}, and the surface covers {low[i]:.6g} to {high[i]:.6g}; widen "
                "it with the adaptive method's surface_radius"
            )
        return np.hstack([moves, states])

    def spots_at(self, moves: Floats) -> Floats:
        """The model's spots at the moves along the last axis."""
        return self.process.spots * np.exp(moves) + self.process.escrow

    def reach(self, first: int, second: int) -> Floats:
        """Two moves of the log-spots, (2, assets), that span an ellipse on the surface in which these assets vary.

        The other assets follow the two by their regression on them.
        """
        total = self.process.reach(self.maturity)
        pair = [first, second]
        values, vectors = np.linalg.eigh(total[np.ix_(pair, pair)])
        scales = np.where(values > 1e-12 * values[-1], self.radius / np.sqrt(np.maximum(values, 1e-300)), 0.0)
        return (total[:, pair] @ vectors * scales).T


@dataclass(frozen=True, eq=False, kw_only=True)
class Cube(Region):
    """Log-spots within `half_width` of today's."""

    half_width: float

    def _check(self, moves: Floats) -> None:
        for row in np.flatnonzero(np.abs(moves).max(axis=1) > self.half_width * (1 + 1e-12)):
            raise InputError(f"spots[{row}] lies outside the box: domain allows log-moves up to {self.half_width:g}")

    def reach(self, first: int, second: int) -> Floats:
        """The other assets stay where they are. The outer half of the box shows mostly its boundary values."""
        return self.half_width / 2 * np.eye(self.process.count)[[first, second]]
