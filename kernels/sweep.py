"""Sweeps: one 1-D matrix applied to every fibre of a group (Hilber et al. 2010, Algorithm 1).

A *pole* is a run of blocks that differ only in their level on the swept axis; a *group* holds the poles of one axis
and length. A *column* is one real fibre: the batch axis, and real and imaginary parts, are folded into the columns.
Columns are gathered a tile at a time, multiplied, and scattered, so a sweep may work in place.
The tables are described in `sgwave.backends.tables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dyadic import LANES, MOST_LEVELS, sweep_pole
from .jit import borrowed, helper, kernel

Array = NDArray[Any]

SCALE, DENSE, PROGRAM = 0, 1, 2
DENSE_TILE, PROGRAM_TILE = 128, 16
_SHORTEST_DENSE_ROW = 32
_U = np.uint64  # unsigned indices spare the test for negative ones, which would stop vectorisation


@helper
def _gather_runs(x: Array, tile: Array, lanes: Array, runs: int, offsets: Array, starts: Array, width: int) -> None:
    for run in range(runs):
        pole, outer, inner, stride = lanes[0, run], lanes[1, run], lanes[2, run], lanes[3, run]
        lane, length = _U(lanes[4, run]), _U(lanes[5, run])
        for level in range(starts.size - 1):
            size = starts[level + 1] - starts[level]
            base = offsets[pole + level] * width + outer * size * stride + inner
            for k in range(size):
                row, at = _U(starts[level] + k), _U(base + k * stride)
                for t in range(length):
                    tile[row, lane + t] = x[at + t]


@helper
def _scatter_runs(
    y: Array, tile: Array, lanes: Array, runs: int, offsets: Array, starts: Array, width: int, alpha: float, add: int
) -> None:
    for run in range(runs):
        pole, outer, inner, stride = lanes[0, run], lanes[1, run], lanes[2, run], lanes[3, run]
        lane, length = _U(lanes[4, run]), _U(lanes[5, run])
        for level in range(starts.size - 1):
            size = starts[level + 1] - starts[level]
            base = offsets[pole + level] * width + outer * size * stride + inner
            for k in range(size):
                row, at = _U(starts[level] + k), _U(base + k * stride)
                if add:
                    for t in range(length):
                        y[at + t] += alpha * tile[row, lane + t]
                else:
                    for t in range(length):
                        y[at + t] = alpha * tile[row, lane + t]


@helper
def _address_lanes(address: Array, lanes: Array, runs: int, offsets: Array, starts: Array, width: int) -> None:
    """Where each lane of a tile with short runs begins on each level. The last row is its stride."""
    last = _U(starts.size - 1)
    for level in range(starts.size - 1):
        size = starts[level + 1] - starts[level]
        for run in range(_U(runs)):
            stride, length = lanes[3, run], lanes[5, run]
            base = offsets[_U(lanes[0, run] + level)] * width + lanes[1, run] * size * stride + lanes[2, run]
            lane, inner = _U(lanes[4, run]), lanes[2, run]
            for _ in range(length):
                address[_U(level), lane] = base
                address[last, lane] = stride
                lane += _U(1)
                base += 1
                inner += 1
                if inner == stride:
                    inner = 0
                    base += (size - 1) * stride


@helper
def _gather_lanes(x: Array, tile: Array, address: Array, starts: Array) -> None:
    last = _U(starts.size - 1)
    for level in range(last):
        for k in range(starts[level + _U(1)] - starts[level]):
            row = _U(starts[level] + k)
            for lane in range(_U(tile.shape[1])):
                tile[row, lane] = x[_U(address[level, lane] + k * address[last, lane])]


@helper
def _scatter_lanes(y: Array, tile: Array, address: Array, starts: Array, alpha: float, add: int) -> None:
    last = _U(starts.size - 1)
    for level in range(last):
        for k in range(starts[level + _U(1)] - starts[level]):
            row = _U(starts[level] + k)
            if add:
                for lane in range(_U(tile.shape[1])):
                    y[_U(address[level, lane] + k * address[last, lane])] += alpha * tile[row, lane]
            else:
                for lane in range(_U(tile.shape[1])):
                    y[_U(address[level, lane] + k * address[last, lane])] = alpha * tile[row, lane]


@helper
def _dense_rows(pointers: Array, sources: Array, first: int) -> int:
    """How many rows from `first` on read one and the same range of entries, in order."""
    count, low = pointers[first + 1] - pointers[first], sources[pointers[first]]
    last = first
    while last < pointers.size - 1 and pointers[last + 1] - pointers[last] == count:
        begin, differs = _U(pointers[last]), 0
        for k in range(count):
            differs |= sources[begin + _U(k)] ^ (low + k)
        if differs:
            break
        last += 1
    return last - first


@kernel
def _run_program(work: Array, length: int, pointers: Array, sources: Array, values: Array) -> None:
    """Row `length + r` of `work` becomes a combination of earlier rows."""
    lanes, r = _U(work.shape[1]), 0
    while r < pointers.size - 1:
        row, begin, end = length + r, pointers[r], pointers[r + 1]
        rows = _dense_rows(pointers, sources, r) if end - begin >= _SHORTEST_DENSE_ROW else 0
        if rows > 1:
            matrix, low = values[begin : pointers[r + rows]].reshape(rows, end - begin), sources[begin]
            np.dot(matrix, work[low : low + end - begin], work[row : row + rows])
        elif lanes < 4:
            for lane in range(lanes):
                total = 0.0
                for k in range(_U(begin), _U(end)):
                    total += values[k] * work[_U(sources[k]), lane]
                work[_U(row), lane] = total
        else:
            for lane in range(lanes):
                work[_U(row), lane] = 0.0
            for k in range(_U(begin), _U(end)):
                value, source = values[k], _U(sources[k])
                for lane in range(lanes):
                    work[_U(row), lane] += value * work[source, lane]
        r += max(rows, 1)


@helper
def _plan_tile(lanes: Array, poles: Array, pole: int, column: int, count: int, width: int) -> tuple[int, int, bool]:
    """Cut `count` columns into runs. Return their number, the last pole, and whether all runs are contiguous.

    Long strides give one contiguous run for each outer index. Short ones give one run a pole, addressed by lane.
    """
    while (poles[pole, 0] + poles[pole, 1]) * width <= column:
        pole += 1
    contiguous = poles[pole, 2] * width >= 8
    runs = lane = 0
    while lane < count:
        within = column + lane - poles[pole, 0] * width
        left = poles[pole, 1] * width - within
        if left == 0:
            pole += 1
            continue
        stride = poles[pole, 2] * width
        outer = within // stride if within else 0
        inner = within - outer * stride
        length = min(count - lane, stride - inner if contiguous else left)
        lanes[0, runs], lanes[1, runs], lanes[2, runs], lanes[3, runs] = poles[pole, 3], outer, inner, stride
        lanes[4, runs], lanes[5, runs] = lane, length
        runs += 1
        lane += length
    return runs, pole, contiguous


@helper
def _is_dyadic(starts: Array, poles: Array, width: int) -> bool:
    """Whether `sweep_pole` can take all these poles."""
    fits = 3 <= starts.size <= MOST_LEVELS + 1
    for level in range(starts.size if fits else 0):
        fits &= starts[level] == 2**level - 1
    for pole in range(len(poles) if fits else 0):
        stride = poles[pole, 2] * width
        fits &= poles[pole, 1] * width % LANES == 0 and (stride % LANES == 0 or stride & (stride - 1) == 0)
    return fits


@kernel
def _sweep_dyadic(
    y: Array, x: Array, matrix: Array, alpha: float, poles: Array, offsets: Array, levels: int, width: int, low: int,
    high: int,
) -> None:  # fmt: skip
    """y += alpha matrix x on the columns in [low, high) of these poles."""
    for pole in range(len(poles)):
        begin, stride, first = poles[pole, 0] * width, poles[pole, 2] * width, poles[pole, 3]
        ahead = poles[min(pole + 1, len(poles) - 1), 3]
        start, end = max(low - begin, 0), min(high - begin, poles[pole, 1] * width)
        if start >= end:
            continue
        if levels == 2:
            sweep_pole(2, y, x, matrix, alpha, offsets, first, ahead, width, stride, start, end)
        elif levels == 3:
            sweep_pole(3, y, x, matrix, alpha, offsets, first, ahead, width, stride, start, end)
        elif levels == 4:
            sweep_pole(4, y, x, matrix, alpha, offsets, first, ahead, width, stride, start, end)
        else:
            sweep_pole(5, y, x, matrix, alpha, offsets, first, ahead, width, stride, start, end)


@kernel
def run_steps(
    steps: Array,
    alphas: Array,
    groups: Array,
    poles: Array,
    offsets: Array,
    level_starts: Array,
    matrices: Array,
    pointers: Array,
    sources: Array,
    values: Array,
    x: Array,
    y: Array,
    temporaries: Array,
    width: int,
    scratch: Array,
    indices: Array,
    special: bool | None,
    part: int,
    parts: int,
) -> None:
    """Run share `part` of `parts` of each step. Shares are whole tiles, so the digits do not depend on `parts`.

    `special` may be None if no step is a program or has dyadic levels. Numba then leaves out the code for those, which
    is most of the time that it takes to compile.
    """
    x, y, temporaries, scratch, indices = borrowed((x, y, temporaries, scratch, indices))
    poles, offsets, level_starts = borrowed((poles, offsets, level_starts))
    matrices, pointers, sources, values = borrowed((matrices, pointers, sources, values))
    lanes, address = indices[:6], indices[6:]
    for s in range(steps.shape[0]):
        kind, group, data, rows = steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3]
        source, target, add, alpha = steps[s, 4], steps[s, 5], steps[s, 6], alphas[s]
        u = x if source == 0 else y if source == 1 else temporaries[source - 2]
        v = x if target == 0 else y if target == 1 else temporaries[target - 2]
        if kind == SCALE:
            low, high = _U(u.size * part // parts), _U(u.size * (part + 1) // parts)
            if add:
                for i in range(low, high):
                    v[i] += alpha * u[i]
            else:
                for i in range(low, high):
                    v[i] = alpha * u[i]
            continue
        pole, fibres, first_start, levels = groups[group, 0], groups[group, 2], groups[group, 3], groups[group, 4]
        starts = level_starts[first_start : first_start + levels + 1]
        length, columns = starts[levels], fibres * width
        size = DENSE_TILE if kind == DENSE else PROGRAM_TILE
        tiles = (columns + size - 1) // size
        first, last = tiles * part // parts, tiles * (part + 1) // parts
        own = poles[pole : pole + groups[group, 1]]
        if special is not None and kind == DENSE and add and _is_dyadic(starts, own, width):
            _sweep_dyadic(v, u, matrices[data:], alpha, own, offsets, levels, width, first * size, last * size)
            continue
        for t in range(first, last):
            count = min(size, columns - t * size)
            runs, pole, contiguous = _plan_tile(lanes, poles, pole, t * size, count, width)
            work = scratch[: (length + rows) * count].reshape(length + rows, count)
            if contiguous:
                _gather_runs(u, work, lanes, runs, offsets, starts, width)
            else:
                _address_lanes(address, lanes, runs, offsets, starts, width)
                _gather_lanes(u, work, address, starts)
            if kind == DENSE:
                np.dot(matrices[data : data + length * length].reshape(length, length), work[:length], work[length:])
            elif special is not None:
                _run_program(work, length, pointers[data : data + rows + 1], sources, values)
            if contiguous:
                _scatter_runs(v, work[rows:], lanes, runs, offsets, starts, width, alpha, add)
            else:
                _scatter_lanes(v, work[rows:], address, starts, alpha, add)
