"""Sums of rows by group, on the host. NumPy's own `add.at` is slow on rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]


@kernel
def _add_rows(out: Array, groups: Array, rows: Array) -> None:
    for row in range(len(groups)):
        for column in range(rows.shape[1]):
            out[groups[row], column] += rows[row, column]


def group_sums(groups: Array, rows: Array, count: int) -> Array:
    """For each of `count` groups, the sum of the rows that name it. A row may have any shape."""
    out = np.zeros((count, *rows.shape[1:]))
    if rows.size:
        _add_rows(out.reshape(count, -1), groups, np.ascontiguousarray(rows).reshape(len(rows), -1))
    return out


@kernel
def _add_products(out: Array, groups: Array, rows: Array, places: Array, weights: Array) -> None:
    for row in range(len(groups)):
        for i in range(rows.shape[1]):
            for j in range(weights.shape[1]):
                out[groups[row], i, j] += rows[row, i] * weights[places[row], j]


def weighted_group_sums(groups: Array, rows: Array, places: Array, weights: Array, count: int) -> Array:
    """The same, where row r counts as its outer product with weights[places[r]]."""
    out = np.zeros((count, rows.shape[1], weights.shape[1]))
    _add_products(out, groups, np.ascontiguousarray(rows), places, np.ascontiguousarray(weights))
    return out
