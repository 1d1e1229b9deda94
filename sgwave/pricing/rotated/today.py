"""The Galerkin solutions of a batch of single payments, where only today's spots are read.

They stay on their lines, in the basis that the surpluses have become by today. That spares the change to the
orthonormal basis of `solution`, which pays only where many points are read.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import HOST
from ...backends.tables import Floats, Ints
from ...kernels.groups import group_sums
from ...spaces.evaluation import Evaluator
from ..greeks import with_theta
from ..readings import Reading, ReadOnce, Valuation
from .axes import MainAxis, analysis_matrix, evolution, evolved_surpluses
from .members import Member
from .projection import Projection


class BlockDerivatives(NamedTuple):
    """What some blocks add to derivatives along the axes `first` ≤ `second`, where −1 stands for none."""

    blocks: Ints
    first: Ints
    second: Ints
    values: Floats  # (·, columns)


def block_derivatives(evaluator: Evaluator, surpluses: Floats, point: Floats) -> BlockDerivatives:
    """At a point of the minor axes. `surpluses` is (lines, columns, 1 + order): derivatives along the main axis."""
    lines, columns, order, main = len(surpluses), surpluses.shape[1], surpluses.shape[2] - 1, len(point)
    blocks, axes, values = evaluator.block_derivatives(np.ascontiguousarray(surpluses).reshape(lines, -1), point, order)
    values, taken = values.reshape(len(values), columns, -1), (axes >= 0).sum(axis=1)
    axes = np.concatenate([axes, np.full(axes.shape, main)], axis=1)
    parts = []
    for k in range(order + 1):  # derivatives along the main axis
        fits = taken + k <= order
        parts.append((blocks[fits], axes[fits, k], axes[fits, k + 1], values[fits, :, k]))
    return BlockDerivatives(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def line_evaluator(projection: Projection) -> Evaluator:
    """Of today's solution across the lines, from its surpluses."""
    variances = projection.members[0].frame.variances[:-1].tolist()
    return Evaluator(projection.layout, [evolved_surpluses(projection.rule, own) for own in variances], HOST)


@lru_cache(maxsize=8)
def _main_solver(main: MainAxis) -> tuple[Floats, Floats]:
    """From a line's samples to today's coefficients, and from those to three derivatives at 0."""
    at_zero = np.hstack([main.axis.values(np.zeros(1), order) for order in range(3)])
    return analysis_matrix(main.axis) @ evolution(main.axis, 1.0, main.level), at_zero


def _jets(projection: Projection, order: int) -> Floats:
    """Solve, and differentiate: (members, strikes, 1 + first axis, 1 + second axis), with 0 for none."""
    backend, layout, count = projection.backend, projection.layout, len(projection.members)
    to_today, at_zero = _main_solver(projection.main)
    solution = projection.surpluses(to_today).reshape(-1, projection.main.size)
    along = backend.download(backend.mix_columns(solution, at_zero[:, : order + 1])).reshape(layout.size, -1, order + 1)
    found = block_derivatives(line_evaluator(projection), along, np.zeros(layout.index_set.dimension))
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
