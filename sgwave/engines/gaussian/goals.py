"""The quantities that refinement aims at, and what each block of the projection adds to them.

The solution operator is a product of 1-D ones. So a block's effect on today's price is its surplus, weighted by 1-D
adjoint solutions, and the sum of the effects is the price that the Galerkin equations give.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.tables import Floats, Ints
from ...pricing.task import Task
from ...pricing.tolerance import SURFACE_SLACK, Tolerance
from ...spaces.evaluation import Evaluator
from .axes import width_today
from .frame import Frame


class Blocks(NamedTuple):
    """The blocks that an evaluator covers: the member that each belongs to, and how much it counts in the result."""

    evaluator: Evaluator
    members: Ints
    counts: Floats


class Goal(ABC):
    """Linear functionals of the solution, for each member of a batch and each of its strikes."""

    names: Sequence[str]  # the figure that each functional stands for
    probes: list[tuple[float, int]]  # the points and orders of derivatives on the main axis that they need
    takes_tangents = False  # whether the samples of the payoff's tangents follow those of the probes
    known: Floats | float = 0.0  # what parity adds to each functional, (members, strikes, functionals)
    amplification: Floats | float = 1.0  # how much each magnifies rounding errors in the payoff

    @abstractmethod
    def effects(self, blocks: Blocks, samples: Floats) -> tuple[Floats, Floats | None]:
        """From samples (lines, columns, probes) to effects (blocks, columns, functionals).

        With them may come the sums (members, columns, ·) that `GreeksGoal.derivatives` takes.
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


def block_values(evaluator: Evaluator, samples: Floats, points: Floats) -> Floats:
    """What each block adds at points of the minor axes: (blocks, points, the samples' further axes)."""
    found = evaluator.block_values(np.ascontiguousarray(samples).reshape(len(samples), -1), points)
    return found.reshape(*found.shape[:2], *samples.shape[1:])


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]


def stacked_tolerance(tasks: Sequence[Task]) -> Tolerance:
    """Those of the members of a batch as one, whose fields are columns."""
    each = (task.tolerance for task in tasks)
    fields: Any = np.array([(tolerance.rtol, tolerance.atol, tolerance.size, tolerance.share) for tolerance in each])
    rtol, atol, size, share = fields.T[:, :, None]
    return Tolerance(rtol, atol, size, share=share)


class PriceGoal(Goal):
    """Today's price. Two derivatives along the main axis come with it, so that no effect looks small by accident."""

    names = ("price",)

    def __init__(self, frame: Frame, allowed: Callable[[Floats], Floats], known: Floats) -> None:
        self.probes = [(0.0, 0), (0.0, 1), (0.0, 2)]
        self.known = known[:, :, None]
        self._origin = np.zeros((1, frame.minors))
        self._allowed = allowed

    def effects(self, blocks: Blocks, samples: Floats) -> tuple[Floats, None]:
        return block_values(blocks.evaluator, samples, self._origin)[:, 0], None

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        return self._allowed(prices)[:, :, None]

    def sizes(self, effects: Floats, totals: Floats, members: Ints) -> Floats:
        until_zero = np.abs(totals[:, :, :1]) / (np.abs(totals[:, :, 1:2]) + 1e-300)
        step = 0.5 * np.minimum(1 / width_today(1.0), until_zero)  # at most half a standard deviation
        return _length(effects * (step ** np.arange(3) / [1, 1, 2])[members])

    def main_error(self, errors: Floats, cell: float) -> Floats:
        """The error repeats from cell to cell, so its derivatives show its amplitude even where it passes zero."""
        return _length(errors * (cell / (2 * np.pi)) ** np.arange(3))


class PointsGoal(Goal):
    """Prices at points, each to the tolerance of today's, for a batch of one.

    A shell of points shares its place on the main axis.
    """

    def __init__(self, shells: list[tuple[float, Floats]], tolerance: Tolerance) -> None:
        self.probes = [(position, 0) for position, _ in shells]
        self._points = [points for _, points in shells]
        self._tolerance = tolerance
        self.names = ["price"] * sum(map(len, self._points))

    def effects(self, blocks: Blocks, samples: Floats) -> tuple[Floats, None]:
        shells = [block_values(blocks.evaluator, samples[:, :, i], points) for i, points in enumerate(self._points)]
        return np.concatenate(shells, axis=1).swapaxes(1, 2), None

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        return np.broadcast_to(self._tolerance.of_price(prices)[:, :, None], totals.shape)


def _sphere(minors: int) -> tuple[Floats, Floats]:
    """Many and few directions on the minor axes: the leading ones alone, and ever larger groups with random signs."""
    rng = np.random.default_rng(0)
    single = np.eye(minors)[:8]
    groups = [
        np.pad(rng.choice([-1.0, 1.0], (4, count)), ((0, 0), (0, minors - count))) / np.sqrt(count)
        for count in np.unique(np.minimum(2 ** np.arange(1, 12), minors))
        if count > 1
    ]
    few = np.concatenate([single[:3], -single[:3], *(group[:2] for group in groups)])
    return np.concatenate([single, -single, *groups]), few


def surface_goal(frame: Frame, tolerance: Tolerance, radius: float) -> PointsGoal:
    """Points spread over the edge of the surface's region."""
    edge = radius / float(width_today(1.0))
    axes = np.flatnonzero(frame.extents[:-1])
    scales = (frame.extents * width_today(1.0) / width_today(frame.variances))[axes]
    many, few = (points * scales @ np.eye(frame.minors)[axes] for points in _sphere(len(axes)))
    slanted = edge / np.sqrt(2)
    stretch = float(frame.extents[-1])
    shells = [(edge * stretch, np.zeros((1, frame.minors))), (slanted * stretch, slanted * few), (0.0, edge * many)]
    shells += [(-position, points) for position, points in shells[:2]]
    return PointsGoal([shell for shell in shells if len(shell[1])], tolerance.times(SURFACE_SLACK))


def points_goal(points: Floats, tolerance: Tolerance) -> PointsGoal:
    """Points near these, which are gathered in a few shells."""
    parts = np.array_split(points[np.argsort(points[:, -1])], min(3, len(points)))
    return PointsGoal([(float(part[:, -1].mean()), part[:, :-1]) for part in parts], tolerance)
