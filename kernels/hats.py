"""The mean of a geometric call, put or digital under each hierarchical hat (Hilber et al. 2010, section 4.5).

The payoff depends on the log-aggregate s alone, and under a hat each axis adds to s a triangular variable. The mean
over one such variable is the second difference of the second antiderivative, over the square of its half-width. Taking
the axes in turn, the widest first, gives a tree with three branches at each node. A branch ends as soon as the axes
that are left cannot reach the kink: it is then zero, or has a closed form. So no difference is taken far from the
kink, where it would cancel digits. A put is the mirror image of a call, and never follows from one by parity: on a wide
box the call is larger by many orders. See `sgwave.backends.tables.HatTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]


@kernel
def _tree_sum(s: float, widths: Array, reaches: Array, series: Array, decays: Array) -> float:
    """For a hat whose centre is s past the kink. `path` has two bits for each axis: the left end, centre or right."""
    total, path = 0.0, 0
    while True:
        x, weight, depth = s, 1.0, 0
        while abs(x) < reaches[depth]:
            place = (path >> 2 * depth & 3) - 1
            x += place * widths[depth]
            weight *= (1.0 if place else -2.0) / widths[depth] ** 2
            depth += 1
        if x > 0.0:
            value = 0.0
            for p in range(series.shape[1], 0, -1):
                value = series[depth - 1, p - 1] + value * (x / p)
            if decays[depth - 1]:
                value += decays[depth - 1] * np.exp(-x)
            total += weight * value
        while depth and path >> 2 * (depth - 1) == 2:  # go back to the last node that has a branch left
            depth -= 1
            path -= 2 << 2 * depth
        if not depth:
            return total
        path += 1 << 2 * (depth - 1)


@kernel
def hat_means(
    out: Array, offsets: Array, levels: Array, spans: Array, widths: Array, reaches: Array, series: Array,
    decays: Array, paid: Array, kink: float, side: float, low: int, high: int,
) -> None:  # fmt: skip
    """out[hat], for the hats in [low, high)."""
    for block in range(len(spans)):
        for hat in range(max(low, offsets[block]), min(high, offsets[block + 1])):
            rest, centre = hat - offsets[block], 0.0
            for axis in range(spans.shape[1] - 1, -1, -1):
                count = 1 << levels[block, axis]
                centre += spans[block, axis] * (2 * (rest & (count - 1)) + 1 - count)
                rest >>= levels[block, axis]
            s = side * (centre - kink)
            if abs(s) < reaches[block, 0]:
                out[hat] = _tree_sum(s, widths[block], reaches[block], series[block], decays[block])
            else:
                out[hat] = paid[block, 0] * np.exp(centre) + paid[block, 1] if s > 0.0 else 0.0


@kernel
def spread_blocks(
    y: Array, x: Array, offsets: Array, levels: Array, origins: Array, strides: Array, low: int, high: int
) -> None:
    """Fill the blocks of y in [low, high) from x. See `sgwave.backends.tables.BlockCopies`."""
    for block in range(low, high):
        for entry in range(offsets[block], offsets[block + 1]):
            rest, source = entry - offsets[block], origins[block]
            for axis in range(levels.shape[1] - 1, -1, -1):
                source += (rest & ((1 << levels[block, axis]) - 1)) * strides[block, axis]
                rest >>= levels[block, axis]
            y[entry] = x[source]
