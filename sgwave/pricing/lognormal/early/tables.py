"""The tables of the exercise kernel."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ....backends.tables import ExerciseTables, Floats
from ....spaces.bsplines import BSplines
from ....spaces.hermite import normal_density
from ..lines import cell_tables


@lru_cache(maxsize=32)
def _node_tables(mesh: BSplines) -> tuple[Floats, Floats, Floats, Floats]:
    """Each cell's ends and Gauss nodes: in the local coordinate with their weights, in ξ, γ dξ, and the B-splines."""
    rule, width = cell_tables(mesh)[3], mesh.breaks[1] - mesh.breaks[0]
    local = np.array([np.concatenate([[-1.0], 2 * rule[0] - 1, [1.0]]), np.pad(2 * rule[1], 1)])
    nodes = mesh.breaks[:-1, None] + width * (local[0] + 1) / 2
    splines = mesh.local_values(np.repeat(np.arange(len(nodes)), nodes.shape[1]), nodes.ravel())
    return local, nodes.ravel(), local[1] * width / 2 * normal_density(nodes), splines.reshape(*nodes.shape, -1)


def exercise_tables(
    mesh: BSplines, rates: Floats, aggregate: int, owners: Sequence[int] = (), owner_rates: Sequence[float] = ()
) -> ExerciseTables:
    """For a mesh of equal cells with free ends."""
    local, nodes, weights, splines = _node_tables(mesh)
    ends, growth = np.array([mesh.breaks[0], mesh.breaks[1] - mesh.breaks[0]]), np.exp(np.outer(rates, nodes))
    sensitivities = np.array(owners, np.int64), np.array(owner_rates, float)
    pieces = cell_tables(mesh)[2]
    return ExerciseTables(aggregate, np.array(rates), growth, local, weights, splines, pieces, ends, *sensitivities)
