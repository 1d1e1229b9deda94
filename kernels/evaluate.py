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


@kernel
def contract_at_point(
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
    """`contract` at a single point, for the segments in [low, high). Here the inner loop runs over the columns."""
    index = np.empty(rows.shape[1], np.int64)
    columns = _U(coefficients.shape[1])
    for s in range(low, high):
        for b in range(columns):
            out[s, 0, b] = 0.0
        for t in range(segments[s], segments[s + 1]):
            last, at = slots[t] - 1, begins[t]
            for j in range(last):
                index[j] = 0
            slot = 0
            while slot >= 0:
                outer = 1.0
                for j in range(last):
                    outer *= table[rows[t, j] + index[j], 0]
                for k in range(sizes[t, last]):
                    weight = outer * table[rows[t, last] + k, 0]
                    for b in range(columns):
                        out[_U(s), 0, b] += weight * coefficients[_U(at + k), b]
                at += sizes[t, last]
                slot = last - 1
                while slot >= 0 and index[slot] + 1 == sizes[t, slot]:
                    index[slot] = 0
                    slot -= 1
                if slot >= 0:
                    index[slot] += 1
