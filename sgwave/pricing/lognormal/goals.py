"""The quantities that refinement aims at, and what each block of the projection adds to them.

The solution operator is a product of 1-D ones. So a block's effect on today's price is its surplus, weighted by 1-D
adjoint solutions, and the index set can be chosen before the one solve on the final space.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from ...backends.tables import Floats
from ...spaces.evaluation import Evaluator
from ..derivatives import european_greeks, order_of
from ..request import SURFACE_SLACK, slack_of
from .axes import width_today
from .frame import Frame
from .problem import Problem
from .solution import coordinates


class Tolerance(NamedTuple):
    """Relative and absolute."""

    rtol: float
    atol: float

    def of(self, prices: Floats) -> Floats:
        """The error allowed on each price."""
        return np.maximum(np.maximum(self.rtol * np.abs(prices), self.atol), 1e-300)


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
        return self._tolerance.of(prices)[:, None]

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
        return np.broadcast_to(self._slack * self._tolerance.of(prices)[:, None], totals.shape)


def surface_goal(frame: Frame, tolerance: Tolerance, radius: float) -> PointsGoal:
    """Points spread over the edge of the surface's region. They get half its slack, for the gaps between them."""
    edge, axes = radius / float(width_today(1.0)), np.flatnonzero(frame.extents[:-1])
    scales = (frame.extents * width_today(1.0) / width_today(frame.variances))[axes]
    many, few = (points * scales @ np.eye(frame.minors)[axes] for points in _sphere(len(axes)))
    slanted, stretch = edge / np.sqrt(2), float(frame.extents[-1])
    shells = [(edge * stretch, np.zeros((1, frame.minors))), (slanted * stretch, slanted * few), (0.0, edge * many)]
    shells += [(-position, points) for position, points in shells[:2]]
    return PointsGoal("surface", [shell for shell in shells if len(shell[1])], tolerance, SURFACE_SLACK / 2)


def moves_goal(problem: Problem, frame: Frame, tolerance: Tolerance, moves: Floats) -> PointsGoal:
    """Points near those at the given moves of the log-spots: they are gathered in a few shells."""
    points = moves @ coordinates(problem, frame).T
    parts = np.array_split(points[np.argsort(points[:, -1])], min(3, len(points)))
    return PointsGoal("Greeks", [(float(part[:, -1].mean()), part[:, :-1]) for part in parts], tolerance, 1.0)


class GreeksGoal(Goal):
    """Entries of some Greeks at one point. Of a large matrix, the diagonal and a sample of the rest are watched."""

    name = "Greeks"
    _ALL_PAIRS_UP_TO = 10

    def __init__(
        self, problem: Problem, frame: Frame, tolerance: Tolerance, names: tuple[str, ...], move: Floats
    ) -> None:
        self._problem, self._tolerance, self._names, self._move = problem, tolerance, names, move[None]
        self._order, self._to_axes = order_of(names), coordinates(problem, frame)
        self._point = self._to_axes @ move
        self.probes = [(float(self._point[-1]), k) for k in range(self._order + 1)]
        model, maturity, count = problem.model, problem.maturity, len(move)
        self._spots = spots = model.spots * np.exp(move)
        first, second = np.triu_indices(count)
        if count > self._ALL_PAIRS_UP_TO:
            heavy = np.argsort(-np.abs(problem.means @ problem.powers) * model.vols)[:2]
            first = np.tile(np.arange(count), 4)
            second = np.concatenate([np.arange(count), np.roll(np.arange(count), 1), np.repeat(heavy, count)])
        self._pairs = first, second
        # Each entry is a u + b·∇u + Σ pᵢ qⱼ SᵢSⱼΓᵢⱼ in the log-spots. Theta, a trace, is handled apart.
        unit, none = np.eye(count), np.zeros((count, count))
        forms = {
            "delta": lambda: (0.0, unit / spots, none, none),
            "dividends": lambda: (0.0, -maturity * unit, none, none),
            "rho": lambda: (-maturity, np.full((1, count), maturity), none[:1], none[:1]),
            "theta": lambda: (model.rate, (model.dividends - model.rate + model.vols**2 / 2)[None], none[:1], none[:1]),
            "vega": lambda: (0.0, none, maturity * unit, model.correlation * model.vols),
            "gamma": lambda: (0.0, none[first], (unit / spots)[first], (unit / spots)[second]),
            "correlation": lambda: (
                0.0,
                none[first],
                maturity * (unit * model.vols)[first] * (first != second)[:, None],
                (unit * model.vols)[second],
            ),
        }
        parts = [forms[name]() for name in names]  # type: ignore[no-untyped-call]
        self._owners = np.repeat(np.arange(len(names)), [len(part[1]) for part in parts])
        b, p, q = (np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
        self._a = np.array([part[0] for part in parts])[self._owners]
        self._b, self._p, self._q = (self._to_axes @ weights.T for weights in (b - p * q, p, q))
        self._units = np.abs(self._a) + np.abs(b).max(axis=1) + np.abs(p).max(axis=1) * np.abs(q).max(axis=1)
        self._theta = np.array(names)[self._owners] == "theta"
        self._trace = -0.5 * self._to_axes @ model.covariance @ self._to_axes.T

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
        problem = self._problem
        exact = european_greeks(
            problem.model, problem.maturity, self._spots[None], problem.parity(self._move, self._order), self._names
        )
        allowed = np.empty_like(totals)
        for index, name in enumerate(self._names):
            known, own = exact[name][:, 0], self._owners == index
            known = known[:, *self._pairs] if known.ndim == 3 else known.reshape(len(totals), -1)
            largest = np.abs(totals[:, own] + known).max(axis=1, keepdims=True)
            floor = self._tolerance.atol * self._units[own].max()
            allowed[:, own] = slack_of(name) * np.maximum(self._tolerance.rtol * largest, floor) + 1e-300
        return allowed

    def amplification(self) -> Floats:
        first, second = (np.linalg.norm(weights, axis=0) for weights in (self._p, self._q))
        return np.abs(self._a) + np.linalg.norm(self._b, axis=0) + first * second
