"""Contraction of coefficient blocks with tables of 1-D basis values: prices and derivatives at points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

TILE = 64
_U = np.uint64


@kernel
def _add_block(
    block: Array, rows: Array, sizes: Array, slots: int, table: Array, first: int, count: int, work: Array, index: Array
) -> None:
    """work[0] += the block's value at `count` points, by Horner's scheme over its active axes."""
    points, start, last = _U(count), _U(first), _U(slots)
    work[1 : slots + 1, :count] = 0.0
    index[:slots] = 0
    inner, at = sizes[slots - 1], 0
    while at < block.size:
        if count == 1:
            total = 0.0
            for k in range(inner):
                total += block[_U(at + k)] * table[_U(rows[slots - 1] + k), start]
            work[last, 0] = total
        else:
            for k in range(inner):
                value, row = block[_U(at + k)], _U(rows[slots - 1] + k)
                for p in range(points):
                    work[last, p] += value * table[row, start + p]
        at += inner
        slot = slots - 2
        while slot >= 0:
            row, upper, lower = _U(rows[slot] + index[slot]), _U(slot + 1), _U(slot + 2)
            for p in range(points):
                work[upper, p] += work[lower, p] * table[row, start + p]
                work[lower, p] = 0.0
            index[slot] += 1
            if index[slot] < sizes[slot]:
                break
            index[slot] = 0
            slot -= 1
    for p in range(points):
        work[0, p] += work[1, p]


@kernel
def contract(
    out: Array,
    coefficients: Array,
    segments: Array,
    begins: Array,
    slots: Array,
    rows: Array,
    sizes: Array,
    table: Array,
    low: int,
    high: int,
) -> None:
    """out[s, p, b] = the sum over the tasks of segment s, for the tiles of points in [low, high).

    Task t is the block that starts at `begins[t]`, with `slots[t]` axes of lengths `sizes[t]`. On its j-th axis the
    basis function k takes the value `table[rows[t, j] + k, p]` at point p.
    """
    work = np.empty((rows.shape[1] + 1, TILE))
    index = np.empty(rows.shape[1], np.int64)
    for tile in range(low, high):
        first = tile * TILE
        count = min(TILE, table.shape[1] - first)
        for s in range(segments.size - 1):
            for b in range(coefficients.shape[1]):
                work[0] = 0.0
                for t in range(segments[s], segments[s + 1]):
                    size = 1
                    for j in range(slots[t]):
                        size *= sizes[t, j]
                    block = coefficients[begins[t] : begins[t] + size, b]
                    _add_block(block, rows[t], sizes[t], slots[t], table, first, count, work, index)
                for p in range(count):
                    out[s, first + p, b] = work[0, p]
