"""Greeks as goals. The blocks add up to `Derivatives`, and what `Greeks` makes of those gives each block's effect."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...backends.tables import Floats, Ints
from ...kernels.groups import group_sums, weighted_group_sums
from ...models import LognormalProcess
from ...pricing.derivatives import Derivatives
from ...pricing.greeks import with_theta
from ...pricing.task import Task
from .axes import width_today
from .distribution import Distribution, Tangents
from .frame import Frame
from .goals import Blocks, Goal, block_values, stacked_tolerance
from .lines import ENTRIES_AT_ONCE
from .solution import check_complete

FEW_ASSETS = 12  # up to which every entry of a matrix is watched, and a basket's Greeks are its solution's derivatives


def _watched_pairs(distribution: Distribution) -> tuple[Ints, Ints]:
    """The entries of a matrix by assets that are watched. Of a large one, the diagonal and a sample of the rest."""
    assets = np.arange(distribution.powers.shape[1])
    if len(assets) <= FEW_ASSETS:
        first, second = np.nonzero(assets[:, None] <= assets)
        return first, second
    risks = np.abs(distribution.means @ distribution.powers) * np.sqrt(distribution.spot_covariance.diagonal())
    heaviest = np.argsort(-risks)[:2]
    return np.tile(assets, 4), np.concatenate([assets, np.roll(assets, 1), np.repeat(heaviest, len(assets))])


def _floors(task: Task) -> list[Floats]:
    """The error that each Greek may always have: in any case, and for each unit that the price may have."""
    tolerance = replace(task.tolerance, today=None)
    prices = np.array([[0.0], [1e100]])
    figures = {"price": prices} | dict.fromkeys(task.greeks.names, np.zeros((2, 1)))
    allowed = tolerance.allowed(figures, task.greeks)
    return [allowed[name][:, 0] / [1.0, allowed["price"][1, 0]] for name in task.greeks.names]


class GreeksGoal(Goal):
    """The entries of each member's Greeks at one point, as linear functions of some numbers that the blocks add up to.

    `parity` is what it adds to those numbers, (members, strikes, numbers), and `roundings` how much each of them
    magnifies rounding errors.
    """

    def __init__(
        self, tasks: Sequence[Task], distribution: Distribution, move: Floats, parity: Floats, roundings: Floats
    ) -> None:
        self._tasks = tasks
        self._parity = parity
        self._tolerance = stacked_tolerance(tasks)
        self._floors = np.array(list(map(_floors, tasks)))
        greeks = tasks[0].greeks
        count = len(roundings)
        at_once = max(1, ENTRIES_AT_ONCE // len(move) ** greeks.order)
        runs = []
        for first in range(0, count, at_once):
            units = self._linear(np.eye(min(at_once, count - first), count, first)[None])
            figures = [task.greeks.of(unit, move[None]) for task, unit in zip(tasks, units, strict=True)]
            entries = [np.array([member[name] for member in figures])[:, :, 0] for name in greeks.names]
            entries = [part[:, :, *_watched_pairs(distribution)] if part.ndim == 4 else part for part in entries]
            entries = [np.atleast_3d(part) for part in entries]
            runs.append(np.concatenate(entries, axis=2))
        self._weights = np.concatenate(runs, axis=1)  # (members, numbers, functionals)
        self.names = np.repeat(greeks.names, [part.shape[2] for part in entries]).tolist()
        self.known = parity @ self._weights
        self.amplification = np.sqrt(roundings**2 @ self._weights**2)[:, None]

    @abstractmethod
    def _linear(self, numbers: Floats) -> list[Derivatives]:
        """What rows of numbers (members, rows, numbers) stand for, for each member."""

    def derivatives(self, sums: Floats) -> list[Derivatives]:
        """Those of each member's price, from the sums (members, strikes, numbers) of all blocks."""
        return self._linear(sums + self._parity)

    def allowed(self, totals: Floats, prices: Floats) -> Floats:
        greeks = self._tasks[0].greeks
        sizes = np.abs(totals + self.known)
        allowed = np.empty(totals.shape)
        for name, floors in zip(greeks.names, self._floors.transpose(1, 2, 0)[..., None], strict=True):
            first = self.names.index(name)
            span = slice(first, first + self.names.count(name))
            relative = self._tolerance.of_derivative(greeks.variable(name), sizes[:, :, span].max(axis=2), 0.0)
            floor = np.maximum(floors[0], floors[1] * self._tolerance.of_price(prices))
            allowed[:, :, span] = np.maximum(relative, floor)[:, :, None]
        return allowed


class SolutionGreeks(GreeksGoal):
    """From the solution's value, its gradient along the axes, and the upper triangle of its Hessian.

    It is read after one move of the log-spots, which in a batch of several is 0.
    """

    def __init__(self, tasks: Sequence[Task], distribution: Distribution, frame: Frame, move: Floats) -> None:
        axes = frame.minors + 1
        self._order = max(tasks[0].greeks.order, 1)
        self._to_axes = distribution.to_axes(frame).reshape(len(tasks), axes, -1)
        check_complete(distribution, self._to_axes)
        self._point = self._to_axes[0] @ move
        self.probes = [(float(self._point[-1]), k) for k in range(self._order + 1)]
        # The number of the derivative along two axes, which are counted from 1, with 0 for none.
        self._pairs = np.nonzero(np.triu(np.ones((axes + 1 if self._order > 1 else 1, axes + 1))))
        self._numbers = np.zeros((self._pairs[0][-1] + 1, axes + 1), np.int64)
        self._numbers[self._pairs] = np.arange(len(self._pairs[0]))

        terms, cash = distribution.parity_terms(move[None])
        slopes = frame.loadings * width_today(frame.variances)
        slopes = np.concatenate([np.ones((*slopes.shape[:-1], 1)), slopes], axis=-1)[..., None, :, :]
        parity = (slopes[..., : len(self._numbers)].swapaxes(-1, -2) * terms @ slopes)[..., *self._pairs]
        parity[..., 0] += cash
        count = parity.shape[-1]
        super().__init__(tasks, distribution, move, parity.reshape(len(tasks), -1, count), np.ones(count))

    def _linear(self, numbers: Floats) -> list[Derivatives]:
        to_axes = self._to_axes
        value = np.broadcast_to(numbers[..., :1], (len(to_axes), numbers.shape[1], 1))
        gradient = (numbers[..., 1 : 1 + to_axes.shape[1]] @ to_axes)[:, :, None]
        if self._order < 2:
            return [Derivatives(*parts) for parts in zip(value, gradient, strict=True)]
        along_axes = numbers[..., np.maximum(self._numbers, self._numbers.T)[1:, 1:]]
        hessian = (to_axes.swapaxes(1, 2)[:, None] @ along_axes @ to_axes[:, None])[:, :, None]
        each = zip(self._tasks, value, gradient, hessian, strict=True)
        return [with_theta(cast(LognormalProcess, task.process), Derivatives(*parts)) for task, *parts in each]

    def effects(self, blocks: Blocks, samples: Floats) -> tuple[Floats, Floats]:
        evaluator = blocks.evaluator
        order = self._order
        rows, axes, values = evaluator.block_derivatives(samples.reshape(len(samples), -1), self._point[:-1], order)
        # A derivative may take as many along the main axis as it has places left, which hold −1 and come first.
        taken, along = np.nonzero((axes >= 0).sum(axis=1)[:, None] + np.arange(order + 1) <= order)
        axes = 1 + np.concatenate([axes, np.full(axes.shape, len(self._point) - 1)], axis=1)
        values = values.reshape(len(values), *samples.shape[1:])[taken, :, along]
        rows = rows[taken] - evaluator.blocks[0]
        members, count, functionals = self._weights.shape
        places = blocks.members[rows] * count + self._numbers[axes[taken, along], axes[taken, along + 1]]
        effects = weighted_group_sums(rows, values, places, self._weights.reshape(-1, functionals), len(blocks.members))
        sums = group_sums(places, values * blocks.counts[rows, None], members * count)
        return effects, sums.reshape(members, count, -1).swapaxes(1, 2)


class TangentGreeks(GreeksGoal):
    """From the prices of the payoff and of its tangents, for a batch of one."""

    takes_tangents = True

    def __init__(self, task: Task, distribution: Distribution, frame: Frame, tangents: Tangents) -> None:
        self.probes = [(0.0, 0)]
        self._tangents = tangents
        self._origin = np.zeros((1, frame.minors))
        super().__init__([task], distribution, task.moves[0], tangents.parity(distribution)[None], tangents.roundings)

    def _linear(self, numbers: Floats) -> list[Derivatives]:
        return [self._tangents.derivatives(numbers[0])]

    def effects(self, blocks: Blocks, samples: Floats) -> tuple[Floats, Floats]:
        numbers = block_values(blocks.evaluator, samples, self._origin)[:, 0]
        effects = numbers.reshape(-1, numbers.shape[2]) @ self._weights[0]
        return effects.reshape(*numbers.shape[:2], -1), np.tensordot(blocks.counts, numbers, 1)[None]
