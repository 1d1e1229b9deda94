"""The Galerkin solutions of a batch of single payments, where only today's spots are read.

Each line is solved along the main axis and read there. Across the lines the solutions stay in the basis that the
surpluses have become by today. That spares the change to the orthonormal basis of `solution`, which pays only where
many points are read.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import HOST
from ...backends.tables import Floats, Ints
from ...kernels.groups import group_sums
from ...spaces.evaluation import Evaluator
from ...spaces.layout import Layout
from ...spaces.recent import reused
from ...spaces.sampling import Rule
from ...spaces.space import transform
from ..greeks import with_theta
from ..readings import Reading, ReadOnce, Valuation
from .axes import MainAxis, analysis_matrix, evolution, evolved_surpluses
from .frame import Frame
from .members import Member
from .projection import Projection


class BlockDerivatives(NamedTuple):
    """What some blocks add to derivatives along the axes `first` ≤ `second`, where −1 stands for none."""

    blocks: Ints
    first: Ints
    second: Ints
    values: Floats  # (·, columns)


def block_derivatives(evaluator: Evaluator, surpluses: Floats, point: Floats, order: int) -> BlockDerivatives:
    """At a point of the minor axes. `surpluses` is (lines, columns, derivatives along the main axis)."""
    blocks, axes, values = evaluator.block_derivatives(surpluses.reshape(len(surpluses), -1), point, order)
    values = values.reshape(len(values), *surpluses.shape[1:])
    # A derivative may take as many along the main axis as it has places left, which hold −1 and come first.
    tasks, along = np.nonzero((axes >= 0).sum(axis=1)[:, None] + np.arange(order + 1) <= order)
    axes = np.concatenate([axes, np.full(axes.shape, len(point))], axis=1)
    return BlockDerivatives(blocks[tasks], axes[tasks, along], axes[tasks, along + 1], values[tasks, :, along])


def to_surpluses(layout: Layout, rule: Rule, values: Floats) -> None:
    """Turn a host array with a row for each line into its surpluses across the lines."""
    transform(layout, HOST, dict.fromkeys(range(layout.index_set.dimension), rule.to_surpluses), values)


def line_evaluator(layout: Layout, rule: Rule, frame: Frame) -> Evaluator:
    """Of today's solution across the lines, from its surpluses."""
    variances = tuple(frame.variances[:-1].tolist())

    def build() -> tuple[Evaluator, int]:
        return Evaluator(layout, [evolved_surpluses(rule, own) for own in variances], HOST), 16 * layout.table_bytes

    return reused((layout.key, rule, variances), build)


@lru_cache(maxsize=8)
def _main_solver(main: MainAxis) -> tuple[Floats, Floats]:
    """From a line's samples to today's coefficients, and from those to three derivatives at 0."""
    at_zero = np.hstack([main.axis.values(np.zeros(1), order) for order in range(3)])
    return analysis_matrix(main.axis) @ evolution(main.axis, 1.0, main.level), at_zero


def _jets(projection: Projection, order: int) -> Floats:
    """Solve, and differentiate: (members, strikes, 1 + first axis, 1 + second axis), with 0 for none."""
    layout, rule, frame, count = (
        projection.layout,
        projection.rule,
        projection.members[0].frame,
        len(projection.members),
    )
    to_today, at_zero = _main_solver(projection.main)
    along = projection.functionals(to_today, at_zero[:, : order + 1])
    to_surpluses(layout, rule, along)
    if (weights := frame.weights(layout.index_set)) is not None:
        along *= np.repeat(weights.own, layout.block_sizes)[:, None]
    evaluator, origin = line_evaluator(layout, rule, frame), np.zeros(frame.minors)
    found = block_derivatives(evaluator, along.reshape(layout.size, -1, order + 1), origin, order)
    size = layout.index_set.dimension + 2
    shape = count, size if order > 1 else 1, size
    groups = np.ravel_multi_index((layout.index_set.members[found.blocks], found.first + 1, found.second + 1), shape)
    return group_sums(groups, found.values, count * shape[1] * size).reshape(*shape, -1).transpose(0, 3, 1, 2)


def _reading(member: Member, jet: Floats) -> Reading:
    """The price and its derivatives in the log-spots: the discounted solution, and what parity adds."""
    known, jet = member.known_today, member.law.discount * jet[:, None]
    gradient = hessian = None
    if member.order > 0:
        gradient = jet[:, :, 0, 1:] @ member.to_axes + known.gradient
    if member.order > 1:
        upper = jet[:, :, 1:, 1:]
        hessian = member.to_axes.T @ (upper + np.triu(upper, 1).swapaxes(2, 3)) @ member.to_axes + known.hessian
    return with_theta(member.law.market, Reading(jet[:, :, 0, 0] + known.value, gradient, hessian))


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
