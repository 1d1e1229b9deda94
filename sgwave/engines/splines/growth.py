"""Sparse index sets grow behind the indices that add most to the figures."""

from collections.abc import Sequence

import numpy as np

from ...backends.tables import Floats
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.meshes import Mesh


def rim_effect(indices: IndexSet, effects: Floats) -> float:
    """What the missing indices may add, if each has a quarter of the effect of the index that it lies behind."""
    on_rim = np.bincount(indices.parents, minlength=len(indices)) == 0
    return float(np.linalg.norm(effects[on_rim], axis=0).max()) / 4


def larger_sets(meshes: Sequence[Mesh], indices: IndexSet, effects: Floats) -> list[IndexSet]:
    """With about twice the unknowns, and with half as many more.

    A missing index is ranked by the geometric mean of its parents' `effects`, over the root of its own size.
    """
    starts = [np.cumsum([0, *mesh.sizes(top + 1)]) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True)]
    rows, axes = np.divmod(np.arange(indices.levels.size), indices.dimension)
    is_missing = indices.neighbours(rows, axes, 1) < 0
    levels = indices.levels[rows[is_missing]] + np.eye(indices.dimension, dtype=np.uint8)[axes[is_missing]]
    candidates = IndexSet(np.unique(levels, axis=0))
    parents = indices.find(candidates.keys[candidates.rows] - candidates.steps[candidates.axes])
    largest = np.abs(effects).max(axis=1) + 1e-30
    logs = np.where(parents >= 0, np.log(largest[parents]), -np.inf)
    means = np.bincount(candidates.rows, logs) / np.bincount(candidates.rows)
    sizes = Layout(starts, candidates).block_sizes
    order = np.argsort(np.log(sizes) / 2 - means)[: np.isfinite(means).sum()]
    added = np.cumsum(sizes[order])
    present = Layout(starts, indices).size
    counts = [np.searchsorted(added, share * present) + 1 for share in (1.0, 0.5)]
    return [indices.extended(candidates.levels[order[:count]]) for count in counts]
