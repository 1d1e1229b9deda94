"""The quantities that refinement aims at, and what each block of the projection adds to them.

The solution operator is a product of 1-D ones. So a block's effect on today's price is its surplus, weighted by 1-D
adjoint solutions, and the index set can be chosen before the one solve on the final space.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from ...backends.tables import Floats, Ints
from ...spaces.evaluation import Evaluator
from ..greeks import Greeks, with_theta
from ..tolerance import SURFACE_SLACK, Tolerance
from .axes import width_today
from .frame import Frame
from .law import Law
from .solution import coordinates


class Goal(ABC):
    """Linear functionals of the solution, for each strike."""

    name: str
    probes: list[tuple[float, int]]  # the points and orders of derivatives on the main axis that they need

    @abstractmethod
    def effects(self, evaluator: Evaluator, surpluses: Floats) -> Floats:
        """From surpluses (lines, columns, probes) to each block's effects (blocks, columns, functionals)."""

    @abstractmethod
    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        """The error allowed on each functional (strikes, functionals), given the sums of their effects."""

    def sizes(self, effects: Floats, totals: Floats) -> Floats:
        """How large to take effects of shape (…, strikes, functionals)."""
        return np.abs(effects)

    def main_error(self, errors: Floats, cell: float) -> Floats:
        """The size of the main axis's errors (strikes, functionals), on cells of this width."""
        return np.abs(errors)

    def amplification(self) -> Floats | float:
        """How much each functional magnifies rounding errors in the payoff."""
        return 1.0


def _flat(surpluses: Floats) -> Floats:
    return np.ascontiguousarray(surpluses).reshape(len(surpluses), -1)


class PriceGoal(Goal):
    """Today's price. Two derivatives along the main axis come with it, so that no effect looks small by accident."""

    name = "price"

    def __init__(self, frame: Frame, tolerance: Tolerance) -> None:
        self.probes = [(0.0, 0), (0.0, 1), (0.0, 2)]
        self._origin, self._tolerance = np.zeros((1, frame.minors)), tolerance

    def effects(self, evaluator: Evaluator, surpluses: Floats) -> Floats:
        return evaluator.block_values(_flat(surpluses), self._origin).reshape(-1, *surpluses.shape[1:])

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        return self._tolerance.of_price(prices)[:, None]

    def sizes(self, effects: Floats, totals: Floats) -> Floats:
        value, slope, _ = np.abs(totals).T
        step = 0.5 * np.minimum(1 / width_today(1.0), value / (slope + 1e-300))
        return np.linalg.norm(effects * (step[:, None] ** np.arange(3) / [1, 1, 2]), axis=-1, keepdims=True)

    def main_error(self, errors: Floats, cell: float) -> Floats:
        """The error repeats from cell to cell, so its derivatives show its amplitude even where it passes zero."""
        return np.linalg.norm(errors * (cell / (2 * np.pi)) ** np.arange(3), axis=-1, keepdims=True)


def _sphere(minors: int) -> tuple[Floats, Floats]:
    """Directions on the minor axes: the leading ones alone, and in ever larger groups with random signs."""
    rng, single = np.random.default_rng(0), np.eye(minors)[:8]
    groups = [
        np.pad(rng.choice([-1.0, 1.0], (4, count)), ((0, 0), (0, minors - count))) / np.sqrt(count)
        for count in np.unique(np.minimum(2 ** np.arange(1, 12), minors))
        if count > 1
    ]
    return np.concatenate([single, -single, *groups]), np.concatenate(
        [single[:3], -single[:3], *(g[:2] for g in groups)]
    )


class PointsGoal(Goal):
    """Prices at points, each to `slack` times the tolerance of today's. A shell shares its place on the main axis."""

    def __init__(self, name: str, shells: list[tuple[float, Floats]], tolerance: Tolerance, slack: float) -> None:
        self.name, self.probes = name, [(position, 0) for position, _ in shells]
        self._points, self._tolerance, self._slack = [points for _, points in shells], tolerance, slack

    def effects(self, evaluator: Evaluator, surpluses: Floats) -> Floats:
        parts = [evaluator.block_values(_flat(surpluses[:, :, i]), points) for i, points in enumerate(self._points)]
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        return np.broadcast_to(self._slack * self._tolerance.of_price(prices)[:, None], totals.shape)


def surface_goal(frame: Frame, tolerance: Tolerance, radius: float) -> PointsGoal:
    """Points spread over the edge of the surface's region."""
    edge, axes = radius / float(width_today(1.0)), np.flatnonzero(frame.extents[:-1])
    scales = (frame.extents * width_today(1.0) / width_today(frame.variances))[axes]
    many, few = (points * scales @ np.eye(frame.minors)[axes] for points in _sphere(len(axes)))
    slanted, stretch = edge / np.sqrt(2), float(frame.extents[-1])
    shells = [(edge * stretch, np.zeros((1, frame.minors))), (slanted * stretch, slanted * few), (0.0, edge * many)]
    shells += [(-position, points) for position, points in shells[:2]]
    return PointsGoal("surface", [shell for shell in shells if len(shell[1])], tolerance, SURFACE_SLACK)


def moves_goal(law: Law, frame: Frame, tolerance: Tolerance, moves: Floats) -> PointsGoal:
    """Points near those at the given moves of the log-spots: they are gathered in a few shells."""
    points = moves @ coordinates(law, frame).T
    parts = np.array_split(points[np.argsort(points[:, -1])], min(3, len(points)))
    return PointsGoal("Greeks", [(float(part[:, -1].mean()), part[:, :-1]) for part in parts], tolerance, 1.0)


class _Entries(NamedTuple):
    """Entries of a Greek, each a u + b·∇u + Σ pᵢ qⱼ SᵢSⱼΓᵢⱼ in the log-spots. The last three have a row an entry."""

    a: Floats | float
    b: Floats
    p: Floats
    q: Floats


def _entries(name: str, greeks: Greeks, law: Law, spots: Floats, first: Ints, second: Ints) -> _Entries:
    """Those of a figure. Of a matrix, these pairs of assets. Theta leaves out its trace."""
    market, variable, unit = law.market, greeks.variable(name), np.eye(len(spots))
    none = np.zeros_like(unit)
    if variable == "spots":
        return _Entries(0.0, unit / spots, none, none)
    if variable == "time":
        drifts = market.vols**2 / 2 - market.carry(0.0, 0.0)
        return _Entries(market.rate(0.0, 0.0), drifts[None], none[:1], none[:1])
    if variable == "gamma":
        return _Entries(0.0, none[first], (unit / spots)[first], (unit / spots)[second])
    if variable == "correlation":
        products = market.vol_products(0.0, law.maturity)[first, second] * (first != second)
        return _Entries(0.0, none[first], unit[first] * products[:, None], unit[second])
    assets, slopes = greeks.exposure(name)
    if variable == "dividends":
        return _Entries(0.0, -slopes[:, None] * unit[assets], none[assets], none[assets])
    if variable == "rate":
        return _Entries(-slopes, np.outer(slopes, np.ones(len(spots))), none[assets], none[assets])
    return _Entries(0.0, none[assets], unit[assets], slopes)


class GreeksGoal(Goal):
    """Entries of some Greeks at one point. Of a large matrix, the diagonal and a sample of the rest are watched."""

    name = "Greeks"
    _ALL_PAIRS_UP_TO = 10

    def __init__(self, law: Law, frame: Frame, tolerance: Tolerance, greeks: Greeks, move: Floats) -> None:
        self._law, self._tolerance, self._greeks, self._move = law, tolerance, greeks, move[None]
        self._order, self._to_axes = greeks.order, coordinates(law, frame)
        self._point = self._to_axes @ move
        self.probes = [(float(self._point[-1]), k) for k in range(self._order + 1)]
        market, count = law.market, len(move)
        first, second = np.triu_indices(count)
        if count > self._ALL_PAIRS_UP_TO:
            heavy = np.argsort(-np.abs(law.means @ law.powers) * market.deviations(law.maturity))[:2]
            first = np.tile(np.arange(count), 4)
            second = np.concatenate([np.arange(count), np.roll(np.arange(count), 1), np.repeat(heavy, count)])
        self._pairs = first, second
        parts = [_entries(name, greeks, law, market.spots * np.exp(move), first, second) for name in greeks.names]
        self._owners = np.repeat(greeks.names, [len(part.b) for part in parts])
        self._a = np.concatenate([np.full(len(part.b), part.a) for part in parts])
        b, p, q = (np.concatenate([getattr(part, name) for part in parts]) for name in "bpq")
        self._b, self._p, self._q = (self._to_axes @ weights.T for weights in (b - p * q, p, q))
        self._units = np.abs(self._a) + np.abs(b).max(axis=1) + np.abs(p).max(axis=1) * np.abs(q).max(axis=1)
        self._theta = self._owners == "theta"
        self._trace = -0.5 * self._to_axes @ market.covariance_today @ self._to_axes.T

    def _weights(self, first: Floats, second: Floats) -> Floats:
        """The weight of each derivative along the axes (−1 for none, first ≤ second) in each entry."""
        p, q = self._p, self._q
        weights = p[first] * q[second] + p[second] * q[first] + 2 * self._trace[first, second, None] * self._theta
        weights[first == second] /= 2
        weights[first < 0] = self._b[second[first < 0]]
        weights[second < 0] = self._a
        return weights

    def effects(self, evaluator: Evaluator, surpluses: Floats) -> Floats:
        blocks, axes, values = evaluator.block_derivatives(_flat(surpluses), self._point[:-1], self._order)
        values, main = values.reshape(len(values), *surpluses.shape[1:]), len(self._point) - 1
        taken, parts = (axes >= 0).sum(axis=1), []
        for k in range(self._order + 1):  # derivatives along the main axis
            fits = taken + k <= self._order
            both = np.column_stack([axes[fits], np.full((fits.sum(), 2), main)])[:, k : k + 2]
            parts.append((blocks[fits], (both[:, 0] + 1) * (main + 2) + both[:, 1] + 1, values[fits, :, k]))
        rows, codes, entries = (np.concatenate(part) for part in zip(*parts, strict=True))
        found, columns = np.unique(codes, return_inverse=True)
        weights = self._weights(found // (main + 2) - 1, found % (main + 2) - 1)
        return np.stack([sparse.csr_array((column, (rows, columns))) @ weights for column in entries.T], axis=1)

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        exact = self._greeks.of(with_theta(self._law.market, self._law.parity(self._move, self._order)), self._move)
        allowed = np.empty_like(totals)
        for name in self._greeks.names:
            variable = self._greeks.variable(name)
            known, own = exact[name][:, 0], self._owners == name
            known = known[:, *self._pairs] if known.ndim == 3 else known.reshape(len(totals), -1)
            largest = np.abs(totals[:, own] + known).max(axis=1, keepdims=True)
            allowed[:, own] = self._tolerance.of_derivative(variable, largest, self._units[own].max())
        return allowed

    def amplification(self) -> Floats:
        first, second = (np.linalg.norm(weights, axis=0) for weights in (self._p, self._q))
        return np.abs(self._a) + np.linalg.norm(self._b, axis=0) + first * second
