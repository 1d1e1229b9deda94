"""The quantities that refinement aims at, and what each block of the projection adds to them.

The solution operator is a product of 1-D ones. So a block's effect on today's price is its surplus, weighted by 1-D
adjoint solutions, and the index set can be chosen before the one solve on the final space.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...backends.tables import Floats, Ints
from ...kernels.groups import weighted_group_sums
from ...pricing.greeks import Greeks, with_theta
from ...pricing.tolerance import SURFACE_SLACK, Tolerance
from ...spaces.evaluation import Evaluator
from .axes import width_today
from .law import Law
from .members import Member
from .today import block_derivatives

_ALL_PAIRS_UP_TO = 10  # assets


class Goal(ABC):
    """Linear functionals of the solution, for each member of a batch and each of its strikes."""

    name: str
    probes: list[tuple[float, int]]  # the points and orders of derivatives on the main axis that they need

    @abstractmethod
    def effects(self, evaluator: Evaluator, samples: Floats, members: Ints) -> Floats:
        """From samples (lines, columns, probes) to effects (the evaluator's blocks, columns, functionals).

        `members` names that of each block in the layout.
        """

    @abstractmethod
    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        """The error allowed on each functional (members, strikes, functionals), given the sums of their effects."""

    def sizes(self, effects: Floats, totals: Floats, members: Ints) -> Floats:
        """How large to take effects of shape (rows, strikes, functionals), which belong to these members."""
        return np.abs(effects)

    def main_error(self, errors: Floats, cell: float) -> Floats:
        """The size of the main axis's errors (members, strikes, functionals), on cells of this width."""
        return np.abs(errors)

    def amplification(self) -> Floats | float:
        """How much each functional (members, 1, functionals) magnifies rounding errors in the payoff."""
        return 1.0


def _flat(samples: Floats) -> Floats:
    return np.ascontiguousarray(samples).reshape(len(samples), -1)


def _length(vectors: Floats) -> Floats:
    return np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def _tolerance_of(members: Sequence[Member]) -> Tolerance:
    """Those of all members as one, whose fields are columns."""
    fields: Any = np.array([(own.rtol, own.atol, own.size, own.share) for own in (m.tolerance for m in members)])
    rtol, atol, size, share = fields.T[:, :, None]
    return Tolerance(rtol, atol, size, share=share)


class PriceGoal(Goal):
    """Today's price. Two derivatives along the main axis come with it, so that no effect looks small by accident."""

    name = "price"
    _LONGEST_STEP = 1 / float(width_today(1.0))  # one standard deviation

    def __init__(self, members: Sequence[Member]) -> None:
        self.probes = [(0.0, 0), (0.0, 1), (0.0, 2)]
        self._origin, self._tolerance = np.zeros((1, members[0].frame.minors)), _tolerance_of(members)

    def effects(self, evaluator: Evaluator, samples: Floats, members: Ints) -> Floats:
        return evaluator.block_values(_flat(samples), self._origin).reshape(-1, *samples.shape[1:])

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        return self._tolerance.of_price(prices)[:, :, None]

    def sizes(self, effects: Floats, totals: Floats, members: Ints) -> Floats:
        value, slope = np.abs(totals[:, :, :1]), np.abs(totals[:, :, 1:2])
        step = 0.5 * np.minimum(self._LONGEST_STEP, value / (slope + 1e-300))
        return _length(effects * (step ** np.arange(3) / [1, 1, 2])[members])

    def main_error(self, errors: Floats, cell: float) -> Floats:
        """The error repeats from cell to cell, so its derivatives show its amplitude even where it passes zero."""
        return _length(errors * (cell / (2 * np.pi)) ** np.arange(3))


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
    """Prices at points, each to `slack` times the tolerance of today's, for a batch of one.

    A shell of points shares its place on the main axis.
    """

    def __init__(self, name: str, shells: list[tuple[float, Floats]], tolerance: Tolerance, slack: float) -> None:
        self.name, self.probes = name, [(position, 0) for position, _ in shells]
        self._points, self._tolerance, self._slack = [points for _, points in shells], tolerance, slack

    def effects(self, evaluator: Evaluator, samples: Floats, members: Ints) -> Floats:
        parts = [evaluator.block_values(_flat(samples[:, :, i]), points) for i, points in enumerate(self._points)]
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        return np.broadcast_to(self._slack * self._tolerance.of_price(prices)[:, :, None], totals.shape)


def surface_goal(member: Member, radius: float) -> PointsGoal:
    """Points spread over the edge of the surface's region."""
    frame, tolerance = member.frame, member.tolerance
    edge, axes = radius / float(width_today(1.0)), np.flatnonzero(frame.extents[:-1])
    scales = (frame.extents * width_today(1.0) / width_today(frame.variances))[axes]
    many, few = (points * scales @ np.eye(frame.minors)[axes] for points in _sphere(len(axes)))
    slanted, stretch = edge / np.sqrt(2), float(frame.extents[-1])
    shells = [(edge * stretch, np.zeros((1, frame.minors))), (slanted * stretch, slanted * few), (0.0, edge * many)]
    shells += [(-position, points) for position, points in shells[:2]]
    return PointsGoal("surface", [shell for shell in shells if len(shell[1])], tolerance, SURFACE_SLACK)


def moves_goal(member: Member, moves: Floats) -> PointsGoal:
    """Points near those at the given moves of the log-spots: they are gathered in a few shells."""
    points = moves @ member.to_axes.T
    parts = np.array_split(points[np.argsort(points[:, -1])], min(3, len(points)))
    shells = [(float(part[:, -1].mean()), part[:, :-1]) for part in parts]
    return PointsGoal("Greeks", shells, member.tolerance, 1.0)


class _Entries(NamedTuple):
    """Entries of a Greek, each a u + b·∇u + Σ pᵢ qⱼ SᵢSⱼΓᵢⱼ in the log-spots. The last three have a row an entry."""

    a: Floats | float
    b: Floats
    p: Floats
    q: Floats


def _entries(name: str, greeks: Greeks, law: Law, spots: Floats, first: Ints, second: Ints) -> _Entries:
    """Those of a figure. Of a matrix, these pairs of assets. Theta leaves out its trace."""
    process, variable, unit = law.process, greeks.variable(name), np.eye(len(spots))
    none = np.zeros(unit.shape)
    if variable == "spots":
        return _Entries(0.0, unit / spots, none, none)
    if variable == "time":
        drifts = process.vols**2 / 2 - process.carry(0.0, 0.0)
        return _Entries(process.rate(0.0, 0.0), drifts[None], none[:1], none[:1])
    if variable == "gamma":
        return _Entries(0.0, none[first], (unit / spots)[first], (unit / spots)[second])
    if variable == "correlation":
        products = process.vol_products(0.0, law.maturity)[first, second] * (first != second)
        return _Entries(0.0, none[first], unit[first] * products[:, None], unit[second])
    assets, slopes = greeks.exposure(name)
    if variable == "dividends":
        return _Entries(0.0, -slopes[:, None] * unit[assets], none[assets], none[assets])
    if variable == "rate":
        return _Entries(
            -slopes, np.outer(slopes, np.full(len(spots), process.rate_in_carry)), none[assets], none[assets]
        )
    return _Entries(0.0, greeks.carry_by_vols(name)[:, None] * unit[assets], unit[assets], slopes)


@lru_cache(maxsize=_ALL_PAIRS_UP_TO)
def _all_pairs(count: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(count)
    return first, second


def _watched_pairs(law: Law) -> tuple[Ints, Ints]:
    """The entries of a matrix by assets that are watched. Of a large one, the diagonal and a sample of the rest."""
    count = law.process.count
    if count <= _ALL_PAIRS_UP_TO:
        return _all_pairs(count)
    assets, heavy = (
        np.arange(count),
        np.argsort(-np.abs(law.means @ law.powers) * law.process.deviations(law.maturity))[:2],
    )
    return np.tile(assets, 4), np.concatenate([assets, np.roll(assets, 1), np.repeat(heavy, count)])


def _watched(member: Member, greeks: Greeks, move: Floats) -> tuple[list[_Entries], Floats]:
    """The entries of each figure, and what parity adds to all of them, (strikes, entries)."""
    law, pairs = member.law, _watched_pairs(member.law)
    parity = law.parity(move[None], greeks.order) if move.any() else member.known_today
    figures = greeks.of(with_theta(law.process, parity), move[None])
    at_point = [figures[name][:, 0] for name in greeks.names]
    known = [own[:, *pairs] if own.ndim == 3 else own.reshape(len(own), -1) for own in at_point]
    spots = law.process.spots * np.exp(move)
    return [_entries(name, greeks, law, spots, *pairs) for name in greeks.names], np.concatenate(known, axis=1)


class GreeksGoal(Goal):
    """Entries of the same Greeks of each member, after one move of the log-spots. In a batch of several, that is 0."""

    name = "Greeks"

    def __init__(self, members: Sequence[Member], greeks: Sequence[Greeks], move: Floats) -> None:
        self._tolerance, self._order, self._greeks = _tolerance_of(members), greeks[0].order, greeks[0]
        self._point = members[0].to_axes @ move
        self.probes = [(float(self._point[-1]), k) for k in range(3)]  # at today's spots, those of the price
        entries, known = zip(*(_watched(*own, move) for own in zip(members, greeks, strict=True)), strict=True)
        self._known, counts = np.array(known), [len(part.b) for part in entries[0]]
        edges = [0, *accumulate(counts)]
        self._spans = {name: slice(*span) for name, span in zip(greeks[0].names, pairwise(edges), strict=True)}

        def stacked(name: str) -> Floats:
            rows = np.concatenate([getattr(part, name) for own in entries for part in own])
            return rows.reshape(len(members), edges[-1], -1).swapaxes(1, 2)  # (members, assets, entries)

        b, p, q, to_axes = stacked("b"), stacked("p"), stacked("q"), np.array([own.to_axes for own in members])
        self._a = np.zeros((len(members), edges[-1]))
        for row, own in zip(self._a, entries, strict=True):
            for span, part in zip(self._spans.values(), own, strict=True):
                row[span] = part.a
        self._b, self._p, self._q = to_axes @ (b - p * q), to_axes @ p, to_axes @ q
        units = np.abs(self._a) + np.abs(b).max(axis=1) + np.abs(p).max(axis=1) * np.abs(q).max(axis=1)
        self._units = {name: units[:, span].max(axis=1) for name, span in self._spans.items()}
        if "theta" in self._spans:
            covariances = np.array([member.law.process.covariance_today for member in members])
            self._trace = -to_axes @ covariances @ to_axes.swapaxes(1, 2)

    def _weights(self, first: Ints, second: Ints) -> Floats:
        """The weight of each derivative along the axes (−1 for none, first ≤ second): (members, ·, entries)."""
        p, q = self._p, self._q
        weights = p[:, first] * q[:, second] + p[:, second] * q[:, first]
        if "theta" in self._spans:
            weights[:, :, self._spans["theta"]] += self._trace[:, first, second, None]
        weights[:, first == second] /= 2
        weights[:, first < 0] = self._b[:, second[first < 0]]
        weights[:, second < 0] = self._a[:, None]
        return weights

    def effects(self, evaluator: Evaluator, samples: Floats, members: Ints) -> Floats:
        found, size = block_derivatives(evaluator, samples, self._point[:-1], self._order), len(self._point) + 1
        codes = (found.first + 1) * size + found.second + 1
        is_taken = np.bincount(codes) > 0
        first, second = np.divmod(np.flatnonzero(is_taken), size)
        weights = self._weights(first - 1, second - 1)
        places = members[found.blocks] * len(first) + (is_taken.cumsum() - 1)[codes]
        return weighted_group_sums(
            found.blocks - evaluator.blocks[0],
            found.values,
            places,
            weights.reshape(-1, weights.shape[2]),
            len(evaluator.blocks),
        )

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        sizes, allowed = np.abs(totals + self._known), np.empty(totals.shape)
        for name, span in self._spans.items():
            variable, largest = self._greeks.variable(name), sizes[:, :, span].max(axis=2)
            allowed[:, :, span] = self._tolerance.of_derivative(variable, largest, self._units[name][:, None])[
                ..., None
            ]
        return allowed

    def amplification(self) -> Floats:
        b, p, q = (np.sqrt((weights * weights).sum(axis=1)) for weights in (self._b, self._p, self._q))
        return (np.abs(self._a) + b + p * q)[:, None]
