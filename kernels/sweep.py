"""Sweeps: one 1-D matrix applied to every fibre of a group (Hilber et al. 2010, Algorithm 1).

A *pole* is a run of blocks that differ only in their level on the swept axis; a *group* holds the poles of one axis
and length. A *column* is one real fibre: the batch axis, and real and imaginary parts, are folded into the columns.
Columns are gathered a tile at a time, multiplied, and scattered, so a sweep may work in place.
The tables are described in `sgwave.backends.tables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

SCALE, DENSE, PROGRAM = 0, 1, 2
DENSE_TILE, PROGRAM_TILE = 128, 16
_U = np.uint64  # unsigned indices spare the test for negative ones, which would stop vectorisation


@kernel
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


@kernel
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


@kernel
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


@kernel
def _gather_lanes(x: Array, tile: Array, address: Array, starts: Array) -> None:
    last = _U(starts.size - 1)
    for level in range(last):
        for k in range(starts[level + _U(1)] - starts[level]):
            row = _U(starts[level] + k)
            for lane in range(_U(tile.shape[1])):
                tile[row, lane] = x[_U(address[level, lane] + k * address[last, lane])]


@kernel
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


@kernel
def _run_program(work: Array, length: int, pointers: Array, sources: Array, values: Array) -> None:
    """Row `length + r` of `work` becomes a combination of earlier rows."""
    lanes = _U(work.shape[1])
    for r in range(pointers.size - 1):
        row = _U(length + r)
        if lanes < 4:
            for lane in range(lanes):
                total = 0.0
                for k in range(_U(pointers[r]), _U(pointers[r + 1])):
                    total += values[k] * work[_U(sources[k]), lane]
                work[row, lane] = total
        else:
            for lane in range(lanes):
                work[row, lane] = 0.0
            for k in range(_U(pointers[r]), _U(pointers[r + 1])):
                value, source = values[k], _U(sources[k])
                for lane in range(lanes):
                    work[row, lane] += value * work[source, lane]


@kernel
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


@kernel
def _sweep_hats(
    y: Array, x: Array, m: Array, alpha: float, poles: Array, pole: int, low: int, high: int, offsets: Array,
    levels: int, width: int,
) -> None:  # fmt: skip
    """y += alpha m x on the columns in [low, high), for levels of 1, 2 and perhaps 4 entries.

    Such fibres hold most of a space of hat functions in many dimensions. They fit in registers, and need no tile.
    """
    while low < high:
        while (poles[pole, 0] + poles[pole, 1]) * width <= low:
            pole += 1
        within, step, first = _U(low - poles[pole, 0] * width), _U(poles[pole, 2] * width), poles[pole, 3]
        count, inner = min(high, (poles[pole, 0] + poles[pole, 1]) * width) - low, within % step
        i = _U(offsets[first] * width) + within
        j = _U(offsets[first + 1] * width) + _U(2) * (within - inner) + inner
        k = _U(offsets[first + levels - 1] * width) + _U(4) * (within - inner) + inner
        for _ in range(count):
            a, b, c = alpha * x[i], alpha * x[j], alpha * x[j + step]
            if levels == 2:
                y[i] += m[0] * a + m[1] * b + m[2] * c
                y[j] += m[3] * a + m[4] * b + m[5] * c
                y[j + step] += m[6] * a + m[7] * b + m[8] * c
            else:
                at = (i, j, j + step, k, k + step, k + step + step, k + step + step + step)
                d, e, f, g = alpha * x[at[3]], alpha * x[at[4]], alpha * x[at[5]], alpha * x[at[6]]
                for row in range(7):
                    r = _U(7 * row)
                    low_part = m[r] * a + m[r + _U(1)] * b + m[r + _U(2)] * c
                    y[at[row]] += low_part + m[r + _U(3)] * d + m[r + _U(4)] * e + m[r + _U(5)] * f + m[r + _U(6)] * g
            i, j, k, inner = i + _U(1), j + _U(1), k + _U(1), inner + _U(1)
            if inner == step:
                j, k, inner = j + step, k + _U(3) * step, _U(0)
        low += count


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
    part: int,
    parts: int,
) -> None:
    """Run share `part` of `parts` of each step. Shares are whole tiles, so the digits do not depend on `parts`."""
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
        if kind == DENSE and add and levels == 2 + (length == 7) and starts[1] == 1 and starts[2] == 3 and length <= 7:
            end = min(last * size, columns)
            _sweep_hats(v, u, matrices[data:], alpha, poles, pole, first * size, end, offsets, levels, width)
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
            else:
                _run_program(work, length, pointers[data : data + rows + 1], sources, values)
            if contiguous:
                _scatter_runs(v, work[rows:], lanes, runs, offsets, starts, width, alpha, add)
            else:
                _scatter_lanes(v, work[rows:], address, starts, alpha, add)
