"""An event's gain, paid − held, integrated along lines against the B-splines of a graded mesh.

On a line the terms are starts[k, line] exp(rates[k] x). Their sum times `amounts` is paid, and what is held is a
spline. Both have several columns for each strike: the value, and then its sensitivities. The gain is *taken* where the
sum of the terms times `condition` is positive, and if `optional` only where the value's gain is positive too. Changes
of that are bracketed by the nodes of each cell and found by bisection and a secant step. See
`sgwave.backends.tables.ChoiceTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

_HALVINGS = 14  # a last secant step then doubles the digits
_U = np.uint64


@kernel
def _at(values: Array, growth: Array, pieces: Array, rates: Array, x: float, t: float) -> None:
    """The cell's B-splines, and each exp(rates[k] x)."""
    for i in range(values.size):
        value = 0.0
        for m in range(values.size - 1, -1, -1):
            value = value * t + pieces[i, m]
        values[i] = value
    for k in range(rates.size):
        growth[k] = np.exp(rates[k] * x)


@kernel
def _sum(weights: Array, growth: Array, starts: Array, line: int) -> float:
    total = 0.0
    for k in range(growth.size):
        total += weights[k] * growth[k] * starts[k, line]
    return total


@kernel
def _gain(held: Array, amounts: Array, values: Array, growth: Array, starts: Array, cell: int, line: int) -> float:
    gain = _sum(amounts, growth, starts, line)
    for i in range(values.size):
        gain -= values[i] * held[cell + i, line]
    return gain


@kernel
def _cut_cell(
    moments: Array, held: Array, margins: Array, amounts: Array, condition: Array, rates: Array, starts: Array,
    optional: bool, edges: Array, pieces: Array, nodes: Array, values: Array, growth: Array, cell: int, line: int,
) -> None:  # fmt: skip
    """One cell of one line, whose `margins` are positive at only some nodes. `values` and `growth` are scratch."""
    centre, half = 0.5 * (edges[cell + 1] + edges[cell]), 0.5 * (edges[cell + 1] - edges[cell])
    count, begin = nodes.shape[1], -1.0
    for q in range(1, count + 1):
        inside, end = margins[q - 1] > 0.0, 1.0
        if q < count:
            if (margins[q] > 0.0) == inside:
                continue
            left, end = nodes[0, q - 1], nodes[0, q]
            at_left, at_end = margins[q - 1], margins[q]
            for _ in range(_HALVINGS):
                t = 0.5 * (left + end)
                _at(values, growth, pieces, rates, centre + half * t, t)
                margin = _sum(condition, growth, starts, line)
                if optional:
                    margin = min(margin, _gain(held[0], amounts[0], values, growth, starts, cell, line))
                if (margin > 0.0) == inside:
                    left, at_left = t, margin
                else:
                    end, at_end = t, margin
            end = left + (end - left) * at_left / (at_left - at_end)
        for r in range(1, count - 1 if inside else 0):
            t = 0.5 * (end + begin + (end - begin) * nodes[0, r])
            _at(values, growth, pieces, rates, centre + half * t, t)
            weight = 0.5 * (end - begin) * half * nodes[1, r]
            for p in range(held.shape[0]):
                gain = weight * _gain(held[p], amounts[p], values, growth, starts, cell, line)
                for i in range(values.size):
                    moments[p, cell + i, line] += gain * values[i]
        begin = end


@kernel
def _sums(out: Array, weights: Array, growth: Array, starts: Array, low: int) -> None:
    """`_sum` at every node of a cell, for the lines from `low` on."""
    first, lines = _U(low), _U(out.shape[1])
    for q in range(out.shape[0]):
        for j in range(lines):
            out[q, j] = 0.0
        for k in range(weights.size):
            weight = weights[k] * growth[q, k]
            for j in range(lines):
                out[q, j] += weight * starts[k, first + j]


@kernel
def choice_moments(
    out: Array, held: Array, amounts: Array, condition: Array, rates: Array, starts: Array, optional: bool,
    edges: Array, pieces: Array, nodes: Array, low: int, high: int,
) -> None:  # fmt: skip
    """out[strike, column, i, line] += the integrals, for the lines in [low, high). `held` has the same shape."""
    columns, order, count, first, lines = held.shape[1], pieces.shape[1], nodes.shape[1], _U(low), _U(high - low)
    values, growth = np.empty((count + 1, order)), np.empty((count + 1, rates.size))
    gains, margins = np.empty((count, high - low)), np.empty((count, high - low))
    whole, on_line = np.empty(high - low), np.empty(count)
    for strike in range(held.shape[0]):
        of_strike, moments = held[strike], out[strike]
        for cell in range(pieces.shape[0]):
            centre, half = 0.5 * (edges[cell + 1] + edges[cell]), 0.5 * (edges[cell + 1] - edges[cell])
            piece, wholes = pieces[cell], 0
            for q in range(count):
                _at(values[q], growth[q], piece, rates, centre + half * nodes[0, q], nodes[0, q])
            _sums(margins, condition[strike], growth, starts, low)
            for p in range(columns if margins.max() > 0.0 else 0):
                _sums(gains, amounts[strike, p], growth, starts, low)
                for q in range(count):
                    for i in range(order):
                        value = values[q, i]
                        for j in range(lines):
                            gains[q, j] -= value * of_strike[p, cell + i, first + j]
                for j in range(0 if p else high - low):
                    positive = 0
                    for q in range(count):
                        on_line[q] = min(margins[q, j], gains[q, j]) if optional else margins[q, j]
                        positive += on_line[q] > 0.0
                    whole[j] = positive == count
                    wholes += positive == count
                    if 0 < positive < count:
                        _cut_cell(
                            moments, of_strike, on_line, amounts[strike], condition[strike], rates, starts, optional,
                            edges, piece, nodes, values[count], growth[count], cell, low + j,
                        )  # fmt: skip
                if not wholes:
                    break
                for q in range(1, count - 1):
                    for i in range(order):
                        weight = half * nodes[1, q] * values[q, i]
                        for j in range(lines):
                            moments[p, cell + i, first + j] += weight * whole[j] * gains[q, j]
