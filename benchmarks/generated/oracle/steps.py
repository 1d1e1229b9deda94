"""Explicit Euler steps of the pricing equation, by central differences. The far ends of the grid keep their values."""

import numba
import numpy as np

COURANT = 0.8  # of the longest stable step


@numba.njit(cache=True, fastmath=True)
def _line(old, new, below, above, discount, source, floor):
    for i in range(1, len(old) - 1):
        moved = below[i] * (old[i - 1] - old[i]) + above[i] * (old[i + 1] - old[i])
        new[i] = max(discount * old[i] + moved + source[i], floor[i])


@numba.njit(cache=True)
def _steps_on_a_line(values, count, stencil, discount, sources, floors, boxes, targets):
    old, new = values, values.copy()
    for _ in range(count):
        for state in range(len(old)):
            inside = slice(boxes[state, 0, 0], boxes[state, 0, 1] + 1)
            below, above = stencil[0, inside], stencil[1, inside]
            source, floor = sources[state, inside], floors[state, inside]
            _line(old[state, inside], new[state, inside], below, above, discount, source, floor)
            if inside.start == 0:  # where dividends leave a price that they have wiped out
                new[state, 0] = max(discount * old[state, 0] + source[0], floor[0])
        for state, target in enumerate(targets):
            if target >= 0:
                for end in boxes[state, 0]:
                    if 0 < end < old.shape[1] - 1:
                        new[state, end] = new[target, end]
        old, new = new, old
    return old


@numba.njit(cache=True, fastmath=True)
def step_row(previous, old, following, new, first, below, above, back, ahead, discount, floor):
    """The mixed derivative is the mean of two one-sided ones, so that none reaches across the diagonal."""
    down, up, behind, before = first
    for j in range(1, len(old) - 1):
        moved = down * (previous[j] - old[j]) + up * (following[j] - old[j])
        moved += below[j] * (old[j - 1] - old[j]) + above[j] * (old[j + 1] - old[j])
        moved += behind * back[j] * (previous[j - 1] - previous[j] - old[j - 1] + old[j])
        moved += before * ahead[j] * (following[j + 1] - following[j] - old[j + 1] + old[j])
        new[j] = max(discount * old[j] + moved, floor[j])


@numba.njit(cache=True)
def _steps_on_a_plane(values, count, first, second, discount, floors, boxes, targets):
    old, new = values, values.copy()
    for _ in range(count):
        for state in range(len(old)):
            inside = slice(boxes[state, 1, 0], boxes[state, 1, 1] + 1)
            below, above, back, ahead = second[0, inside], second[1, inside], second[2, inside], second[3, inside]
            for i in range(boxes[state, 0, 0] + 1, boxes[state, 0, 1]):
                weights = first[0, i], first[1, i], first[2, i], first[3, i]
                step_row(
                    old[state, i - 1, inside], old[state, i, inside], old[state, i + 1, inside], new[state, i, inside],
                    weights, below, above, back, ahead, discount, floors[state, i, inside],
                )  # fmt: skip
        for state, target in enumerate(targets):
            if target >= 0:
                for side in range(2):
                    row, column = boxes[state, 0, side], boxes[state, 1, side]
                    new[state, row] = new[target, row]
                    new[state, :, column] = new[target, :, column]
        old, new = new, old
    return old


def stencil_of(nodes, drift, diffusion):
    """By node: the rates of a move down and up, and the diffusion over the cell below and above."""
    widths = np.diff(nodes)
    below, above = np.append(widths[0], widths), np.append(widths, widths[-1])
    down = (diffusion**2 - drift * above) / (below * (below + above))
    up = (diffusion**2 + drift * below) / (above * (below + above))
    return np.array([down, up, diffusion / below, diffusion / above])


def step_back(values, grid, market, start, end, sources, floors, boxes, targets):
    """From `end` to `start`, with the coefficients frozen. All arrays have the states along their first axis.

    A state is solved inside its box of node numbers. On the box it keeps its values, or takes those of its target.
    """
    axes = grid.axes
    rate = market.rate.mean(start, end)
    stencils = []
    for axis, asset in zip(axes, market.assets, strict=True):
        drift, diffusion = asset.motion(axis.nodes, start, end)
        if market.jumps:
            drift -= market.jumps.compensator * axis.nodes
            rate += market.jumps.intensity
        stencils.append(stencil_of(axis.nodes, drift, diffusion))
    fastest = sum((stencil[0] + stencil[1]).max() for stencil in stencils)
    if len(axes) == 2 and market.correlation[0, 1] < 0:
        fastest *= 1 - market.correlation[0, 1]
    count = grid.step_count(start, end, COURANT / fastest)
    step = (end - start) / count
    if len(axes) == 1:
        stencil = step * stencils[0]
        return _steps_on_a_line(values, count, stencil, 1 - rate * step, step * sources, floors, boxes, targets)
    first, second = stencils
    first[2:] *= market.correlation[0, 1] / 2
    second[:2] *= step
    return _steps_on_a_plane(values, count, step * first, second, 1 - rate * step, floors, boxes, targets)
