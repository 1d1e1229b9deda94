"""Where the surface is valid, and the points at which its error is watched."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...models.volatility.shapes import ROOT
from ..request import SURFACE_SLACK
from .domain import Extent
from .market import Market
from .problem import Goal

_MARGIN = 1.05
_NEAR = 0.25  # standard deviations


@dataclass(frozen=True)
class Region:
    """Log-spots within `radius` standard deviations of today's, and each factor within as many of its own mean."""

    market: Market
    maturity: float
    radius: float = 1.0

    @cached_property
    def root(self) -> Floats:
        """Of the covariance over the maturity, with today's variance where that exceeds the mean one."""
        market = self.market
        deviations = np.maximum(market.deviations(self.maturity), np.abs(market.vols_today) * np.sqrt(self.maturity))
        values, vectors = np.linalg.eigh(market.correlation)
        return deviations[:, None] * (vectors * np.sqrt(np.where(values > 1e-12, values, 0.0)))

    @cached_property
    def states(self) -> Floats:
        """The range of each factor, (factors, 2)."""
        ranges = np.zeros((len(self.market.factors), 2))
        for factor, ends in zip(self.market.factors, ranges, strict=True):
            times, radius = self.maturity * np.linspace(0, 1, 33), _MARGIN * self.radius
            around = 0.25 * self.radius * (1.0 if factor.volatility.growth else abs(factor.start)) * bool(self.maturity)
            ends[0] = min(factor.quantile(times, -radius).min(), factor.start - around)
            ends[1] = max(factor.quantile(times, radius).max(), factor.start + around)
            ends[0] = max(ends[0], 0.0) if factor.diffusion == ROOT else ends[0]
        return ranges

    def points(self, spots: Floats, states: Floats | None) -> Floats:
        """Checked."""
        moves = np.log(spots / self.market.spots)
        normals = moves @ np.linalg.pinv(self.root, 1e-15).T
        distances = np.linalg.norm(normals, axis=1)
        for row in np.flatnonzero(np.abs(moves - normals @ self.root.T).max(axis=1) > 1e-12):
            raise InputError(f"spots[{row}] is off the surface, which is flat: the covariance allows no move that way")
        for row in np.flatnonzero(distances > _MARGIN * self.radius):
            raise InputError(
                f"spots[{row}] lies {distances[row]:.3g} standard deviations from today's spots, and the surface "
                f"covers {self.radius:g}; widen it with the adaptive method's surface_radius"
            )
        if states is None:
            return np.hstack([moves, np.tile(self.market.today[self.market.count :], (len(moves), 1))])
        low, high = self.states.T
        for row, i in np.argwhere((states < low - 1e-12) | (states > high + 1e-12)):
            raise InputError(
                f"states[{row}] is {states[row, i]:.6g}, and the surface covers {low[i]:.6g} to {high[i]:.6g}; widen "
                "it with the adaptive method's surface_radius"
            )
        return np.hstack([moves, states])

    def reach(self, first: int, second: int) -> Floats:
        """See `Surface.reach`. The other assets follow the two by their regression on them."""
        total, pair = self.root @ self.root.T, [first, second]
        values, vectors = np.linalg.eigh(total[np.ix_(pair, pair)])
        scales = np.where(values > 1e-12 * values[-1], self.radius / np.sqrt(np.maximum(values, 1e-300)), 0.0)
        return (total[:, pair] @ vectors * scales).T

    def extent(self, over_states: bool) -> Extent:
        """The box around the region."""
        today = np.repeat(self.market.today[self.market.count :, None], 2, axis=1)
        return Extent(_MARGIN * self.radius * np.linalg.norm(self.root, axis=1), self.states if over_states else today)

    def today(self) -> Goal:
        """Today's point. Its neighbours are watched too, since two errors may agree by chance at any one point."""
        count, extent = self.market.count, self.extent(False)
        moves = (
            np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]) * _NEAR * self.market.deviations(self.maturity)
        )
        points = self.market.today + np.pad(moves, ((0, 0), (0, len(self.market.factors))))
        return Goal(points, extent._replace(moves=np.abs(moves).max(axis=0)), 2.0, True)

    def whole(self, over_states: bool) -> Goal:
        """Points throughout the region, held to half of what is promised between them."""
        count, extent = self.market.count, self.extent(over_states)
        if count == 1:
            levels = np.linspace(extent.states[0, 0], extent.states[0, 1], 9) if over_states else extent.states[:, 0]
            lines = [
                np.linspace(-1, 1, int(24 * self.radius) + 1) * extent.moves[0],
                *([levels] if len(levels) else []),
            ]
            points = np.array(list(product(*lines)))
        else:
            normals = np.array([row for row in product((-1.0, 0.0, 1.0), repeat=count) if any(row)])
            normals *= _MARGIN * self.radius / np.linalg.norm(normals, axis=1, keepdims=True)
            moves = np.vstack([normals, normals / 2]) @ self.root.T
            corners = np.array(list(product(*extent.states))) if over_states else extent.states[None, :, 0]
            points = np.hstack([np.repeat(moves, len(corners), axis=0), np.tile(corners, (len(moves), 1))])
        return Goal(np.vstack([self.market.today, points]), extent, SURFACE_SLACK / 2, False)
