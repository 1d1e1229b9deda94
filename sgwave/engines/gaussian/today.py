"""The Galerkin solutions of a batch of single payments, where only today's spots are read.

Each line is solved along the main axis and read there. Across the lines the solutions stay in the basis that the
samples have become by today. That spares the change to the orthonormal basis of `solution`, which pays only where
many points are read.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import HOST
from ...backends.tables import Floats, Ints
from ...kernels.groups import group_sums
from ...pricing.derivatives import Derivatives, ReadOnce, Valuation
from ...pricing.greeks import with_theta
from ...spaces.evaluation import Evaluator, SampledEvaluator
from ...spaces.recent import reused
from .axes import MainAxis, analysis_matrix, evolution, evolved_samples
from .members import Member
from .projection import Projection

_TASK_BYTES = 200  # about what an evaluator keeps for each line


class BlockDerivatives(NamedTuple):
    """What some blocks add to derivatives along the axes `first` ≤ `second`, where −1 stands for none."""

    blocks: Ints
    first: Ints
    second: Ints
    values: Floats  # (·, columns)


def block_derivatives(evaluator: Evaluator, samples: Floats, point: Floats, order: int) -> BlockDerivatives:
    """At a point of the minor axes. `samples` is (lines, columns, derivatives along the main axis)."""
    blocks, axes, values = evaluator.block_derivatives(samples.reshape(len(samples), -1), point, order)
    values = values.reshape(len(values), *samples.shape[1:])
    # A derivative may take as many along the main axis as it has places left, which hold −1 and come first.
    tasks, along = np.nonzero((axes >= 0).sum(axis=1)[:, None] + np.arange(order + 1) <= order)
    axes = np.concatenate([axes, np.full(axes.shape, len(point))], axis=1)
    return BlockDerivatives(blocks[tasks], axes[tasks, along], axes[tasks, along + 1], values[tasks, :, along])


def line_evaluator(projection: Projection, first_block: int = 0) -> Evaluator:
    """Of today's solution across the lines, from the lines' own, for the blocks from `first_block` on."""
    layout, rule = projection.layout, projection.rule
    variances = tuple(projection.members[0].frame.variances[:-1].tolist())

    def build() -> tuple[Evaluator, int]:
        bases = [evolved_samples(rule, own) for own in variances]
        return SampledEvaluator(layout, bases, HOST, first_block), _TASK_BYTES * layout.size

    return reused((layout.key, rule, variances, first_block), build)


@lru_cache(maxsize=8)
def _main_solver(main: MainAxis) -> tuple[Floats, Floats]:
    """From a line's samples to today's coefficients, and from those to three derivatives at 0."""
    at_zero = np.hstack([main.axis.values(np.zeros(1), order) for order in range(3)])
    return analysis_matrix(main.axis) @ evolution(main.axis, 1.0, main.level), at_zero


def _jets(projection: Projection, order: int) -> Floats:
    """Solve, and differentiate: (members, strikes, 1 + first axis, 1 + second axis), with 0 for none."""
    layout, frame, count = projection.layout, projection.members[0].frame, len(projection.members)
    to_today, at_zero = _main_solver(projection.main)
    along = projection.functionals(to_today, at_zero[:, : order + 1]).reshape(layout.size, -1, order + 1)
    found = block_derivatives(line_evaluator(projection), along, np.zeros(frame.minors), order)
    if (weights := frame.weights(layout.index_set)) is not None:
        found = found._replace(values=found.values * weights.own[found.blocks, None])
    size = layout.index_set.dimension + 2
    shape = count, size if order > 1 else 1, size
    groups = np.ravel_multi_index((layout.index_set.members[found.blocks], found.first + 1, found.second + 1), shape)
    return group_sums(groups, found.values, count * shape[1] * size).reshape(*shape, -1).transpose(0, 3, 1, 2)


def _reading(member: Member, jet: Floats) -> Derivatives:
    """The price and its derivatives in the log-spots: the discounted solution, and what parity adds."""
    known, jet = member.known_today, member.law.discount * jet[:, None]
    gradient = hessian = None
    if member.order > 0:
        gradient = jet[:, :, 0, 1:] @ member.to_axes + known.gradient
    if member.order > 1:
        upper = jet[:, :, 1:, 1:]
        hessian = member.to_axes.T @ (upper + np.triu(upper, 1).swapaxes(2, 3)) @ member.to_axes + known.hessian
    return with_theta(member.law.process, Derivatives(jet[:, :, 0, 0] + known.value, gradient, hessian))


def solve_today(projection: Projection) -> list[Valuation]:
    """Solve each member's Galerkin equations from maturity to today, exactly in time."""
    members, main, slots = projection.members, projection.main, projection.layout.slots
    indices, jets = projection.layout.index_set, _jets(projection, members[0].order)
    unknowns = main.size * np.bincount(indices.members, projection.rule.axis.sizes[slots.levels].prod(axis=1))
    levels = np.zeros((len(members), 1 + indices.dimension), np.int64)
    levels[:, 0] = main.level
    np.maximum.at(levels, (indices.members[indices.rows], 1 + indices.axes), indices.entries)
    return [
        Valuation(
            [(1.0, ReadOnce(_reading(member, jet)))],
            int(size),
            projection.backend.name,
            {"levels": tops, "iterations": []},
        )
        for member, jet, size, tops in zip(members, jets, unknowns.tolist(), levels.tolist(), strict=True)
    ]
